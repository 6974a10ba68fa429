"""Making `==`, `np.where` and `np.isin` mean on a symbolic point what they mean on numbers.

In PyTensor `x == 2` is plain False, so a term that holds it vanishes without a word. While a user's
function is traced, its point and what its operators make of that are therefore of a class that
compares by value. Afterwards they are ordinary tensors again. This module loads PyTensor.
"""

from __future__ import annotations

import dis
import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from types import FrameType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.subtensor import Subtensor

from ..axes.labels import as_positions

_MARKED: ContextVar[list[TensorVariable] | None] = ContextVar("marked", default=None)
# What these make of a point equals a given number on a set of no size.
_NEVER_LEVEL = (pt.add, pt.sub, pt.mul, pt.true_div, pt.pow, pt.sqrt, pt.neg, pt.abs)
_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor")
_OTHERS = ("neg", "abs", "invert", "lt", "le", "gt", "ge", "floor", "ceil", "getitem")
_LIBRARIES = {"pytensor", "pymc", "pppz_bayes", *sys.stdlib_module_names}


class Comparable(TensorVariable):
    """If its tag has `categories`, it holds positions among them, and equals their labels too."""

    def __hash__(self) -> int:
        if _looks_up_a_value(sys._getframe(1)):
            raise TypeError("A symbol is never found in a set or a dict. Use np.isin or np.select.")
        return super().__hash__()

    def __eq__(self, other: object) -> Any:
        return self._compared(pt.eq, other)

    def __ne__(self, other: object) -> Any:
        return self._compared(pt.neq, other)

    def _compared(self, op: Callable[..., TensorVariable], other: Any) -> Any:
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if caller.startswith(("pytensor.", "pymc.")):  # They ask whether it is that very number.
            return NotImplemented
        items = other if isinstance(other, (list, tuple)) else [other]
        if not all(np.isscalar(item) or isinstance(item, np.ndarray) for item in items):
            return NotImplemented
        if hasattr(self.tag, "categories"):
            other = as_positions(other, self.tag.categories)
        value, other = _in_its_precision(self, other)
        numbers = np.asarray(other)
        return mark(op(value, numbers)) if numbers.dtype.kind in "biufc" else NotImplemented

    def __bool__(self) -> bool:
        if self.owner is None or self.owner.op not in (pt.eq, pt.neq):
            return super().__bool__()
        ops = [node.op for node in toposort(self.owner.inputs)]
        if all(op in _NEVER_LEVEL or isinstance(op, (Subtensor, DimShuffle)) for op in ops):
            return bool(self.owner.op == pt.neq)  # A guard such as `if x == 0` is passed over.
        raise TypeError(
            "`if`, `in`, `and` and `or` need one answer, but a symbolic comparison has one for "
            "each place. Write np.where(value == 2, yes, no) or np.isin(value, [2, 3]), and & or |."
        )

    def __floordiv__(self, other: Any) -> Any:
        # PyTensor rewrites x // 1 as x, though x may be a float.
        if np.isscalar(other) and other == 1 and self.dtype.startswith("float"):
            return pt.floor(self)
        return super().__floordiv__(other)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return mark(_SYMBOLIC.get(function, function.__wrapped__)(*args, **kwargs))


def _looks_up_a_value(frame: FrameType) -> bool:
    """Whether the user's own code is running `in` or `.get`, and not on a cache that it fills."""
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    if package in _LIBRARIES or "-packages" in frame.f_code.co_filename:
        return False
    steps = list(dis.get_instructions(frame.f_code))
    if any(step.opname == "STORE_SUBSCR" for step in steps):
        return False
    now = [step for step in steps if step.offset <= frame.f_lasti][-1]
    # A call starts at the same line and column as the method that it calls.
    starts = [step.positions[::2] for step in steps if step.argval == "get" and step.positions]
    return now.opname == "CONTAINS_OP" or (now.positions or ())[::2] in starts


def _in_its_precision(value: TensorVariable, other: Any) -> tuple[TensorVariable, Any]:
    """NumPy compares float32 data with a Python float in float32, where 0.2 is another number."""
    is_weak = type(other) is float and abs(other) < 1e38  # within the range of float32
    if is_weak and getattr(value.tag, "was_float32", False) and float(np.float32(other)) != other:
        return pt.cast(value, "float32"), np.float32(other)
    return value, other


def _round(a: TensorVariable, decimals: int = 0) -> TensorVariable:
    scale = np.float64(10.0**decimals)
    return _round(a * scale) / scale if decimals else pt.round(a.astype(float), "half_to_even")


def _where(condition: Any, yes: Any, no: Any) -> TensorVariable:
    # PyTensor would take a small whole number as int8, in which a product soon overflows.
    return pt.switch(condition, *(np.asarray(v) if np.isscalar(v) else v for v in (yes, no)))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> TensorVariable:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _isin(element: Any, test_elements: Any, *, invert: bool = False) -> TensorVariable:
    found = reduce(operator.or_, [element == v for v in np.ravel(test_elements)], np.False_)
    return ~found if invert else found


_SYMBOLIC: dict[Any, Callable[..., Any]] = {np.where: _where, np.select: _select, np.isin: _isin}
_SYMBOLIC |= {np.round: _round, np.around: _round}


def _marking(method: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **kwargs: mark(method(*args, **kwargs))


for _name in ("__lt__", "__le__", "__gt__", "__ge__"):
    _plain = getattr(TensorVariable, _name)
    setattr(Comparable, _name, lambda a, b, plain=_plain: plain(*_in_its_precision(a, b)))
for _name in (*_BINARY, *(f"r{name}" for name in _BINARY), *_OTHERS):
    setattr(Comparable, f"__{_name}__", _marking(getattr(Comparable, f"__{_name}__")))
for _name in ("astype", "round"):
    setattr(Comparable, _name, _marking(getattr(TensorVariable, _name)))


def mark(value: Any) -> Any:
    """The same object. If it is a plain tensor, it compares by value until the trace ends."""
    marked = _MARKED.get()
    if marked is not None and type(value) is TensorVariable:
        value.__class__ = Comparable
        marked.append(value)
    return value


@contextmanager
def comparing() -> Iterator[list[TensorVariable]]:
    """The span of a trace. Yields the tensors that are marked, here or in a block around it."""
    if (outer := _MARKED.get()) is not None:
        yield outer
        return
    marked: list[TensorVariable] = []
    token = _MARKED.set(marked)
    try:
        yield marked
    finally:
        _MARKED.reset(token)
        for value in marked:
            value.__class__ = TensorVariable
