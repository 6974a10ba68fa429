"""Gaussian fields. Start with `field`."""
