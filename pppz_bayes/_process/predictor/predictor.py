"""The user's function on the window: a log-intensity, or |f| for a process of zeros.

As in a generalised linear model it is called the predictor, its values are `eta`, and a law turns
them into an intensity. A `fixed` one is any Python code. A `random` one is a graph of the model's
variables.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.windows.window import Region
from ..terms.covariates.covariate import Covariate


class Predictor:
    """`values` below are numbers for `inputs`; symbolic methods take variables in their place.

    Several `patterns` may each have a function of their own, and then there are as many `outputs`;
    or a part of the window of their own, in `parts`. Either way, `values` end with a pattern's
    index, and a symbolic rule has a first axis for the patterns.
    """

    region: Region
    inputs: list[TensorVariable]
    of_zeros: bool
    outputs = 1
    parts: Sequence[Region] = ()
    covariates: set[Covariate] = set()
    typical: list[list[Array]] = [[]]  # sets of values, from the prior of the inputs
    is_level = False  # whether it is known to be the same at every place
    reads_a_pattern = False  # whether some of its inputs come from a random pattern

    @property
    def patterns(self) -> int:
        return len(self.parts) or self.outputs

    def for_pattern(self, values: Sequence[Array], pattern: int) -> list[Any]:
        """Numbers for the inputs, as the `values` of one pattern of a batch."""
        return [*values, pattern % self.patterns] if self.patterns > 1 else list(values)

    def region_of(self, pattern: int) -> Region:
        return self.parts[pattern % len(self.parts)] if self.parts else self.region

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        """The predictor at `(d, n)` points within the bounds, NaN where it is undefined."""
        raise NotImplementedError

    def at(self, x: Array) -> Callable[[Sequence[Array]], Array]:
        """`numeric` at fixed points, for many sets of values."""
        raise NotImplementedError

    def symbolic(self, x: Array | TensorVariable, inputs: Sequence[TensorVariable]) -> Any:
        """The predictor at `(n, d)` points of the window: `(n,)`, or `(outputs, n)`."""
        raise NotImplementedError

    def rule(self, inputs: Sequence[TensorVariable], tiles: Array | None = None) -> Any:
        """`eta` and weights, each `(tiles, nodes)`, that integrate a function of the predictor."""
        raise NotImplementedError

    def numeric_rule(
        self, values: Sequence[Array], tiles: Array | None = None
    ) -> tuple[Array, Array]:
        """The same as numbers, for one pattern."""
        raise NotImplementedError

    def on(self, region: Region, parts: Sequence[Region] = ()) -> Predictor:
        """The same function on another window within the bounds, with no rule remembered."""
        raise NotImplementedError

    def rough(self, nodes: int) -> Predictor:
        """The same, with about this many nodes at most, for integrals to a few percent."""
        return self

    def for_data(self, data: Array) -> Predictor:
        """The same predictor, with a rule that suits these points `(d, n)`."""
        return self


def shared_axes(region: Region, other: Region) -> tuple[list[int], Array]:
    """For the first axes of a window, the same in `other`, and what to add to count from its date.

    They are matched by meaning if both windows name them, and otherwise in order.
    """
    named = region.names is not None and other.names is not None
    found = [other.frame.find(name) for name in region.axis_labels] if named else [None]
    axes = [axis for axis in found if axis is not None]
    if len(axes) < region.d:
        axes = list(range(min(region.d, other.d)))
    shift = np.zeros(region.d)
    if region.frame.origin is not None and other.frame.origin is not None:
        shift[region.frame.date_axis] = other.frame.days([region.frame.origin])[0]
    return axes, shift[: len(axes)]


class Places:
    """Points `(d, n)` at which predictors are wanted for many values of their inputs."""

    def __init__(self, x: Array) -> None:
        self.x = x
        self.n = x.shape[1]
        self._at: dict[Predictor, Callable[[Sequence[Array]], Array]] = {}

    def eta(self, predictor: Predictor, values: Sequence[Array]) -> Array:
        if not self.n:
            return np.empty(0)
        if predictor not in self._at:
            self._at[predictor] = predictor.at(self.x)
        return self._at[predictor](values)


def where_defined(eta: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """`eta` with a harmless number wherever it is undefined, and where it is defined."""
    defined = pt.lt(abs(eta), np.inf)
    return pt.switch(defined, eta, 1.0), defined
