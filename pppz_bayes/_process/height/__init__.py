"""The user's function over the window, its *height*: a log-intensity, or log|f|.

Start with `capture`, which decides whether the function is fixed or holds model variables.
"""
