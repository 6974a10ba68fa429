"""Expected counts in regions, inside a model. Start with `integrate`."""
