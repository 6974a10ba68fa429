"""How much of the posterior lies about each maximum, and in all. Start with `masses`."""
