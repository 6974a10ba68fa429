"""A Bayesian choice of K, Q and N for the paper's adaptive algorithm, from a pilot run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from .._core.checks import Array, Seed
from .._core.function import Function
from .._core.thinning import keep_chance
from .._core.windows.window import Region, as_region
from .._results.doubts import HasDoubts, keeps_doubts
from .._search.find_zeros import find_zeros

# N is chosen so that every zero keeps a start with this probability.
_ALL_KEPT = 0.998
# A point is next to a zero within a quarter of the least gap, and at most this share of the window.
_WIDEST_RADIUS = 0.05
_MOST_ZEROS = 48
_PROPOSALS = 300


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(HasDoubts):
    """What `tune` chose.

    Attributes
    ----------
    idata : ArviZ data
        The posterior of `K`, `Q` and `N`.
    settings : dict
        Keywords for ``find_zeros(method="adaptive")``: K, Q, N, start_tol and radius.
    n_evals : int
        What the pilot cost.

    See Also
    --------
    tune : Makes this result.

    Examples
    --------
    >>> sorted(pz.tune(np.cos, (0, 6), random_seed=0, progressbar=False).settings)
    ['K', 'N', 'Q', 'radius', 'start_tol']
    """

    idata: Any
    settings: dict[str, float]
    n_evals: int


Tuning.__module__ = "pppz_bayes"  # the name that pickles hold


@dataclass
class _Pilot:
    radius: float
    close: Array  # |f| at proposals next to a zero: (zeros, proposals), inf outside the window
    far: Array  # |f| at the other proposals
    volume: float  # of the box about a zero
    stands_for: float  # zeros of f, for each row of `close`


@keeps_doubts
def tune(
    f: Callable[..., Any],
    window: Any,
    *,
    args: tuple[Any, ...] = (),
    max_evals: int = 500_000,
    vectorized: bool | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Tuning:
    """Choose K, Q and N for ``find_zeros(method="adaptive")`` with a hierarchical model.

    Whether a point of the pilot lies next to a zero is Bernoulli with probability
    ``exp(-K * abs(f)**Q)``. N has a prior that favours few proposals, conditioned on every zero
    keeping one. The default search needs none of this.

    Parameters
    ----------
    f : callable
        The function, as in `find_zeros`.
    window : tuple, list, dict, Window or polygon
        Where to look, as in `find_zeros`. It must be finite.
    args : tuple
        Further arguments for `f`.
    max_evals : int
        A cap on the pilot's search. About 1,000 more points are then evaluated near its zeros.
    vectorized : bool, optional
        Whether `f` takes many points on a trailing axis. By default a probe finds out.
    random_seed : int or Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Whether to show the progress of long work.

    Returns
    -------
    Tuning
        Its `settings` are keywords for `find_zeros`, `idata` is the posterior of K, Q and N, and
        `n_evals` is what the pilot cost.

    See Also
    --------
    find_zeros : Takes these settings.
    thin : Draw one thinned pattern for given K, Q and N.

    Examples
    --------
    >>> tuning = pz.tune(np.cos, (0, 10), random_seed=0, progressbar=False)
    >>> len(pz.find_zeros(np.cos, (0, 10), method="adaptive", random_seed=0, **tuning.settings))
    3
    """
    region, rng = as_region(window), np.random.default_rng(random_seed)
    zeros = find_zeros(
        f, region, args=args, N=_PROPOSALS * region.d / region.volume, max_evals=max_evals,
        vectorized=vectorized, prove=False, random_seed=rng, progressbar=progressbar,
    )  # fmt: skip
    if not len(zeros) or not zeros.isolated.all():
        raise ValueError(
            f"The pilot found {'zeros that are not isolated' if len(zeros) else 'no zero'}, so "
            "there is nothing to tune on. Choose a window with isolated zeros, or raise max_evals."
        )
    function = Function(f, region, args=args, vectorized=vectorized)
    pilot = _propose(function, region, region.coordinates(zeros.points), rng)
    with _model(pilot):
        idata = pm.sample(
            500, tune=500, chains=2, cores=1, target_accept=0.9, nuts_sampler="pymc",
            random_seed=rng,
            progressbar=progressbar, quiet=not progressbar, compute_convergence_checks=False,
        )  # fmt: skip
    # The medians of K and of Q need not belong together; those of the width and of Q do.
    width, Q = (float(idata.posterior[name].median()) for name in ("width", "Q"))
    with np.errstate(over="ignore"):
        K = float(np.float64(width) ** -Q)
    if not 0 < K < np.inf:
        raise ValueError(f"K would be {width:.3g}^-{Q:.3g}, beyond floating point. Rescale f.")
    start_tol = width * np.log(100) ** (1 / Q)
    mass = pilot.volume * (keep_chance(pilot.close, K, Q) * (pilot.close < start_tol)).mean(axis=1)
    mass = np.maximum(mass, 1e-4 * pilot.volume)
    kept = brentq(
        lambda n: pilot.stands_for * np.exp(-n * mass / mass.min()).sum() - (1 - _ALL_KEPT), 1, 50
    )
    settings = {
        "K": K,
        "Q": Q,
        "N": kept / mass.min(),
        "start_tol": start_tol,
        "radius": pilot.radius,
    }
    return Tuning(
        idata, {k: float(v) for k, v in settings.items()}, zeros.n_evals + function.budget.total
    )


def _propose(function: Function, region: Region, zeros: Array, rng: np.random.Generator) -> _Pilot:
    """Evaluate f next to some zeros, a little further out, and across the window."""
    (d, n), unit = zeros.shape, (zeros - region.low) / region.width
    tree = cKDTree(unit.T)
    gap = tree.query(unit.T, [2], p=np.inf)[0].min()
    radius = float(min(gap / 4, _WIDEST_RADIUS))

    def size(u: Array) -> Array:
        x = region.from_unit(np.where((u < 0) | (u > 1), np.nan, u).reshape(d, -1))
        return np.nan_to_num(function.size(function(x)), nan=np.inf).reshape(u.shape[1:])

    if n > _MOST_ZEROS:  # Evenly by steepness, with the steepest, which is the hardest to hit.
        order = np.argsort(size(unit + np.copysign(radius, 0.5 - unit)))
        unit = unit[:, order[np.linspace(0, n - 1, _MOST_ZEROS).astype(int)]]
    shape = (d, unit.shape[1], max(_PROPOSALS // unit.shape[1], 12))
    close = size(unit[..., None] + rng.uniform(-radius, radius, shape))
    about = (unit[..., None] + 3 ** (1 / d) * rng.uniform(-radius, radius, shape)).reshape(d, -1)
    others = np.hstack([about, rng.random((d, _PROPOSALS // 2))])
    far = size(others[:, tree.query(others.T, p=np.inf)[0] > radius])
    return _Pilot(
        radius, close, far[far < np.inf], (2 * radius) ** d * region.volume, n / unit.shape[1]
    )


def _model(pilot: _Pilot) -> Any:
    inside = pilot.close < np.inf
    close, far = (
        np.log(np.maximum(v, 1e-300)) for v in (np.where(inside, pilot.close, 1), pilot.far)
    )
    centre = np.median(close[inside])
    with pm.Model(model=None) as model:
        # The width is the |f| at which a point is kept with probability 1/e.
        width = pm.LogNormal("width", centre, 3 + close[inside].std())
        Q = pm.Triangular(
            "Q", lower=0.02, c=1, upper=4, initval=min(1, 2 / np.ptp(close[inside])) + 0.02
        )
        N = pm.LogNormal("N", np.log(5 / pilot.volume), 1)
        pm.Deterministic("K", width**-Q)

        def exponent(log_size: Array) -> Any:
            return pt.exp(pt.clip(Q * (log_size - pt.log(width)), -300, 300))

        pm.Potential(
            "next_to_a_zero", -(inside * exponent(close)).sum() + pt.log1mexp(-exponent(far)).sum()
        )
        mass = pilot.volume * ((inside * pt.exp(-exponent(close))).mean(axis=1) + 1e-6)
        pm.Potential("every_zero_kept", pilot.stands_for * pt.log1mexp(-N * mass).sum())
    return model
