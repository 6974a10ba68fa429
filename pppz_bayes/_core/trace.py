"""What became of each candidate, for the logger "pppz_bayes" at level DEBUG."""

from __future__ import annotations

import logging
from enum import StrEnum

import numpy as np

from .checks import Array

log = logging.getLogger("pppz_bayes")


class Status(StrEnum):
    ACCEPTED = "accepted"
    DUPLICATE = "duplicate"
    POLE = "pole"
    JUMP = "jump"
    STALLED = "stalled"
    OUT_OF_BUDGET = "out of budget"


def enabled() -> bool:
    """Whether anyone listens. Callers ask first where a report needs work of its own."""
    return log.isEnabledFor(logging.DEBUG)


def report(status: Status, why: str, x: Array, rows: Array | slice = slice(None)) -> None:
    """Log these `rows` of `x`, `(d, n)` or `(n,)`. The record has `status` and all the `points`."""
    if enabled() and (points := np.atleast_2d(x)[:, rows].T.copy()).size:
        shown = np.array2string(points, precision=10, threshold=12).replace("\n", "")
        extra = {"status": status.value, "points": points}
        log.debug("%s: %d (%s) at %s", status, len(points), why, shown, extra=extra)
