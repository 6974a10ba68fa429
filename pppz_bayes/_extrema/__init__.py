"""Minima, maxima and saddles of a function.

Start with `find_extrema`, then `search`. Interior points are zeros of the `gradient`, named by
`classify`. `minima` descends to those on a boundary or at a kink.
"""
