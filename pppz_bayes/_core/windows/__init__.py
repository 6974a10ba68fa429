"""Windows, and reading points that lie in them. Start with `window` and `region`."""
