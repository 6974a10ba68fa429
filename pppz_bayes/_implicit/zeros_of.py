"""`zeros_of`: the zeros of a symbolic function, as a differentiable tensor."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from .._core.axes.frame import Frame
from .._core.calls.calling import Call
from .._core.calls.symbolic import as_vector, is_symbolic, trace
from .._core.checks import whole
from .._core.limits import refuse_past
from .._core.windows.window import WindowLike, as_region
from .._model.draws import require_float64
from .._model.graphs import lowered, plain, split_at
from .._results.doubts import keeps_doubts
from .op import LENGTH_CHANGED, Locate, require_room

MAX_VARIABLES = 5
# The search runs at every evaluation of the density, and takes seconds at this limit.
MAX_GRID = 1_000_000
_NOT_FINITE = "zeros_of needs a finite window. Give ends that hold every zero."
_NOT_PYTENSOR = (
    "f must be PyTensor code in x: use pt.exp and pt.switch, not math, SciPy or `if`. For "
    "other code, use pz.find_zeros or pz.sample_zeros."
)

# Each length is a number, or a tensor that follows the length of some data.
Sizes = tuple[int | TensorVariable, ...]


class _Ends(NamedTuple):
    low: TensorVariable  # (k,): for each equation, or for each variable of a system
    high: TensorVariable
    frame: Frame
    system: bool


@keeps_doubts
def zeros_of(
    f: Callable[[TensorVariable], TensorVariable | Sequence[TensorVariable]],
    window: WindowLike,
    *,
    n: int = 1,
    shape: int | TensorVariable | Sequence[int | TensorVariable] = (),
    grid: int | None = None,
) -> TensorVariable:
    """Give the first `n` zeros of `f` as a tensor, through which NUTS can fit.

    The search is deterministic, and less thorough than `find_zeros`. Audit a fit with
    `check_zeros`.

    Parameters
    ----------
    f : callable
        PyTensor code in one point, which may use the model's variables. Poles and jumps are not
        zeros.
    window : tuple, list, dict or Window
        A finite interval, whose ends may be tensors or have `shape`; or a box for a square system
        of up to five variables.
    n : int, default 1
        How many zeros to return.
    shape : int, tensor or tuple of these, optional
        On an interval, `f` gets an array of this shape and is elementwise: each entry is a
        separate equation. With `n`, at most 1,000,000 values. Give ``data.shape`` to follow a
        ``pm.Data`` variable whose length ``pm.set_data`` will change.
    grid : int, optional
        The cells into which an interval is first cut (by default 32, or 8 for each zero), or the
        starts for a system (32 for each variable and each three zeros). At most 1,000,000, and
        100,000,000 over all the equations.

    Returns
    -------
    TensorVariable
        `(*shape, n)` on an interval and `(n, variables)` for a system, in ascending order. A zero
        that does not exist is NaN, and adds nothing to the gradient.

    See Also
    --------
    check_zeros : Compare this search with the full one, at the draws of a fit.
    sample_zeros : The zeros at each draw, when the likelihood does not need them.

    Examples
    --------
    >>> a = pt.dscalar("a")
    >>> pz.zeros_of(lambda x: x**2 - a, (-3, 3), n=3).eval({a: 4.0}).round(9).tolist()
    [-2.0, 2.0, nan]
    """
    require_float64()
    n, sizes = whole("n", n), _read_shape(shape)
    equations = math.prod(sizes)
    fixed = isinstance(equations, int)
    low, high, frame, system = _read_ends(window, sizes)
    x = pt.tensor("x", dtype="float64", shape=low.type.shape)
    grid = _read_grid(grid, n, x.type.shape[0] if system else None)
    require_room(n, grid, equations if fixed else 1)

    y, placeholders, parameters = _trace(f, x, frame, x.type.shape if system else sizes, system)
    may_not_fit = fixed and bool(sizes) and _can_change_length(parameters)
    try:
        op = Locate(x, placeholders, y, system, n, grid, may_not_fit)
    except (NotImplementedError, NullTypeGradError) as error:
        raise TypeError(f"f must be differentiable in x, for Newton's method: {error}") from None
    zeros = op(low, high, *parameters)[0]
    if system:
        return zeros.T
    return zeros if len(sizes) == 1 else zeros.reshape((*sizes, n))


def _read_shape(shape: int | TensorVariable | Sequence[int | TensorVariable]) -> Sizes:
    if not is_symbolic(shape):
        return tuple(whole("shape", size) for size in np.atleast_1d(shape).tolist())
    if not isinstance(shape, Sequence):
        tensor = pt.as_tensor_variable(plain(shape))
        shape = list(tensor) if tensor.ndim else [tensor]
    sizes = tuple(plain(size) if is_symbolic(size) else whole("shape", size) for size in shape)
    for size in sizes:
        if not isinstance(size, int) and (size.ndim or np.dtype(size.dtype).kind not in "iu"):
            raise TypeError("shape must hold whole numbers. For a variable's, give its .shape.")
    return sizes


def _read_grid(grid: int | None, n: int, variables: int | None) -> int:
    """The cells on an interval, or the starts for a system of so many `variables`."""
    usual = max(32, 8 * n) if variables is None else 32 * variables * math.ceil(n / 3)
    if grid is None:
        return usual
    grid = whole("grid", grid)
    refuse_past(
        max(MAX_GRID, usual), grid, "points in grid", "Use a smaller grid, on a narrower window."
    )
    return grid


def _can_change_length(tensors: Sequence[TensorVariable]) -> bool:
    """Whether `pm.set_data` may change the shape of one of these."""
    unsized = [tensor for tensor in tensors if None in tensor.type.shape]
    return any(isinstance(v, SharedVariable) and getattr(v, "ndim", 0) for v in ancestors(unsized))


def _read_ends(window: Any, sizes: Sizes) -> _Ends:
    is_pair = isinstance(window, tuple) and len(window) == 2
    if is_pair and (
        is_symbolic(window) or (sizes and any(hasattr(v, "__array__") for v in window))
    ):
        known = [np.asarray(end) for end in window if not is_symbolic(end)]
        if not all(np.isfinite(end).all() for end in known):
            raise ValueError(_NOT_FINITE)
        if len(known) == 2 and not (known[0] < known[1]).all():
            raise ValueError("Each low end of the window must be below its high end.")
        low, high = (plain(end) if is_symbolic(end) else np.asarray(end) for end in window)
        return _Ends(_for_each(low, sizes), _for_each(high, sizes), Frame(), system=False)

    region = as_region(window, infinite=True)
    if np.isinf(region.bounds).any():
        raise ValueError(_NOT_FINITE)
    cure = "Outside a model, pz.find_zeros takes other windows."
    if region.complex or region.constrained:
        raise ValueError(f"zeros_of takes an interval, or a plain real box. {cure}")
    refuse_past(MAX_VARIABLES, region.d, "variables for zeros_of", cure)
    low, high = region.low[:, 0], region.high[:, 0]
    if region.scalar:
        return _Ends(_for_each(low[0], sizes), _for_each(high[0], sizes), region.frame, False)
    if sizes:
        raise ValueError("shape goes with an interval. Call zeros_of once for each system.")
    return _Ends(pt.constant(low), pt.constant(high), region.frame, system=True)


def _for_each(end: TensorVariable | np.ndarray, sizes: Sizes) -> TensorVariable:
    """One end of an interval, as a flat tensor with an entry for each equation."""
    tensor = pt.as_tensor_variable(end).astype("float64")
    equations = math.prod(sizes)
    if not isinstance(equations, int):
        return pt.broadcast_to(tensor, sizes).ravel()
    if _can_change_length([tensor]):
        axes = zip(range(-tensor.ndim, 0), sizes[-tensor.ndim :])
        fits = [pt.eq(tensor.shape[i], size) for i, size in axes if tensor.type.shape[i] is None]
        tensor = CheckAndRaise(ValueError, LENGTH_CHANGED)(tensor, *fits)
    return pt.specify_shape(pt.broadcast_to(tensor, sizes).ravel(), (equations,))


def _trace(
    f: Callable[[TensorVariable], object],
    x: TensorVariable,
    frame: Frame,
    sizes: Sizes,
    system: bool,
) -> tuple[TensorVariable, list[TensorVariable], list[TensorVariable]]:
    """The flat graph of f, its placeholders, and the parts of the model that they stand for."""
    if not callable(f):
        raise TypeError(f"Expected a function of a point, then a window; got {f!r} first.")
    try:
        out = trace(Call(f, frame=frame), x if len(sizes) == 1 else x.reshape(sizes))
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TypeError(f"{_NOT_PYTENSOR} It raised: {error}") from error
    y = as_vector(out)
    if x not in ancestors([y]):
        raise TypeError(_NOT_PYTENSOR)
    _require_same_shape((y if system else out).type.shape, sizes, system)
    y, placeholders, parameters = split_at(y, [x])
    y = pt.specify_shape(y.astype("float64"), x.type.shape)
    return lowered([y])[0], placeholders, parameters


def _require_same_shape(returned: tuple[int | None, ...], sizes: Sizes, system: bool) -> None:
    """Refuse an f whose shape is known to differ from that of its argument."""
    given = tuple(size if isinstance(size, int) else None for size in sizes)
    if len(returned) == len(given) and all(
        a is None or b is None or a == b for a, b in zip(returned, given)
    ):
        return
    if system:
        raise ValueError(
            f"f has {returned[0]} output(s) and the window {given[0]} variable(s). zeros_of needs "
            "a square system: as many of one as of the other."
        )
    raise ValueError(
        f"f returned shape {returned} for x of shape {given}. For separate equations, give their "
        "shape with shape=; for a system, give a list of pairs as the window."
    )
