"""Calling a function of one point on many. Start with `calling`."""
