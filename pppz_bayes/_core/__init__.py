"""Windows, the user's function, thinning and quadrature. NumPy and SciPy only."""
