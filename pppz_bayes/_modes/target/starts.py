"""Where the search for modes starts: draws of `z` from the prior, or from a window."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.replace import clone_replace
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._model.flat import Layout
from ..._model.graphs import like, plain, prior_draws
from .problem import Problem
from .space import SearchSpace

WindowByName: TypeAlias = Mapping[str, tuple[ArrayLike, ArrayLike]]
Bounds: TypeAlias = Mapping[str, tuple[Array, Array]]

# Draws are slow, so a few are made and then blurred.
_POOL = 200
# A draw whose logarithm or logit is beyond this is at its limit, where nothing can be learnt.
_USELESS = 30.0


def read_window(window: WindowByName | None, layout: Layout) -> Bounds:
    """The lower and upper bounds of each variable that the window names."""
    if window is None:
        return {}
    if not isinstance(window, Mapping):
        raise TypeError(
            f"The window must map names to bounds, as in {{{layout.names[0]!r}: (0, 10)}}; got "
            f"{window!r}."
        )
    values = layout.free(layout.flatten(layout.initial))
    shapes = {name: value.shape for name, value in zip(layout.names, values)}
    bounds = {}
    for name, pair in window.items():
        if name not in shapes:
            raise ValueError(
                f"The window names {name!r}, but the free variables are: {', '.join(shapes)}."
            )
        try:
            low, high = (np.broadcast_to(np.asarray(end, float), shapes[name]) for end in pair)
        except (TypeError, ValueError):
            low = high = np.zeros(1)
        if not (np.isfinite(high - low) & (low < high)).all():
            raise ValueError(
                f"The window of {name!r} must be finite (low, high) with low < high, each a "
                f"number or of shape {shapes[name]}; got {pair!r}."
            )
        bounds[name] = low, high
    return bounds


def draw_pool(problem: Problem, window: Bounds, rng: np.random.Generator) -> Array:
    """Draws `(d, n)` of the prior. Where it has none, they spread widely about the start."""
    layout = problem.layout
    model = problem.model
    start = np.nan_to_num(layout.flatten(layout.initial), posinf=0, neginf=0)
    stand_ins = {
        model[name]: like(pm.Uniform.dist(low, high), model[name])
        for name, (low, high) in window.items()
    }
    seed = int(rng.integers(2**31))
    improper = np.zeros(layout.d, bool)
    try:
        z = _draw(layout, stand_ins, seed)
    except NotImplementedError:
        for rv, part, value in zip(layout.rvs, layout.slices, layout.free(start)):
            try:
                prior_draws(clone_replace([plain(rv)], stand_ins, rebuild_strict=False), 1, 0)
            except NotImplementedError:
                stand_ins[rv] = like(pt.constant(value), rv)
                improper[part] = True
        z = _draw(layout, stand_ins, seed)
    # The units are unknown, so scales from 1 to 100 are tried; less where z is a logarithm.
    transformed = layout.transformed[:, None]
    reach = np.where(transformed, 2, 100 ** rng.random((1, _POOL)))
    wide = start[:, None] + reach * rng.standard_normal(z.shape)
    usable = np.abs(z) < np.where(transformed, _USELESS, 1e300)
    z = np.where(usable & ~improper[:, None], z, wide)
    if centred := [name for name in window if name in problem.shifts]:
        z = _recentred(problem, z, centred)
    return z


def _draw(layout: Layout, stand_ins: dict[TensorVariable, TensorVariable], seed: int) -> Array:
    parts = []
    for rv, transform in zip(layout.rvs, layout.transforms):
        z = layout.forward(rv)
        if rv.ndim and transform is not None:
            # The prior's own draws are not ordered, though the variable may be.
            z = pt.switch(pt.isnan(z).any(), layout.forward(rv, like(pt.sort(plain(rv)), rv)), z)
        parts.append(z)
    graphs = clone_replace([pt.concatenate(parts)], stand_ins, rebuild_strict=False)
    (draws,) = prior_draws(graphs, _POOL, seed)
    return np.array(draws, float).T


def _recentred(problem: Problem, z: Array, names: Sequence[str]) -> Array:
    """Starts in which Bambi's reported intercepts have the values that its centred ones had."""
    layout = problem.layout
    points = []
    for column in z.T:
        point = dict(zip(layout.names, layout.free(column)))
        reported = dict(zip(layout.names, problem.parameters(column)))
        for name in names:
            point[name] = point[name] + (point[name] - reported[name])
        points.append(point)
    return layout.unconstrain(points)


def propose(space: SearchSpace, modes: Sequence[Array], n: int, rng: np.random.Generator) -> Array:
    """`n` starts from the blurred prior.

    Some are inflated or shrunk, some lie opposite known `modes`, and some reach out to far ones.
    """
    d, size = space.pool.shape
    centre = space.centre[:, None]
    scale = space.scale[:, None]
    # Half take each entry from another draw, since the pool itself is small.
    mixed = rng.integers(size, size=(d, n))
    whole = rng.integers(size, size=n)
    z = np.take_along_axis(space.pool, np.where(np.arange(n) % 2, mixed, whole), axis=1)
    z = z + 0.25 * scale * rng.standard_normal((d, n))
    choice = rng.random(n)
    inflated = choice < 0.2
    shrunk = choice < 0.45
    opposite = (choice > 0.45) & (choice < 0.55)
    far_out = choice > 0.75
    z = centre + (z - centre) * np.select([inflated, shrunk], [3, rng.uniform(0.3, 1, n)], 1)
    if not modes:
        return z
    offsets = np.array(modes).T - centre
    # In many dimensions a wide basin takes nearly every start. Its far side is the best hope.
    mirrored = centre - offsets[:, rng.integers(len(modes), size=n)]
    z = np.where(opposite, mirrored + rng.random(n) * (z - centre), z)
    span = np.abs(offsets).max(axis=1, keepdims=True)
    anywhere = centre + 2 * span * rng.uniform(-1, 1, z.shape)
    return np.where(far_out & (span > 2.5 * scale), anywhere, z)
