"""Laying out what `sample_zeros` and `sample_extrema` found as ArviZ data."""

from __future__ import annotations

from concurrent.futures import Executor
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from .._compat import arviz_data
from .._core.checks import Array, warn
from .._core.function import Function
from .._extrema.classify import KINDS
from .._search import storage
from .batch import ChunkResult, Labelled, Task, is_square, nothing_found
from .cases import Case, Question
from .stability import DIRECTIONS, STABILITIES

# The band of a curve is drawn from this many draws, at this many points.
_BAND_DRAWS, _BAND_POINTS = 200, 257
_BAND_LEVELS = [0.025, 0.5, 0.975]
_TROUBLES = {
    "cut_short": "had their search cut short, so their count may be low. Raise max_evals",
    "undefined": "are NaN, or make the function undefined everywhere. Their count is NaN",
    "not_isolated": "have a curve or patch of {noun} that are not isolated. Their count is NaN",
}


class Layout:
    """Takes the cases in turn, and keeps of each only what the result needs."""

    def __init__(self, question: Question, task: Task) -> None:
        self._question, self._task, self._n_evals = question, task, 0
        self._noun, self._axis = ("extrema", "extremum") if task.extrema else ("zeros", "zero")
        self._found: list[Labelled] = []
        self._flags: list[dict[str, Array]] = []
        self._bands: list[tuple[Array, Array]] = []
        draws = {name: question.dataset[name].values for name in ("chain", "draw")}
        self._coords = draws | {name: np.asarray(v) for name, v in question.dims.items()}
        self._shape = tuple(map(len, self._coords.values()))

    def add(self, case: Case, chunks: list[ChunkResult]) -> None:
        self._function, every = case.function, np.arange(self._question.draws)
        flags = {
            k: np.isin(every, np.concatenate([every[:0], *(getattr(h, k) for h in chunks)]))
            for k in [*_TROUBLES, "draws"]
        }
        flags["undefined"] |= ~np.isin(every, case.usable)
        unreached = ~flags.pop("draws") & ~flags["undefined"]
        flags["cut_short"] |= unreached
        flags["uncounted"] = flags["undefined"] | flags["not_isolated"] | unreached
        found = nothing_found(case.function.region.d).join(*(h.found for h in chunks))
        if case.function.region.d == case.function.m == 1:
            executor = self._question.executor
            self._bands.append(_band(case.function, found.x, case.usable, executor))
        found.problem = found.problem * len(self._question) + len(self._found)
        self._found.append(found)
        self._flags.append(flags)
        self._n_evals += sum(h.n_evals for h in chunks)

    def finish(self, group: str) -> Any:
        """The result, with a warning for each kind of troubled draw."""
        flags = {
            k: np.column_stack([own[k] for own in self._flags]).reshape(self._shape)
            for k in self._flags[0]
        }
        uncounted = flags.pop("uncounted")
        found = self._found[0].join(*self._found[1:])
        self._warn(flags, len(found))
        dims = tuple(self._coords)
        stats = xr.Dataset({name: (dims, flag) for name, flag in flags.items()}, self._coords)
        stats.attrs["n_evals"] = float(self._n_evals)
        points = self._points(found[np.lexsort((*found.x[::-1], found.problem))], uncounted)
        return arviz_data(
            {group: points, "sample_stats": stats, "constant_data": self._constants()}
        )

    def _warn(self, flags: dict[str, Array], found: int) -> None:
        if flags["undefined"].all():
            raise ValueError(
                "The function is undefined (NaN or infinite) throughout the window, at every "
                "draw. Check it at one point."
            )
        unit = "searches" if self._question.dims else "draws"
        for name, flag in flags.items():
            if flag.any():
                warn(
                    f"{flag.sum():,} of {flag.size:,} {unit} "
                    f"{_TROUBLES[name].format(noun=self._noun)}; sample_stats[{name!r}] marks them."
                )
        f = self._function
        outputs = f.m // (1 + f.complex)
        if not found and outputs > f.region.p:
            warn(
                f"The function has {outputs} outputs and {f.region.p} variable(s), and no point "
                "makes them all zero at once. If they are separate curves, name their dim with by=."
            )

    def _points(self, found: Labelled, uncounted: Array) -> xr.Dataset:
        region, dims, axis = self._question.region, tuple(self._coords), self._axis
        count = np.bincount(found.problem, minlength=uncounted.size)
        slot = np.arange(len(found)) - (count.cumsum() - count)[found.problem]
        slots = int(count.max(initial=1))

        def padded(values: Array, filler: Any = np.nan) -> tuple[tuple[str, ...], Array]:
            filler = np.datetime64("NaT", "us") if values.dtype.kind == "M" else filler
            out = np.full((len(count), slots, *values.shape[1:]), filler, values.dtype)
            out[found.problem, slot] = values
            named = (*dims, axis, "coord")[: len(dims) + values.ndim]
            return named, out.reshape(*self._shape, *out.shape[1:])

        counts = count.reshape(self._shape)
        counts = np.where(uncounted, np.nan, counts) if uncounted.any() else counts
        coords = self._coords | {axis: np.arange(slots)}
        result = xr.Dataset(
            {f"n_{self._noun}": (dims, counts), self._noun: padded(region.shown(found.x))},
            coords if region.scalar else coords | {"coord": region.labels},
        )
        # Words are coordinates, not variables, so that ArviZ's statistics pass over them.
        if self._task.extrema:
            result["value"], result.coords["kind"] = (
                padded(found.y[0]),
                padded(KINDS[found.label], ""),
            )
        elif is_square(self._function):
            result.coords["stability"] = padded(STABILITIES[found.label], "")
            if region.d == 1:
                result.coords["direction"] = padded(DIRECTIONS[found.label], "")
        return result

    def _constants(self) -> xr.Dataset:
        constants = storage.stamped(xr.Dataset(), "draws")
        storage.write_region(constants, self._question.region)
        if self._bands:
            dims, shape = tuple(self._question.dims), self._shape[2:]
            x, band = (np.reshape(v, (*shape, *v[0].shape)) for v in zip(*self._bands))
            constants["band_x"] = (*dims, "band_point"), x
            constants["band"] = (*dims, "band_quantile", "band_point"), band
            if "level" not in dims:
                constants["level"] = self._function.level[0, 0]
            constants.coords.update({name: self._coords[name] for name in dims})
            constants.attrs["threshold"] = int(self._question.is_threshold)
            constants.attrs |= self._question.axis_titles
        return constants


def _band(
    function: Function, found: Array, rows: Array, executor: Executor | None
) -> tuple[Array, Array]:
    """The curve's median and 95% band, so that a plot needs nothing but the result."""
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _BAND_DRAWS).astype(int))]
    function = copy(function)
    function.region = function.window.finite_about(found)
    x = function.region.from_unit(np.linspace(0, 1, _BAND_POINTS)[None])
    y = function.at_draws(rows, executor=executor)(
        np.tile(x, len(rows)), np.arange(len(rows)).repeat(_BAND_POINTS)
    )
    y = y.reshape(len(rows), -1) + function.level[0]
    band = np.quantile(y, _BAND_LEVELS, axis=0)
    # nanquantile loops over the columns, so it gets only those that need it.
    if (partly := np.isnan(band[0]) & ~np.isnan(y).all(axis=0)).any():
        band[:, partly] = np.nanquantile(y[:, partly], _BAND_LEVELS, axis=0)
    return x[0], band
