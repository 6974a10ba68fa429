"""What a search looks at, how hard it tries, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from .._core.checks import EPS, Array
from .._core.function import Function
from .._core.records import Found
from .._results.completeness import HitCounts

F = TypeVar("F", bound=Found)
G = TypeVar("G", bound=Found)

# The expected number of points that underflow hides, if there is any sign of them.
_RISK_IN_UNDERFLOW = 2.0


class VectorField:
    """A map from coordinates `(d, n)` to values `(m, n)`, for each problem of a batch."""

    cost = 1  # evaluations of the user's function for one point
    fine = 1e-7  # a stretch of zeros shorter than this share of the window is one zero
    analytic: bool | None = None  # if so, one difference gives the whole Jacobian
    jumps_count = False  # whether a jump across zero is wanted, as it is of a gradient

    def __init__(self, function: Function) -> None:
        function.probe()
        self.function, self.region, self.budget = function, function.region, function.budget
        self.m, self.complex = function.m, function.complex
        # Floats crowd without end at the origin. On a line we can afford to follow them further.
        self.floor = self.region.width * EPS * (EPS if self.region.d == 1 else 1e-3)

    @property
    def planar(self) -> bool:
        """Whether this is one complex function of one complex variable."""
        return self.complex and self.region.complex and self.m == self.region.d == 2

    def __call__(self, x: Array, problem: Array) -> Array:
        return self.function(x, problem)

    def resolution(self, x: Array) -> Array:
        """The smallest move in each coordinate that can be told from rounding."""
        return EPS * np.abs(x) + self.floor

    def affordable(self) -> float:
        """How many more points can be paid for."""
        return (self.budget.cap - self.budget.total) / self.cost

    def around(self, x: Array, problem: Array, offsets: Array) -> Array:
        """Values `(m, n, ...)` at `x + offsets`, which are `(d, n, ...)`; NaN beyond the bounds."""
        points = x.reshape(*x.shape, *[1] * (offsets.ndim - 2)) + offsets
        flat = points.reshape(len(x), -1)
        flat = np.where((flat < self.region.low) | (flat > self.region.high), np.nan, flat)
        values = self(flat, problem.repeat(np.prod(points.shape[2:], dtype=int)))
        return values.reshape(len(values), *points.shape[1:])


@dataclass(frozen=True)
class StartCounts:
    """Starts for each problem: in the first round, and before the search may stop."""

    first: int
    least: int

    @classmethod
    def default(cls, d: int) -> StartCounts:
        # Below these sizes a round costs little more than Python's overhead.
        return {1: cls(1500, 1500), 2: cls(800, 800), 3: cls(750, 1500)}.get(d, cls(1000, 2000))


@dataclass
class Findings(Generic[F]):
    """What a search of a batch found. Arrays have one entry for each problem."""

    found: F
    n_starts: Array
    cut_short: Array
    overlooked: Array  # (2, problems): mean and variance of a rate of misses that hits cannot show
    interrupted: bool = False
    unexplained: int = 0  # turns of a complex f around the window that no found zero accounts for
    certain: bool = False  # whether a proof has shown that there is no other point
    # The problems that show signs of further points where they underflow.
    underflow: Array = field(default_factory=lambda: np.empty(0, int))

    @staticmethod
    def empty(d: int, m: int, problems: int) -> Findings[Found]:
        """Nothing yet, of a search that has not finished."""
        found = Found.without_hits(np.empty((d, 0)), np.empty(0, int), np.empty((m, 0)))
        return Findings(found, np.zeros(problems), np.ones(problems, bool), np.zeros((2, problems)))

    def doubt_underflow(self, problems: Array) -> None:
        new = np.setdiff1d(problems, self.underflow)
        self.overlooked[:, new] += _RISK_IN_UNDERFLOW
        self.underflow = np.r_[self.underflow, new]

    def hit_counts(self) -> HitCounts:
        """What a search of one problem knows about the points that it did not find."""
        hits, (mean, variance) = self.found.fair_hits, self.overlooked[:, 0].tolist()
        return HitCounts(hits[hits > 0], float(self.n_starts[0]), mean, variance, self.certain)

    def listing(self, found: G) -> Findings[G]:
        """The same search with another list of points."""
        return replace(self, found=found)  # type: ignore[arg-type, return-value]
