"""What was asked, as separate cases: one for each group and level, each with all the draws."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from .._compat import require_storable
from .._core.budget import Budget
from .._core.checks import Array, one_of
from .._core.function import Function
from .._core.limits import refuse_past
from .._core.windows.window import Region
from .._model.draws import current_model, is_bambi
from .._process.terms.fields.field import GaussianField
from .curves.bambi_curve import BambiCurve
from .curves.curves import Curve, FieldCurve, WrittenCurve
from .curves.derivative import differentiate
from .curves.model_curve import ModelCurve

MAX_DRAWS = 1_000_000
MAX_SEARCHES = 20_000_000
# Each combination of groups and levels keeps about 15 kB for its plot, however few its draws.
MAX_CASES = 50_000
_RESERVED = {
    "chain", "draw", "zero", "zeros", "extremum", "extrema", "coord", "axis", "end", "level",
    "kind", "value", "stability", "direction", "probability", "mean", "sd", "lower", "upper",
}  # fmt: skip


@dataclass
class Case:
    function: Function
    usable: Array  # the draws that hold no NaN


@dataclass
class Question:
    """The arguments that say which function is meant. Iterating over it gives the cases."""

    f: Any
    region: Region
    dataset: Any
    wrt: Any
    by: Any
    fixed: Mapping[str, Any] | None
    model: Any
    vectorized: bool | None
    executor: Executor | None
    level: Any = 0
    derivative: int = 0
    dims: dict[str, Sequence[Any]] = field(init=False)  # the cases run through these, in C order

    def __post_init__(self) -> None:
        one_of("derivative", self.derivative, [0, 1, 2])
        self.draws = count_draws(self.dataset)
        given = _given_values(self.by)
        self._check_size(given)
        self._curve = self._find_curve(given)
        self._groups = given or dict(self._curve.groups)
        self._check_size(self._groups)
        self._first = self._bind({name: labels[0] for name, labels in self._groups.items()})
        self.dims = dict(self._groups)
        if self._first.function.m == 1 and np.ndim(self.level) == 1 and len(self.level) > 1:
            levels = np.asarray(self.level)
            first_mentions = np.sort(np.unique(levels, return_index=True)[1])
            self._check_size(self.dims | {"level": first_mentions})
            self.dims["level"] = levels[first_mentions].tolist()

    def _check_size(self, dims: Mapping[str, Any]) -> None:
        cases = math.prod(map(len, dims.values()))
        refuse_past(
            MAX_CASES, cases, "groups and levels", "Choose fewer, with by={name: values} or fixed=."
        )
        refuse_past(
            MAX_SEARCHES,
            cases * self.draws,
            f"searches, for {cases:,} groups and levels of {self.draws:,} draws,",
            "Select some draws with isel(draw=...).",
        )

    def __len__(self) -> int:
        return math.prod(map(len, self.dims.values()))

    def __iter__(self) -> Iterator[Case]:
        for i, labels in enumerate(product(*self._groups.values())):
            case = self._bind(dict(zip(self._groups, labels))) if i else self._first
            for level in self.dims.get("level", [self.level]):
                function = copy(case.function)
                function.shift(level)
                yield Case(function, case.usable)

    @property
    def is_threshold(self) -> bool:
        """Whether the function is plainly a curve that crosses a level, and not a rate of
        change."""
        written = isinstance(self._curve, WrittenCurve)
        dated = self.region.frame.origin is not None
        return bool(not written or dated or self.derivative or np.any(self.level))

    @property
    def axis_titles(self) -> dict[str, str]:
        """The names of a model's curve and of its one input, for a plot."""
        if self.wrt is None:
            return {}
        name = names_in(self.f)[0] + "'" * self.derivative
        return {"xlabel": names_in(self.wrt)[0], "ylabel": name}

    def _find_curve(self, given: Mapping[str, Any]) -> Curve:
        f, fixed = self.f, self.fixed or {}
        by = [] if self.by is None else names_in(self.by)
        if clash := [v for v in by if v in _RESERVED or v in fixed or by.count(v) > 1]:
            raise ValueError(
                f"by cannot take {clash[0]!r}: it is given twice, or the result uses that name. "
                "Give it once, or rename it."
            )
        if given:  # To the curve, each of these is a fixed value that the cases then replace.
            by, fixed = [], {**fixed, **{name: values[0] for name, values in given.items()}}
        if isinstance(f, GaussianField):
            if self.wrt is not None:
                raise ValueError("A field takes no wrt. Leave it out.")
            return FieldCurve(f, self.dataset, self.region, by, fixed)
        name = variable_name(f, self.wrt)
        if name is None:
            return WrittenCurve(f, self.dataset, by, fixed)
        rest = name, self.dataset, self.region, names_in(self.wrt), by, fixed, self.derivative
        if is_bambi(self.model):
            return BambiCurve(self.model, *rest)
        return ModelCurve(current_model(self.model), *rest)

    def _bind(self, group: Mapping[str, Any]) -> Case:
        curve = self._curve
        f, draws = bound = curve.at(group)
        usable = usable_draws(draws, self.draws)
        # Neighbouring draws are often equal, which would hide a function that mixes them up.
        some = usable[np.linspace(0, len(usable) - 1, 3).astype(int)]
        function = Function(
            f, self.region, draws=draws, vectorized=self.vectorized,
            budget=Budget(problems=self.draws), executor=self.executor,
        )  # fmt: skip
        curve.check(bound, function.region, some)
        if curve.style:
            function.settle(curve.style)
        function.probe_at(some)
        if self.derivative and not function.m == self.region.d == 1:
            raise ValueError(
                "derivative needs an interval and one real output. Name the groups with by=, or "
                "use pz.sample_extrema in a box."
            )
        if self.derivative > curve.derivative:
            differentiate(function, self.derivative, some, to_zero=not np.all(self.level))
        return Case(function, usable)


def variable_name(f: Any, wrt: Any) -> str | None:
    """The name of the model variable that `f` is, or None for a function."""
    name = f.name if hasattr(f, "owner") else f
    if isinstance(name, str):
        return name
    if wrt is not None:
        raise ValueError("wrt goes with the name of a model variable. Leave it out for a function.")
    return None


def count_draws(dataset: Any) -> int:
    """The number of draws in all chains, if it is within the limit."""
    draws = int(dataset.sizes["chain"] * dataset.sizes["draw"])
    if not draws:
        raise ValueError("There are 0 draws; the lower limit is 1. Check what you selected.")
    refuse_past(MAX_DRAWS, draws, "draws", "Select some with isel(draw=...).")
    return draws


def usable_draws(draws: Mapping[str, Array], n: int) -> Array:
    """The indices of the draws that hold no NaN."""
    usable = np.ones(n, bool)
    for values in draws.values():
        usable &= ~np.isnan(values).reshape(-1, n).any(axis=0)
    if not usable.any():
        raise ValueError(f"Every draw of {', '.join(draws)} holds a NaN. Check the fit.")
    return np.flatnonzero(usable)


def _given_values(by: Any) -> dict[str, Any]:
    """The values in ``by={name: values}``. The other forms of `by` give none."""
    if not isinstance(by, Mapping):
        return {}
    given = {}
    for name, values in zip(names_in(by), by.values()):
        require_storable(name)
        if isinstance(values, Sized):
            refuse_past(MAX_CASES, len(values), f"values of {name!r} in by", "Give fewer.")
        values = np.asarray(values)
        if values.ndim != 1 or not len(values):
            raise ValueError(
                f"by needs a list of values for {name!r}, such as np.linspace(0, 1, 11). For one "
                "value, use fixed=."
            )
        if len(set(values.tolist())) < len(values) or (values != values).any():
            raise ValueError(f"The values of {name!r} in by repeat, or hold NaN. Give each once.")
        given[name] = values
    return given


def names_in(given: Any) -> list[Any]:
    several = isinstance(given, list | tuple | Mapping)
    return [getattr(v, "name", v) for v in (given if several else [given])]
