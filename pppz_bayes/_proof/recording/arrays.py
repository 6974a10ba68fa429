"""NumPy's functions of whole arrays, on symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from ..._core.checks import Array
from .symbols import (
    Symbol,
    SymbolArray,
    accumulate,
    as_symbol,
    assume_no_nan,
    cast,
    elementwise,
    holds_symbols,
    labels_of,
    matmul,
    plain,
    reduce,
    refuse,
    symbolic,
    type_of,
)

# NumPy's own code for these only moves the items of an object array, adds them or multiplies them.
_AS_THEY_ARE = """
    append array_split atleast_1d atleast_2d block broadcast_arrays broadcast_to column_stack
    concatenate copy cross delete diag diagonal diff einsum expand_dims flip hstack insert kron
    moveaxis ndim outer ravel repeat reshape roll shape size split squeeze stack swapaxes take
    tensordot tile transpose trapezoid tril triu vstack
"""
_PASSED_ON = {getattr(np, name) for name in _AS_THEY_ARE.split()}
# Where these give one number, it is an array without axes, which can be changed in place.
_GIVE_ARRAYS = {np.where, np.select, np.copy, np.tensordot, np.tile, np.roll}
_FILLED = {np.zeros_like, np.ones_like, np.full_like, np.empty_like}
_GIVE_ARRAYS |= _FILLED
_GIVE_VIEWS = {np.reshape, np.squeeze, np.transpose, np.broadcast_to}
# Given a Series, these return one whose labels have moved.
_MOVE_LABELS = {np.flip, np.take, np.repeat}
# A determinant is written out in full, which takes n! products.
_LARGEST_DETERMINANT = 5

Axis = int | Sequence[int] | None


def array_function(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """The result of one of NumPy's functions, of which some argument holds symbols."""
    if function not in _REWRITTEN and function not in _PASSED_ON | _FILLED:
        refuse(f"the function {function.__module__}.{function.__name__}")
    # NumPy itself says which dtype the result has.
    model = function(*_ones(args), **{name: _ones(value) for name, value in options.items()})
    if function in _FILLED:
        result = _filled(function, model, *args, **options)
    elif function in _REWRITTEN:
        result = _REWRITTEN[function](*args, **options)
    else:
        result = _passed_on(function, *args, **options)
    if isinstance(result, Symbol | SymbolArray):
        if np.shape(model) != result.shape:
            refuse(f"{function.__name__} in a way that is not followed")
        result = symbolic(cast(result, np.asarray(model).dtype.type), labels_of(result))
    if type(result) is Symbol and function in _GIVE_ARRAYS | _GIVE_VIEWS:
        return result.stored_as("array" if function in _GIVE_ARRAYS else "view")
    return result


def _ones(value: Any) -> Any:
    """The same with ones in place of symbols."""
    if not holds_symbols(value):
        return value
    if isinstance(value, list | tuple):
        return type(value)(map(_ones, value))
    return np.ones(plain(value).shape, type_of(value))[()]


def _filled(function: Any, model: Array, a: Any, *args: Any, **options: Any) -> Any:
    if options.get("dtype") and model.dtype.kind not in "fc":
        return model if function is not np.full_like else function(model, *args, **options)
    if function is np.full_like:
        value = args[0] if args else options["fill_value"]
    else:
        value = float(function is np.ones_like)
    filled = np.broadcast_to(cast(value, model.dtype.type), model.shape).copy()
    return symbolic(filled) if filled.ndim else as_symbol(filled)


def _passed_on(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    labels = labels_of(*args[:1])
    if "out" in options or (labels is not None and function in _MOVE_LABELS):
        refuse(f"{function.__name__} with out=, or of a pandas or xarray object")
    options = {name: _unwrapped(value) for name, value in options.items()}
    result = function(*_unwrapped(args), **options)
    if isinstance(result, np.ndarray) and result.dtype == object:
        # Joined arrays may have had several dtypes, and `array_function` gives the result one.
        return symbolic(result, labels if function in (np.squeeze, np.transpose) else None)
    return symbolic(result)


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return plain(value) if holds_symbols(value) else value


def _running(name: str, a: Any, axis: int | None = None) -> Any:
    if axis is None and plain(a).ndim != 1:
        a = plain(a).ravel()
    return accumulate(name, a, axis or 0)


def _part(name: str, z: Any) -> Any:
    """NumPy gives a view, through which the array could be changed."""
    part = elementwise(name, z)
    if isinstance(part, SymbolArray):
        part.flags.writeable = False
    return part


def _reduction(name: str, a: Any, axis: Axis = None, *, keepdims: bool = False) -> Any:
    return reduce(name, a, axis, keepdims)


def _mean(a: Any, axis: Axis = None, *, keepdims: bool = False) -> Any:
    total = reduce("add", a, axis, keepdims)
    return total / (plain(a).size // plain(total).size)


def _var(a: Any, axis: Axis = None, *, ddof: int = 0) -> Any:
    total = reduce("add", abs(a - _mean(a, axis, keepdims=True)) ** 2, axis)
    return total / (plain(a).size // plain(total).size - ddof)


def _dot(a: Any, b: Any) -> Any:
    if not plain(a).ndim or not plain(b).ndim:
        return elementwise("multiply", a, b)
    if plain(b).ndim > 2:
        refuse("np.dot of an array with more than two axes")
    return matmul(a, b)


def _inner(a: Any, b: Any) -> Any:
    return _dot(plain(a), plain(b).T)


def _polyval(p: Any, x: Any) -> Any:
    value = 0.0 * x if len(plain(p)) < 2 else 0.0
    for i, coefficient in enumerate(plain(p)):
        value = elementwise("add", elementwise("multiply", value, x) if i else value, coefficient)
    return value


def _norm(x: Any, ord: float | None = None, axis: int | None = None) -> Any:
    if ord not in (None, 1, 2, np.inf) or (ord and axis is None and plain(x).ndim > 1):
        refuse(f"np.linalg.norm with ord={ord}")
    x = cast(x, np.result_type(type_of(x), float).type)
    size = elementwise("absolute", x)
    if ord in (1, np.inf):
        return reduce("add" if ord == 1 else "maximum", size, axis)
    squares = elementwise("real", x) ** 2 + elementwise("imag", x) ** 2
    return elementwise("sqrt", reduce("add", squares, axis))


def determinant(a: Any) -> Any:
    a = plain(a)
    if a.ndim != 2 or len(a) > _LARGEST_DETERMINANT:
        refuse(f"a determinant of more than {_LARGEST_DETERMINANT} rows")
    products = []
    for columns in permutations(range(len(a))):
        swaps = sum(later < column for i, column in enumerate(columns) for later in columns[i:])
        product: Any = math.prod(as_symbol(a[row, column]) for row, column in enumerate(columns))
        products.append(-product if swaps % 2 else product)
    return reduce("add", products, 0)


def assume_ordered(low: Any, high: Any) -> None:
    """Of a clip's limits. Otherwise those of pandas and PyTensor are not NumPy's."""
    for room in plain(elementwise("subtract", high, low, dtype=np.float64)).flat:
        room.term.tape.assume(room.term, 0, np.inf, "a clip whose limits may be out of order")


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    if labels_of(a) is not None:
        assume_ordered(-np.inf if a_min is None else a_min, np.inf if a_max is None else a_max)
    a = a if a_min is None else elementwise("maximum", a, a_min)
    return a if a_max is None else elementwise("minimum", a, a_max)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = elementwise("where", condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """The first value plus one ramp for each segment, which shows that there is no jump."""
    xp = np.asarray(xp, float)
    if not ((np.diff(xp) > 0).all() and np.isfinite(xp).all()):
        refuse("np.interp with places that do not increase")
    fp = cast(fp, np.result_type(type_of(fp), float).type)
    assume_no_nan(fp, "np.interp with a gap in its table")
    start, end = (elementwise("positive", places) for places in (xp[:-1], xp[1:]))
    along = (_clip(plain(x)[..., None], start, end) - start) / (end - start)
    return fp[0] + reduce("add", along * elementwise("subtract", fp[1:], fp[:-1]), -1)


def _is_complex(x: Any) -> bool:
    return any(as_symbol(item).imag_term is not None for item in plain(x).flat)


_REWRITTEN: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: lambda condition, a, b: elementwise("where", *map(plain, (condition, a, b))),
    np.real: partial(_part, "real"),
    np.imag: partial(_part, "imag"),
    np.cumsum: partial(_running, "add"),
    np.cumprod: partial(_running, "multiply"),
    np.trace: lambda a: reduce("add", plain(a).diagonal(), -1),
    np.angle: lambda z: elementwise("angle", z),
    np.sinc: partial(elementwise, "sinc"),
    np.i0: partial(elementwise, "i0"),
    np.round: lambda a: elementwise("rint", a),
    np.sum: partial(_reduction, "add"),
    np.prod: partial(_reduction, "multiply"),
    np.max: partial(_reduction, "maximum"),
    np.amax: partial(_reduction, "maximum"),
    np.min: partial(_reduction, "minimum"),
    np.amin: partial(_reduction, "minimum"),
    np.all: partial(_reduction, "logical_and"),
    np.any: partial(_reduction, "logical_or"),
    np.mean: _mean,
    np.var: _var,
    np.std: lambda *args, **options: _var(*args, **options) ** 0.5,
    np.dot: lambda a, b: _dot(plain(a), plain(b)),
    np.inner: _inner,
    np.polyval: _polyval,
    np.linalg.norm: _norm,
    np.linalg.det: determinant,
    np.clip: _clip,
    np.select: _select,
    np.interp: _interp,
    np.iscomplexobj: _is_complex,
    np.isrealobj: lambda x: not _is_complex(x),
}
