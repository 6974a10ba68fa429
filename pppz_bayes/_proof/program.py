"""Evaluating recorded terms on many points at once.

Operations of one kind at one depth are taken in a single NumPy call. So a sum over a thousand
observations costs about as many calls as one of its terms.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.checks import Array
from .._core.limits import blocks
from .tape import Term, ancestors

# Values held at once, which bounds the memory of an evaluation.
_AT_ONCE = 2**19


def _polygamma(n: float, x: Array) -> Array:
    if n == 0:
        return special.digamma(x)
    # SciPy takes one step for each unit of a negative argument.
    return special.polygamma(int(n), np.where(x > -1e4, x, np.nan))


_FLOATS: dict[str, Callable[..., Array]] = {
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "by_sign": lambda x, a, b: np.where(x > 0, a, np.where(x < 0, b, (a + b) / 2 + 0 * x)),
    "softplus": lambda x: np.logaddexp(0, x),
    # On a tape the argument comes before the shapes.
    "gammainc": lambda x, a: special.gammainc(a, x),
    "gammaincc": lambda x, a: special.gammaincc(a, x),
    "betainc": lambda x, a, b: special.betainc(a, b, x),
    "stdtr": lambda x, df: special.stdtr(df, x),
}
_FLOATS_WITH_ORDER: dict[str, Callable[[float, Array], Array]] = {
    "whole_power": lambda n, x: x**n,
    "polygamma": _polygamma,
    **{name: getattr(special, name) for name in ("jv", "yv", "iv", "kv")},
}


class Instruction(NamedTuple):
    """Like operations. Their results fill `rows` of a table with one row for each term."""

    name: str
    parameter: float
    rows: slice
    operands: Array  # (operands, operations): rows of that table


class Program:
    """The steps that lead from inputs to `outputs`."""

    def __init__(self, outputs: Sequence[Term]) -> None:
        def kind(term: Term) -> tuple[int, str, float]:
            return term.depth, term.name, term.parameter

        terms = ancestors(outputs)
        constants = [term for term in terms if term.name == "constant"]
        inputs = [term for term in terms if term.name == "input"]
        operations = sorted((term for term in terms if term.operands), key=kind)
        row = {term: i for i, term in enumerate(constants + inputs + operations)}

        self.size = len(row)
        self.constants = np.array([term.parameter for term in constants]).reshape(-1, 1)
        self.inputs = np.array([term.parameter for term in inputs], int)
        self.constant_rows = slice(len(constants))
        self.input_rows = slice(len(constants), len(constants) + len(inputs))
        self.outputs = np.array([row[term] for term in outputs])
        self.steps: list[Instruction] = []
        for (_, name, parameter), group in groupby(operations, kind):
            alike = list(group)
            operands = np.array([[row[operand] for operand in term.operands] for term in alike])
            rows = slice(row[alike[0]], row[alike[-1]] + 1)
            self.steps.append(Instruction(name, parameter, rows, operands.T))

    def blocks(self, n: int) -> list[slice]:
        """Parts of `n` points, each small enough to evaluate at once."""
        return blocks(n, self.size, _AT_ONCE) if n else []

    def __call__(self, inputs: Array) -> Array:
        """The outputs `(outputs, n)` in floating point, at inputs `(inputs, n)`."""
        outputs = np.empty((len(self.outputs), inputs.shape[1]))
        with np.errstate(all="ignore"):
            for block in self.blocks(inputs.shape[1]):
                outputs[:, block] = self._table(inputs[:, block])[self.outputs]
        return outputs

    def _table(self, inputs: Array) -> Array:
        table = np.empty((self.size, inputs.shape[1]))
        table[self.constant_rows] = self.constants
        table[self.input_rows] = inputs[self.inputs]
        for name, parameter, rows, operands in self.steps:
            values = table.take(operands, axis=0)
            if name in _FLOATS_WITH_ORDER:
                table[rows] = _FLOATS_WITH_ORDER[name](parameter, *values)
            else:
                table[rows] = in_floats(name)(*values)
        return table


def in_floats(name: str) -> Callable[..., Array]:
    """The operation on arrays of floats. Most have NumPy's or SciPy's own name."""
    return _FLOATS.get(name) or vars(np).get(name) or getattr(special, name)
