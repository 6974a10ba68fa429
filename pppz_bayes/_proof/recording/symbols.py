"""The numbers and arrays that the user's function gets while it is recorded.

They answer NumPy's protocols, and write each operation on a tape. Whatever cannot be written, such
as `float(x)` or `if x > 0`, spoils the record. From then on, and once the call has ended, a symbol
acts as its number at one point of the window. So the function never meets an error of ours, and
it may keep its arguments.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, Literal, NoReturn

import numpy as np
from scipy import special

from ..._core.axes.frame import Frame
from ..._core.checks import Array
from ..program import Program
from ..tape import Tape, Term
from .complex import COMPLEX, Parts
from .real import REAL, TRUTH_VALUED

_TAPE: ContextVar[Tape] = ContextVar("tape")
_ALIAS = "a change in place, such as -=, to an array that has two names"

# What NumPy's arithmetic means when all the operands are true or false.
_ON_TRUTH_VALUES = {
    "add": "logical_or",
    "maximum": "logical_or",
    "bitwise_or": "logical_or",
    "multiply": "logical_and",
    "minimum": "logical_and",
    "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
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

    def __init__(self, limit: int, example: Array) -> None:
        super().__init__(limit)
        self.example = example

    @cached_property
    def numbers(self) -> Array:
        """The value of each term. No symbol is made once these have been asked for."""
        return Program(list(self._terms.values()))(self.example[:, None])[:, 0]

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _TAPE.set(self)
        try:
            yield
        finally:
            _TAPE.reset(token)


def refuse(what: str) -> NoReturn:
    _TAPE.get().refuse(what)


def _follow(
    what: str, on_symbols: Callable[..., Any], on_numbers: Any, *args: Any, **options: Any
) -> Any:
    """The way in for all that is done to symbols. `what` names it, should it spoil the record."""
    tape = _TAPE.get(None)
    if tape is not None and _errors_are_watched(on_numbers):
        tape.spoil("errstate, with which numbers can take another way through the code")
    if tape is not None and not tape.refusal:
        try:
            return on_symbols(*args, **options)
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


class Symbol:
    """One number: real, complex (if it has `imag_term`), or true or false."""

    __slots__ = ("imag_term", "is_truth", "storage", "term")
    shape = ()
    ndim = 0
    size = 1

    def __init__(self, term: Term, imag_term: Term | None = None, is_truth: bool = False) -> None:
        self.term = term
        self.imag_term = imag_term
        self.is_truth = is_truth
        # A number stays as it is under `-=`. An array without axes, as np.where gives, is changed
        # under all its names. The symbol is then "stale", and to use it spoils the record.
        self.storage: Literal["number", "array", "view", "stale"] = "number"

    def stored_as(self, storage: Literal["array", "view"]) -> Symbol:
        other = Symbol(self.term, self.imag_term, self.is_truth)
        other.storage = storage
        return other

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` sends a symbol the way that it sends the number it stands for."""
        if self.is_truth:
            return np.bool_
        return np.float64 if self.imag_term is None else np.complex128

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
        return np.bool_(real) if self.is_truth else real

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        on_numbers = ufunc if method == "__call__" else getattr(ufunc, method)
        what = f"{ufunc.__name__} in a way that is not followed"
        return _follow(what, partial(_ufunc, ufunc, method), on_numbers, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from .arrays import array_function

        what = f"{function.__name__} in a way that is not followed"
        return _follow(what, partial(array_function, function), function, *args, **options)

    def __getattr__(self, name: str) -> Any:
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


def _define_operators() -> None:
    def method(short: str, name: str, reflected: bool) -> Callable[..., Any]:
        on_symbols = partial(elementwise, name)
        on_numbers = getattr(operator, f"__{short}__")
        order = -1 if reflected else 1
        return lambda *operands: _follow(name, on_symbols, on_numbers, *operands[::order])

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
    """An object array of symbols and numbers. A whole point has the `frame` of its window."""

    frame: Frame | None = None

    __array_ufunc__ = Symbol.__array_ufunc__  # type: ignore[assignment]
    __array_function__ = Symbol.__array_function__  # type: ignore[assignment]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str) and self.frame is not None:
            index = self.frame.axis(index)
        return super().__getitem__(_as_index(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(_as_index(index), value)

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
        if np.dtype(dtype) == float:
            return np.real(self)
        if np.dtype(dtype) == complex:
            return self + 0j
        return np.asarray(self).astype(dtype, *args, **options)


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
    if isinstance(value, bool | np.bool_):
        return Symbol(tape.term(float(value)), is_truth=True)
    if isinstance(value, float | int | np.integer | np.float32 | np.float16):
        return Symbol(tape.term(float(value)))
    if isinstance(value, complex | np.complex64):
        return Symbol(tape.term(float(value.real)), tape.term(float(value.imag)))
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_symbol(plain(value)[()])
    refuse(f"a value of type {type(value).__name__}")


def operate(name: str, *operands: Any) -> Symbol:
    """One of NumPy's or SciPy's functions, by name, of single numbers."""
    symbols = [as_symbol(operand) for operand in operands]
    all_truth = all([symbol.is_truth for symbol in symbols])
    if all_truth:
        name = _ON_TRUTH_VALUES.get(name, name)
    if all([symbol.imag_term is None for symbol in symbols]):
        if name not in REAL:
            refuse(f"the function {name}")
        is_truth = name in TRUTH_VALUED or (
            name == "where" and symbols[1].is_truth and symbols[2].is_truth
        )
        return Symbol(REAL[name](*[symbol.term for symbol in symbols]), is_truth=is_truth)
    if name == "where" and symbols[0].imag_term is None:
        pairs = zip(symbols[1].parts, symbols[2].parts)
        real, imag = (REAL[name](symbols[0].term, a, b) for a, b in pairs)
        return Symbol(real, imag)
    if name not in COMPLEX:
        refuse(f"the function {name} of a complex number")
    result = COMPLEX[name](*[symbol.parts for symbol in symbols])
    return Symbol(*result) if isinstance(result, Parts) else Symbol(result)


def plain(value: Any) -> Array:
    """An ordinary object array."""
    if isinstance(value, np.ma.MaskedArray | np.matrix):
        refuse(f"a {type(value).__name__}")
    return np.asarray(value, object)


def symbolic(value: Any) -> Any:
    """What NumPy returned, with its object arrays able to record again."""
    if isinstance(value, list | tuple):
        return type(value)(map(symbolic, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value[()]
    return value


def elementwise(name: str, *operands: Any) -> Any:
    """`operate`, with broadcasting."""
    if all([isinstance(operand, Symbol | float | int | complex) for operand in operands]):
        return operate(name, *operands)
    arrays = [plain(operand) for operand in operands]
    _TAPE.get().require_room(np.broadcast(*arrays).size)
    return symbolic(np.frompyfunc(partial(operate, name), len(arrays), 1)(*arrays))


def reduce(name: str, array: Any, axis: int | Sequence[int] | None, keepdims: bool = False) -> Any:
    """A sum, product, maximum or the like. Taken in pairs, it has few levels and little error."""
    array = plain(array)
    axes = tuple(range(array.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    moved = np.moveaxis(array, axes, range(len(axes)))
    rows = moved.reshape(-1, *moved.shape[len(axes) :])
    if name in ("add", "multiply"):  # These count truth values as numbers.
        rows = plain(elementwise("positive", rows))
    while len(rows) > 1:
        half = len(rows) // 2
        paired = elementwise(name, rows[:half], rows[half : 2 * half])
        rows = np.concatenate([plain(paired), rows[2 * half :]])
    return symbolic(np.expand_dims(rows[0, ...], axes) if keepdims else rows[0, ...])


def matmul(a: Any, b: Any) -> Any:
    a = plain(a)
    b = plain(b)
    if b.ndim == 1:
        return reduce("add", elementwise("multiply", a, b), -1)
    if a.ndim == 1:
        return reduce("add", elementwise("multiply", a[:, None], b), -2)
    return reduce("add", elementwise("multiply", a[..., None], b[..., None, :, :]), -2)


def _ufunc(ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    name = ufunc.__name__
    (out,) = options.pop("out", (None,))
    usual = options.pop("where", True) is True and options.pop("dtype", None) in (None, float, bool)
    if usual and method == "__call__" and not options:
        result = matmul(*inputs) if name == "matmul" else elementwise(name, *inputs)
    elif usual and method == "reduce":
        result = reduce(name, inputs[0], options.pop("axis", 0), **options)
    elif usual and method == "outer" and not options:
        a, b = map(plain, inputs)
        result = elementwise(name, a.reshape(a.shape + (1,) * b.ndim), b)
    elif usual and method == "accumulate" and name in ("add", "multiply"):
        numbers = plain(elementwise("positive", *inputs))
        result = symbolic(ufunc.accumulate(numbers, **options))
    else:
        refuse(f"{name} with options that are not followed")
    if out is None:
        return result
    if out.dtype != object:
        refuse("an array of dtype float to hold values (start from 0 * x, or use np.zeros_like)")
    np.asarray(out)[...] = result
    return out


_define_operators()
