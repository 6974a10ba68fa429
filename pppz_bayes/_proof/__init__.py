"""Proofs by interval arithmetic that a list of zeros is complete.

`recording` turns the user's function into a list of operations, `intervals` bounds each operation
on boxes, and `prover.py` decides boxes with those bounds. Start there.
"""
