"""Calling the user's function on a symbolic point, and saying why if that cannot be done."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.axes.frame import InputError
from ..._core.calls.calling import Call
from ..._core.calls.comparing import comparing, mark
from ..._core.calls.symbolic import as_vector, is_symbolic, random_ancestors, trace
from ..._core.windows.window import Region
from ..terms.fields.basis import tracing
from .unused import warn_of_dropped_covariates


def graph_of(f: Callable[..., Any], region: Region) -> tuple[TensorVariable, TensorVariable] | None:
    """A point `(d,)` and f there; or, for code such as x[:, None], rows `(n, d)` and `(n, k)`.

    None if f is ordinary Python code that uses no model variable.
    """
    symbolic = _returns_graph(Call(f, frame=region.frame), region)
    used = _random_names(f)
    if symbolic is False:
        if used:
            raise _not_symbolic(used)
        return None
    try:
        return at_a_point(f, region)
    except Exception as error:
        try:
            rows = pt.tensor("x", dtype="float64", shape=(None, region.d))
            return rows, at_rows(f, region, rows)
        except Exception:
            if symbolic or used:
                raise _not_symbolic(used, error) from error
            return None


def at_a_point(f: Callable[..., Any], region: Region) -> tuple[TensorVariable, TensorVariable]:
    point = pt.tensor("point", dtype="float64", shape=(region.d,))
    with tracing(), comparing() as computed:
        out = trace(Call(f, frame=region.frame), region.argument(point))
    warn_of_dropped_covariates(computed, out)
    return point, out if out.ndim == 0 else as_vector(out)


def at_rows(f: Callable[..., Any], region: Region, rows: TensorVariable) -> TensorVariable:
    """The outputs `(n, k)` of f at symbolic rows `(n, d)`."""
    with comparing() as computed:
        out = Call(f, frame=region.frame).apply(mark(region.argument(rows.T)), {})
    out = pt.stack(out) if isinstance(out, (list, tuple)) else out
    out = (pt.atleast_2d(out) + pt.zeros_like(rows[:, 0])).T
    warn_of_dropped_covariates(computed, out)
    return out


def _returns_graph(call: Call, region: Region) -> bool | None:
    """Whether `f` returns a PyTensor graph; None if it cannot be called on numbers at all."""
    # An HSGP takes its centre and extent from the first points it sees, so these span the window.
    inside = region.spread(region.p + 3)
    for x in (
        region.argument(np.hstack([region.low, region.high, inside])),
        region.argument(inside).T[0],
    ):
        try:
            with np.errstate(all="ignore"):
                return is_symbolic(call.apply(x, {}))
        except Exception:
            continue
    return None


def _random_names(f: Callable[..., Any]) -> list[str]:
    """Names in the body of `f` that stand for random variables."""
    if not inspect.isfunction(f):
        return []
    loaded = {i.argval for i in dis.get_instructions(f) if i.opname == "LOAD_GLOBAL"}
    scope = {name: f.__globals__[name] for name in loaded if name in f.__globals__}
    scope |= inspect.getclosurevars(f).nonlocals
    return [k for k, v in scope.items() if isinstance(v, TensorVariable) and random_ancestors([v])]


def _not_symbolic(used: list[str], error: Exception | None = None) -> Exception:
    names = f" ({', '.join(used)})" if used else ""
    cause = f" On a symbolic point it raised {type(error).__name__}: {error}" if error else ""
    if isinstance(error, InputError):
        return error
    if isinstance(error, KeyError):
        return ValueError(cause.strip())
    return TypeError(
        f"The function uses model variables{names} but is not symbolic. Write it with pm.math or "
        "pytensor.tensor operations, without math, SciPy, `if` or .eval(). Wrap a raster, a table "
        f"or any other fixed function of place in pz.Covariate, and call that.{cause}"
    )
