"""What kind of point is this? By its Hessian where that is plain, and by values where it is not."""

from __future__ import annotations

import numpy as np

from .._core.checks import EPS, Array
from .._search.rounding_noise import roughness
from .._search.solvers.evolution_strategy import contract
from .._search.table import Table
from .domain_edges import Walls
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


def curvature(gradient: Gradient, x: Array, problem: Array) -> Table:
    """The Hessian along the axes on which `x` is not at a bound.

    Returns `kind` (NOTHING if the Hessian is singular or unsteady), its `axes` `(d, d, n)`, the
    `slope`, `x` after one Newton step, and `room`: about how far the Hessian holds.
    """
    d, region = len(x), gradient.region
    free = (x > region.low) & (x < region.high)
    delta = np.copysign(3 * gradient.step(x), region.centre - x)
    axes = np.eye(d)[:, None] * delta[..., None]
    slopes = (
        gradient.around(x, problem, np.dstack([0 * delta, axes, 3 * axes]))
        * region.width[..., None]
    )
    slope, unit = slopes[..., 0], (delta / region.width).T
    both = (free[:, None] & free).transpose(2, 0, 1)
    near, far = (
        np.where(
            both,
            (slopes[..., part] - slopes[..., :1]).transpose(1, 0, 2) / (times * unit[:, None]),
            0,
        )
        for part, times in ((slice(1, d + 1), 1), (slice(d + 1, None), 3))
    )
    defined = np.isfinite(slopes).all(axis=(0, 2))
    H, doubt = np.nan_to_num(1.5 * near - 0.5 * far), np.nan_to_num(far - near)
    # Scaling by rows frees the test from the units of the axes.
    scale = np.abs(H).max(axis=2) ** 0.5
    scale = np.where(scale > 0, scale, 1)
    H, doubt = (M / scale[:, None] / scale[..., None] for M in (H, doubt))
    values, vectors = np.linalg.eigh((H + H.transpose(0, 2, 1)) / 2 + np.eye(d) * ~free.T[:, None])
    error = np.abs(doubt).sum(axis=2).max(axis=1) / np.abs(values).min(axis=1)
    along = np.einsum("nab,na->nb", vectors, np.nan_to_num(slope * free).T / scale) / values
    move = (np.einsum("nab,nb->na", vectors, along) / scale).T
    size = np.abs(unit).max(axis=1)
    steady = defined & (error < _AGREEMENT) & (np.abs(values).min(axis=1) > 1e-7)
    steady &= np.abs(move).max(axis=0) * error < 0.1 * size
    falling, count = (values < 0).sum(axis=1), free.sum(axis=0)
    kind = np.select([~steady, falling == 0, falling == count], [NOTHING, MINIMUM, MAXIMUM], SADDLE)
    return Table(
        kind=kind, axes=(vectors / scale[..., None]).transpose(1, 2, 0), slope=slope / region.width,
        x=np.where(steady, region.clip(x - move * region.width), x),
        room=np.minimum(size / error, 1),
    )  # fmt: skip


def noise_of(gradient: Gradient, x: Array, problem: Array, value: Array) -> Array:
    """A change in g that is more than its rounding. It is measured beside `x`, clear of a kink."""
    h = gradient.step(x)
    rough = [roughness(gradient.values, x + side * h, problem, h / 50)[0] for side in (5.3, -4.1)]
    return 16 * np.maximum(EPS * np.abs(value), np.minimum(*rough)) + 1e-305


def feel(
    gradient: Gradient, x: Array, problem: Array, axes: Array, rng: np.random.Generator
) -> Table:
    """Walk out along rays, and note which way g first moves by more than its noise.

    Returns `kind`, `value`, `noise`, `walled` (undefined ground is adjacent) and `room`, the
    distance at which the last ray felt a change. On a line, `level` says that one side never did.
    """
    (d, n), region = x.shape, gradient.region
    rays = np.ones((1, n, 1))
    if d > 1:
        rays = np.dstack([axes.transpose(0, 2, 1), rng.standard_normal((d, n, 4 * d))])
    rays = np.stack([rays, -rays], axis=-1)[..., None] / np.abs(rays).max(axis=0)[..., None, None]
    first = (4 * gradient.step(x) / region.width).min(axis=0)[:, None]
    radii = first * (0.25 / first) ** np.linspace(0, 1, _RUNGS)
    offsets = rays * radii[:, None, None] * region.width[..., None, None, None]
    if d > 1:  # In a corner no ray would stay inside, so they are mirrored.
        low, high, centre = (v[..., None, None, None] for v in (region.low, region.high, x))
        offsets = np.where((centre + offsets < low) | (centre + offsets > high), -offsets, offsets)
    value = gradient.function(x, problem)[0]
    noise = noise_of(gradient, x, problem, value)
    change = gradient.values.around(x, problem, offsets)[0] - value[:, None, None, None]
    blocked = np.isnan(change).cumsum(axis=-1) > 0
    felt = (np.abs(change) > noise[:, None, None, None]) & ~blocked
    rung = felt.argmax(axis=-1)
    way = np.sign(np.take_along_axis(change, rung[..., None], -1)[..., 0]) * felt.any(axis=-1)
    up, down, shut = (way > 0).any(axis=(1, 2)), (way < 0).any(axis=(1, 2)), blocked[..., 0]

    inner, outer = np.abs(change[..., 0]), np.abs(change[..., 1] - change[..., 0])
    level = (
        ~felt[..., 0] | (inner * (radii[:, 1] / radii[:, 0])[:, None, None] ** 1.5 < inner + outer)
    ).all(axis=(1, 2))
    crossed = (way > 0).all(axis=2).any(axis=1) & (way < 0).all(axis=2).any(axis=1)
    closer = np.abs(
        gradient.values.around(x, problem, offsets[..., 0] / 30)[0] - value[:, None, None]
    )
    abrupt = felt[..., 0] & (inner > _STEEPEST_CUSP * outer) & (closer > inner / 2)
    pole = (abrupt | shut).all(axis=(1, 2)) & (up | down)
    kind = np.select(
        [
            np.isnan(value),
            pole,
            up & ~down,
            down & ~up,
            ~up & ~down,
            shut.any(axis=(1, 2)),
            crossed,
            level,
        ],
        [
            NOTHING,
            POLE,
            MINIMUM,
            MAXIMUM,
            DEGENERATE,
            NOTHING,
            SADDLE,
            SADDLE if d > 1 else DEGENERATE,
        ],
        NOTHING,
    )
    room = np.where(felt[..., 0].all(axis=(1, 2)), 1e-7, radii[np.arange(n), rung.max(axis=(1, 2))])
    # Differences lose a tail's slope long before values do, which makes it look like an inflection.
    faint = np.fmax.reduce(np.abs(change), axis=-1) < _FAINT_TAIL * noise[:, None, None]
    level = (way == 0) | (faint & (kind == DEGENERATE)[:, None, None])
    level = (d == 1) & (level & ~shut).any(axis=(1, 2))
    walled = shut.any(axis=(1, 2))
    return Table(kind=kind, value=value, noise=noise, walled=walled, room=room, level=level)


def sharpen(
    gradient: Gradient,
    sign: int,
    x: Array,
    problem: Array,
    radius: Array,
    leash: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Close in on kinks, cusps and walls by values alone. Returns points, and which ones moved."""
    region, function = gradient.region, gradient.function

    walls = Walls(gradient.values, x, problem, rng) if region.d > 1 and leash >= 1 else None

    def objective(points: Array, rows: Array) -> Array:
        if walls is None:
            near = (np.abs(points - x[:, rows]) <= leash * region.width).all(axis=0)
            return sign * function(np.where(near, points, np.nan), problem[rows])[0]
        # Along a wall g changes as the square of the cloud's size, so the wall is found that well.
        size = np.abs((points - np.roll(points, 1, axis=1)) / region.width).max(axis=0)
        size = np.minimum(size, np.roll(size, -1))
        return sign * walls.repaired(points, rows, np.maximum(1e-3 * size**2, EPS))[1]

    before = function(x, problem)[0]
    finest = gradient.values.resolution(x) + EPS * 1e-3 * region.width
    best, value = contract(objective, region, x, radius, finest, rng)
    if walls is not None:
        best = walls.repaired(best, np.arange(len(problem)))[0]
    for bound in (region.low, region.high):  # A cloud comes close to a bound, but never onto it.
        snapped = np.where(np.abs(best - bound) < 1e-12 * region.width, bound, best)
        best = np.where(np.isnan(function(snapped, problem)[0]), best, snapped)
    moved = (value < sign * before - noise_of(gradient, x, problem, before)) & np.isfinite(
        function(best, problem)[0]
    )
    return np.where(moved, best, x), moved
