"""A field's covariance: one of ours by name, or any of PyMC's that has a spectral density."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...._core.checks import Array, one_of
from ...._model.priors import typical_draws

KernelLike: TypeAlias = str | Callable[..., Any]

# Each kernel, and the frequency times length scale below which nearly all of its variance lies.
_NAMED = {
    "matern52": (pm.gp.cov.Matern52, 6.0),
    "matern32": (pm.gp.cov.Matern32, 8.0),
    "expquad": (pm.gp.cov.ExpQuad, 3.6),
}
# The frequencies, times the length scale, at which any other kernel's spectrum is read.
_FREQUENCIES = np.geomspace(1e-4, 1e6, 400)
# The shares of its variance that count as its longest waves, and as nearly all.
_SHARES = (0.1, 0.99)
# By dimension, the frequency below which the first share lies for "matern52".
_LONGEST = {1: 0.132, 2: 0.464, 3: 0.783}
_FORM = "as in kernel=lambda lengthscale: pm.gp.cov.Matern32({}, ls=lengthscale)"


class Kernel(NamedTuple):
    covariance: Callable[[TensorVariable], pm.gp.cov.Covariance]  # from `(d,)` length scales
    reach: float  # the frequency times length scale below which nearly all of the variance lies
    extent: float = 1.0  # how far it correlates, beside a named kernel of the same length scale


def read_kernel(kernel: KernelLike, usual: Array, is_scalar: bool) -> Kernel:
    """`usual` `(d,)` are typical length scales. If they are one number, a function gets that."""
    d = len(usual)
    if isinstance(kernel, pm.gp.cov.BaseCovariance) or not callable(kernel):
        if not isinstance(kernel, str):
            raise TypeError(f"kernel must be a name or a function, {_FORM.format(d)}.")
        one_of("kernel", kernel, list(_NAMED))
        family, reach = _NAMED[kernel]
        return Kernel(partial(family, d), reach)
    function = partial(kernel, d) if isinstance(kernel, type) else kernel

    def covariance(lengthscale: TensorVariable) -> pm.gp.cov.Covariance:
        return function(lengthscale[0] if is_scalar else lengthscale)

    low, high = _frequency_range(covariance(pt.constant(usual)), usual)
    return Kernel(covariance, high, _LONGEST[d] / low)


def _frequency_range(covariance: Any, usual: Array) -> tuple[float, float]:
    """The frequencies, times the length scale, at `_SHARES` of the variance along any axis."""
    d = len(usual)
    if not isinstance(covariance, pm.gp.cov.Covariance) or not (
        covariance.input_dim == covariance.n_dims == d
    ):
        raise ValueError(
            f"kernel must return a covariance of pm.gp.cov over all of the field's {d} axes, with "
            f"a spectral density, {_FORM.format(d)}. It returned {type(covariance).__name__}."
        )
    omega = (np.diag(1 / usual)[:, None] * _FREQUENCIES[:, None]).reshape(-1, d)
    refusal = "The field is a sum of waves, so its kernel needs a spectral density, and this one"
    cure = "Use Matern kernels or ExpQuad, their sums, or their multiples."
    try:
        density = covariance.power_spectral_density(omega)
    except (AttributeError, NotImplementedError, ValueError) as error:
        raise ValueError(f"{refusal} has none ({error}). {cure}") from None
    draws = typical_draws([density])
    if draws is None:
        raise ValueError("The kernel sets the basis, so its variables need proper priors.")
    spectra = np.nan_to_num(np.median(draws[0], axis=0)).reshape(d, -1)
    mass = np.cumsum(spectra * _FREQUENCIES**d, axis=1)
    places = np.array([np.searchsorted(row, np.multiply(_SHARES, row[-1])) for row in mass])
    if places.min() == 0 or places.max() == len(_FREQUENCIES) - 1:
        raise ValueError(
            f"{refusal} has none that falls away, as when a constant is added to it. {cure}"
        )
    return _FREQUENCIES[places[:, 0].min()], _FREQUENCIES[places[:, 1].max()]
