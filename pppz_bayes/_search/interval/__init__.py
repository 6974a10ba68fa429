"""Zeros of a real function of one variable.

Start with `search`. It evaluates f at random `samples`, lets `subdivide` split the cells that could
hide a zero, closes sign changes in `brackets`, and leaves the rest to `multiple_zeros`.
A costly function gets a `sketch` first.
"""
