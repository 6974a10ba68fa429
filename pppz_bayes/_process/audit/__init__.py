"""Checking a law's integration rule against random points. Start with `audit`."""
