"""The search engine, its callers and its results. NumPy and SciPy only."""
