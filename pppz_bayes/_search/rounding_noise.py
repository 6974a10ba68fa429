"""Telling a zero from a small value: is f within its own rounding noise here?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.checks import EPS, Array
from .field import Field

# A value, or a barrier between two zeros, within this many noise levels cannot be told from 0.
WITHIN_NOISE = 8.0
# A step in f larger than this share of its range is a real jump, however flat f is beside it.
LARGEST_QUANTUM = 1e-4
# Structure finer than this share of the window, where f is tiny, is put down to rounding.
FINE = 1e-7

# A zero midway between two floats has a floor with a ripple, which is not the step that ends it.
_RIPPLE = 1e-6
_RUNGS = 28
_TOP = 0.25
_FURTHER = 300.0
# Uneven, so that they do not fall in step with the teeth of a rounding error.
_SPOTS = np.array([0.0, 0.137, 0.301, 0.466, 0.659, 0.842, 1.0]) - 0.5
_NOT_CUBIC = np.linalg.svd(np.vander(_SPOTS, 4))[0][:, 4:]


def roughness(field: Field, x: Array, problem: Array, span: Array) -> Array:
    """How far `(m, n)` f is from a cubic on segments `span` centred on `x`; 0 if undefined."""
    y = field.around(x, problem, span[:, :, None] * _SPOTS)
    return np.nan_to_num(np.abs((y - y[..., :1]) @ _NOT_CUBIC).max(axis=-1))


@dataclass
class Verdict:
    is_zero: Array
    noise: Array  # (m, n)
    reach: Array  # the radius, as a share of the window, within which f is noise
    order: Array  # the power of the distance with which |f| grows beyond that
    remote: Array  # whether f hardly changes nearby, so that no zero can be close


def judge(field: Field, x: Array, y: Array, problem: Array, rng: np.random.Generator) -> Verdict:
    """Walk out from each point along rays, by geometric steps that start at one rounding unit.

    At a zero, the very first changes in f are as large as f itself, on every side. At a near
    miss, on a tail or beside a jump they are far smaller; beside a pole |f| falls away.
    """
    (d, n), region = x.shape, field.region
    rays = (
        np.ones((d, n, 1))
        if d == 1
        else rng.uniform(0.4, 1, (d, n, 2)) * rng.choice([-1, 1], (d, n, 2))
    )
    rays = np.stack([rays, -rays], axis=-1)[..., None]  # (d, n, pair, side, rung)
    start = field.resolution(x)
    if d > 1:  # No descent places one coordinate much more finely than rounding places the rest.
        start = np.maximum(
            start, np.minimum((start / region.width).max(axis=0), EPS) * region.width
        )
    radii = start[..., None] * (_TOP * region.width / start)[..., None] ** np.linspace(0, 1, _RUNGS)
    offsets = rays * radii[:, :, None, None]
    if d > 1:  # In a corner no ray would stay inside, so they are mirrored.
        low, high, centre = (v[..., None, None, None] for v in (region.low, region.high, x))
        offsets = np.where((centre + offsets < low) | (centre + offsets > high), -offsets, offsets)
    values = field.around(x, problem, offsets)
    size, here = np.abs(values), np.abs(y)
    change = np.abs(values - y[..., None, None, None])
    changed = change > 0
    first = np.where(changed & (changed.cumsum(axis=-1) <= 3), change, 0).max(axis=-1)

    flat = ~changed[..., :3].any(axis=-1) & (WITHIN_NOISE * first >= here[..., None, None])
    flat &= changed.any(axis=-1)
    extent = np.fmax.reduce(size, axis=(2, 3, 4))[..., None, None]
    if flat.any():
        stepped = change > _RIPPLE * here[..., None, None, None]
        first[flat] = _quanta(
            field, x, y, problem, offsets, np.nonzero(flat), stepped.argmax(axis=-1)[flat]
        )
    jump = flat | (np.abs(change[..., 4:8] - first[..., None]).max(axis=-1) < 1e-3 * first)
    first[jump & (first > LARGEST_QUANTUM * extent)] = 0
    usable = ~np.isnan(values[..., 1:4]).all(axis=-1)
    noise = np.nan_to_num(
        np.fmax.reduce(np.fmin.reduce(np.where(usable, first, np.nan), axis=3), axis=2)
    )

    falling = (np.diff(size[..., 2:6], axis=-1) < 0).all(axis=-1) & (
        size[..., 5] < here[..., None, None] / 2
    )
    pole = (falling | ~usable).all(axis=(2, 3)) & (here > 0)
    pole |= here > 2 * np.fmax.reduce(size[..., _RUNGS // 3 :], axis=(2, 3, 4))
    # Rounding can have smooth teeth, which only show further out.
    doubt = (here > WITHIN_NOISE * noise) & (_FURTHER * here < extent[..., 0, 0]) & ~pole
    if doubt.any():
        output, point = np.nonzero(doubt)
        rung = np.maximum(
            (size[doubt] > _FURTHER * here[doubt][:, None, None, None]).argmax(axis=-1) - 1, 0
        )
        out = np.take_along_axis(offsets[:, point], rung[None, ..., None], axis=-1).reshape(
            d, len(point), -1
        )
        out = np.clip(out, -1e-3 * region.width[..., None], 1e-3 * region.width[..., None])
        places, each = (x[:, point, None] + out).reshape(d, -1), out.shape[-1]
        teeth = roughness(field, places, problem[point].repeat(each), out.reshape(d, -1) / 16)
        teeth = teeth.reshape(len(y), -1, each)[output, np.arange(len(point))].max(axis=-1)
        noise[doubt] = np.where(
            teeth < 4 * here[doubt] * WITHIN_NOISE, np.maximum(noise[doubt], teeth), noise[doubt]
        )
    if field.complex:  # The two parts of one number share its rounding.
        noise = np.maximum(noise[0::2], noise[1::2]).repeat(2, axis=0)
    passes = (here <= WITHIN_NOISE * noise) & ~pole

    # An output that is noisy blurs the zero's place, and the others may be off by that much.
    largest = np.fmax.reduce(change, axis=(2, 3))  # (m, n, rung)
    quiet = (largest <= WITHIN_NOISE * noise[..., None]).sum(axis=-1)
    share = (radii / region.width[..., None]).max(axis=0)
    rows = np.arange(n)
    blur = (
        np.minimum(
            np.where(passes & (noise > 0), quiet, 0).max(axis=0), (share < 10 * FINE).sum(axis=1)
        )
        - 1
    )
    either_way = np.fmax.reduce(np.fmin.reduce(change, axis=3), axis=2)
    excused = (here <= either_way[:, rows, np.maximum(blur, 0)]) & (blur >= 0) & ~pole

    rung = np.minimum(np.where(noise > 0, quiet, 0).max(axis=0), _RUNGS - 3)
    growth = np.log(largest[:, rows, rung + 2] / largest[:, rows, rung + 1]) / np.log(
        share[:, 1] / share[:, 0]
    )
    order = np.clip(np.nan_to_num(np.fmax.reduce(growth, axis=0), nan=1.0), 1, 20)
    remote = (here > 2 * largest[..., -3]).any(axis=0)
    return Verdict((passes | excused).all(axis=0), noise, share[rows, rung], order, remote)


def _quanta(
    field: Field,
    x: Array,
    y: Array,
    problem: Array,
    offsets: Array,
    which: tuple[Array, ...],
    rung: Array,
) -> Array:
    """The size of the step with which f leaves a flat stretch: rounding makes it abrupt."""
    output, point, pair, side = which
    near, far = offsets[:, point, pair, side, rung - 1], offsets[:, point, pair, side, rung]
    rows = np.arange(len(point))
    for _ in range(4):
        steps = near[..., None] + (far - near)[..., None] * np.linspace(0, 1, 13)
        steps[..., -1] = far
        values = field.around(x[:, point], problem[point], steps[..., 1:])[output, rows]
        change = np.nan_to_num(np.abs(values - y[output, point][:, None]))
        at = (change > _RIPPLE * np.abs(y[output, point, None])).argmax(axis=1)
        near, far = steps[:, rows, at], steps[:, rows, at + 1]
    return change[rows, at]
