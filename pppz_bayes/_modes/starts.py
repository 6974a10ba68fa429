"""Where the search for modes starts: draws of `z` from the prior, or from a window."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from .._core.checks import Array
from .._model.flat import Layout
from .._model.graphs import like, plain, prior_draws

# Draws are slow, so a few are made and then blurred.
_POOL = 200


def read_window(window: Any, layout: Layout) -> dict[str, tuple[Array, Array]]:
    """The lower and upper bounds of each variable that the window names."""
    names = [rv.name for rv in layout.rvs]
    if not isinstance(window, Mapping):
        raise TypeError(
            f"The window must map names to bounds, as in {{{names[0]!r}: (0, 10)}}; got {window!r}."
        )
    values = layout.free(layout.flatten(layout.initial)) if window else []
    shapes = {name: value.shape for name, value in zip(names, values)}
    bounds = {}
    for name, pair in window.items():
        if name not in names:
            raise ValueError(
                f"The window names {name!r}, but the free variables are: {', '.join(names)}."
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


def draw_pool(
    layout: Layout, window: Mapping[str, tuple[Array, Array]], rng: np.random.Generator
) -> Array:
    """Points `(d, n)`. Where a prior has no draws, they spread widely about the initial point."""
    model, start = layout.model, np.nan_to_num(layout.flatten(layout.initial), posinf=0, neginf=0)
    stand_ins = {
        model[name]: like(pm.Uniform.dist(low, high), model[name])
        for name, (low, high) in window.items()
    }
    seed, flat = int(rng.integers(2**31)), np.zeros(layout.d, bool)
    try:
        pool = _draw(layout, stand_ins, seed)
    except NotImplementedError:
        for rv, part, value in zip(layout.rvs, layout.slices, layout.free(start)):
            try:
                prior_draws(clone_replace([plain(rv)], stand_ins, rebuild_strict=False), 1, 0)
            except NotImplementedError:
                stand_ins[rv], flat[part] = like(pt.constant(value), rv), True
        pool = _draw(layout, stand_ins, seed)
    # The units are unknown, so scales from 1 to 100 are tried; less where z is a logarithm.
    reach = np.where(layout.transformed[:, None], 2, 100 ** rng.random((1, _POOL)))
    wide = start[:, None] + reach * rng.standard_normal(pool.shape)
    return np.where(
        flat[:, None] | ~(np.abs(pool) < np.where(layout.transformed[:, None], 30, 1e300)),
        wide,
        pool,
    )


def _draw(layout: Layout, stand_ins: dict[Any, Any], seed: int) -> Array:
    parts = []
    for rv in layout.rvs:
        z = layout.forward(rv)
        if rv.ndim and layout.model.rvs_to_transforms[rv] is not None:
            # The prior's own draws are not ordered, though the variable may be.
            z = pt.switch(pt.isnan(z).any(), layout.forward(rv, like(pt.sort(plain(rv)), rv)), z)
        parts.append(z)
    z = clone_replace(pt.concatenate(parts), stand_ins, rebuild_strict=False)
    return np.array(prior_draws([z], _POOL, seed)[0], float).T
