"""Proofs by interval arithmetic that a list of zeros is complete.

`recording` turns the user's function into a list of operations, `enclosures` bounds each operation
on intervals, and `prover.py` decides boxes with those bounds. Start at `formula.py`.
"""
