"""Calling the user's function on symbols, to list its operations. Start at `record.py`."""
