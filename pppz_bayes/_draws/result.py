"""Reading what `sample_zeros`, `sample_extrema` and `sample_bifurcations` return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compat import groups_of
from .._core.axes.frame import Frame
from .._core.checks import Array
from .._core.windows.window import Region
from .._results import storage
from .stability import DIRECTIONS, STABILITIES

# What a result may hold, and the word for one of them.
NOUNS = {"zeros": "zero", "extrema": "extremum", "bifurcations": "bifurcation"}


@dataclass
class PerDraw:
    """One group and level as flat arrays, with an entry for each point of a draw with a count."""

    case: dict[str, Any]  # its label on each dim
    noun: str
    region: Region
    counts: Array
    draw: Array  # an index into `counts`
    x: Array  # (d, points); for bifurcations, the parameter and then the state
    labels: Array | None  # kinds or stabilities
    values: Array | None
    constants: Any

    @property
    def directions(self) -> Array | None:
        if self.noun != "zeros" or self.labels is None or self.region.d > 1:
            return None
        return DIRECTIONS[(self.labels[:, None] == STABILITIES).argmax(axis=1)]


def may_be_logarithmic(window: Region, axis: int) -> bool:
    """Whether an axis holds plain numbers, none of them negative, over two decades or more."""
    dated = window.frame.origin is not None and window.frame.date_axis == axis
    return not dated and bool(0 <= 100 * window.low[axis, 0] <= window.high[axis, 0])


def with_parameter(window: Region, name: str, ends: ArrayLike) -> Region:
    """The bounds of a bifurcation diagram: the parameter's axis, then those of the state."""
    frame = Frame()
    if window.frame.origin is not None:
        frame = Frame(origin=window.frame.origin, date_axis=window.frame.date_axis + 1)
    return Region(np.vstack([ends, window.bounds]), (name, *window.labels), frame=frame)


def is_per_draw(result: Any) -> bool:
    return "pppz_bayes_result" in getattr(getattr(result, "constant_data", None), "attrs", {})


def read_per_draw(result: Any) -> list[PerDraw]:
    if not is_per_draw(result):
        raise TypeError(
            "Expected the whole result of pz.sample_zeros, pz.sample_extrema or "
            f"pz.sample_bifurcations, got {type(result).__name__}."
        )
    groups = groups_of(result)
    constants = groups["constant_data"]
    storage.check_stamp(constants, "draws")
    region = storage.read_region(constants)
    noun, dataset = next((n, g) for g in groups.values() for n in NOUNS if f"n_{n}" in g)
    counts = dataset[f"n_{noun}"]
    if np.isnan(counts).all():
        raise ValueError(f"No draw has a count of {noun}; sample_stats says why.")
    dims, cases = [d for d in counts.dims if d not in ("chain", "draw")], []
    for index in np.ndindex(*(counts.sizes[d] for d in dims)):
        case = {d: dataset[d].values[i] for d, i in zip(dims, index)}
        own = constants.sel({d: label for d, label in case.items() if d in constants.dims})
        cases.append(_read_case(case, noun, region, dataset.isel(dict(zip(dims, index))), own))
    extent = cases[0].region.finite_about(np.hstack([case.x for case in cases]))
    for one in cases:
        one.region = extent
    return cases


def _read_case(
    case: dict[str, Any], noun: str, region: Region, dataset: Any, constants: Any
) -> PerDraw:
    dataset = dataset.transpose("chain", "draw", ...)
    counts = dataset[f"n_{noun}"].values.ravel()
    kept = ~np.isnan(counts)

    def flat(name: str) -> Array:
        values = storage.column(dataset, name)
        return values.reshape(len(kept), *values.shape[2:])[kept]

    points = flat("state" if noun == "bifurcations" else noun)
    present = ~np.isnan(points if region.scalar else points[..., 0])
    x = region.coordinates(points[present])
    if noun == "bifurcations":
        name = constants.attrs["parameter"]
        x = np.vstack([flat(name)[present], x])
        region = with_parameter(region, name, constants["range"].values)
    label = next((name for name in ("kind", "stability") if name in dataset.coords), None)
    return PerDraw(
        case,
        noun,
        region,
        counts[kept].astype(int),
        present.nonzero()[0],
        x,
        flat(label)[present] if label else None,
        flat("value")[present] if noun == "extrema" else None,
        constants,
    )
