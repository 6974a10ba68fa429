"""Where a record may part from the code: on each side of its jumps, and in each of its gaps."""

from __future__ import annotations

import numpy as np

from .._core.checks import EPS, Array
from .allowance import price
from .boxes import Cutter, centres
from .intervals.arithmetic import OUTWARDS
from .intervals.enclosure import enclose, every_term
from .intervals.regularity import FINITE, PARTIAL, UNDEFINED
from .program import Program
from .tape import Assumption, CannotFollow

# Each round cuts so many boxes in so many pieces. On a line, the rounds reach 1e-13 of the window.
_BOXES = 8
_PIECES = 32
_ROUNDS = 9
# The nominal seconds for finding witnesses, and for showing that the assumptions hold.
_SECONDS = 0.1
_TO_CUT = 2e-6  # for each piece
# Assumptions need not hold within this many rounding units of the edge, where log(x) has its pole.
_RIM = 64


def witnesses(program: Program, window: Array) -> Array:
    """Points `(d, n)` of the window `(2, d, 1)` that between them take the program's different
    ways, however narrow. A way is the value of each test, and which terms are undefined."""
    cutter = Cutter(window)
    fixed, each = price(program)
    tests = np.zeros(program.size, bool)
    for step in program.steps:
        tests[step.rows] = step.name in ("less", "less_equal", "equal")
    pieces = int(np.clip(_SECONDS / _ROUNDS / _BOXES / each, 2, _PIECES))
    rounds = int(np.clip(_SECONDS / (fixed + each * _BOXES * pieces), 1, _ROUNDS))
    found: dict[bytes, Array] = {}
    boxes = window
    for _ in range(rounds):
        boxes = cutter.cut(boxes, cutter.shares(boxes), pieces)
        bounds, grade = every_term(program, boxes)
        ways = grade + np.uint8(UNDEFINED + 1) * (tests[:, None] & (bounds[0] > 0))
        for way, centre in zip(ways.T, centres(boxes).T):
            if np.isfinite(centre).all():
                found.setdefault(way.tobytes(), centre)
        # Go on with the boxes in which a term changes its way that does so in few others.
        changes = (grade == FINITE) | (grade == PARTIAL)
        rarity = (changes / changes.sum(axis=1, keepdims=True).clip(1)).max(axis=0)
        chosen = np.argsort(-rarity, kind="stable")[: min(np.count_nonzero(rarity), _BOXES)]
        if not len(chosen):
            break
        boxes = boxes[..., chosen]
    return np.reshape(list(found.values()), (-1, window.shape[1])).T


def require_assumptions(assumptions: list[Assumption], window: Array) -> None:
    """Refuse a record unless its bounds show that each assumption holds inside the window."""
    if not assumptions:
        return
    program = Program([assumption.term for assumption in assumptions])
    low, high = np.array([[(a.low, a.high)] for a in assumptions]).transpose(2, 0, 1)
    cutter = Cutter(window)
    fixed, each = price(program)
    size = np.maximum(np.nan_to_num(np.abs(window), posinf=0), np.minimum(cutter.width, 1))
    boxes = window - OUTWARDS * np.minimum(_RIM * EPS * size, cutter.width / 4)
    seconds = _SECONDS
    while True:
        bounds, grade = enclose(program, boxes)
        false = (bounds[1] < low) | (bounds[0] > high) | (grade == UNDEFINED)
        doubtful = (bounds[0] < low) | (bounds[1] > high) | false
        if not doubtful.any():
            return
        boxes = boxes[..., doubtful.any(axis=0)]
        seconds -= fixed + (each + _TO_CUT) * _BOXES * boxes.shape[-1]
        if false.any() or seconds < 0:
            culprit = (false if false.any() else doubtful).any(axis=1).argmax()
            raise CannotFollow(assumptions[culprit].what)
        boxes = cutter.cut(boxes, cutter.shares(boxes), _BOXES)
