"""`GaussianField`: a random function of place, by PyMC's Hilbert-space approximation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from ...._compat import interpreted
from ...._core.calls.symbolic import is_symbolic
from ...._core.checks import Array, one_of, whole
from ...._core.doubts import AccuracyWarning, warn
from ...._core.limits import refuse_past
from ...._core.windows.quadrature import grid
from ...._core.windows.window import PointsLike, Region, WindowLike, as_region
from ...._model.draws import at_draws, by_name, current_model
from ...._model.priors import Parameter, adopt, is_unregistered, parameter, typical_draws
from ...._results.meaning import record
from ..places import place_in
from .basis import Basis, FieldOp, is_tracing

# Each kernel, and the frequency times length scale below which nearly all of its variance lies.
_KERNELS = {
    "matern52": (pm.gp.cov.Matern52, 6.0),
    "matern32": (pm.gp.cov.Matern32, 8.0),
    "expquad": (pm.gp.cov.ExpQuad, 3.6),
}
# By dimension, the most basis functions that are taken by default; and the most that are allowed.
_USUAL = {1: 300, 2: 2500, 3: 4000}
MAX_BASIS = 100_000
# Nodes grow with the functions along an axis, so their values take memory as the square of this.
MAX_ALONG_AN_AXIS = 8000
# The default length scale is log-normal: its median as a share of the window, and its log's sd.
_LENGTH_PRIOR = (0.12, 0.8)
# The shares of the variance that may be lost to missing frequencies, and to the basis's boundary.
_UNRESOLVED = 0.15
_PINNED = 0.35


class GaussianField:
    """A Gaussian random function on a window, called inside an intensity: ``a + field(s)``.

    It adds `{name}_coefficients` to the model, and `{name}_sigma` and `{name}_lengthscale` unless
    you give numbers or variables of your own. `sample_zeros` and `sample_extrema` take it as their
    function. `check_integral` warns if a fitted length scale is beyond what the basis resolves.

    Parameters
    ----------
    name : str
        The start of the names of its variables.
    window : window
        One to three real axes, in any form that a process takes. The field is defined throughout
        the window's bounds.
    sigma : float, distribution or model variable, optional
        The standard deviation; by default HalfNormal(1). Give a distribution as
        ``pm.HalfNormal.dist(2)``.
    lengthscale : float, distribution or model variable, optional
        The distance over which the field changes: one value, or one for each axis. By default it
        is log-normal about an eighth of the window, with one value for space and another for time.
    kernel : {"matern52", "matern32", "expquad"}, default "matern52"
        The covariance function, which sets how smooth the field is.
    m : int or sequence of int, optional
        Basis functions along each axis: at most 8,000, and 100,000 in all. By default they follow
        from the window and the prior of the length scale.

    See Also
    --------
    sample_laplace : A fast fit of a model with a field.
    PoissonProcess : With a field in its log-intensity, this is a log-Gaussian Cox process.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     field = pz.GaussianField("field", (0, 10))
    ...     t = pz.PoissonProcess("t", lambda t: 1 + field(t), (0, 10), observed=[0.4, 1.3, 7.9])
    >>> model.free_RVs
    [field_sigma, field_lengthscale, field_coefficients]
    """

    def __init__(
        self,
        name: str,
        window: WindowLike,
        *,
        sigma: Parameter | None = None,
        lengthscale: Parameter | None = None,
        kernel: str = "matern52",
        m: int | Sequence[int] | None = None,
    ) -> None:
        one_of("kernel", kernel, list(_KERNELS))
        model = current_model(None)
        region = as_region(window)
        if region.complex or region.d > 3:
            raise ValueError(
                f"A field takes one to three real axes, and this window has {region.d}."
            )
        # Everything that can fail comes first, so that an error leaves the model as it was.
        scale, entry = _default_lengthscale(region) if lengthscale is None else (lengthscale, None)
        sigma = pm.HalfNormal.dist(1) if sigma is None else sigma
        if parameter("sigma", sigma).ndim:
            raise ValueError("sigma must be one number or variable. Make a field for each.")
        lengths = parameter("lengthscale", scale)
        if entry is not None:
            lengths = lengths[entry]
        self._basis = basis = _choose_basis(name, region, lengths, kernel, m)
        if model.name_for(f"{name}_coefficients") in model.named_vars:
            raise ValueError(f"The model already has a field {name!r}. Choose another name.")
        sigma = _adopted(model, f"{name}_sigma", sigma)
        lengths = _adopted(model, f"{name}_lengthscale", scale)
        basis.lengthscale = (lengths if entry is None else lengths[entry]) * np.ones(region.d)
        sd = sigma * pt.sqrt(basis.variances(basis.lengthscale))
        self._coefficients = pm.Normal(
            f"{name}_coefficients", 0, sd, shape=basis.m, default_transform=basis.whitening()
        )
        record(f"{name}_coefficients", basis.meaning)

    def __call__(self, s: PointsLike | TensorVariable) -> TensorVariable:
        """Give the field at a point, or at many.

        Parameters
        ----------
        s : array_like, tensor, DataFrame or GeoDataFrame
            Inside an intensity, its argument. Elsewhere a table or an array with a row for each
            place, or a list with an array for each of the window's axes.

        Returns
        -------
        TensorVariable
            One value for each place.

        See Also
        --------
        sample_intensity : Draws of the whole intensity at given places.

        Examples
        --------
        >>> with pm.Model():
        ...     field = pz.GaussianField("field", (0, 10))
        ...     at_sites = pm.Deterministic("at_sites", field(np.array([1.0, 4.0, 9.0])))
        >>> pm.draw(at_sites, random_seed=0).shape
        (3,)
        """
        basis = self._basis
        place = place_in(s, basis.region, "field")
        if is_tracing() and all(np.ndim(v) == 0 for v in place):
            return FieldOp(basis)(self._coefficients, *place)
        return basis.at(self._coefficients, place)


def _adopted(model: pm.Model, name: str, value: Parameter) -> TensorVariable:
    """A distribution joins the model under `name`. Anything else is used as it is."""
    value = value if is_symbolic(value) else parameter(name, value)
    return adopt(model, name, value) if is_unregistered(model, value) else value


def _default_lengthscale(region: Region) -> tuple[TensorVariable, Array | None]:
    """Its prior, and which of its entries each axis takes. Axes of space share one.

    Stored draws depend on which axes share, so this must not follow the frame's wider list of
    names: "lon" and "lat" each keep their own.
    """
    width = region.width[:, 0]
    frame = region.frame
    if region.names is None:
        space = np.full(region.d, width.max() < 10 * width.min())
    else:
        space = np.isin(np.char.lower(region.names), ["x", "y", "z"])
    space &= (frame.origin is None) | (np.arange(region.d) != frame.date_axis)
    entry = np.unique(np.where(space, -1, np.arange(region.d)), return_inverse=True)[1]
    centre = np.log(_LENGTH_PRIOR[0]) + np.bincount(entry, np.log(width)) / np.bincount(entry)
    return pm.LogNormal.dist(centre.squeeze(), _LENGTH_PRIOR[1]), entry if len(centre) > 1 else None


def _choose_basis(
    name: str,
    region: Region,
    lengths: TensorVariable,
    kernel: str,
    m: int | Sequence[int] | Array | None,
) -> Basis:
    """A margin for the prior's long scales, and as many frequencies as its short ones need."""
    width = region.width[:, 0]
    draws = typical_draws([lengths])
    if draws is None:
        raise ValueError("The length scale's prior sets the basis, so it must be a proper one.")
    sample = draws[0].reshape(len(draws[0]), -1)
    if sample.shape[1] not in (1, region.d):
        raise ValueError(f"lengthscale must be one value, or one for each of the {region.d} axes.")
    short, usual, long = np.quantile(np.abs(sample), [0.025, 0.5, 0.9], axis=0) * np.ones(region.d)
    margin = np.maximum(2.5 * usual, np.minimum(1.2 * long, width.max()))
    if m is None:
        wanted = np.maximum(_KERNELS[kernel][1] / short * (width + 2 * margin) / np.pi, 6)
        m = np.ceil(wanted * min(_USUAL[region.d] / wanted.prod(), 1) ** (1 / region.d))
    if np.size(m) not in (1, region.d):
        raise ValueError(f"m must be one count, or one for each of the {region.d} axes.")
    m = tuple(whole("m", n) for n in np.broadcast_to(m, region.d))
    refuse_past(MAX_BASIS, np.prod(m, dtype=float), "basis functions", "Use a smaller m=.")
    cure = "Use a smaller m=, and put what is faster than they resolve in covariates."
    refuse_past(MAX_ALONG_AN_AXIS, max(m), "basis functions along one axis", cure)
    return Basis(name, region, margin, m, _KERNELS[kernel][0], usual)


def check_basis(basis: Basis, model: pm.Model, dataset: xr.Dataset, rows: Array) -> None:
    """Warn if the basis holds too little of the field's variance, at the fitted length scale."""
    lengthscale = by_name(model, basis.lengthscale)
    lengths = np.median(list(at_draws(model, [lengthscale], dataset, rows, True)), axis=0)[0]
    variances = basis.variances(pt.constant(lengths)).eval(mode=interpreted())
    shown = f"{lengths.min():.3g}"
    region = basis.region
    ends = zip(region.low[:, 0], region.high[:, 0])
    squares = [
        (basis.sines(axis, np.linspace(*pair, 257)) ** 2).mean(axis=0)
        for axis, pair in enumerate(ends)
    ]
    held = variances.ravel() @ grid(squares).prod(axis=0)
    short = (lengths * np.pi * np.array(basis.m) / basis.sides).min() < 4
    if short and held < 1 - _UNRESOLVED:
        more = tuple(int(n) for n in np.maximum(basis.m, 6 / lengths * basis.sides / np.pi))
        warn(
            "coarse_basis",
            AccuracyWarning,
            f"The basis of the field {basis.name!r} cannot resolve its fitted length scale of "
            f"{shown}: it holds {held:.0%} of the variance, and the true scale may be shorter. "
            f"Pass m={more}, or a prior on shorter length scales, and sample again.",
        )
    elif held < 1 - _PINNED:
        warn(
            "narrow_basis",
            AccuracyWarning,
            f"The basis of the field {basis.name!r} is too narrow for its fitted length scale of "
            f"{shown}: it holds {held:.0%} of the variance. Give lengthscale= a prior about that "
            "value, which widens the basis, and sample again.",
        )
