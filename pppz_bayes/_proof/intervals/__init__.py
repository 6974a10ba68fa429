"""Interval arithmetic on a recorded formula. Start at `enclosure.py`.

Bounds are arrays `(2, k, n)`: the lower and the upper bounds of k numbers on each of n boxes. They
hold every value that exact arithmetic gives there, and are never NaN. A lower bound is never +inf,
nor an upper one -inf. Callers silence NumPy's floating-point warnings.
"""
