"""What several packages need from PyMC: the current model, a flat view of it, values at draws.

`draws` evaluates graphs across a posterior, `flat` lays the free variables out as one vector,
`graphs` cuts and calls PyTensor graphs, and `priors` adopts the user's priors.
"""
