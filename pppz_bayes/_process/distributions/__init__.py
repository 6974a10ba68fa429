"""The point processes as PyMC distributions.

Start with `poisson`. A `distribution` wraps a `law`, which gives the density and the draws.
"""
