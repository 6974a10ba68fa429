"""Keeping a function as it is now, though the names that it uses may be bound again later."""

from __future__ import annotations

import dis
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any


def frozen(f: Any) -> Any:
    """A copy of `f`, and of the helpers from its own module, with their names' present values.

    A lambda made in a loop would otherwise see only the loop's last value. Names to which the
    function itself assigns, such as a counter, stay shared. Anything else is returned as it is.
    """
    return _frozen(f, None, {})


def _frozen(value: Any, module: dict[str, Any] | None, copies: dict[int, FunctionType]) -> Any:
    """`module` is the globals of the functions to copy. `copies` has those made so far, by id."""
    if type(value) is partial:
        return partial(_frozen(value.func, module, copies), *value.args, **value.keywords)
    if not isinstance(value, FunctionType):
        return value
    if module is not None and value.__globals__ is not module:
        return value
    return copies.get(id(value)) or _copy(value, copies)


def _copy(f: FunctionType, copies: dict[int, FunctionType]) -> FunctionType:
    module, closure = f.__globals__, f.__closure__ or ()
    assigned_cells = _names_in(f.__code__, "STORE_DEREF")
    shares_globals = bool(_names_in(f.__code__, "STORE_GLOBAL"))
    new_globals = module if shares_globals else dict(module)
    new_closure = tuple(
        cell if name in assigned_cells else CellType()
        for name, cell in zip(f.__code__.co_freevars, closure)
    )
    copy = FunctionType(f.__code__, new_globals, f.__name__, f.__defaults__, new_closure)
    copy.__kwdefaults__, copy.__dict__ = f.__kwdefaults__, f.__dict__
    copies[id(f)] = copy  # before its names are filled in, since one of them may be f itself

    for new_cell, cell in zip(new_closure, closure):
        if new_cell is not cell:
            with suppress(ValueError):  # The name is not bound yet.
                new_cell.cell_contents = _frozen(cell.cell_contents, module, copies)
    if not shares_globals:
        for name in _names_in(f.__code__, "LOAD_GLOBAL") & module.keys():
            new_globals[name] = _frozen(module[name], module, copies)
    return copy


def _names_in(code: CodeType, operation: str) -> set[str]:
    """The names to which this code, or a function inside it, applies a bytecode operation."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == operation}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant, operation)
    return names
