"""The layout of what `sample_zeros` and `sample_extrema` return: writing and reading it."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._compat import arviz_data, groups_of
from .._core.checks import Array, warn
from .._core.function import Function
from .._core.window import Region
from .._extrema.classify import KINDS
from .._search import storage
from .batch import ChunkResult, Task, is_square
from .stability import STABILITIES

# The band of a curve is drawn from this many draws, at this many points.
_BAND_DRAWS, _BAND_POINTS = 200, 257
_DIMS = ("chain", "draw")
_TROUBLES = {
    "cut_short": "had their search cut short, so their count may be low. Raise max_evals",
    "undefined": "are NaN, or make the function undefined everywhere. Their count is NaN",
    "not_isolated": "have a curve or patch of {noun} that are not isolated. Their count is NaN",
}


def assemble(
    function: Function,
    task: Task,
    chunks: list[ChunkResult],
    usable: Array,
    dataset: Any,
    group: str,
    executor: Executor | None,
) -> Any:
    """ArviZ data from the chunks, with a warning for each kind of troubled draw."""
    region, shape = function.region, (dataset.sizes["chain"], dataset.sizes["draw"])
    noun, axis = ("extrema", "extremum") if task.extrema else ("zeros", "zero")
    every = np.arange(shape[0] * shape[1])
    flags = {k: np.isin(every, np.concatenate([getattr(h, k) for h in chunks])) for k in _TROUBLES}
    flags["undefined"] |= ~np.isin(every, usable)
    if flags["undefined"].all():
        raise ValueError(
            "The function is undefined (NaN or infinite) throughout the window, at every draw. "
            "Check it at one point."
        )
    unreached = ~np.isin(every, np.concatenate([h.draws for h in chunks])) & ~flags["undefined"]
    flags["cut_short"] |= unreached
    for name, flag in flags.items():
        if flag.any():
            warn(
                f"{flag.sum():,} of {len(every):,} draws {_TROUBLES[name].format(noun=noun)}; "
                f"sample_stats[{name!r}] marks them."
            )

    found = chunks[0].found.join(*(h.found for h in chunks[1:]))
    found = found[np.lexsort((*found.x[::-1], found.problem))]
    count = np.bincount(found.problem, minlength=len(every))
    slot = np.arange(len(found)) - (count.cumsum() - count)[found.problem]
    slots = int(count.max(initial=1))

    def padded(values: Array, filler: Any) -> tuple[tuple[str, ...], Array]:
        out = np.full((len(every), slots, *values.shape[1:]), filler, values.dtype)
        out[found.problem, slot] = values
        return (*_DIMS, axis, "coord")[: out.ndim + 1], out.reshape(*shape, *out.shape[1:])

    uncounted = flags["undefined"] | flags["not_isolated"] | unreached
    counts = np.where(uncounted, np.nan, count) if uncounted.any() else count
    draws = {name: dataset[name].values for name in _DIMS}
    result = xr.Dataset(
        {f"n_{noun}": (_DIMS, counts.reshape(shape)), noun: padded(region.points(found.x), np.nan)},
        coords=draws
        | {axis: np.arange(slots)}
        | ({} if region.scalar else {"coord": region.labels}),
    )
    # Words are coordinates, not variables, so that ArviZ's statistics pass over them.
    if task.extrema:
        result = result.assign(value=padded(found.y[0], np.nan)).assign_coords(
            kind=padded(KINDS[found.label], "")
        )
    elif is_square(function):
        result = result.assign_coords(stability=padded(STABILITIES[found.label], ""))
    stats = xr.Dataset(
        {name: (_DIMS, flag.reshape(shape)) for name, flag in flags.items()}, coords=draws
    )
    stats.attrs["n_evals"] = float(sum(h.n_evals for h in chunks))
    constants = storage.stamped(xr.Dataset(), "draws")
    storage.write_region(constants, region)
    if region.d == function.m == 1:
        constants.update(_band(function, np.flatnonzero(~flags["undefined"]), executor))
    return arviz_data({group: result, "sample_stats": stats, "constant_data": constants})


def _band(function: Function, rows: Array, executor: Executor | None) -> dict[str, Any]:
    """The curve's median and 95% band, so that a plot needs nothing but the result."""
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _BAND_DRAWS).astype(int))]
    x = function.region.from_unit(np.linspace(0, 1, _BAND_POINTS)[None])
    y = function.at_draws(rows, executor=executor)(
        np.tile(x, len(rows)), np.arange(len(rows)).repeat(_BAND_POINTS)
    )
    y = y.reshape(len(rows), -1) + function.level[0]
    defined = ~np.isnan(y).all(axis=0)
    band = np.full((3, _BAND_POINTS), np.nan)
    band[:, defined] = np.nanquantile(y[:, defined], [0.025, 0.5, 0.975], axis=0)
    return {
        "band_x": ("band_point", x[0]),
        "band": (("band_quantile", "band_point"), band),
        "level": function.level[0, 0],
    }


@dataclass
class PerDraw:
    """A result as flat arrays, with one entry for each point of a draw that has a count."""

    noun: str
    region: Region
    counts: Array
    draw: Array  # an index into `counts`
    x: Array  # (d, points)
    labels: Array | None
    values: Array | None
    constants: Any


def is_per_draw(result: Any) -> bool:
    return "pppz_bayes_result" in getattr(getattr(result, "constant_data", None), "attrs", {})


def read_per_draw(result: Any) -> PerDraw:
    if not is_per_draw(result):
        raise TypeError(
            "Expected the whole result of pz.sample_zeros or pz.sample_extrema, got "
            f"{type(result).__name__}."
        )
    groups = groups_of(result)
    constants = groups["constant_data"]
    storage.check_stamp(constants, "draws")
    region = storage.read_region(constants)
    noun, dataset = next(
        (n, g) for g in groups.values() for n in ("zeros", "extrema") if f"n_{n}" in g
    )
    dataset = dataset.transpose(*_DIMS, ...)
    counts = dataset[f"n_{noun}"].values.ravel()
    kept = ~np.isnan(counts)
    if not kept.any():
        raise ValueError(f"No draw has a count of {noun}; sample_stats says why.")

    def flat(name: str) -> Array:
        values = storage.column(dataset, name)
        return values.reshape(len(kept), *values.shape[2:])[kept]

    points = flat(noun)
    present = ~np.isnan(points if region.scalar else points[..., 0])
    label = next((name for name in ("kind", "stability") if name in dataset.coords), None)
    return PerDraw(
        noun,
        region,
        counts[kept].astype(int),
        present.nonzero()[0],
        region.coordinates(points[present]),
        flat(label)[present] if label else None,
        flat("value")[present] if "value" in dataset else None,
        constants,
    )
