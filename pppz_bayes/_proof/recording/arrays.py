"""NumPy's functions of whole arrays, on symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from .symbols import (
    Symbol,
    SymbolArray,
    as_symbol,
    elementwise,
    matmul,
    plain,
    reduce,
    refuse,
    symbolic,
)

# NumPy's own code for these only moves the items of an object array, adds them or multiplies them.
_AS_THEY_ARE = """
    append array_split atleast_1d atleast_2d block broadcast_arrays broadcast_to column_stack
    concatenate copy cross cumprod cumsum delete diag diagonal diff einsum empty_like expand_dims
    flip full_like hstack insert kron moveaxis ndim ones_like outer ravel repeat reshape roll shape
    size split squeeze stack swapaxes take tensordot tile trace transpose trapezoid tril triu vstack
    zeros_like
"""
_PASSED_ON = {getattr(np, name) for name in _AS_THEY_ARE.split()}
# Where these give one number, it is an array without axes, which can be changed in place.
_GIVE_ARRAYS = {np.where, np.select, np.copy, np.tensordot, np.tile, np.roll}
_GIVE_ARRAYS |= {np.zeros_like, np.ones_like, np.full_like, np.empty_like}
_GIVE_VIEWS = {np.reshape, np.squeeze, np.transpose, np.broadcast_to}
# A determinant is written out in full, which takes n! products.
_LARGEST_DETERMINANT = 5

Axis = int | Sequence[int] | None


def array_function(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """The result of one of NumPy's functions, of which some argument holds symbols."""
    result = _result(function, *args, **options)
    if type(result) is Symbol and function in _GIVE_ARRAYS | _GIVE_VIEWS:
        return result.stored_as("array" if function in _GIVE_ARRAYS else "view")
    return result


def _result(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    if function in _REWRITTEN:
        return _REWRITTEN[function](*args, **options)
    if function not in _PASSED_ON:
        refuse(f"the function {function.__module__}.{function.__name__}")
    options = {name: _unwrapped(value) for name, value in options.items()}
    if function.__name__.endswith("_like") and options.get("dtype") in (float, complex):
        options["dtype"] = object
    if function is np.full_like:
        filled = np.empty_like(plain(args[0]))
        filled[...] = args[1]
        return symbolic(filled)
    return symbolic(function(*_unwrapped(args), **options))


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return plain(value) if isinstance(value, Symbol | SymbolArray) else value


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
    return _dot(a, plain(b).T)


def _polyval(p: Any, x: Any) -> Any:
    value = 0.0 * x if len(plain(p)) < 2 else 0.0
    for i, coefficient in enumerate(plain(p)):
        value = elementwise("add", elementwise("multiply", value, x) if i else value, coefficient)
    return value


def _norm(x: Any, ord: float | None = None, axis: int | None = None) -> Any:
    if ord not in (None, 1, 2, np.inf) or (ord and axis is None and plain(x).ndim > 1):
        refuse(f"np.linalg.norm with ord={ord}")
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


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else elementwise("maximum", a, a_min)
    return a if a_max is None else elementwise("minimum", a, a_max)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = elementwise("where", condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """The first value plus one ramp for each segment, which shows that there is no jump."""
    xp = np.asarray(xp, float)
    fp = plain(fp)
    if not (np.diff(xp) > 0).all():
        refuse("np.interp with places that do not increase")
    start, end = (elementwise("positive", places) for places in (xp[:-1], xp[1:]))
    along = (_clip(plain(x)[..., None], start, end) - start) / (end - start)
    return fp[0] + reduce("add", along * elementwise("subtract", fp[1:], fp[:-1]), -1)


def _is_complex(x: Any) -> bool:
    return any(as_symbol(item).imag_term is not None for item in plain(x).flat)


_REWRITTEN: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: lambda condition, a, b: elementwise("where", condition, a, b),
    np.real: partial(elementwise, "real"),
    np.imag: partial(elementwise, "imag"),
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
    np.dot: _dot,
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
