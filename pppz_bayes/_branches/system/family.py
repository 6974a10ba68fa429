"""The user's function of a state and one parameter, as a function of both together."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.budget import Budget
from ..._core.calls.calling import Call, agree
from ..._core.checks import Array
from ..._core.function import CHUNK, Function
from ..._core.limits import blocks, refuse_past
from ..._core.windows.region import Region
from ..._core.windows.window import as_region
from ..._draws.curves.curves import signature_of
from ..._proof.formula import Formula
from ..._proof.recording.record import record
from ..._proof.recording.symbols import SymbolArray
from ..._proof.tape import CannotFollow

# The work of a step grows with the cube of this, and the searches for starts thin out.
MAX_STATES = 30
# A recorded formula is trusted if it gives the values of f at this many points.
_COMPARED = 257
# The columns and variables of the results.
_RESERVED = {"branch", "stability", "kind"}
_RESERVED_FOR_THE_PARAMETER = {
    "state", "chain", "draw", "coord", "bifurcation", "n_bifurcations", "bifurcations",
}  # fmt: skip


@dataclass(frozen=True)
class Parameter:
    name: str
    low: float
    high: float


def read_problem(window: Any, over: Any) -> tuple[Region, Parameter]:
    """The window of the state and the range of the parameter, checked."""
    region = as_region(window, infinite=True)
    if region.complex:
        raise ValueError(
            "Branches need a real window. Give the real and imaginary parts as two axes."
        )
    refuse_past(
        MAX_STATES,
        region.d,
        "axes for branches",
        "Eliminate some variables, or use a coarser grid.",
    )
    form = "over must give one parameter and its range, as in over={'c': (0, 1)}"
    if not isinstance(over, Mapping):
        raise TypeError(f"{form}; got {type(over).__name__}.")
    if len(over) != 1:
        raise ValueError(f"{form}; got {list(over)}. Hold any other at one value.")
    ((name, ends),) = over.items()
    ends = np.asarray(ends)
    if not isinstance(name, str) or ends.shape != (2,) or ends.dtype.kind not in "iuf":
        raise ValueError(f"{form}: a name, then two real numbers. No grid is needed.")
    low, high = map(float, ends)
    if not (np.isfinite(high - low) and high - low > 1e-12 * max(-low, high)):
        raise ValueError(
            f"In over, {name} runs from {low} to {high}. Give a finite range, the lower end first."
        )
    taken = _RESERVED | _RESERVED_FOR_THE_PARAMETER | set(region.labels)
    if clash := sorted(_RESERVED & set(region.labels) | taken & {name}):
        raise ValueError(
            f"The name {clash[0]!r} would stand for two things in the result. Rename that axis or "
            "parameter."
        )
    return region, Parameter(name, low, high)


def slot_of(name: str, f: Callable[..., Any], n_args: int) -> int | str:
    """Where `f` takes the parameter: a position among the arguments after the state, or a name."""
    if not callable(f):
        raise TypeError(f"Expected a function f(x, {name}), then a window; got {f!r} first.")
    try:
        state, *others = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return 0
    positional = [p.name for p in others if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if name in positional[: n_args + 1]:
        return positional.index(name)
    if name == state.name:
        raise ValueError(f"The state comes first, and then the parameter: write f(x, {name}).")
    if any(p.name == name for p in others):
        return name
    if len(positional) == n_args + 1 or isinstance(f, np.ufunc):
        return 0  # There is only one argument that it can be, so its name is just a label.
    if any(p.kind == p.VAR_POSITIONAL for p in [state, *others]):
        return 0
    if any(p.kind == p.VAR_KEYWORD for p in others):
        return name
    raise ValueError(
        f"f takes no argument {name!r}; after the state it takes {[p.name for p in others]}. "
        f"Write f(x, {name}), or name one of those in over."
    )


def slot_among_draws(name: str, f: Callable[..., Any], variables: Collection[str]) -> str:
    """The keyword by which `f` takes the parameter, when its other arguments are `variables`."""
    state, *others = signature_of(f)
    if name == state.name:
        raise ValueError(f"The state comes first, and then the parameter: write f(x, {name}, ...).")
    named = [p for p in others if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if any(p.name == name for p in named):
        return name
    unfilled = [p.name for p in named if p.default is p.empty and p.name not in variables]
    if len(unfilled) == 1:
        return unfilled[0]  # There is only one argument that it can be.
    if any(p.kind == p.VAR_KEYWORD for p in others):
        return name
    raise ValueError(
        f"f takes no argument {name!r}; after the state it takes {[p.name for p in others]}. "
        f"Write f(x, {name}, ...), or name one of those in over."
    )


@dataclass
class _Joint:
    """`f` as a function of one vector: the state, followed by the parameter."""

    call: Call
    scalar: bool
    slot: int | str

    def __call__(self, point: Any, /, **draw: Any) -> Any:
        d = self.call.frame.p
        state, value = point[0] if self.scalar else point[:d], point[d]
        frame, args = self.call.frame, list(self.call.args)
        if isinstance(self.slot, str):
            draw[self.slot] = value
        else:
            args.insert(self.slot, value)
        if isinstance(state, SymbolArray):
            state.frame = frame
        elif not self.scalar:
            state = frame.named(state)
        with frame.active():
            return self.call.f(state, *args, **draw)


class Family:
    """Maps points `(d + 1, n)`, with the parameter last, to values `(d, n)`.

    `problem` says which draw each point is for. Without draws there is one problem.
    """

    def __init__(
        self,
        call: Call,
        window: Region,
        parameter: Parameter,
        slot: int | str,
        vectorized: bool | None,
        probe_rows: Array,
    ) -> None:
        self.window, self.parameter, self.d = window, parameter, window.d
        self.bounds = np.vstack([window.bounds.reshape(-1, 2), [parameter.low, parameter.high]])
        joint = _Joint(replace(call, frame=window.frame), window.scalar, slot)
        allows = partial(_allows, window) if window.constrained else None
        region = as_region(self.bounds, allows, infinite=True)
        problems = max([v.shape[-1] for v in call.draws.values()], default=1)
        self.function = Function(
            joint, region, draws=call.draws, vectorized=vectorized, budget=Budget(problems=problems)
        )
        self.function.probe_at(probe_rows)
        if self.function.complex or self.function.m != self.d:
            returned = "complex values" if self.function.complex else f"{self.function.m} value(s)"
            raise ValueError(
                f"f returns {returned}, and the window has {self.d} axis(es). Branches need as "
                "many real equations as variables. The parameter goes in over, not in the window."
            )
        # The probe took ordinary points of an infinite window. From here on, points are as given.
        self.function.region = region
        self.formula = self._recorded(bool(vectorized), probe_rows)

    @property
    def problems(self) -> int:
        return self.function.budget.problems

    def __call__(self, points: Array, problem: Array) -> Array:
        return self.function(points, problem)

    def on_points(self, points: Array) -> Array:
        """The values `(d, n, problems)` of every problem at the same points."""
        every, values = np.arange(self.problems), []
        for block in blocks(points.shape[1], len(every), CHUNK):
            part = points[:, block]
            values.append(self(part.repeat(len(every), axis=1), np.tile(every, part.shape[1])))
        return np.hstack(values).reshape(self.d, -1, len(every))

    def inputs(self, points: Array, problem: Array) -> Array:
        """What the recorded formula takes: the points, then the variables of their draws."""
        assert self.formula is not None
        return self.formula.stack(points, self._draws_of(problem))

    def linearise(self, points: Array, problem: Array) -> tuple[Array, Array]:
        """Values and exact Jacobians `(d, d + 1, n)`, from the recorded formula."""
        assert self.formula is not None
        flat = self.formula.program(1)(self.inputs(points, problem))
        defined = np.isfinite(flat[: self.d]).all(axis=0)
        if self.window.constrained:
            defined[defined] = _allows(self.window, points[:, defined])
        flat[:, ~defined] = np.nan
        return flat[: self.d], flat[self.d :].reshape(self.d, self.d + 1, -1)

    def at_draws(self, rows: Array, executor: Executor | None = None) -> Family:
        other = copy(self)
        other.function = self.function.at_draws(rows, executor=executor)
        return other

    def slices(self, values: Array, problem: Array) -> Function:
        """A function of the state alone, whose problems are these values and draws."""

        def at_value(state: Array, value: Array, row: Array) -> Array:
            return self(np.vstack([np.asarray(state), value]), row)

        function = Function(
            at_value,
            self.window,
            draws={"value": values, "row": problem},
            budget=Budget(problems=len(values)),
        )
        function.settle("together")
        function.probe()
        return function

    def _recorded(self, vectorized: bool, rows: Array) -> Formula | None:
        """The formula of f, if it can be followed and gives the same values as f."""
        ordinary = self.function.window.finite_about(np.empty((self.d + 1, 0)))
        points = ordinary.spread(_COMPARED)
        problem = np.resize(rows, points.shape[1])
        # This batch also settles how f takes many points, for all the copies that are made later.
        expected = self(points, problem)
        function = self.function.at_draws(rows)
        function.region = ordinary
        try:
            formula = record(function, vectorized=vectorized)
            formula.program(1)
        except CannotFollow:
            return None
        values = formula(formula.stack(points, self._draws_of(problem)))
        values[:, ~np.isfinite(values).all(axis=0)] = np.nan
        return formula if agree(values, expected) else None

    def _draws_of(self, problem: Array) -> dict[str, Array]:
        return {name: v.take(problem, axis=-1) for name, v in self.function.call.draws.items()}


def _allows(window: Region, points: Array) -> Array:
    """Whether the states of points `(d + 1, ...)` meet the window's constraint."""
    allowed = window.allows(np.reshape(points, (window.d + 1, -1))[:-1])
    return allowed.reshape(np.shape(points)[1:])
