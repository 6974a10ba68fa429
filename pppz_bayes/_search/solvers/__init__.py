"""Local methods that move many points at once, with one call of the function a step.

`newton` and the cheaper `plain_newton` solve equations. `bfgs` minimises smooth functions and
`evolution_strategy` rough ones. `differences` holds the finite-difference formulas.
"""
