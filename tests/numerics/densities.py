"""Log densities of points `(d, n)`, with their gradients."""

import numpy as np

MEAN = np.array([1.0, -20.0, 0.003])
SD = np.array([0.5, 8.0, 0.001])
COVARIANCE = np.array([[1, 0.8, 0.1], [0.8, 1, -0.2], [0.1, -0.2, 1]]) * np.outer(SD, SD)


def normal(z):
    """Correlated, in very different units, and 0 at its mode."""
    offset = z - MEAN[:, None]
    gradient = -np.linalg.solve(COVARIANCE, offset)
    return (offset * gradient).sum(axis=0) / 2, gradient


def log_gamma(shape):
    """Of the logs of independent gamma variables. Each has the integral gamma(shape)."""
    return lambda z: ((shape * z - np.exp(z)).sum(axis=0), shape - np.exp(z))


def walled(density, wall):
    """Undefined where the first entry is above `wall`."""
    return lambda z: tuple(np.where(z[0] > wall, np.nan, part) for part in density(z))
