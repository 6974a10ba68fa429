"""Point processes as PyMC distributions, and the step method for latent patterns.

Start with `poisson`. A `distribution` wraps a `law`, which gives the density and draws from a
`height`: the user's function, as `capture` reads it.
"""

# Whoever uses a distribution needs the step method registered with PyMC.
from . import birth_death as birth_death
