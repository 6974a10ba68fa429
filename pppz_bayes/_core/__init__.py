"""Windows, the user's function, thinning and integration rules. NumPy and SciPy only.

Start with `window` and `function`: every algorithm sees a `Region` and a `Function`.
"""
