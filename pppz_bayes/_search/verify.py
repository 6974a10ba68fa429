"""What a zero is: a point at which f is within its own rounding noise, and that is no pole.

Rays start one rounding unit from the point. At a zero, the very first changes in f are as large as
f itself, on every side. At a near miss, on a tail or beside a jump they are far smaller, and beside
a pole |f| falls away. Arrays along rays are `(m, n, line, side, rung)`.
"""

from __future__ import annotations

import numpy as np

from .._core import trace
from .._core.checks import EPS, Array
from .._core.records import Evaluated, Rows
from .._core.trace import Status
from .field import VectorField
from .rays import Rays
from .rounding_noise import FINE, LARGEST_QUANTUM, WITHIN_NOISE, noise_at

# A zero midway between two floats has a floor with a ripple, which is not the step that ends it.
_RIPPLE = 1e-6
_RUNGS = 28
# Rounding error can be smooth over many floats, so it is also measured where |f| has grown so much.
_FURTHER = 300.0


class Verified(Rows):
    is_zero: Array
    is_pole: Array
    is_jump: Array
    noise: Array  # (m, n)
    reach: Array  # the radius, as a share of the window, within which f is noise
    order: Array  # the power of the distance with which |f| grows beyond that
    remote: Array  # whether f hardly changes nearby, so that no zero can be close

    def report_rejected(self, x: Array) -> None:
        if trace.enabled():
            pole = self.is_pole & ~self.is_zero
            jump = self.is_jump & ~self.is_zero & ~pole
            trace.report(Status.POLE, "|f| falls away on every side", x, pole)
            trace.report(Status.JUMP, "f steps by far more than rounding", x, jump)
            trace.report(Status.STALLED, "|f| is above its noise", x, ~(self.is_zero | pole | jump))


def verify_zeros(field: VectorField, points: Evaluated, rng: np.random.Generator) -> Verified:
    """Decide which of the points are zeros."""
    rays, here = _rays(field, points, rng), np.abs(points.y)
    size, change = np.abs(rays.values), np.abs(rays.values - points.y[..., None, None, None])
    usable = ~np.isnan(size[..., 1:4]).all(axis=-1)
    extent = np.fmax.reduce(size, axis=(2, 3, 4))

    step, jump = _first_steps(field, points, rays, change, extent)
    quietest = np.fmin.reduce(np.where(usable, step, np.nan), axis=3)
    noise = np.nan_to_num(np.fmax.reduce(quietest, axis=2))
    pole = _falls_away(size, here, usable)
    doubt = (here > WITHIN_NOISE * noise) & (_FURTHER * here < extent) & ~pole
    if doubt.any():
        noise[doubt] = np.maximum(noise[doubt], _noise_further_out(field, points, rays, doubt))
    if field.complex:  # The two parts of one number share its rounding.
        noise = np.maximum(noise[0::2], noise[1::2]).repeat(2, axis=0)
    passes = (here <= WITHIN_NOISE * noise) & ~pole

    largest = np.fmax.reduce(change, axis=(2, 3))  # (m, n, rung)
    quiet = np.where(noise > 0, (largest <= WITHIN_NOISE * noise[..., None]).sum(axis=-1), 0)
    passes |= _within_blur(here, change, rays.shares, quiet * passes) & ~pole
    rung = np.minimum(quiet.max(axis=0), _RUNGS - 3)
    return Verified(
        is_zero=passes.all(axis=0),
        is_pole=pole.any(axis=0),
        is_jump=jump.any(axis=(0, 2, 3)),
        noise=noise,
        reach=rays.shares[np.arange(len(points)), rung],
        order=_order(largest, rays.shares, rung),
        remote=(here > 2 * largest[..., -3]).any(axis=0),
    )


def _rays(field: VectorField, points: Evaluated, rng: np.random.Generator) -> Rays:
    (d, n), width = points.x.shape, field.region.width
    lines, first = np.ones((d, n, 1)), field.resolution(points.x)
    if d > 1:
        lines = rng.uniform(0.4, 1, (d, n, 2)) * rng.choice([-1, 1], (d, n, 2))
        # No descent places one coordinate much more finely than rounding places the rest.
        first = np.maximum(first, np.minimum((first / width).max(axis=0), EPS) * width)
    return Rays(field, points.x, points.problem, lines, first, _RUNGS)


def _first_steps(
    field: VectorField, points: Evaluated, rays: Rays, change: Array, extent: Array
) -> tuple[Array, Array]:
    """The size of the first changes in f along each ray, or 0 at a real jump; and those jumps."""
    here, changed = np.abs(points.y)[..., None, None], change > 0
    step = np.where(changed & (changed.cumsum(axis=-1) <= 3), change, 0).max(axis=-1)
    flat = ~changed[..., :3].any(axis=-1) & (WITHIN_NOISE * step >= here) & changed.any(axis=-1)
    if flat.any():
        rung = (change > _RIPPLE * here[..., None]).argmax(axis=-1)[flat]
        step[flat] = _step_off_a_plateau(field, points, rays.offsets, flat, rung)
    jump = flat | (np.abs(change[..., 4:8] - step[..., None]).max(axis=-1) < 1e-3 * step)
    jump &= step > LARGEST_QUANTUM * extent[..., None, None]
    return np.where(jump, 0, step), jump


def _step_off_a_plateau(
    field: VectorField, points: Evaluated, offsets: Array, flat: Array, rung: Array
) -> Array:
    """Zoom in on where each `flat` ray first changes. Rounding makes that change abrupt."""
    output, point, line, side = np.nonzero(flat)
    near, far = offsets[:, point, line, side, rung - 1], offsets[:, point, line, side, rung]
    rows, y = np.arange(len(point)), points.y[output, point, None]
    for _ in range(4):
        steps = near[..., None] + (far - near)[..., None] * np.linspace(0, 1, 13)
        steps[..., -1] = far
        values = field.around(points.x[:, point], points.problem[point], steps[..., 1:])
        change = np.nan_to_num(np.abs(values[output, rows] - y))
        at = (change > _RIPPLE * np.abs(y)).argmax(axis=1)
        near, far = steps[:, rows, at], steps[:, rows, at + 1]
    return change[rows, at]


def _falls_away(size: Array, here: Array, usable: Array) -> Array:
    """Which outputs `(m, n)` have a pole."""
    falling = (np.diff(size[..., 2:6], axis=-1) < 0).all(axis=-1)
    falling &= size[..., 5] < here[..., None, None] / 2
    towering = here > 2 * np.fmax.reduce(size[..., _RUNGS // 3 :], axis=(2, 3, 4))
    return ((falling | ~usable).all(axis=(2, 3)) & (here > 0)) | towering


def _noise_further_out(field: VectorField, points: Evaluated, rays: Rays, doubt: Array) -> Array:
    """The noise of the outputs in `doubt`, or 0 if it is too large to be that of the point."""
    (output, point), here, d = np.nonzero(doubt), np.abs(points.y[doubt]), len(points.x)
    grown = np.abs(rays.values[doubt]) > _FURTHER * here[:, None, None, None]
    rung = np.maximum(grown.argmax(axis=-1) - 1, 0)[None, ..., None]
    out = np.take_along_axis(rays.offsets[:, point], rung, axis=-1).reshape(d, len(point), -1)
    limit, each = 1e-3 * field.region.width[..., None], out.shape[-1]
    out, owner = np.clip(out, -limit, limit).reshape(d, -1), point.repeat(each)
    noise = noise_at(field, points.x[:, owner] + out, points.problem[owner], out / 16)
    noise = noise.reshape(len(doubt), -1, each)[output, np.arange(len(point))].max(axis=-1)
    return np.where(noise < 4 * here * WITHIN_NOISE, noise, 0)


def _within_blur(here: Array, change: Array, shares: Array, quiet: Array) -> Array:
    """One output's noise blurs the zero's place. Which outputs change by their size within that?"""
    rung = np.minimum(quiet.max(axis=0), (shares < 10 * FINE).sum(axis=1)) - 1
    either_way = np.fmax.reduce(np.fmin.reduce(change, axis=3), axis=2)
    return (here <= either_way[:, np.arange(len(rung)), np.maximum(rung, 0)]) & (rung >= 0)


def _order(largest: Array, shares: Array, rung: Array) -> Array:
    rows = np.arange(len(rung))
    growth = np.log(largest[:, rows, rung + 2] / largest[:, rows, rung + 1])
    growth = np.fmax.reduce(growth / np.log(shares[:, 1] / shares[:, 0]), axis=0)
    return np.clip(np.nan_to_num(growth, nan=1.0), 1, 20)
