"""Envelopes, summaries and plots."""
