"""How much work a proof may do. It is counted and not timed, so that a seed fixes the result."""

from __future__ import annotations

from .._core.budget import Progress
from .program import Program
from .tape import CannotFollow, Tape

# Seconds on an ordinary core for one step of a program on intervals, and for each number in it.
_FOR_A_STEP = 25e-6
_FOR_A_NUMBER = 30e-9
# Seconds to write one term on a tape, and to put it in a program.
_FOR_A_TERM = 12e-6
# How many ordinary operations one of these is worth.
_DEARER = {
    **dict.fromkeys(["sin", "cos", "tan", "power", "whole_power", "arctan2", "hypot"], 4),
    **dict.fromkeys(["gamma", "gammaln", "polygamma", "erfinv", "ndtri", "log_ndtr"], 12),
    **dict.fromkeys(["gammainc", "gammaincc", "betainc", "stdtr"], 50),
    **dict.fromkeys(["jv", "yv", "iv", "kv"], 150),
}
# What a proof that nobody asked for may spend.
USUAL_SECONDS = 0.75
# A round runs the program four times and its derivatives once, so it cannot afford more steps.
_RUNS_A_ROUND = 5
USUAL_DEPTH = int(USUAL_SECONDS / (_RUNS_A_ROUND * _FOR_A_STEP + _FOR_A_TERM))


def price(program: Program) -> tuple[float, float]:
    """The nominal seconds of one run on intervals, and the further seconds for each box."""
    numbers = sum(_DEARER.get(step.name, 1) * step.operands.shape[1] for step in program.steps)
    return _FOR_A_STEP * (len(program.steps) + 2), _FOR_A_NUMBER * (numbers + 2)


class Allowance:
    """The boxes, and the nominal seconds, that are left."""

    def __init__(self, boxes: float, seconds: float, progress: Progress | None = None) -> None:
        self.boxes = boxes
        self.seconds = seconds
        self._total = boxes
        self._progress = progress
        self._terms = 0

    def require_a_round(self, program: Program) -> None:
        """Give up before the derivatives of a program are written, if they could never be used."""
        if _RUNS_A_ROUND * price(program)[0] + _FOR_A_TERM * program.size > self.seconds:
            raise CannotFollow("too many operations in a row")

    def charge_for(self, tape: Tape) -> None:
        """Pay for the terms that have been written since the last time."""
        self.seconds -= _FOR_A_TERM * (len(tape) - self._terms)
        self._terms = len(tape)

    def affords(self, fixed: float, each: float) -> int:
        """How many boxes a round at this price can take."""
        return int(max(min(self.boxes, (self.seconds - fixed) / each), 0))

    def charge(self, boxes: int, fixed: float, each: float) -> None:
        self.boxes -= boxes
        self.seconds -= fixed + each * boxes
        if self._progress is not None:
            self._progress.update(self._total - self.boxes)
