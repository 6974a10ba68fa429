"""Where pandas and xarray part from NumPy: they match items by label, and their sums skip NaN.

Neither is recorded. A record is made only if neither would have any effect.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..intervals.elementary import MONOTONE
from ..intervals.special import CUMULATIVE
from ..tape import Tape, Term, ancestors
from .real import TRUTH_VALUED

_RECORDER = f"{__package__}.record"
SKIPPED = "pandas or xarray on values that may be NaN, which they skip (drop those, or use NumPy)"


def has_labels(module: str) -> bool:
    return module.startswith(("pandas", "xarray"))


def called_by_pandas() -> bool:
    """Whether pandas or xarray stands between this call and the start of the recording."""
    frame: Any = sys._getframe(2)
    while frame is not None:
        module = frame.f_globals.get("__name__") or ""
        if has_labels(module) or module == _RECORDER:
            return module != _RECORDER
        frame = frame.f_back
    return False


def is_table(value: Any) -> bool:
    """Whether this has labels along several axes."""
    return has_labels(type(value).__module__) and getattr(value, "ndim", 0) > 1


def table_like(table: Any, items: Any) -> Any:
    if hasattr(table, "dims"):
        return table.copy(data=items)
    return type(table)(items, table.index, table.columns)


def shared_labels(tape: Tape, operands: Iterable[Any]) -> Any:
    """The pandas Index of all the operands that have one, or None."""
    shared = None
    for operand in operands:
        labels = _labels_of(tape, operand)
        if shared is None:
            shared = labels
        elif labels is not None and not (labels.equals(shared) and labels.name == shared.name):
            tape.refuse("pandas or xarray objects whose labels differ (use to_numpy())")
    return shared


def _labels_of(tape: Tape, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return getattr(value, "labels", None)
    if not has_labels(type(value).__module__) or not getattr(value, "ndim", 0):
        return None
    if value.ndim > 1:
        tape.refuse("a pandas or xarray object with several axes (use to_numpy())")
    if hasattr(value, "dims"):
        return value.get_index(value.dims[0])
    if not isinstance(value.dtype, np.dtype) and np.any(value.isna()):
        tape.refuse(SKIPPED)
    return value.index.to_flat_index().rename(None) if hasattr(value, "iloc") else None


def labels_of_part(tape: Tape, labels: Any, index: Any) -> Any:
    """The labels of `series[index]`, if that selects what it would of an array."""
    if not isinstance(index, slice):
        index = np.asarray(index)
        if index.dtype != bool and not np.array_equal(labels, np.arange(len(labels))):
            tape.refuse("an item of a pandas or xarray object by its label (use to_numpy())")
    return labels[index]


def assume_defined(tape: Tape, terms: dict[Term, str]) -> None:
    """Assume of each term that it is never NaN, and takes no constant that is not finite. Its text
    names the code for which that matters. A pole does no harm until it can turn into NaN."""
    no = tape.term(0.0)
    # For each term, others that are 0 unless it may be NaN, and unless it may be infinite.
    gaps: dict[Term, Term] = {}
    poles: dict[Term, Term] = {}
    for term in ancestors(terms):
        gap, pole = (_inherited(term, flags, no) for flags in (gaps, poles))
        if not _passes_infinity_on(term):
            gap = gap + pole
        gaps[term] = sum(_own_gaps(term), gap)
        poles[term] = sum(_own_poles(term), pole)
    for term, what in terms.items():
        tape.assume(gaps[term], -np.inf, 0.5, what)


def _inherited(term: Term, flags: dict[Term, Term], no: Term) -> Term:
    inner = [flags[operand] for operand in term.operands]
    if term.name in TRUTH_VALUED or all(flag is no for flag in inner):
        return no
    return term.operands[0].apply("where", *inner[1:]) if term.name == "where" else sum(inner, no)


def _passes_infinity_on(term: Term) -> bool:
    if term.name in ("add", "subtract", "multiply", "divide"):
        return any(a.name == "constant" and not a.equals(0) for a in term.operands)
    return term.name in MONOTONE or term.name in ("negative", "absolute", "whole_power", "where")


def _own_gaps(term: Term) -> Iterator[Term]:
    if term.name == "constant":
        yield term.tape.term(not math.isfinite(term.parameter))
    if term.name == "divide" and _own_poles(term):
        a, b = term.operands
        yield b.apply("equal", 0.0) * a.apply("equal", 0.0)
    low, high = _domain(term)
    if low > -np.inf:
        yield term.operands[0].apply("less", low)
    if high < np.inf:
        yield term.tape.apply("less", high, term.operands[0])
    if term.name in ("gamma", "gammaln", "polygamma"):
        yield term.operands[0].apply("less_equal", 0.0)


def _own_poles(term: Term) -> list[Term]:
    if term.name == "divide":
        b = term.operands[1]
        return [b.apply("equal", 0.0)] if b.name != "constant" or b.equals(0) else []
    if (
        term.name == "power"
        and term.operands[1].name == "constant"
        and term.operands[1].parameter > 0
    ):
        return []
    if term.name in ("power", "yv", "kv") or (
        term.name in MONOTONE and MONOTONE[term.name].infinite_at_ends
    ):
        return [term.operands[0].apply("equal", end) for end in _domain(term) if np.isfinite(end)]
    return []


def _domain(term: Term) -> tuple[float, float]:
    """Of an operation's first operand."""
    if term.name in MONOTONE:
        return MONOTONE[term.name].domain
    if term.name in CUMULATIVE:
        return CUMULATIVE[term.name]
    if term.name in ("power", "yv", "kv") or (term.name in ("jv", "iv") and term.parameter % 1):
        return 0, np.inf
    return -np.inf, np.inf
