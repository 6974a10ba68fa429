"""Standard errors at a maximum, by the delta method. They are NaN for whatever is at a limit."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._laplace.marginal import Marginal
from .peaks.classify import Kind, Peak
from .peaks.limits import limiting_model
from .target.problem import Point, Problem
from .target.space import SearchSpace

# A proportion below this is on a face of its simplex.
_ON_A_FACE = 1e-6
# The step of a central difference, in standard deviations.
_STEP = 1e-3


def errors_at(problem: Problem, space: SearchSpace, peak: Peak) -> tuple[Array, Point]:
    """The parameters' covariance, and the errors of the latent variables and deterministics."""
    z = peak.optimum.z
    cov_factor = peak.optimum.cov_factor
    at_fault = peak.axes
    is_known = True
    if peak.kind is Kind.BOUNDARY and peak.optimum.shape not in ("round", "walled"):
        limit = limiting_model(space, peak) if peak.chart is None else None
        if limit is None:  # It lies on a ridge as well, so no parabola fits.
            is_known = False
        else:
            cov_factor = limit[0].cov_factor
            at_fault = limit[1]
    covariance = _covariance(problem, z, cov_factor, at_fault)
    if peak.chart is not None:
        at_fault = peak.chart[at_fault].any(axis=0)
    elsewhere = np.where(at_fault, space.centre + space.scale / 10, z)
    errors = _other_errors(problem, z, cov_factor, elsewhere)
    if is_known:
        return covariance, errors
    return covariance * np.nan, {name: error * np.nan for name, error in errors.items()}


def _covariance(problem: Problem, z: Array, cov_factor: Array, at_fault: Array) -> Array:
    layout = problem.layout
    step = 1e-5 * np.maximum(np.linalg.norm(cov_factor, axis=1), 1e-3) + 1e-9 * np.abs(z)

    def natural(z: Array) -> Array:
        return np.concatenate(problem.parameters(z), axis=None)

    difference = np.array([natural(z + move) - natural(z - move) for move in np.diag(step)]).T
    wrapped = layout.periodic & (np.abs(np.abs(difference) - 2 * np.pi) < 1e-3)
    cov_factor = np.where(wrapped, 1, difference / (2 * step)) @ cov_factor
    lacking = []
    for value, part in zip(problem.parameters(z), layout.slices):
        axes = at_fault[part]
        if value.size != len(axes):  # A simplex has one entry more than its part of z.
            on_a_face = np.abs(value.ravel()) < _ON_A_FACE
            axes = axes.any() & (on_a_face | ~on_a_face.any())
        lacking.append(axes)
    cov_factor[np.concatenate(lacking)] = np.nan
    return cov_factor @ cov_factor.T


def _other_errors(problem: Problem, z: Array, cov_factor: Array, elsewhere: Array) -> Point:
    """`elsewhere` differs from `z` in the entries at fault. What depends on those has no error.

    By the law of total variance, a deterministic has a part from the latent values for given
    parameters, and a part from the parameters. Random effects have only the first, as in lme4.
    """
    names = [v.name for v in problem.model.deterministics]
    variances: Point = {}
    if isinstance(problem.density, Marginal):
        variances, effects = problem.conditional_variances(problem.density, z)
        names = [name for name in names if name not in effects]
    if not names:
        return {name: np.sqrt(variance) for name, variance in variances.items()}
    for move in _STEP * cov_factor.T:
        above = problem.point(z + move)
        below = problem.point(z - move)
        for name in names:
            slope = np.abs(above[name] / _STEP - below[name] / _STEP) / 2
            variances[name] = variances.get(name, 0) + slope**2
    if (elsewhere != z).any():
        here = problem.point(z)
        there = problem.point(elsewhere)
        for name in names:
            variances[name] = np.where(here[name] == there[name], variances[name], np.nan)
    return {name: np.sqrt(variance) for name, variance in variances.items()}
