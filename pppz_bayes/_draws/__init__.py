"""Zeros and extrema across a posterior, their matching and summary.

Start with `sample`. `curves` makes a function of the draws, `batch` searches it in chunks, `result`
lays out what was found, and `summary` tabulates it after `matching`.
"""
