"""Calling the user's function on symbols, to list its operations. Start at `record.py`.

It fails safe: an operation is recorded only if it is listed here, and if its dtype and its way with
NaN are modelled. All else spoils the record.
"""
