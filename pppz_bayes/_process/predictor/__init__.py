"""The user's function over the window, its *predictor*: a log-intensity, or |f|.

Start with `capture`, which decides whether the function is fixed or holds model variables.
"""
