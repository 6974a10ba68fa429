"""Algorithm 1 of the paper: a homogeneous Poisson pattern, thinned by exp(-K |f|^Q)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .budget import Progress
from .checks import Array, Seed, TooManyPoints, positive
from .function import Function
from .limits import blocks, refuse_past
from .windows.window import Region, WindowLike, as_region

# If every proposal were kept, this many would take 800 MB for each coordinate.
MAX_PROPOSALS = 100_000_000
# Jacobians grow as the square of this, and random points are hopeless long before.
MAX_AXES = 100
_PROPOSALS_AT_ONCE = 2**17
# A function that was undefined at every proposal is tried at this many more points, and refused.
_LAST_TRIES = 1000


def check_axes(region: Region) -> None:
    refuse_past(MAX_AXES, region.d, "real axes of the window", "Fix some of the variables.")


def keep_chance(size: Array, K: float | Array, Q: float | Array) -> Array:
    """lambda_K for |f| = `size`, and 0 where f is undefined."""
    with np.errstate(over="ignore"):
        return np.where(np.isnan(size), 0.0, np.exp(-K * size**Q))


def check_proposals(region: Region, mean: float) -> None:
    """Refuse a pattern of this mean size if it would hold more numbers than the largest in 3-D."""
    limit = MAX_PROPOSALS * 3 // max(region.d, 3)
    if not mean <= limit:
        raise TooManyPoints(
            f"Thinning needs about {mean:.3g} proposals on a window of volume {region.volume:.3g}, "
            f"and the limit is {limit:,}. Lower N or the intensity (or tighten its prior), or "
            "shrink the window."
        )


def proposals(region: Region, rate: float, rng: np.random.Generator) -> Iterator[Array]:
    """A homogeneous Poisson pattern on the window's bounds, a piece at a time."""
    mean = rate * region.volume
    check_proposals(region, mean)
    n = rng.poisson(mean)
    if not n:
        return
    for rows in blocks(n, at_once=_PROPOSALS_AT_ONCE):
        yield region.uniform(rng, rows.stop - rows.start)


def thinned(
    region: Region, rate: float, chance: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """The proposals `(d, n)` that survive, each with its `chance`."""
    kept = [x[:, rng.random(x.shape[1]) < chance(x)] for x in proposals(region, rate, rng)]
    return np.hstack([np.empty((region.d, 0)), *kept])


def thin(
    f: Callable[..., Any],
    window: WindowLike,
    *,
    K: float,
    Q: float,
    N: float,
    args: tuple[Any, ...] = (),
    vectorized: bool | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Array:
    """Draw one pattern of the Poisson process of zeros (the paper's Algorithm 1).

    The points gather near the zeros of `f`. Their number is not the number of zeros.

    Parameters
    ----------
    f : callable
        ``f(x, *args)``, written for one point, as for `find_zeros`.
    window : tuple, list, dict, polygon or Window
        Where points are proposed, in any of the forms that `Window` takes. It must be finite.
    K : float
        A proposed point is kept with probability ``exp(-K * abs(f(x))**Q)``, so a larger K
        draws the points closer to the zeros.
    Q : float
        The power of ``abs(f(x))`` in that probability.
    N : float
        Proposals per unit volume. N times the window's volume may be at most 100,000,000,
        and in proportion less beyond three axes.
    args : tuple, optional
        Further arguments for `f`.
    vectorized : bool, optional
        Whether `f` takes many points on a trailing axis. By default a probe finds out.
    random_seed : int or numpy.random.Generator, optional
        Makes the pattern reproducible.
    progressbar : bool, default True
        Show a bar once the work has taken two seconds.

    Returns
    -------
    numpy.ndarray
        The kept points, sorted: ``(n,)`` on an interval or rectangle, ``(n, p)`` in a box.

    See Also
    --------
    ZeroProcess : The same process as a PyMC distribution.
    find_zeros : The zeros themselves.

    Examples
    --------
    >>> points = pz.thin(np.cos, (0, 3), K=10, Q=0.5, N=1000, random_seed=0)
    >>> round(float(np.median(points)), 1)
    1.6
    """
    K, Q, N = positive("K", K), positive("Q", Q), positive("N", N)
    region = as_region(window)
    check_axes(region)
    function = Function(f, region, args=args, vectorized=vectorized)
    expected = round(min(N * region.volume, MAX_PROPOSALS))
    with Progress("Proposals", expected, progressbar) as bar:

        def chance(x: Array) -> Array:
            bar.update(function.budget.total)
            return keep_chance(function.size(function(x)), K, Q)

        x = thinned(region, N, chance, np.random.default_rng(random_seed))
    if not function.defined_somewhere:
        function(region.spread(_LAST_TRIES))
        function.require_defined()
    return region.shown(x[:, np.lexsort(x[::-1])])
