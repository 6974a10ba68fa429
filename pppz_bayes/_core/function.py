"""The user's function as the algorithms see it: real arrays in, real arrays out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .budget import Budget, OutOfBudget
from .calls.batching import Batching
from .calls.calling import Call, Style
from .calls.symbolic import SymbolicFunction, is_symbolic
from .checks import Array, one_of
from .windows.stretch import for_infinite_ends
from .windows.window import Region

# Points per call: bounds the temporaries of the user's code, and keeps them in cache.
CHUNK = 8192
# A task for an executor should outlast the cost of sending it, which is a few milliseconds.
_TASK_SECONDS = 0.3
_MOST_TASKS = 64
# Vectorised work is split by its size alone, so that rounding cannot depend on timing.
_VECTORISED_TASK = 256
# Single calls may be slow, so the budget and the progress bar are told after this many.
_SINGLE_CHUNK = 32
# A probe compares a batched call with at least this many single ones.
_PROBE_POINTS = 5


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}.")


class Function:
    """Maps coordinates `(d, n)` to values `(m, n)`, NaN where undefined or outside the window.

    A complex output is two rows, real part first. `problem` says which draw each point is for.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        region: Region,
        *,
        args: object = (),
        draws: Mapping[str, Array] | None = None,
        vectorized: bool | None = None,
        budget: Budget | None = None,
        executor: Executor | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"Expected a function of a point, then a window; got {f!r} first.")
        check_executor(executor)
        one_of("vectorized", vectorized, [None, True, False])
        args = tuple(args) if isinstance(args, (tuple, list)) else (args,)
        self.call = Call(f, args, draws or {}, region.frame, region.bounds)
        self.window = region  # as the user gave it
        self.region = region  # as it is searched
        if np.isinf(region.bounds).any():
            self.region = region.stretched(for_infinite_ends(region.bounds))
        # The bounds `(d, 2)` of the points at which f was infinite. They start empty.
        self.overflow = np.tile([np.inf, -np.inf], (region.d, 1))
        self.budget = budget or Budget()
        self.m = 0  # known after the probe
        self.complex = False
        self._batching = Batching(
            "singly" if vectorized is False else "together",
            declared=vectorized is not None,
            has_draws=bool(draws),
        )
        self.defined_somewhere = self.undefined_somewhere = False
        self._executor = executor
        self._seconds = 0.0  # per single call
        self.level = np.zeros((1, 1))  # subtracted from the values

    @property
    def style(self) -> Style:
        """How the function takes many points."""
        return self._batching.style

    def __copy__(self) -> Function:
        """A copy shares the budget, but finds its own way of calling from here on."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _batching=copy(self._batching))
        return other

    def __call__(self, x: Array, problem: Array | None = None) -> Array:
        self.probe()
        n = x.shape[1]
        if problem is None:
            problem = np.zeros(n, int)
        finite = np.isfinite(x)
        if n and not self.region.constrained and finite.all():
            return self._evaluate(x, problem)
        usable = finite.all(axis=0)
        if self.region.constrained:
            usable[usable] = self.region.allows(x[:, usable])
        if n and usable.all():
            return self._evaluate(x, problem)
        values = np.full((self.m, n), np.nan)
        if usable.any():
            values[:, usable] = self._evaluate(x[:, usable], problem[usable])
        return values

    def unstretched(self, repairs: int | None = None) -> Function:
        """The same function of the user's own coordinates, with all or the first of its repairs."""
        other = copy(self)
        other.region = replace(self.window, repairs=self.region.repairs[:repairs])
        return other

    def sibling(self, call: Call) -> Function:
        """A vectorised function on the same window and budget, with 1 + d real outputs."""
        other = copy(self)
        other.call, other.m = call, 1 + self.region.d
        return other

    def at_draws(
        self, rows: Array, each: float = np.inf, executor: Executor | None = None
    ) -> Function:
        """The same function at some of its draws, with a budget of its own for each."""
        other = copy(self)
        draws = {name: values.take(rows, axis=-1) for name, values in self.call.draws.items()}
        other.call = replace(self.call, draws=draws)
        other.budget, other._executor = Budget(each, len(rows)), executor
        return other

    def settle(self, style: Style) -> None:
        """Declare how the function takes many points, so that it is not tested."""
        self._batching = Batching(style, declared=True)

    def probe_at(self, rows: Array) -> None:
        """Probe at these draws, in place of the first ones."""
        draws, budget, some = self.call.draws, self.budget, self.at_draws(rows)
        self.call, self.budget = some.call, some.budget
        self.probe()
        self.call, self.budget = replace(self.call, draws=draws), budget

    def shift(self, level: ArrayLike) -> None:
        """Subtract `level` from the outputs of a function that has been probed."""
        outputs = self.m // 2 if self.complex else self.m
        try:
            values = np.broadcast_to(np.asarray(level, complex), outputs)
            valid = np.isfinite(values).all() and (self.complex or not values.imag.any())
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise ValueError(
                f"level must be one finite number, or one for each output of f; got {level!r}."
            )
        parts = values.copy().view(float) if self.complex else values.real
        self.level = parts[:, None]

    def size(self, values: Array) -> Array:
        """|f|: the absolute value or modulus, summed over outputs."""
        parts = np.hypot(values[0::2], values[1::2]) if self.complex else np.abs(values)
        return parts.sum(axis=0)

    def require_defined(self) -> None:
        if not self.defined_somewhere:
            raise ValueError(
                f"The function is undefined (NaN or infinite) at all {self.budget.total:,} points "
                "tried. Check it at one point, or narrow the window to where it is defined."
            )

    def probe(self) -> None:
        """Learn the number of outputs, and whether many points can be passed at once."""
        if self.m:
            return
        n = 1 if self._batching.declared else self._probe_size()
        points = self.region.argument(self.region.spread(n))
        # Two points for each draw, so that both the point and the draw vary.
        problem = np.arange(points.shape[-1]) // 2 % self.budget.problems
        if self._is_symbolic(points.T[0], problem[:1]):
            self.call = Call(SymbolicFunction.trace(self.call, points.T[0]), (), self.call.draws)
            self.settle("together")
        start = time.perf_counter()
        single = self._paid(self._probing_style, points, problem)
        self._seconds = (time.perf_counter() - start) / n
        self._batching.match(self._paid, points, problem, single)
        self.complex = single.dtype.kind == "c"
        self.m = 2 * len(single) if self.complex else len(single)

    def _probe_size(self) -> int:
        """A count that matches no axis of the inputs cannot broadcast against one by accident."""
        lengths = {self.region.p}
        for values in self.call.draws.values():
            lengths.update(values.shape[:-1])
        n = _PROBE_POINTS
        while n in lengths:
            n += 1
        return n

    @property
    def _probing_style(self) -> Style:
        """A way of calling that is sure to work."""
        return self.style if self._batching.declared else "singly"

    def _is_symbolic(self, point: Any, problem: Array) -> bool:
        if self._probing_style != "singly":
            point = point[..., None]
        which = problem if self._probing_style == "together" else problem[0]
        self.budget.charge(problem)
        try:
            with np.errstate(all="ignore"):
                return is_symbolic(self.call.raw(point, which))
        except Exception:
            return False  # The call that follows raises it again, with a note on the cure.

    def _evaluate(self, x: Array, problem: Array) -> Array:
        points = self.region.argument(x)
        if self.budget.total + len(problem) > self.budget.cap:
            raise OutOfBudget
        values = self._batching(self._paid, points, problem)
        values = self._as_real(values, x)
        if np.count_nonzero(self.level):
            values = values - self.level
        if repairs := self.region.repairs:
            values, x = values.copy(), self.region.unstretched(x)
            with np.errstate(all="ignore"):
                for earlier, repair in enumerate(repairs):
                    repair.mend(self.unstretched(earlier), x, problem, values)
        return values

    def _paid(self, style: Style, points: Array, problem: Array) -> Array:
        """The user's values `(q, n)`, computed in chunks and charged to the budget."""
        n = len(problem)
        if self._executor is not None and self.m:
            self.budget.charge(problem)
            parts = self._scatter(self._executor, style, points, problem)
        else:
            step = CHUNK if style != "singly" else _SINGLE_CHUNK
            parts = []
            for i in range(0, n, step):
                self.budget.charge(problem[i : i + step])
                parts.append(self.call(style, points[..., i : i + step], problem[i : i + step]))
        if len(parts) == 1:
            return parts[0]
        q = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (q, part.shape[1])) for part in parts])

    def _scatter(self, pool: Executor, style: Style, points: Array, problem: Array) -> list[Array]:
        """The values of each of the tasks into which the points are split for an executor."""
        n = len(problem)
        if style == "singly":
            # An even count, so that two or more workers end at about the same time.
            pairs = math.ceil(n * self._seconds / _TASK_SECONDS / 2)
            tasks = min(2 * pairs, _MOST_TASKS, n)
        else:
            tasks = min(n // _VECTORISED_TASK, _MOST_TASKS)
            tasks = max(tasks, math.ceil(n / CHUNK))
        futures = [
            pool.submit(self.call, style, points[..., part], problem[part])
            for part in np.array_split(np.arange(n), max(tasks, 1))
        ]
        try:
            return [future.result() for future in futures]
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    def _as_real(self, values: Array, x: Array) -> Array:
        """The user's values as `(m, n)` floats, with NaN in every row where one is undefined."""
        defined = np.isfinite(values)
        if self.complex:
            parts = np.empty((2 * len(values), values.shape[1]))
            parts[0::2], parts[1::2] = values.real, values.imag
            values = parts
        elif values.dtype.kind == "c":
            defined &= values.imag == 0
            values = values.real
        values = values.astype(float, copy=False)
        if defined.all():
            self.defined_somewhere = True
        else:
            defined, self.undefined_somewhere = defined.all(axis=0), True
            infinite = np.isinf(values).any(axis=0)
            if infinite.any():
                self._note_overflow(self.region.unstretched(x[:, infinite]))
            self.defined_somewhere |= bool(defined.any())
            values = np.where(defined, values, np.nan)
        if len(values) == self.m:
            return values
        if not defined.any():
            return np.full((self.m, values.shape[1]), np.nan)
        raise ValueError(
            f"The function returned {len(values)} real value(s) at some points and {self.m} at "
            "others. Return the same number everywhere, using NaN where it is undefined."
        )

    def _note_overflow(self, x: Array) -> None:
        """Widen `overflow` to hold these points, in place, since copies share it."""
        self.overflow[:, 0] = np.minimum(self.overflow[:, 0], x.min(axis=1))
        self.overflow[:, 1] = np.maximum(self.overflow[:, 1], x.max(axis=1))
