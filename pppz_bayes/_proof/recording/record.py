"""Calling a function once on symbols, to get its formula."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.budget import OutOfBudget
from ..._core.calls.symbolic import SymbolicFunction
from ..._core.checks import Array
from ..._core.doubts import withheld
from ..._core.function import Function
from ..formula import Formula
from ..tape import CannotFollow, Tape, Term
from .labels import assume_defined
from .stats import following_stats
from .symbols import Recording, Symbol, SymbolArray, as_symbol, plain, symbolic

# This many operations take about 0.2 s to record.
USUAL_LIMIT = 20_000
# Derivatives may make the tape this many times as long as the limit on the function itself.
_ROOM_FOR_DERIVATIVES = 4


def record(
    function: Function, *, vectorized: bool = False, limit: int = USUAL_LIMIT, depth: float = np.inf
) -> Formula:
    """The formula of a function, in the user's own coordinates, with its draws as parameters.

    `vectorized` says that the function takes only arrays of points. Raises `CannotFollow`. The
    formula is the function only where the tape's assumptions hold, and code can tell symbols from
    numbers. `follow` checks both.
    """
    function.probe()
    region = function.window
    example = [function.region.unstretched(function.region.spread(1))[:, 0]]
    example += [np.ravel(draws[..., 0]) for draws in function.call.draws.values()]
    tape = Recording(limit, np.concatenate(example), depth)
    inputs: list[Term] = []

    def new_symbols(shape: tuple[int, ...], is_complex: bool) -> Array:
        symbols = np.empty(shape, object)
        for position in np.ndindex(shape):
            real = tape.input(len(inputs))
            inputs.append(real)
            imaginary = None
            if is_complex:
                imaginary = tape.input(len(inputs))
                inputs.append(imaginary)
            symbols[position] = Symbol(real, imaginary)
        return symbols

    point = new_symbols(() if region.scalar else (region.p,), region.complex)
    named = {}
    parameter_rows = {}
    for name, draws in function.call.draws.items():
        if draws.dtype.kind not in "iuf":
            tape.refuse(f"the parameter {name}, which is not real")
        first = len(inputs)
        shape = draws.shape[:-1]
        named[name] = new_symbols(shape, False)
        parameter_rows[name] = np.arange(first, len(inputs)).reshape(shape)

    # The calls on numbers give any doubt.
    with tape.active(), following_stats(), withheld(), np.errstate(all="ignore"):
        try:
            values = _flattened(_call(function, point, named, vectorized))
        except OutOfBudget:
            raise
        except Exception as error:
            reason = tape.refusal or f"code that fails on symbols ({type(error).__name__}: {error})"
            raise CannotFollow(reason) from error
    if tape.refusal:
        raise CannotFollow(tape.refusal)
    tape.limit *= _ROOM_FOR_DERIVATIVES
    tape.depth = np.inf
    outputs = _real_outputs(values, function, tape)
    assume_defined(tape, tape.never_nan)
    return Formula(inputs, outputs, region.d, parameter_rows, function.complex)


def _call(function: Function, point: Array, named: dict[str, Array], vectorized: bool) -> Any:
    call = function.call
    if isinstance(call.f, SymbolicFunction):
        from .graphs import run_graph

        given = {call.f._x: point} | {call.f._named[name]: named[name] for name in named}
        return run_graph(given, [call.f._out])
    function.budget.charge(np.zeros(1, int))
    if vectorized:
        point = point[..., None]
        named = {name: value[..., None] for name, value in named.items()}
    x = symbolic(point)
    if isinstance(x, SymbolArray):
        x.frame = call.frame
    with call.frame.active():
        return call.f(x, *call.args, **{name: symbolic(value) for name, value in named.items()})


def _flattened(out: Any) -> list[Symbol]:
    if isinstance(out, list | tuple):
        return [symbol for part in out for symbol in _flattened(part)]
    return [as_symbol(item) for item in plain(out).flat]


def _real_outputs(values: list[Symbol], function: Function, tape: Tape) -> list[Term]:
    if function.complex:
        outputs = [part for value in values for part in value.parts]
    else:
        outputs = [value.term for value in values if value.imag_term is None]
    if len(outputs) != function.m:
        tape.refuse("code that returns other values for symbols than for numbers")
    levels = np.broadcast_to(function.level, (function.m, 1))[:, 0]
    return [output - float(level) for output, level in zip(outputs, levels)]
