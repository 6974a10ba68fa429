"""A recorded function: its values and exact derivatives on arrays of points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.checks import Array
from .derivatives import jacobian
from .program import Program
from .tape import Term


class Formula:
    """`m` real outputs of real inputs: the `d` coordinates of a point, then any parameters.

    A complex number is two inputs or outputs, its real part first. `parameter_rows` gives the rows
    of the inputs that each named parameter fills, in the parameter's own shape.
    """

    def __init__(
        self,
        inputs: Sequence[Term],
        outputs: Sequence[Term],
        d: int,
        parameter_rows: Mapping[str, Array] | None = None,
        is_complex: bool = False,
    ) -> None:
        self.is_complex = is_complex  # whether the outputs are parts of complex numbers
        self.inputs = list(inputs)
        self.outputs = list(outputs)
        self.d = d
        self.m = len(outputs)
        self.parameter_rows = dict(parameter_rows or {})
        self._programs: dict[tuple[int, tuple[int, ...]], Program] = {}

    def stack(self, x: Array, parameters: Mapping[str, Array]) -> Array:
        """The inputs for points `(d, n)`, and parameters whose last axis has length n or 1."""
        inputs = np.empty((len(self.inputs), x.shape[1]))
        inputs[: self.d] = x
        for name, rows in self.parameter_rows.items():
            inputs[rows] = parameters[name]
        return inputs

    def program(self, order: int = 0, by: Sequence[int] | None = None) -> Program:
        """Its outputs are the values, then the derivatives of each order up to `order`."""
        rows = tuple(range(self.d) if by is None else by)
        if (order, rows) not in self._programs:
            outputs = list(self.outputs)
            latest = self.outputs
            for _ in range(order):
                latest = jacobian(latest, [self.inputs[row] for row in rows])
                outputs += latest
            self._programs[order, rows] = Program(outputs)
        return self._programs[order, rows]

    def __call__(self, inputs: Array) -> Array:
        """The values `(m, n)`."""
        return self.program()(inputs)

    def derivatives(
        self, inputs: Array, order: int = 1, by: Sequence[int] | None = None
    ) -> list[Array]:
        """The values `(m, n)`, the first derivatives `(m, k, n)`, the second `(m, k, k, n)`, ...

        They are taken in the k inputs `by`, which are the point's coordinates by default. Where a
        value is undefined, so are its derivatives.
        """
        k = self.d if by is None else len(by)
        n = inputs.shape[1]
        flat = self.program(order, by)(inputs)
        undefined = np.isnan(flat[: self.m, None])
        results = []
        start = 0
        for level in range(order + 1):
            part = flat[start : start + self.m * k**level].reshape(self.m, k**level, n)
            results.append(np.where(undefined, np.nan, part).reshape(self.m, *[k] * level, n))
            start += self.m * k**level
        return results
