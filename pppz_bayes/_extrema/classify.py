"""What kind of point is this? By its Hessian where that is plain, and by values where it is not."""

from __future__ import annotations

import numpy as np

from .._core import trace
from .._core.checks import EPS, Array
from .._core.records import Points, Rows
from .._core.trace import Status
from .._search.rays import Rays
from .._search.rounding_noise import noise_along
from .._search.solvers.differences import extrapolated
from .gradient import Gradient

KINDS = np.array(["minimum", "maximum", "saddle", "degenerate"])
MINIMUM, MAXIMUM, SADDLE, DEGENERATE, NOTHING, POLE = range(6)
# Curvatures from two steps must agree within this share of the least, or they are not believed.
_AGREEMENT = 0.2
_RUNGS = 14
_FAINT_TAIL = 1e6  # in noise levels
# At a cusp, g changes less than this many times as much up to the first rung as up to the second.
_STEEPEST_CUSP = 8.0


def kind_of(sign: int) -> int:
    """The kind of point at which `sign` times g is least."""
    return MINIMUM if sign > 0 else MAXIMUM


class Curvature(Rows):
    kind: Array  # NOTHING if the Hessian is singular, or changes with the step
    axes: Array  # (d, d, n): its eigenvectors
    slope: Array
    x: Array  # after one Newton step
    clearance: Array  # about how far the Hessian holds, as a share of the window


class Surroundings(Rows):
    kind: Array
    value: Array
    noise: Array
    on_an_edge: Array  # whether g is undefined right beside the point
    clearance: Array  # the distance at which the last ray saw a change
    level_side: Array  # on a line, whether one side never saw one


def by_hessian(gradient: Gradient, points: Points) -> Curvature:
    """Classify points by the Hessian along the axes on which they are not at a bound."""
    x, region, step = points.x, gradient.region, 3 * gradient.step(points.x)
    free = (x > region.low) & (x < region.high)
    slope, H, doubt = extrapolated(gradient, x, points.problem, step)
    defined = np.isfinite(H).all(axis=(0, 1))
    H, doubt = (
        np.nan_to_num(M * region.width[..., None] * (free[:, None] & free)).transpose(2, 0, 1)
        for M in (H, doubt)
    )
    # Scaling by rows frees the test from the units of the axes.
    scale = np.abs(H).max(axis=2) ** 0.5
    scale = np.where(scale > 0, scale, 1)
    H, doubt = (M / scale[:, None] / scale[..., None] for M in (H, doubt))
    pinned = np.eye(len(x)) * ~free.T[:, None]
    values, vectors = np.linalg.eigh((H + H.transpose(0, 2, 1)) / 2 + pinned)
    least, size = np.abs(values).min(axis=1), (step / region.width).max(axis=0)
    error = np.abs(doubt).sum(axis=2).max(axis=1) / least
    pull = np.nan_to_num(slope * region.width * free).T / scale
    along = np.einsum("nab,na->nb", vectors, pull) / values
    move = (np.einsum("nab,nb->na", vectors, along) / scale).T
    steady = defined & (error < _AGREEMENT) & (least > 1e-7)
    steady &= np.abs(move).max(axis=0) * error < 0.1 * size
    falling, count = (values < 0).sum(axis=1), free.sum(axis=0)
    kind = np.select([~steady, falling == 0, falling == count], [NOTHING, MINIMUM, MAXIMUM], SADDLE)
    axes = (vectors / scale[..., None]).transpose(1, 2, 0)
    x = np.where(steady, region.clip(x - move * region.width), x)
    return Curvature(kind, axes, slope, x, np.minimum(size / error, 1))


def report_rejected(x: Array, kind: Array) -> None:
    trace.report(Status.POLE, "g is unbounded", x, kind == POLE)
    trace.report(Status.STALLED, "g is not stationary", x, kind == NOTHING)


def least_change(gradient: Gradient, points: Points, value: Array) -> Array:
    """A change in g that is more than rounding. It is measured beside a point, clear of a kink."""
    h = gradient.step(points.x)
    noise = noise_along(gradient.values, points.x, points.problem, h, (5.3, -4.1), h / 50)
    return 16 * np.maximum(EPS * np.abs(value), noise.min(axis=0)[0]) + 4 * gradient.noise + 1e-305


def by_values(
    gradient: Gradient, points: Points, axes: Array, rng: np.random.Generator
) -> Surroundings:
    """Classify points by which way g first moves by more than its noise, along rays from each.

    Arrays along the rays are `(n, line, side, rung)`.
    """
    (d, n), rays = points.x.shape, _rays(gradient, points, axes, rng)
    value = gradient.function(points.x, points.problem)[0]
    noise, change = (
        least_change(gradient, points, value),
        rays.values[0] - value[:, None, None, None],
    )
    blocked = np.isnan(change).cumsum(axis=-1) > 0
    seen, shut = (np.abs(change) > noise[:, None, None, None]) & ~blocked, blocked[..., 0]
    rung = seen.argmax(axis=-1)
    way = np.sign(np.take_along_axis(change, rung[..., None], -1)[..., 0]) * seen.any(axis=-1)

    inner, outer = np.abs(change[..., 0]), np.abs(change[..., 1] - change[..., 0])
    growth = (rays.shares[:, 1] / rays.shares[:, 0])[:, None, None]
    stationary = ~seen[..., 0] | (inner * growth**1.5 < inner + outer)
    closer = gradient.values.around(points.x, points.problem, rays.offsets[..., 0] / 30)[0]
    abrupt = seen[..., 0] & (inner > _STEEPEST_CUSP * outer)
    abrupt &= np.abs(closer - value[:, None, None]) > inner / 2
    kind = np.where(np.isnan(value), NOTHING, _kind(way, shut, abrupt, stationary))

    furthest = rays.shares[np.arange(n), rung.max(axis=(1, 2))]
    clearance = np.where(seen[..., 0].all(axis=(1, 2)), 1e-7, furthest)
    # Differences lose a tail's slope long before values do, which makes it look like an inflection.
    faint = np.fmax.reduce(np.abs(change), axis=-1) < _FAINT_TAIL * noise[:, None, None]
    level = ((way == 0) | (faint & (kind == DEGENERATE)[:, None, None])) & ~shut & (d == 1)
    return Surroundings(kind, value, noise, shut.any((1, 2)), clearance, level.any((1, 2)))


def _rays(gradient: Gradient, points: Points, axes: Array, rng: np.random.Generator) -> Rays:
    """Along the Hessian's axes and in random directions."""
    (d, n), width = points.x.shape, gradient.region.width
    lines = np.ones((1, n, 1))
    if d > 1:
        lines = np.dstack([axes.transpose(0, 2, 1), rng.standard_normal((d, n, 4 * d))])
    first = (4 * gradient.step(points.x) / width).min(axis=0) * width
    lines = lines / np.abs(lines).max(axis=0)
    return Rays(gradient.values, points.x, points.problem, lines, first, _RUNGS)


def _kind(way: Array, shut: Array, abrupt: Array, stationary: Array) -> Array:
    """From each ray's sign of change, and whether it starts undefined, with a leap, or level."""
    up, down = (way > 0).any(axis=(1, 2)), (way < 0).any(axis=(1, 2))
    cases = [
        ((abrupt | shut).all(axis=(1, 2)) & (up | down), POLE),
        (up & ~down, MINIMUM),
        (down & ~up, MAXIMUM),
        (~up & ~down, DEGENERATE),
        (shut.any(axis=(1, 2)), NOTHING),
        ((way > 0).all(axis=2).any(axis=1) & (way < 0).all(axis=2).any(axis=1), SADDLE),
        (stationary.all(axis=(1, 2)), SADDLE if way.shape[1] > 1 else DEGENERATE),
    ]
    return np.select([case for case, _ in cases], [kind for _, kind in cases], NOTHING)
