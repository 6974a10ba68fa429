"""A radial kernel as tables, so that the same compiled loops serve every kernel.

A table has a cubic for each cell of the squared distance. The cells are equal parts of each octave,
so the bits of a float give its cell without a logarithm. Distances are in units of the scale, or
of the edge if the kernel has one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numba import njit
from scipy import special

from ...._core.calls.symbolic import is_symbolic
from ...._core.checks import Array, one_of
from ..compiled import decay

# Loops that allocate nothing need not count references, which would cost more than their sums.
loop = partial(njit, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
inner = loop(no_cpython_wrapper=True)

# With 2**5 cells to an octave, a cubic errs by about 1e-8. Distances run from 7e-9 to 1e8.
_BITS = 5
_OCTAVES = 54
_SHIFT = 52 - _BITS
_FIRST = (1023 - _OCTAVES) << _BITS
_SQUARES = ((_FIRST + np.arange((2 * _OCTAVES << _BITS) + 1)) << _SHIFT).view(float)
_LOWEST = _SQUARES[0]
_HIGHEST = np.nextafter(_SQUARES[-1], 0)
_GAUSS = np.polynomial.legendre.leggauss(4)
_FRACTIONS = (_GAUSS[0] + 1) / 2
_NODES = _SQUARES[:-1, None] + np.diff(_SQUARES)[:, None] * _FRACTIONS

# The depth, or minus the log, of a density of 0. It is finite, so that gradients are too.
BOTTOMLESS = 1e300
# A cubic term this large shows a jump within the cell, which then gets its mean density.
_JUMP = 0.05
# At either end, each doubling of the distance must hold at most this share of the last one's mass.
_SLOWEST_DECAY = 0.95
# Less mass than this is lost in the error of the tables.
_NO_MASS = 1e-12

KernelLike: TypeAlias = str | Callable[[Array], Any]
# Log densities, up to a constant, at distances r on d axes.
_BUILT_IN: dict[str, Callable[..., Array]] = {
    "normal": lambda r, d: -(r**2) / 2,
    "matern": lambda r, d: np.where(r < 1, 0.0, -np.inf),
    "cauchy": lambda r, d: -(d + 1) / 2 * np.log1p(r**2),
}


@inner
def look_up(table: Array, square: float) -> float:
    within = min(square, _HIGHEST) if square > _LOWEST else _LOWEST
    bits = np.float64(within).view(np.int64)
    i = (bits >> _SHIFT) - _FIRST
    fraction = (bits & ((1 << _SHIFT) - 1)) * 0.5**_SHIFT
    return ((table[i, 3] * fraction + table[i, 2]) * fraction + table[i, 1]) * fraction + table[
        i, 0
    ]


@inner
def height(depths: Array, square: float) -> float:
    """The density as a share of its peak."""
    return decay(look_up(depths, square))


@inner
def reach_of(table: Array, level: float) -> float:
    """The squared distance at which a table's last column, which rises, passes this level."""
    low = 0
    high = len(table)
    while low < high:
        middle = (low + high) // 2
        if table[middle, 4] > level:
            high = middle
        else:
            low = middle + 1
    return np.int64((low + _FIRST) << _SHIFT).view(np.float64)


class Kernel:
    """The density of a child about its parent, on `d` axes.

    `depths` holds the log of the peak over the density, and then its least value from each cell on.
    `tails` holds what the mass in a shape is made of, and then minus the mass beyond each cell.
    """

    def __init__(self, kernel: KernelLike, d: int) -> None:
        if callable(kernel):
            log_density = partial(_log_of, kernel)
        else:
            one_of("kernel", kernel, list(_BUILT_IN))
            log_density = partial(_BUILT_IN[kernel], d=d)
        self.d = d
        self.is_separable = kernel == "normal"
        if d > 3 and not self.is_separable:
            raise ValueError(f'On {d} axes the kernel must be "normal". Others take one to three.')
        edge = _edge_of(log_density, d)
        self.has_edge = edge is not None
        self.unit = edge or 1.0
        logs = log_density(self.unit * np.sqrt(_NODES))
        self.depths = _depth_table(logs.max() - logs)
        self._beyond, log_mass = _mass_beyond(logs - logs.max(), d)
        self.log_peak = -log_mass
        # A separable kernel needs a table only for the plane of a polygon.
        self.tails = _tail_table(logs - logs.max(), self.depths, 2 if self.is_separable else d)
        median = self.distance(np.array(0.5))
        # Like a normal kernel's standard deviation, and the depth at which most children lie.
        self.spread = float(median / np.sqrt(special.chdtri(d, 0.5)))
        self.usual_depth = float(np.interp(median**2, _SQUARES[:-1], self.depths[:, 4]))

    def distance(self, beyond: Array) -> Array:
        """The distances that have this much of the mass beyond them."""
        return np.sqrt(np.interp(beyond, self._beyond[::-1], _SQUARES[::-1]))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Offsets `(n, d)`."""
        direction = rng.standard_normal((n, self.d))
        length = self.distance(rng.random(n)) / np.linalg.norm(direction, axis=1)
        return direction * length[:, None]

    def offsets(self, u: Array) -> Array:
        """Two opposite offsets `(2, d, ...)` for each point `(d, ...)` of the unit box; d <= 3."""
        offset = self.distance(u[0])[None]
        if self.d > 1:
            offset = offset * [np.cos(np.pi * u[1]), np.sin(np.pi * u[1])]
        if self.d > 2:
            up = 2 * u[2] - 1
            offset = np.concatenate([offset * np.sqrt(1 - up**2), [self.distance(u[0]) * up]])
        return np.array([offset, -offset])


def _log_of(function: Callable[[Array], Any], r: Array) -> Array:
    """A function that overflows or is undefined from some distance on is 0 there."""
    flat = r.ravel()
    with np.errstate(all="ignore"):
        try:
            values = function(flat)
        except (TypeError, ValueError):  # It takes one distance at a time.
            values = [function(distance) for distance in flat]
        if is_symbolic(values):
            raise TypeError(
                "kernel must be a NumPy function of the distance, with no model variable. Of its "
                "shape only `scale` can be fitted."
            )
        values = np.broadcast_to(np.asarray(values, float), flat.shape)
        is_gone = np.logical_and.accumulate(~(values[::-1] > 0))[::-1]
        is_bad = (values < 0) | (~np.isfinite(values) & ~is_gone)
        if is_bad.any():
            raise ValueError(
                "kernel must be finite and not negative at every distance above 0, but it is "
                f"{values[is_bad][0]:.3g} at {flat[is_bad][0]:.3g}. Return a density, not its log."
            )
        return np.log(np.where(is_gone, 0, values)).reshape(r.shape)


def _edge_of(log_density: Callable[[Array], Array], d: int) -> float | None:
    """Where the density ends, unless it has faded away long before, as one that underflows has."""
    r = np.sqrt(_NODES).ravel()
    logs = log_density(r)
    if logs.max() == -np.inf:
        raise ValueError("kernel is 0 at every distance. Give a function with a positive integral.")
    last = np.flatnonzero(logs > -np.inf)[-1]
    masses = special.softmax(logs + d * np.log(r))
    if last == len(r) - 1 or masses[r > r[last] / 2].sum() < _NO_MASS:
        return None
    inside, outside = r[last : last + 2]
    while inside < (middle := (inside + outside) / 2) < outside:
        if log_density(np.array([middle]))[0] > -np.inf:
            inside = middle
        else:
            outside = middle
    return float(outside)


def _depth_table(depths: Array) -> Array:
    """From the depths at the nodes `(cells, 4)`."""
    with np.errstate(all="ignore"):
        rise = depths - depths[:, :1]
        cubics = rise @ np.linalg.inv(np.vander(_FRACTIONS, increasing=True)).T
        cubics[:, 0] += depths[:, 0]
        jumps = ~(abs(cubics[:, 3]) < _JUMP)
        cubics[jumps] = 0
        cubics[jumps, 0] = -special.logsumexp(-depths[jumps], axis=1, b=_GAUSS[1] / 2)
    least = np.minimum.accumulate(depths.min(axis=1)[::-1])[::-1]
    return np.minimum(np.column_stack([cubics, least]), BOTTOMLESS)


def _log_sphere(squares: Array, d: int) -> Array:
    """The log of the volume in a unit of the squared distance."""
    return d / 2 * np.log(np.pi) - special.gammaln(d / 2) + (d / 2 - 1) * np.log(squares)


def _node_masses(logs: Array, d: int) -> Array:
    return np.exp(logs + _log_sphere(_NODES, d)) * np.diff(_SQUARES)[:, None] * _GAUSS[1] / 2


def _sum_beyond(cells: Array) -> Array:
    return np.append(cells[::-1].cumsum()[::-1], 0)


def _mass_beyond(logs: Array, d: int) -> tuple[Array, float]:
    """The share of the mass beyond the start of each cell and the last end; and the log mass."""
    cells = _node_masses(logs, d).sum(axis=1)
    doublings = cells.reshape(-1, 2 << _BITS).sum(axis=1)
    rests = []
    for where, (last, before) in {"near 0": doublings[:2], "far away": doublings[:-3:-1]}.items():
        if last > _SLOWEST_DECAY * before:
            raise ValueError(
                f"kernel has no finite integral on {d} axes, or hardly one: it has too much mass "
                f"{where}. It must fall faster than r**-{d} far away, and slower near 0."
            )
        rests.append(last**2 / (before - last) if last else 0.0)  # a geometric series
    mass = cells.sum() + sum(rests)
    return (_sum_beyond(cells) + rests[1]) / mass, float(np.log(mass))


def _tail_table(logs: Array, depths: Array, d: int) -> Array:
    """Q, the mass beyond a distance r; on three axes, the integral of Q / r**2 from there on."""
    beyond, log_mass = _mass_beyond(logs, d)
    ends = np.array([_SQUARES[:-1], _SQUARES[1:]])
    values = beyond
    slopes = -np.exp(_log_sphere(ends, d) - [depths[:, 0], depths[:, :4].sum(axis=1)] - log_mass)
    if d == 3:
        over_distance = (_node_masses(logs - log_mass, d) / np.sqrt(_NODES)).sum(axis=1)
        values = beyond / np.sqrt(_SQUARES) - _sum_beyond(over_distance)
        slopes = -np.array([beyond[:-1], beyond[1:]]) / (2 * ends**1.5)
    first, last = slopes * np.diff(_SQUARES)
    rise = np.diff(values)
    hermite = [values[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]
    return np.column_stack([*hermite, -beyond[:-1]])


@inner
def reach_of_mass(tails: Array) -> float:
    return reach_of(tails, -_NO_MASS)
