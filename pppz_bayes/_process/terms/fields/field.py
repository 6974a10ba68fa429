"""`GaussianField`: a random function of place, by PyMC's Hilbert-space approximation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from ...._compat import interpreted
from ...._core.calls.symbolic import is_symbolic, random_ancestors
from ...._core.checks import Array, whole
from ...._core.doubts import AccuracyWarning, Doubt, InputWarning, report, warn
from ...._core.limits import refuse_past
from ...._core.windows.window import PointsLike, Region, WindowLike, as_region
from ...._model.draws import at_draws, by_name, current_model
from ...._model.priors import Parameter, adopt, is_unregistered, parameter, typical_draws
from ...._results.doubts import keep
from ...._results.meaning import record
from ..places import place_in
from .basis import Basis, FieldOp, is_tracing
from .kernels import KernelLike, read_kernel

# By dimension, the most basis functions that are taken by default; and the most that are allowed.
_USUAL = {1: 300, 2: 2500, 3: 4000}
MAX_BASIS = 100_000
# With `dims=`, over all the labels. A thousand draws of them take 8 GB.
MAX_COEFFICIENTS = 1_000_000
# Nodes grow with the functions along an axis, so their values take memory as the square of this.
MAX_ALONG_AN_AXIS = 8000
# A prior for rho may round to 1 in a few of its draws, as Beta(1, 0.1) does.
_NEARLY_ALL = 0.95
# Where this many points are expected, none are found once in 20,000 times.
_PLENTY = 10
# The default length scale is log-normal: its median as a share of the window, and its log's sd.
_LENGTH_PRIOR = (0.12, 0.8)
# The shares of the variance that may be lost to missing frequencies, and to the basis's boundary.
_UNRESOLVED = 0.15
_PINNED = 0.35
# The first of those where we chose the basis, and knew the length scale.
_UNRESOLVED_BY_DEFAULT = 0.1


class GaussianField:
    """A Gaussian random function on a window, called inside an intensity: ``a + field(s)``.

    It adds `{name}_coefficients` to the model, and `{name}_sigma` and `{name}_lengthscale` unless
    you give numbers or variables of your own. `sample_zeros` and `sample_extrema` take it as their
    function. A length scale that is beyond what the basis resolves gets a warning: at once if it is
    a number, and otherwise after the fit.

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
    kernel : {"matern52", "matern32", "expquad"} or callable, default "matern52"
        The covariance function, which sets how smooth the field is. A function takes the length
        scale, and returns a ``pm.gp.cov`` object that has a spectral density, such as a sum of
        Matérn kernels. `sigma` multiplies the field.
    m : int or sequence of int, optional
        Basis functions along each axis: at most 8,000, and 100,000 in all. By default they follow
        from the window and the prior of the length scale.
    dims : str, optional
        A dim of the model. There is one field for each of its labels, all with the same `sigma`
        and `lengthscale`. The value at a point gains a last axis, which suits a process's `by`.
    rho : float, distribution or model variable, optional
        With `dims`, the correlation between the fields of consecutive labels, which then follow a
        stationary AR(1). It lies between -1 and 1, and a distribution becomes `{name}_rho`. By
        default the fields are independent.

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
        kernel: KernelLike = "matern52",
        m: int | Sequence[int] | None = None,
        dims: str | Sequence[str] | None = None,
        rho: Parameter | None = None,
    ) -> None:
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
            raise ValueError(
                "sigma must be one number or variable. To scale each label's field, multiply its "
                "value, as in scales * field(s)."
            )
        lengths = parameter("lengthscale", scale)
        if entry is not None:
            lengths = lengths[entry]
        self._basis = basis = _choose_basis(name, region, lengths, kernel, m)
        basis.dim, basis.layers = _read_dims(model, dims)
        cure = "Use a smaller m=, or fewer labels."
        refuse_past(MAX_COEFFICIENTS, float(np.prod(basis.m + basis.layers)), "coefficients", cure)
        rho = None if rho is None else _read_rho(rho, basis)
        basis.is_tied = rho is not None
        if model.name_for(f"{name}_coefficients") in model.named_vars:
            raise ValueError(f"The model already has a field {name!r}. Choose another name.")
        sigma = _adopted(model, f"{name}_sigma", sigma)
        lengths = _adopted(model, f"{name}_lengthscale", scale)
        basis.lengthscale = (lengths if entry is None else lengths[entry]) * np.ones(region.d)
        sd = sigma * pt.sqrt(basis.variances(basis.lengthscale))
        if rho is not None:
            rho = _adopted(model, f"{name}_rho", rho)
        self._coefficients = _coefficients(model, f"{name}_coefficients", basis, sd, rho)
        record(f"{name}_coefficients", basis.meaning)

        found = [] if rho is None else list(_doubts_of_steps(model, basis))
        if not random_ancestors([basis.variances(basis.lengthscale)]):
            held = basis.share_held(pt.constant(basis.usual)).eval(mode=interpreted())
            allowed = _UNRESOLVED_BY_DEFAULT if m is None else _UNRESOLVED
            found += _doubts_of_basis(basis, basis.usual, held, allowed, is_fitted=False)
        keep(self._coefficients, found)
        report(found)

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
            One value for each place; with `dims`, one for each label along a last axis.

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


def _read_dims(
    model: pm.Model, dims: str | Sequence[str] | None
) -> tuple[str | None, tuple[int, ...]]:
    """The dim of the layers, and their number."""
    if dims is None:
        return None, ()
    dim, *others = [dims] if isinstance(dims, str) else dims
    if others or dim not in model.dim_lengths:
        raise ValueError(
            f"dims must be one of the model's dims, {list(model.dim_lengths)}; got {dims!r}. List "
            f"its labels first, as in pm.Model(coords={{{dim!r}: [...]}})."
        )
    return dim, (
        whole(f"The length of {dim!r}", model.dim_lengths[dim].eval(mode=interpreted())[()]),
    )


def _read_rho(rho: Parameter, basis: Basis) -> TensorVariable:
    if basis.layers < (2,):
        raise ValueError("rho ties consecutive labels together. Give dims= with at least two.")
    rho = rho if is_symbolic(rho) else pt.constant(np.asarray(rho, float))
    draws = typical_draws([rho])
    if np.ndim(rho) or draws is None or not np.mean(np.abs(draws[0]) < 1) > _NEARLY_ALL:
        raise ValueError(
            "rho must be one correlation, strictly between -1 and 1. Give a number, or a prior "
            "that keeps it there, such as pm.Uniform.dist(-1, 1) or pm.Beta.dist(2, 2)."
        )
    return rho


def _doubts_of_steps(model: pm.Model, basis: Basis) -> Iterator[Doubt]:
    labels = np.array(model.coords.get(basis.dim) or [])
    if labels.dtype.kind in "iuf" and not np.allclose(np.diff(labels, 2), 0):
        yield Doubt(
            "uneven_labels",
            InputWarning,
            f"rho ties each label of {basis.dim!r} to the next alike, but they are not evenly "
            f"spaced: {labels[:12].tolist()}. List them in order and without gaps, and leave those "
            "with no survey out of the process's surveyed=.",
        )


def _coefficients(
    model: pm.Model, name: str, basis: Basis, sd: TensorVariable, rho: TensorVariable | None
) -> TensorVariable:
    """Add them to the model. `sd` has the shape `basis.m`."""
    options = {"shape": basis.m + basis.layers, "default_transform": basis.whitening()}
    if not basis.layers:
        return pm.Normal(name, 0, sd, **options)
    waves = [f"{model.name_for(name)}_dim_{axis}" for axis in range(len(basis.m))]
    for dim, length in zip(waves, basis.m):
        model.add_coord(dim, length=length)
    options["dims"] = (*waves, basis.dim)
    if rho is None:
        return pm.Normal(name, 0, sd[..., None], **options)
    first = pm.Normal.dist(0, sd[..., None])
    steps = basis.layers[0] - 1
    innovation = sd * pt.sqrt(1 - rho**2)
    return pm.AR(name, rho[None], innovation, init_dist=first, steps=steps, ar_order=1, **options)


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
    given: KernelLike,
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
    kernel = read_kernel(given, usual, is_scalar=not lengths.ndim)
    extent = kernel.extent
    margin = np.maximum(2.5 * extent * usual, np.minimum(1.2 * extent * long, width.max()))
    if m is None:
        wanted = np.maximum(kernel.reach / short * (width + 2 * margin) / np.pi, 6)
        m = np.ceil(wanted * min(_USUAL[region.d] / wanted.prod(), 1) ** (1 / region.d))
    if np.size(m) not in (1, region.d):
        raise ValueError(f"m must be one count, or one for each of the {region.d} axes.")
    m = tuple(whole("m", n) for n in np.broadcast_to(m, region.d))
    refuse_past(MAX_BASIS, np.prod(m, dtype=float), "basis functions", "Use a smaller m=.")
    cure = "Use a smaller m=, and put what is faster than they resolve in covariates."
    refuse_past(MAX_ALONG_AN_AXIS, max(m), "basis functions along one axis", cure)
    return Basis(name, region, margin, m, kernel, usual)


def check_surveyed(basis: Basis, labels: Sequence[Any], patterns: Sequence[Array]) -> None:
    """Warn if a step of an AR(1) has no points amid plenty, as when it is a year to come."""
    sizes = np.array([x.shape[1] for x in patterns])
    if basis.is_tied and not sizes.all() and sizes.any() and sizes[sizes > 0].min() >= _PLENTY:
        warn(
            "empty_step",
            InputWarning,
            f"{labels[int(sizes.argmin())]} has no points, so it is taken that it was surveyed "
            "and none were found. If it was not, give surveyed= as a dict from each of the other "
            "labels to its window. If it was, list it there too.",
        )


def check_basis(basis: Basis, model: pm.Model, dataset: xr.Dataset, rows: Array) -> None:
    """Warn if the basis holds too little of the field's variance, at the fitted length scale."""
    graphs = [by_name(model, v) for v in (basis.lengthscale, basis.share_held(basis.lengthscale))]
    lengths, held = zip(*at_draws(model, graphs, dataset, rows, True))
    report(_doubts_of_basis(basis, np.median(lengths, axis=0), np.median(held), _UNRESOLVED, True))


def _doubts_of_basis(
    basis: Basis, lengths: Array, held: float, unresolved: float, is_fitted: bool
) -> Iterator[Doubt]:
    """At these length scales it holds the share `held` of the variance."""
    scale = f"{'fitted ' * is_fitted}length scale of {lengths.min():.3g}"
    wanted = basis.kernel.reach / lengths * basis.sides / np.pi
    if (np.array(basis.m) < 2 / 3 * wanted).any() and held < 1 - unresolved:
        more = tuple(int(n) for n in np.maximum(basis.m, wanted))
        cure = f"Pass m={more}"
        if np.prod(more, dtype=float) > MAX_BASIS or max(more) > MAX_ALONG_AN_AXIS:
            cure = f"It needs m={more}, which is over the limit. Use a smaller window"
        if is_fitted:
            cure = f"The true scale may be shorter still. {cure}, and sample again"
        yield Doubt(
            "coarse_basis",
            AccuracyWarning,
            f"The basis of the field {basis.name!r} cannot resolve its {scale}: it holds "
            f"{held:.0%} of the variance. {cure}.",
        )
    elif held < 1 - _PINNED:
        yield Doubt(
            "narrow_basis",
            AccuracyWarning,
            f"The basis of the field {basis.name!r} is too narrow for its {scale}: it holds "
            f"{held:.0%} of the variance. Give lengthscale= a prior about that value, which widens "
            "the basis, and sample again.",
        )
