"""Closing many brackets at once: secant steps, with bisection when they stray or dawdle."""

from __future__ import annotations

import numpy as np

from ..._core.checks import EPS
from ..field import Field
from ..table import Table

# What a bracket usually costs, for planning a budget.
EVALUATIONS = 7
_SECANT_STEPS = 8


def close(field: Field, brackets: Table, limit: int) -> Table:
    """Solve brackets (`x0`, `y0`, `x1`, `y1`, `problem`) in at most `limit` steps.

    Returns `x`, `y`, `problem`, the bracket's `row`, and `clean`: whether f went to 0 as a simple
    zero does. Brackets that the budget or the limit cut off are left out.
    """
    s = Table(**vars(brackets), row=np.arange(len(brackets)), other=brackets.x0)
    span, rise = np.abs(s.x1 - s.x0), np.abs(s.y1 - s.y0)
    s.tolerance = (
        field.resolution(np.minimum(np.abs(s.x0), np.abs(s.x1))[None])[0] + EPS * 1e-3 * span
    )
    s.small = rise * np.minimum(1e-9 + 4 * s.tolerance / span, 1e-4)
    s.near = 1e-3 * span
    done = [
        Table(x=s.x1[:0], y=s.y1[:0], problem=s.problem[:0], row=s.row[:0], clean=s.row[:0] > 0)
    ]
    for step in range(limit):
        # (x1, y1) is the newest point, (x0, y0) the one before; the zero lies between x1 and other.
        move = (s.x0 - s.x1) * (s.y1 / (s.y1 - s.y0))
        gap = s.other - s.x1
        if step:
            ended = (np.abs(move) <= s.tolerance) & (np.abs(s.x1 - s.x0) <= s.near)
            ended |= (np.abs(gap) <= s.tolerance + np.maximum(s.tolerance, EPS * np.abs(s.x1))) | ~(
                np.abs(s.y1) > 0
            )
            if ended.any():
                e = s[ended]
                done.append(
                    Table(
                        x=e.x1, y=e.y1, problem=e.problem, row=e.row, clean=np.abs(e.y1) <= e.small
                    )
                )
                s, move, gap = s[~ended], move[~ended], gap[~ended]
        if len(s) > field.room():
            paid = np.arange(int(field.room()) // 2)
            s, move, gap = s[paid], move[paid], gap[paid]
        if not len(s):
            break
        share = move / gap
        trusted = (share > 0) & (share < 1) & (step < _SECANT_STEPS or step % 2 == 0)
        least = np.copysign(s.tolerance, gap)
        x = s.x1 + np.where(trusted, np.where(np.abs(move) < s.tolerance, least, move), gap / 2)
        x = np.clip(x, np.minimum(s.x1, s.other), np.maximum(s.x1, s.other))
        y = field(x[None], s.problem)[0]
        s.other = np.where((y > 0) != (s.y1 > 0), s.x1, s.other)
        s.x0, s.y0, s.x1, s.y1 = s.x1, s.y1, x, y
    return done[0].join(*done[1:])
