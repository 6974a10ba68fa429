"""`zeros_of`: the zeros of a symbolic function, as a differentiable tensor."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors

from .._core.checks import whole
from .._core.frame import Frame
from .._core.symbolic import as_vector, is_symbolic
from .._core.window import as_region
from .._model.draws import require_float64
from .._model.graphs import lowered, plain, split_at
from .op import Locate

MAX_VARIABLES, MAX_VALUES = 5, 1_000_000


def zeros_of(
    f: Callable[[Any], Any],
    window: Any,
    *,
    n: int = 1,
    shape: int | Sequence[int] = (),
    grid: int | None = None,
) -> Any:
    """The first `n` zeros of `f` as a tensor, through which NUTS can fit.

    The search is deterministic, and less thorough than `find_zeros`. Audit a fit with
    `check_zeros`.

    Parameters
    ----------
    f : callable
        PyTensor code in one point, which may use the model's variables. Poles and jumps are not
        zeros.
    window
        A finite interval, whose ends may be tensors or have `shape`; or a box for a square system
        of up to five variables.
    n : int
        How many zeros to return.
    shape : int or tuple of int
        On an interval, `f` gets an array of this shape and is elementwise: each entry is a
        separate equation. With `n`, at most 1,000,000 values.
    grid : int, optional
        The cells into which an interval is first cut (by default 32, or 8 for each zero), or the
        starts for a system (32 for each variable and each three zeros).

    Returns
    -------
    TensorVariable
        `(*shape, n)` on an interval and `(n, variables)` for a system, in ascending order. A zero
        that does not exist is NaN, and adds nothing to the gradient.

    Examples
    --------
    >>> a = pt.dscalar("a")
    >>> pz.zeros_of(lambda x: x**2 - a, (-3, 3), n=3).eval({a: 4.0}).round(9).tolist()
    [-2.0, 2.0, nan]
    """
    require_float64()
    n, sizes = whole("n", n), tuple(whole("shape", k) for k in np.atleast_1d(shape).tolist())
    if n * math.prod(sizes) > MAX_VALUES:
        raise ValueError(f"n and shape ask for over {MAX_VALUES:,} zeros. Split the equations.")
    low, high, frame, system = _ends(window, sizes)
    x = pt.tensor("x", dtype="float64", shape=low.type.shape)
    y, holes, parts = _trace(f, x, frame, x.type.shape if system else sizes, system)
    usual = 32 * x.type.shape[0] * -(-n // 3) if system else max(32, 8 * n)
    try:
        op = Locate(x, holes, y, system, n, usual if grid is None else whole("grid", grid))
    except (NotImplementedError, NullTypeGradError) as error:
        raise TypeError(f"f must be differentiable in x, for Newton's method: {error}") from None
    zeros = op(low, high, *parts)[0]
    return zeros.T if system else zeros.reshape((*sizes, n))


def _ends(window: Any, shape: tuple[int, ...]) -> tuple[Any, Any, Frame, bool]:
    """The window's ends as flat tensors, its frame, and whether it is a box."""
    pair = isinstance(window, tuple) and len(window) == 2
    if pair and (is_symbolic(window) or (shape and any(hasattr(v, "__array__") for v in window))):
        ends = [
            pt.as_tensor_variable(plain(v) if is_symbolic(v) else np.asarray(v)) for v in window
        ]
        fixed = [np.asarray(v) for v in window if not is_symbolic(v)]
        if not np.isfinite(np.concatenate([[0], *map(np.ravel, fixed)])).all():
            raise ValueError("zeros_of needs a finite window. Give ends that hold every zero.")
        if len(fixed) == 2 and not (fixed[0] < fixed[1]).all():
            raise ValueError("Each low end of the window must be below its high end.")
        low, high = (pt.broadcast_to(v.astype("float64"), shape).ravel() for v in ends)
        size = (math.prod(shape),)
        return pt.specify_shape(low, size), pt.specify_shape(high, size), Frame(), False
    region = as_region(window, infinite=True)
    if np.isinf(region.bounds).any():
        raise ValueError("zeros_of needs a finite window. Give ends that hold every zero.")
    if region.complex or region.constrained or region.d > MAX_VARIABLES:
        raise ValueError(
            f"zeros_of takes an interval, or a plain real box of up to {MAX_VARIABLES} variables. "
            "Outside a model, pz.find_zeros takes other windows."
        )
    if shape and not region.scalar:
        raise ValueError("shape goes with an interval. Call zeros_of once for each system.")
    low, high = (pt.constant(v[:, 0].repeat(math.prod(shape))) for v in (region.low, region.high))
    return low, high, region.frame, not region.scalar


def _trace(
    f: Callable[[Any], Any], x: Any, frame: Frame, shape: tuple[int, ...], system: bool
) -> tuple[Any, list[Any], list[Any]]:
    """The flat graph of f, its placeholders, and the parts of the model that they stand for."""
    if not callable(f):
        raise TypeError(f"Expected a function of a point, then a window; got {f!r} first.")
    cure = (
        "f must be PyTensor code in x: use pt.exp and pt.switch, not math, SciPy or `if`. For "
        "other code, use pz.find_zeros or pz.sample_zeros."
    )
    try:
        with frame.active():
            out = f(frame.named(x.reshape(shape)))
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TypeError(f"{cure} It raised: {error}") from error
    if not is_symbolic(out) or x not in ancestors([y := as_vector(out)]):
        raise TypeError(cure)
    k, got = x.type.shape[0], y.type.shape
    if system and isinstance(out, list | tuple) and got == (None,):
        got = (len(out),)
    elif not system and hasattr(out, "type"):
        got = tuple(out.type.shape)
    if len(got) != len(shape) or any(a not in (None, b) for a, b in zip(got, shape)):
        raise ValueError(
            f"f has {got[0]} output(s) and the window {k} variable(s). zeros_of needs a square "
            "system: as many of one as of the other."
            if system
            else f"f returned shape {got} for x of shape {shape}. For separate equations, give "
            "their shape with shape=; for a system, give a list of pairs as the window."
        )
    y, holes, parts = split_at(y, [x])
    return lowered([pt.specify_shape(y.astype("float64"), (k,))])[0], holes, parts
