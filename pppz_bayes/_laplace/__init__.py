"""Latent variables, integrated out by Laplace's method.

Start at `marginal`, which `integrate=` uses as it is. It takes derivatives from `joint`, and the
Hessian from `sparse` (random effects) or `dense` (fields). `design` is a short cut to the former,
for linear predictors. `sample_laplace` builds on `marginal`:
`roles` picks the latent variables, and `nested` runs the fit. That finds the hyperparameters' mode
and interpolates their density (`surface`) and its error (`correction`), draws the rest and checks
the result (`diagnostics`). Both set the normal approximation against the exact density (`latent`),
to measure the `error` of the integral.
"""
