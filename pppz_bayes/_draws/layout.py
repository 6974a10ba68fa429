"""Laying out what `sample_zeros` and `sample_extrema` found as ArviZ data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from .._compat import arviz_data
from .._core.checks import Array
from .._core.doubts import Doubt, IncompleteWarning, InputWarning, report
from .._core.function import Function
from .._core.limits import refuse_past
from .._core.windows.window import Region
from .._extrema.classify import KINDS
from .._results import storage
from .batch import ChunkResult, Labelled, Task, is_square, nothing_found, ranks
from .cases import Case, Question
from .result import may_be_logarithmic
from .stability import DIRECTIONS, STABILITIES

# The band of a curve is drawn from this many draws, at this many points.
_BAND_DRAWS, _BAND_POINTS = 200, 257
# A window that a plot may show on a logarithmic axis gets this many more, in geometric steps.
_GEOMETRIC_POINTS = 192
_BAND_LEVELS = [0.025, 0.5, 0.975]
# The most numbers and words in a result, padding included. They take 8 bytes each.
MAX_ENTRIES = 200_000_000
# Beyond this many places, words are held as references, which take a quarter of the memory.
_MOST_WORDS = 1_000_000
_TROUBLES = {
    "cut_short": "had their search cut short, so their count may be low. Raise max_evals",
    "undefined": "are NaN, or make the function undefined everywhere. Their count is NaN",
    "not_isolated": "have a curve or patch of {noun} that are not isolated. Their count is NaN",
    "overflow": "overflow in part of the window, so their count may be low. Rescale the function",
    "lost_in_rounding": "underflow where they seem to have {noun}, so their count may be low. "
    "Take the logarithm, or divide out the factor that fades",
}


class ResultLayout:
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

    def require_room(self, chunk: ChunkResult) -> None:
        """Refuse the job as soon as one draw shows that its padded result would be too large."""
        problem = chunk.found.problem
        most = int(np.unique(problem, return_counts=True)[1].max(initial=0))
        searches = len(self._question) * self._question.draws
        refuse_past(
            MAX_ENTRIES,
            searches * most * (self._question.region.d + 2),
            "entries in the result",
            f"A draw has {most:,} {self._noun}, and each of {searches:,} searches needs room for "
            "as many. Narrow the window, or select some draws with isel(draw=...).",
        )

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
        found = found[np.lexsort((*found.x[::-1], found.problem))]
        found.problem, found.label = found.problem.astype(np.int32), found.label.astype(np.int8)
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
        report(self._doubts(flags, sum(map(len, self._found))))
        dims = tuple(self._coords)
        stats = xr.Dataset({name: (dims, flag) for name, flag in flags.items()}, self._coords)
        stats.attrs["n_evals"] = float(self._n_evals)
        points = self._points(uncounted)
        return arviz_data(
            {group: points, "sample_stats": stats, "constant_data": self._constants()}
        )

    def _doubts(self, flags: dict[str, Array], found: int) -> Iterator[Doubt]:
        if flags["undefined"].all():
            raise ValueError(
                "The function is undefined (NaN or infinite) throughout the window, at every "
                "draw. Check it at one point."
            )
        unit = "searches" if self._question.dims else "draws"
        for name, flag in flags.items():
            if flag.any():
                yield Doubt(
                    name,
                    IncompleteWarning,
                    f"{flag.sum():,} of {flag.size:,} {unit} "
                    f"{_TROUBLES[name].format(noun=self._noun)}; "
                    f"sample_stats[{name!r}] marks them.",
                )
        f = self._function
        outputs = f.m // (1 + f.complex)
        if not found and outputs > f.region.p:
            yield Doubt(
                "outputs_as_system",
                InputWarning,
                f"The function has {outputs} outputs and {f.region.p} variable(s), and no point "
                "makes them all zero at once. If they are separate curves, name their dim with "
                "by=.",
            )

    def _points(self, uncounted: Array) -> xr.Dataset:
        region, dims, axis = self._question.region, tuple(self._coords), self._axis
        draws = self._question.draws
        count = np.column_stack([np.bincount(f.problem, minlength=draws) for f in self._found])
        slots = int(count.max(initial=1))

        def padded(
            column: Callable[[Labelled], Array], filler: Any = np.nan
        ) -> tuple[tuple[str, ...], Array]:
            """Filled one case at a time, so that no second copy of the whole is needed."""
            like = column(self._found[0])
            filler = np.datetime64("NaT", "us") if like.dtype.kind == "M" else filler
            out = np.full((*count.shape, slots, *like.shape[1:]), filler, like.dtype)
            for i, found in enumerate(self._found):
                out[found.problem, i, ranks(found.problem)] = column(found)
            named = (*dims, axis, "coord")[: len(dims) + like.ndim]
            return named, out.reshape(*self._shape, *out.shape[2:])

        def words(choices: Array) -> xr.Variable:
            choices = choices.astype(object) if count.size * slots > _MOST_WORDS else choices
            return xr.Variable(*padded(lambda found: choices[found.label], ""))

        counts = count.reshape(self._shape)
        counts = np.where(uncounted, np.nan, counts) if uncounted.any() else counts
        coords = self._coords | {axis: np.arange(slots)}
        points = padded(lambda found: region.shown(found.x))
        result = xr.Dataset(
            {f"n_{self._noun}": (dims, counts), self._noun: points},
            coords if region.scalar else coords | {"coord": region.labels},
        )
        # Words are coordinates, not variables, so that ArviZ's statistics pass over them.
        if self._task.extrema:
            result["value"] = padded(lambda found: found.y[0])
            result.coords["kind"] = words(KINDS)
        elif is_square(self._function):
            result.coords["stability"] = words(STABILITIES)
            if region.d == 1:
                result.coords["direction"] = words(DIRECTIONS)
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


def _band_grid(window: Region, found: Array) -> Array:
    """Even points, and geometric ones too if the window spans decades."""
    shown = window.finite_about(found)
    x = shown.from_unit(np.linspace(0, 1, _BAND_POINTS)[None])[0]
    if not may_be_logarithmic(window, 0):
        return x
    start = x[0] or min(1e-6 * x[-1], found[found > 0].min(initial=np.inf) / 100)
    return np.sort(np.r_[x, np.geomspace(start, x[-1], _GEOMETRIC_POINTS + 2)[1:-1]])


def _band(
    function: Function, found: Array, rows: Array, executor: Executor | None
) -> tuple[Array, Array]:
    """The curve's median and 95% band, so that a plot needs nothing but the result."""
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _BAND_DRAWS).astype(int))]
    function = copy(function)
    function.region = function.window.finite_about(found)
    x = _band_grid(function.window, found)[None]
    y = function.at_draws(rows, executor=executor)(
        np.tile(x, len(rows)), np.arange(len(rows)).repeat(x.size)
    )
    y = y.reshape(len(rows), -1) + function.level[0]
    band = np.quantile(y, _BAND_LEVELS, axis=0)
    # nanquantile loops over the columns, so it gets only those that need it.
    if (partly := np.isnan(band[0]) & ~np.isnan(y).all(axis=0)).any():
        band[:, partly] = np.nanquantile(y[:, partly], _BAND_LEVELS, axis=0)
    return x[0], band
