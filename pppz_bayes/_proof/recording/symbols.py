"""The numbers and arrays that the user's function gets while it is recorded.

They answer NumPy's protocols, and write each operation on a tape. Whatever cannot be written, such
as `float(x)` or `if x > 0`, spoils the record. From then on, and once the call has ended, a symbol
acts as its number at one point of the window. So the function never meets an error of ours, and
it may keep its arguments.

Each symbol has the dtype that its number would have, and all the items of an array have the same.
What is right only for some values, such as a sum of integers, adds an assumption to the tape.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from importlib import import_module
from typing import Any, Literal, NoReturn

import numpy as np
from scipy import special

from ..._core.axes.frame import Frame
from ..._core.checks import Array
from ..program import Program
from ..tape import Tape, Term
from .complex import COMPLEX, Parts
from .dtypes import ON_TRUTH_VALUES, require_exact, result_type
from .labels import (
    SKIPPED,
    called_by_pandas,
    has_labels,
    is_table,
    labels_of_part,
    shared_labels,
    table_like,
)
from .real import REAL

_TAPE: ContextVar[Recording] = ContextVar("tape")
_UMATH = import_module("numpy._core.umath")  # It has the ufunc behind an array's `clip`.
_ALIAS = "a change in place, such as -=, to an array that has two names"
_TRUTH_SUM = "a sum of truth values, which is a count in Python and an `or` in NumPy (start from 0)"
# pandas leaves an operation to an operand whose priority is above its own, which is 4,000 at most.
_ABOVE_PANDAS = 5000
# A type with one of these may give arithmetic a meaning of its own.
_OWN_ARITHMETIC = ("__array_ufunc__", "__array_priority__", "__array_wrap__")
# The dtypes of constants: NumPy's numbers, but for those of extended precision.
_NUMBERS = "?" + np.typecodes["AllInteger"] + "efdFD"
_ASSOCIATIVE = frozenset(
    """add multiply maximum minimum fmax fmin logaddexp logical_and logical_or logical_xor
    bitwise_and bitwise_or bitwise_xor""".split()  # noqa: SIM905
)

_OPERATORS = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power",
    "mod": "remainder", "floordiv": "floor_divide",
    "and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor",
}  # fmt: skip
_ONE_WAY_OPERATORS = {
    "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal",
    "ne": "not_equal", "neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert",
}  # fmt: skip
_CONVERSIONS: dict[Callable[..., Any], str] = {
    bool: "a test of a value, as in `if`, `and`, max() or a sort (np.where can be followed)",
    float: "a conversion to float, as in the math module, a solver, or an array of dtype float",
    complex: "a conversion to complex, as in the cmath module or an array of dtype complex",
    int: "a conversion to int",
    round: "round() (np.round can be followed)",
    hash: "a value as a key, as in a cache",
}


class Recording(Tape):
    """A tape that knows the numbers `(inputs,)` for which its inputs stand."""

    def __init__(self, limit: int, example: Array, depth: float = np.inf) -> None:
        super().__init__(limit, depth)
        self.example = example
        # Terms whose NaN the code would not pass on as the record does, each with that code's name.
        self.never_nan: dict[Term, str] = {}

    @cached_property
    def numbers(self) -> Array:
        """The value of each term. No symbol is made once these have been asked for."""
        return Program(self.terms)(self.example[:, None])[:, 0]

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _TAPE.set(self)
        try:
            yield
        finally:
            _TAPE.reset(token)


def refuse(what: str) -> NoReturn:
    _TAPE.get().refuse(what)


def assume_no_nan(value: Any, what: str) -> None:
    for symbol in map(as_symbol, plain(value).flat):
        _TAPE.get().never_nan.update(dict.fromkeys(symbol.terms, what))


def _note_if_seen_by_pandas(*values: Any) -> None:
    """Inside a pandas or xarray object, a symbol is never taken for a missing value."""
    tape = _TAPE.get(None)
    if tape is not None and called_by_pandas():
        for value in values:
            for item in np.asarray(value).flat if isinstance(value, np.ndarray) else [value]:
                if type(item) is Symbol and item.term.tape is tape:
                    tape.never_nan.update(dict.fromkeys(item.terms, SKIPPED))


def labels_of(*operands: Any) -> Any:
    return shared_labels(_TAPE.get(), operands)


def follow_call(
    what: str, on_symbols: Callable[..., Any], on_numbers: Any, /, *args: Any, **options: Any
) -> Any:
    """The way in for all that is done to symbols. `what` names it, should it spoil the record."""
    tape = _TAPE.get(None)
    if tape is not None and _errors_are_watched(on_numbers):
        tape.spoil("errstate, with which numbers can take another way through the code")
    if tape is not None and not tape.refusal:
        try:
            result = on_symbols(*args, **options)
            _note_if_seen_by_pandas(result, *args)
            return result
        except Exception:
            tape.spoil(what)
    out = None
    if isinstance(on_numbers, np.ufunc) and options.get("out"):
        (out,) = options.pop("out")
    result = on_numbers(*_numbers(args), **{k: _numbers(v) for k, v in options.items()})
    if out is not None:
        np.asarray(out)[...] = result
    return result


def _errors_are_watched(operation: Any) -> bool:
    """Whether an invalid value would raise or warn. A symbol would do neither."""
    settings = list(np.geterr().values())
    if isinstance(operation, np.ufunc) and not hasattr(np, operation.__name__):
        settings += [value for name, value in special.geterr().items() if name != "memory"]
    return any(setting != "ignore" for setting in settings)


def _numbers(value: Any) -> Any:
    """The same with numbers in place of symbols."""
    if type(value) is Symbol:
        return value._number("a value in another thread, or one kept from an earlier call")
    if type(value) in (list, tuple):
        return type(value)(map(_numbers, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        items = [0.0 if item is None else _numbers(item) for item in value.flat]
        return np.array(items).reshape(value.shape)
    return value


def holds_symbols(value: Any) -> bool:
    """Whether this is a symbol, or has items that may be."""
    if type(value) in (list, tuple):
        return any(map(holds_symbols, value))
    return type(value) is Symbol or getattr(value, "dtype", None) == np.dtype(object)


class Symbol:
    """One number of the dtype `scalar_type`. If it is complex, it has an `imag_term`."""

    __slots__ = ("imag_term", "scalar_type", "storage", "term")
    shape = ()
    ndim = 0
    size = 1
    __pandas_priority__ = _ABOVE_PANDAS

    def __init__(
        self, term: Term, imag_term: Term | None = None, scalar_type: type | None = None
    ) -> None:
        self.term = term
        self.imag_term = imag_term
        self.scalar_type = scalar_type or (np.float64 if imag_term is None else np.complex128)
        # A number stays as it is under `-=`. An array without axes, as np.where gives, is changed
        # under all its names. The symbol is then "stale", and to use it spoils the record.
        self.storage: Literal["number", "array", "view", "stale"] = "number"

    def stored_as(self, storage: Literal["array", "view"]) -> Symbol:
        other = Symbol(self.term, self.imag_term, self.scalar_type)
        other.storage = storage
        return other

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` sends a symbol the way that it sends the number it stands for."""
        return self.scalar_type

    @property
    def terms(self) -> list[Term]:
        return [self.term] if self.imag_term is None else [self.term, self.imag_term]

    @property
    def parts(self) -> Parts:
        return Parts(self.term, self.imag_term or self.term.tape.term(0.0))

    def _number(self, what: str) -> Any:
        """The number at the example. To have asked for it spoils the record."""
        tape = self.term.tape
        assert isinstance(tape, Recording)
        tape.spoil(what)
        real = tape.numbers[self.term.index]
        if self.imag_term is not None:
            return np.complex128(complex(real, tape.numbers[self.imag_term.index]))
        return real.astype(self.scalar_type)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        on_numbers = ufunc if method == "__call__" else getattr(ufunc, method)
        what = f"{ufunc.__name__} in a way that is not followed"
        return follow_call(what, partial(_ufunc, ufunc, method), on_numbers, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from .arrays import array_function

        what = f"{function.__name__} in a way that is not followed"
        return follow_call(what, partial(array_function, function), function, *args, **options)

    def __getattr__(self, name: str) -> Any:
        _note_if_seen_by_pandas(self)  # Whatever takes an object in asks what it is.
        if name in ("real", "imag"):
            return getattr(np, name)(self)
        if name in REAL and hasattr(np, name):
            return partial(getattr(np, name), self)  # as NumPy asks of a plain object array's items
        if name.startswith("_") or not hasattr(np.float64, name):
            raise AttributeError(name)
        if hasattr(np.ndarray, name) and self.term.tape is _TAPE.get(None):
            return getattr(np.array(self, object).view(SymbolArray), name)
        return getattr(self._number(f"the attribute {name}"), name)

    def __deepcopy__(self, memo: Any = None) -> Symbol:
        return self

    __copy__ = __deepcopy__

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._number("a pickle of a value").__reduce_ex__(protocol)

    def __format__(self, specification: str) -> str:
        if self.term.tape is _TAPE.get(None) and not self.term.tape.refusal:
            return "<symbol>"
        return format(self._number("a value as text"), specification)

    def __repr__(self) -> str:
        return format(self)


def _operator(name: str, *operands: Any) -> Any:
    """Python's operators can differ from NumPy's on single numbers, and a symbol stands for both:
    the user may call f with a float, and an array of objects hides its dtype from its items."""
    for table in filter(is_table, operands):  # pandas and xarray keep track of several axes.
        return table_like(table, plain(elementwise(name, *map(plain, operands))))
    result = elementwise(name, *operands)
    if type(result) is Symbol and name in ("add", "power"):
        a, b = (as_symbol(operand).term for operand in operands)
        if name == "power":
            a.tape.has_python_root |= not (b.name == "constant" and b.parameter.is_integer())
        elif result.scalar_type is np.bool_:
            a.tape.assume(a + b, -0.5, 1.5, _TRUTH_SUM)
    return result


def _define_operators() -> None:
    def method(short: str, name: str, reflected: bool) -> Callable[..., Any]:
        on_symbols = partial(_operator, name)
        on_numbers = getattr(operator, f"__{short}__")
        order = -1 if reflected else 1
        return lambda *operands: follow_call(name, on_symbols, on_numbers, *operands[::order])

    def in_place(short: str) -> Callable[..., Any]:
        def change(self: Symbol, other: Any) -> Any:
            result = getattr(self, f"__{short}__")(other)
            if self.storage == "view":
                self.term.tape.spoil(_ALIAS)
            if self.storage == "array" and type(result) is Symbol:
                self.storage = "stale"
                result = result.stored_as("array")
            return result

        return change

    def conversion(convert: Callable[..., Any], what: str) -> Callable[..., Any]:
        return lambda self, *more: convert(self._number(what), *more)

    for short, name in (_OPERATORS | _ONE_WAY_OPERATORS).items():
        setattr(Symbol, f"__{short}__", method(short, name, reflected=False))
    for short, name in _OPERATORS.items():
        setattr(Symbol, f"__r{short}__", method(short, name, reflected=True))
        setattr(Symbol, f"__i{short}__", in_place(short))
    for convert, what in _CONVERSIONS.items():
        setattr(Symbol, f"__{convert.__name__}__", conversion(convert, what))


class SymbolArray(np.ndarray):
    """An object array of symbols and numbers. A whole point has the `frame` of its window. One that
    stands for a Series or a DataArray has its `labels`."""

    frame: Frame | None = None
    labels: Any = None

    __array_ufunc__ = Symbol.__array_ufunc__  # type: ignore[assignment]
    __array_function__ = Symbol.__array_function__  # type: ignore[assignment]

    def __array_finalize__(self, source: Any) -> None:
        if getattr(source, "labels", None) is not None and source.shape == self.shape:
            self.labels = source.labels

    def __getattr__(self, name: str) -> Any:
        _note_if_seen_by_pandas(self)
        raise AttributeError(f"an array has no attribute {name!r}")

    @property
    def __pandas_priority__(self) -> int:
        return 0 if self.labels is None else _ABOVE_PANDAS

    __array_priority__ = __pandas_priority__  # type: ignore[assignment]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str) and self.frame is not None:
            index = self.frame.axis(index)
        part = super().__getitem__(_as_index(index))
        labels = self._labels_at(index)
        if isinstance(part, SymbolArray):
            part.labels = labels
        return part

    def __setitem__(self, index: Any, value: Any) -> None:
        def converted(value: Any) -> Any:
            if self.labels is not None and labels_of(value) is not None:
                refuse("a write of one pandas or xarray object into another")
            self._labels_at(index)
            return cast(value, type_of(self))[()]

        value = follow_call("a write into an array", converted, lambda value: value, value)
        super().__setitem__(_as_index(index), value)

    def _labels_at(self, index: Any) -> Any:
        def on_symbols() -> Any:
            return labels_of_part(_TAPE.get(), labels_of(self, index), index)

        return None if self.labels is None else follow_call("an index", on_symbols, lambda: None)

    def __iter__(self) -> Iterator[Any]:
        return super(SymbolArray, self.to_numpy()).__iter__()

    def to_numpy(self) -> SymbolArray:
        return np.asarray(self).view(SymbolArray)

    values = property(to_numpy)

    def fill(self, value: Any) -> None:
        self.to_numpy()[...] = value

    def var(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if self.labels is not None and self.labels.name is None:  # It stands for a Series.
            options.setdefault("ddof", 1)
        return np.var(self, *args, **options)

    def std(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.sqrt(self.var(*args, **options))

    def clip(self, *limits: Any, **options: Any) -> Any:  # type: ignore[override]
        return (
            super().clip(*limits, **options)
            if self.labels is None
            else np.clip(self, *limits, **options)
        )

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other) if self.labels is None else self @ other

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return np.real(self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return np.imag(self)

    def conj(self) -> Any:
        return np.conjugate(self)

    conjugate = conj

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        def on_symbols(array: Any) -> Any:
            return symbolic(cast(array, np.dtype(dtype).type).copy(), self.labels)

        if np.dtype(dtype) == object:
            return self.copy()
        return follow_call("astype", on_symbols, lambda a: a.astype(dtype, *args, **options), self)


def _as_index(index: Any) -> Any:
    parts = index if isinstance(index, tuple) else (index,)
    if any(isinstance(part, Symbol | SymbolArray) for part in parts):
        tape = _TAPE.get(None)
        if tape is not None:
            tape.spoil("an index that depends on the point (np.where can be followed)")
        return _numbers(index)
    return index


def as_symbol(value: Any) -> Symbol:
    """A symbol as it is, or a number as a constant."""
    tape = _TAPE.get()
    if type(value) is Symbol:
        if value.term.tape is not tape:
            refuse("a value kept from an earlier call")
        if value.storage == "stale":
            refuse(_ALIAS)
        return value
    scalar_type = type(value)
    if scalar_type not in (float, int, complex):
        if isinstance(value, np.ndarray) and not value.ndim:
            return as_symbol(plain(value)[()])
        if (
            not isinstance(value, float | int | np.generic)
            or np.result_type(value).char not in _NUMBERS
        ):
            refuse(f"a value of type {scalar_type.__name__}")
        scalar_type = np.result_type(value).type
    if isinstance(value, complex | np.complex64):
        return Symbol(tape.term(float(value.real)), tape.term(float(value.imag)), scalar_type)
    return Symbol(tape.term(float(value)), None, scalar_type)


def operate(name: str, *operands: Any, dtype: type | None = None) -> Symbol:
    """One of NumPy's or SciPy's functions of single numbers. PyTensor gives its own `dtype`."""
    symbols = [as_symbol(operand) for operand in operands]
    if name not in REAL and name not in ON_TRUTH_VALUES:
        refuse(f"the function {name}")
    dtype = dtype or result_type(name, *[symbol.scalar_type for symbol in symbols])
    if dtype is np.bool_:
        name = ON_TRUTH_VALUES.get(name, name)
    terms = [symbol.term for symbol in symbols]
    if issubclass(dtype, np.complexfloating) or any([symbol.imag_term for symbol in symbols]):
        real, imag = _on_parts(name, symbols)
    elif name in REAL:
        real = REAL[name](*terms)
        imag = None
    else:
        refuse(f"the function {name} of integers")
    require_exact(name, dtype, real, terms)
    return Symbol(real, imag, dtype)


def _on_parts(name: str, symbols: list[Symbol]) -> tuple[Term, Term | None]:
    operands = [symbol.parts for symbol in symbols]
    if name == "where" and symbols[0].imag_term is None:
        return Parts(*(REAL[name](symbols[0].term, a, b) for a, b in zip(*operands[1:])))
    if name not in COMPLEX:
        refuse(f"the function {name} of a complex number")
    if not all([np.isfinite(part.parameter) for parts in operands for part in parts]):
        refuse("a complex number that is not finite")
    result = COMPLEX[name](*operands)
    return result if isinstance(result, Parts) else (result, None)


def plain(value: Any) -> Array:
    """An ordinary object array, whose items all have the dtype that NumPy would give it."""
    kind = type(value)
    if kind in (SymbolArray, Symbol, float, int, complex):
        return np.asarray(value, object)
    known = kind in (np.ndarray, np.memmap) or isinstance(value, np.generic)
    if not (known or has_labels(kind.__module__)) and any(
        hasattr(kind, a) for a in _OWN_ARITHMETIC
    ):
        refuse(f"a {kind.__name__}")
    is_mixed = kind in (list, tuple) and holds_symbols(value)
    array = np.stack([plain(item) for item in value]) if is_mixed else np.asarray(value)
    if array.dtype != object:
        return np.fromiter(array.flat, object, array.size).reshape(array.shape)
    types = {_type_of_item(item) for item in array.flat}
    return _converted(array, np.result_type(*types).type) if types else array


def _type_of_item(item: Any) -> type:
    return item.scalar_type if type(item) is Symbol else type(item)


def type_of(value: Any) -> type:
    """The dtype of the number or the array for which this stands."""
    array = plain(value)
    return np.dtype(_type_of_item(array.flat[0]) if array.size else float).type


def cast(value: Any, dtype: type) -> Array:
    """A plain array in this dtype, which is the same one if it is so already."""
    return _converted(plain(value), dtype)


def _converted(array: Array, dtype: type) -> Array:
    def convert(item: Any) -> Any:
        if type(item) is not Symbol:
            return np.asarray(item).astype(dtype)[()]
        if dtype is np.bool_:
            return operate("not_equal", item, 0)
        if not np.can_cast(item.scalar_type, dtype, "same_kind" if is_integer else "safe"):
            refuse(f"a conversion to {dtype.__name__}")
        return operate("positive", item, dtype=dtype)

    if all([_type_of_item(item) is dtype for item in array.flat]):
        return array
    is_integer = issubclass(dtype, np.integer)
    return np.fromiter(map(convert, array.flat), object, array.size).reshape(array.shape)


def symbolic(value: Any, labels: Any = None) -> Any:
    """What NumPy returned, with its object arrays able to record again."""
    if isinstance(value, list | tuple):
        return type(value)(map(symbolic, value))
    if not (isinstance(value, np.ndarray) and value.dtype == object):
        return value
    if not value.ndim:
        return value[()]
    array = value.view(SymbolArray)
    array.labels = labels
    return array


def each(function: Callable[..., Symbol], *operands: Any) -> Any:
    """A function of single numbers, with broadcasting."""
    if all([isinstance(operand, Symbol | float | int | complex) for operand in operands]):
        return function(*operands)
    labels = labels_of(*operands)
    arrays = [plain(operand) for operand in operands]
    _TAPE.get().require_room(np.broadcast(*arrays).size)
    return symbolic(np.frompyfunc(function, len(arrays), 1)(*arrays), labels)


def elementwise(name: str, *operands: Any, dtype: type | None = None) -> Any:
    return each(partial(operate, name, dtype=dtype), *operands)


def _summands(name: str, array: Any, dtype: type | None) -> Array:
    """In the dtype in which NumPy reduces them: it counts truth values, for example."""
    if labels_of(array) is not None:
        assume_no_nan(array, SKIPPED)
    array = plain(array)
    return cast(array, dtype or getattr(np, name).reduce(np.ones(1, type_of(array))).dtype.type)


def reduce(
    name: str,
    array: Any,
    axis: int | Sequence[int] | None,
    keepdims: bool = False,
    dtype: type | None = None,
) -> Any:
    """A sum, product, maximum or the like. Taken in pairs, it has few levels and little error."""
    array = _summands(name, array, dtype)
    axes = tuple(range(array.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    if name not in _ASSOCIATIVE:
        refuse(f"a reduction by {name}")
    moved = np.moveaxis(array, axes, range(len(axes)))
    rows = moved.reshape(-1, *moved.shape[len(axes) :])
    while len(rows) > 1:
        half = len(rows) // 2
        paired = elementwise(name, rows[:half], rows[half : 2 * half])
        rows = np.concatenate([plain(paired), rows[2 * half :]])
    result = rows[0, ...].copy()
    return symbolic(np.expand_dims(result, axes) if keepdims else result)


def accumulate(name: str, array: Any, axis: int = 0, dtype: type | None = None) -> Any:
    totals = getattr(np, name).accumulate(_summands(name, array, dtype), axis)
    return symbolic(totals, labels_of(array))


def matmul(a: Any, b: Any) -> Any:
    labels_of(a, b)
    a = plain(a)
    b = plain(b)
    if b.ndim == 1:
        products = elementwise("multiply", a, b)
    elif a.ndim == 1:
        products = elementwise("multiply", a[:, None], b)
    else:
        products = elementwise("multiply", a[..., None], b[..., None, :, :])
    return reduce("add", products, -1 if b.ndim == 1 else -2, dtype=type_of(products))


def _ufunc(ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    name = ufunc.__name__
    if not any(vars(module).get(name) is ufunc for module in (np, special, _UMATH)):
        refuse(f"the function {name}")  # One of the user's may have any meaning.
    (out,) = options.pop("out", (None,))
    dtype = options.pop("dtype", None)
    dtype = None if dtype in (None, object) else np.dtype(dtype).type
    usual = options.pop("where", True) is True
    if usual and method == "__call__" and not options and dtype in (None, np.float64):
        if dtype:
            inputs = tuple(symbolic(cast(x, dtype), labels_of(x)) for x in inputs)
        result = matmul(*inputs) if name == "matmul" else elementwise(name, *inputs)
    elif usual and method == "reduce":
        result = reduce(name, inputs[0], options.pop("axis", 0), dtype=dtype, **options)
    elif usual and method == "outer" and not (options or dtype):
        a, b = map(plain, inputs)
        result = elementwise(name, a.reshape(a.shape + (1,) * b.ndim), b)
    elif usual and method == "accumulate" and name in ("add", "multiply"):
        result = accumulate(name, inputs[0], dtype=dtype, **options)
    else:
        refuse(f"{name} with options that are not followed")
    if out is None:
        return result
    if out.dtype != object:
        refuse("an array of dtype float to hold values (start from 0 * x, or use np.zeros_like)")
    labels = labels_of(out, result)
    np.asarray(out)[...] = cast(result, type_of(out))
    return out if labels is labels_of(out) else symbolic(out, labels)


_define_operators()
