"""Point processes as PyMC distributions, and the step method for latent patterns."""

# Whoever uses a distribution needs the step method registered with PyMC.
from . import birth_death as birth_death
