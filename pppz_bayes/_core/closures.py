"""Keeping a function as it is now, though the names that it uses may be bound again later."""

from __future__ import annotations

import dis
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any


def frozen(f: Any, module: Any = None, seen: dict[int, Any] | None = None) -> Any:
    """A copy of `f`, and of the helpers from its own module, with their names' present values.

    A lambda made in a loop would otherwise see only the loop's last value. Names to which the
    function itself assigns, such as a counter, stay shared.
    """
    seen = {} if seen is None else seen
    if type(f) is partial:
        return partial(frozen(f.func, module, seen), *f.args, **f.keywords)
    if not isinstance(f, FunctionType) or (module is not None and f.__globals__ is not module):
        return f
    if id(f) in seen:
        return seen[id(f)]
    used = [(i.opname, i.argval) for i in _instructions(f.__code__)]
    shared = any(op == "STORE_GLOBAL" for op, _ in used)
    names, old = f.__globals__ if shared else dict(f.__globals__), f.__closure__ or ()
    cells = [
        cell if ("STORE_DEREF", name) in used else CellType()
        for name, cell in zip(f.__code__.co_freevars, old)
    ]
    copy = seen[id(f)] = FunctionType(f.__code__, names, f.__name__, f.__defaults__, tuple(cells))
    copy.__kwdefaults__, copy.__dict__ = f.__kwdefaults__, f.__dict__
    for cell, source in zip(cells, old):
        with suppress(ValueError):  # The name is not bound yet.
            if cell is not source:
                cell.cell_contents = frozen(source.cell_contents, f.__globals__, seen)
    for op, name in used:
        if op == "LOAD_GLOBAL" and name in names and not shared:
            names[name] = frozen(f.__globals__[name], f.__globals__, seen)
    return copy


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
