"""What was asked, as separate cases: one for each group and level, each with all the draws."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from .._core.budget import Budget
from .._core.checks import Array, one_of
from .._core.function import Function
from .._core.window import Region
from .._model.draws import current_model, is_bambi
from .._process.terms.field import GaussianField
from .bambi_curve import BambiCurve
from .curves import Curve, FieldCurve, WrittenCurve
from .derivative import differentiate
from .model_curve import ModelCurve

MAX_DRAWS, MAX_SEARCHES = 1_000_000, 20_000_000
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
        self.draws = self.dataset.sizes["chain"] * self.dataset.sizes["draw"]
        if not 0 < self.draws <= MAX_DRAWS:
            raise ValueError(
                f"There are {self.draws:,} draws; the limit is from 1 to {MAX_DRAWS:,}. Select "
                "some with isel(draw=...)."
            )
        self._curve = self._find_curve()
        self.dims = dict(self._curve.groups)
        self._groups = [dict(zip(self.dims, labels)) for labels in product(*self.dims.values())]
        self._first = self._bind(self._groups[0])
        if self._first.function.m == 1 and np.ndim(self.level) == 1 and len(self.level) > 1:
            self.dims["level"] = list(dict.fromkeys(np.asarray(self.level).tolist()))
        if len(self) * self.draws > MAX_SEARCHES:
            raise ValueError(
                f"{len(self):,} groups and levels of {self.draws:,} draws are over the limit of "
                f"{MAX_SEARCHES:,} searches. Select some draws with isel(draw=...)."
            )

    def __len__(self) -> int:
        return len(self._groups) * len(self.dims.get("level", [0]))

    def __iter__(self) -> Iterator[Case]:
        for i, group in enumerate(self._groups):
            case = self._bind(group) if i else self._first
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
        name = _names(self.f)[0] + "'" * self.derivative
        return {"xlabel": _names(self.wrt)[0], "ylabel": name}

    def _find_curve(self) -> Curve:
        f, by, fixed = self.f, _names(self.by) if self.by is not None else [], self.fixed or {}
        if clash := [v for v in by if v in _RESERVED or v in fixed or by.count(v) > 1]:
            raise ValueError(
                f"by cannot take {clash[0]!r}: it is given twice, or the result uses that name. "
                "Give it once, or rename it."
            )
        if isinstance(f, GaussianField):
            if by or fixed or self.wrt is not None:
                raise ValueError("A field takes no wrt, by or fixed. Leave them out.")
            return FieldCurve(f, self.dataset, self.region)
        name = f.name if hasattr(f, "owner") else f
        if not isinstance(name, str):
            if self.wrt is not None:
                raise ValueError(
                    "wrt goes with the name of a model variable. Leave it out for a function."
                )
            return WrittenCurve(f, self.dataset, by, fixed)
        rest = name, self.dataset, self.region, _names(self.wrt), by, fixed, self.derivative
        if is_bambi(self.model):
            return BambiCurve(self.model, *rest)
        return ModelCurve(current_model(self.model), *rest)

    def _bind(self, group: Mapping[str, Any]) -> Case:
        curve, usable = self._curve, np.arange(self.draws)
        f, draws = bound = curve.at(group)
        for values in draws.values():
            usable = usable[~np.isnan(values).reshape(-1, self.draws).any(axis=0)[usable]]
        if not len(usable):
            raise ValueError(f"Every draw of {', '.join(draws)} holds a NaN. Check the fit.")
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


def _names(given: Any) -> list[Any]:
    return [getattr(v, "name", v) for v in (given if isinstance(given, list | tuple) else [given])]
