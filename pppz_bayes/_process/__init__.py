"""Point processes as PyMC distributions, and the step method for latent patterns.

Start with `distributions`. Each wraps a `predictor`, the user's function, which is read as a
`graph`, may hold `terms` such as covariates, and has an `integral` over the window. One of the
`laws` turns it into a density and into draws.
"""

# Whoever uses a distribution needs the step method registered with PyMC.
from .step import birth_death as birth_death
