"""Where pandas and xarray part from NumPy: they match items by label, and their sums skip NaN.

Neither is recorded. A record is made only if neither would have any effect.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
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
    """Assume of each term that it leaves no function's domain, and takes no constant that is not
    finite. Its text names the code for which that matters. A pole does not count."""
    no = tape.term(0.0)
    gaps: dict[Term, Term] = {}
    for term in ancestors(terms):
        inner = [gaps[operand] for operand in term.operands]
        if term.name == "constant":
            inner = [tape.term(not math.isfinite(term.parameter))]
        elif term.name in TRUTH_VALUED:
            inner = []
        elif term.name == "where" and not inner[1] is inner[2] is no:
            inner = [term.operands[0].apply("where", *inner[1:])]
        low, high = _domain(term)
        if low > -np.inf:
            inner.append(term.operands[0].apply("less", low))
        if high < np.inf:
            inner.append(tape.apply("less", high, term.operands[0]))
        gaps[term] = sum(inner, no)
    for term, what in terms.items():
        tape.assume(gaps[term], -np.inf, 0.5, what)


def _domain(term: Term) -> tuple[float, float]:
    """Of an operation's first operand."""
    if term.name in MONOTONE:
        return MONOTONE[term.name].domain
    if term.name in CUMULATIVE:
        return CUMULATIVE[term.name]
    if term.name in ("power", "yv", "kv") or (term.name in ("jv", "iv") and term.parameter % 1):
        return 0, np.inf
    return -np.inf, np.inf
