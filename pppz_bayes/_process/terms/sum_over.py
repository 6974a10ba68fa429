"""`sum_over`: letting a model depend on the points of a pattern, and not on its padding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from ..._core.axes.frame import active_frame
from ..._core.calls.calling import Call
from ..._core.calls.symbolic import trace
from ..._core.padding import is_pattern


def sum_over(pattern: TensorVariable, g: Callable[[Any], Any]) -> TensorVariable:
    """Sum a function over the points of a pattern.

    Use it to let an intensity, or any other part of a model, depend on an unobserved pattern.
    Marks, such as each point's weight, are further axes of that pattern's window.

    Parameters
    ----------
    pattern : TensorVariable
        A point-process variable, observed or not.
    g : callable
        ``g(point)`` in PyTensor code, written for one point as a log-intensity is. Inside the
        log-intensity of a process on dates, the point's days count from that window's start.
        Anywhere else, `integral=` included, they count from the start of the pattern's own.

    Returns
    -------
    TensorVariable
        The sum, which is 0 for an empty pattern. It has a gradient in the variables that `g` uses.
        For a batch there is one sum for each pattern, on the first axes.

    See Also
    --------
    count : The number of points in a pattern.
    BirthDeath : The step method that samples an unobserved pattern.

    Examples
    --------
    >>> shots = pz.PoissonProcess.dist(lambda s: 1.0, {"t": (0, 5), "weight": (1, 2)})
    >>> total, n = pm.draw([pz.sum_over(shots, lambda p: p["weight"]), pz.count(shots)])
    >>> bool(n <= total <= 2 * n)
    True
    """
    if not is_pattern(pattern) or not callable(g):
        raise TypeError(
            "sum_over takes a point-process variable, such as model['x'], and a function of one of "
            f"its points; got {pattern!r} and {g!r}."
        )
    region = pattern.owner.op.law.region
    frame = region.frame
    present = abs(pattern[..., 0]) < np.inf
    if pattern.ndim == 2:
        rows = pattern[present]
    else:  # The padding is moved into the window, where g is defined, and left out of the sum.
        present = present[..., : present.sum(axis=-1).max()]
        rows = pattern[..., : present.shape[-1], :]
        rows = pt.switch(present[..., None], rows, region.spread(1)[:, 0])
    rows = pt.specify_shape(rows, (*[None] * (pattern.ndim - 1), region.d))
    outer = active_frame()
    if frame.origin is not None and outer.origin is not None:
        rows = rows + outer.shift_from(frame, "pattern")
        frame = replace(frame, origin=outer.origin)

    point = pt.tensor("point", dtype="float64", shape=(region.d,))
    value = trace(Call(g, frame=frame), region.argument(point)).astype("float64")
    values = vectorize_graph(value + pt.zeros_like(point[0]), {point: rows})
    if pattern.ndim > 2:
        values = pt.switch(pt.shape_padright(present, value.ndim), values, 0)
    return values.sum(axis=pattern.ndim - 2)
