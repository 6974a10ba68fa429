"""Zeros and extrema across a posterior, their matching and summary.

Start with `sample`. `cases` makes a function of the draws for each group and level, from one of the
curves. `batch` searches it in chunks, `layout` makes the result and `result` reads it back, and
`summary` tabulates it after `matching`.
"""
