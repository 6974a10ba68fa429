"""Keeping doubts with a result of any kind, and reading them back."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .._compat import groups_of
from .._core.doubts import (
    AccuracyWarning,
    Doubt,
    IncompleteWarning,
    InputWarning,
    PppzWarning,
    report,
    withheld,
)

# The attribute of xarray and pandas objects that holds doubts, as JSON.
_ATTRIBUTE = "doubts"
_CATEGORIES = {kind.__name__: kind for kind in (InputWarning, IncompleteWarning, AccuracyWarning)}

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True, eq=False, repr=False)
class HasDoubts:
    """The base of the package's own classes of result. Their older pickles read the default."""

    _doubts: tuple[Doubt, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    def __repr__(self) -> str:
        shown = [entry.name for entry in fields(self) if entry.repr]
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return "\n".join([f"{type(self).__name__}({values})", *self._doubt_lines()])

    def _doubt_lines(self) -> list[str]:
        return [f"Doubt ({doubt.code}): {doubt.message}" for doubt in self._doubts]


def doubts(result: Any) -> tuple[Doubt, ...]:
    """List the warnings that a result gave, whether or not they were shown.

    They are part of the result, so they are still there after netCDF or pickle. A fit by this
    package also has those that its point processes gave when the model was built.

    Parameters
    ----------
    result : object
        Whatever a function of this package returned: a search's result, ArviZ data or one of its
        groups, a Dataset, a DataArray or a table. Or a PyMC model, or a point process in one.

    Returns
    -------
    tuple of Doubt
        Empty for a sound result, and for one that was stored before version 0.4.

    See Also
    --------
    Doubt : The record of one warning.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=pz.IncompleteWarning):
    ...     zeros = pz.find_zeros(np.sin, (0, 9000), max_evals=200, prove=False, random_seed=0)
    >>> [doubt.code for doubt in pz.doubts(zeros)]
    ['cut_short']
    """
    if isinstance(result, HasDoubts):
        return result._doubts
    if _is_variable(result):
        return tuple(getattr(result.tag, _ATTRIBUTE, ()))
    if _is_from(result, "pymc") and hasattr(result, "basic_RVs"):
        return _distinct(doubts(variable) for variable in result.basic_RVs)
    if _has_groups(result):
        return _distinct(read(part.attrs) for part in [result, *groups_of(result).values()])
    if _is_from(result, "xarray", "pandas"):
        return read(result.attrs)
    raise TypeError(
        f"A {type(result).__name__} holds no doubts. Pass the whole result that a function of "
        "pppz_bayes returned, and not its points or values."
    )


def keeps_doubts(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function warn once of each of its doubts, and keep them with its result."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            with withheld() as found:
                result = function(*args, **kwargs)
        finally:  # A doubt may explain an error.
            report(found)
        keep(result, found)
        return result

    return call


def keep(result: Any, found: Sequence[Doubt]) -> None:
    """Add doubts to a result that is still the package's own. Arrays and plots can hold none."""
    if not found:
        return
    if isinstance(result, HasDoubts):
        object.__setattr__(result, "_doubts", _distinct([doubts(result), found]))
    elif _is_variable(result):
        setattr(result.tag, _ATTRIBUTE, _distinct([doubts(result), found]))
    elif _has_groups(result):
        # In the groups of draws, so that they stay with `idata.posterior` and through `idata.sel`.
        every = _distinct([doubts(result), found])
        for name, group in groups_of(result).items():
            if "draw" in group.dims:
                write(result[name].attrs, every)
    elif _is_from(result, "xarray", "pandas"):
        write(result.attrs, _distinct([doubts(result), found]))


def inheriting(result: R, source: Any) -> R:
    """Give `result` the doubts of what it was made from. They have been warned of already."""
    keep(result, doubts(source))
    return result


def write(attrs: dict[Any, Any], found: Sequence[Doubt]) -> None:
    if found:
        rows = [[doubt.code, doubt.category.__name__, doubt.message] for doubt in found]
        attrs[_ATTRIBUTE] = json.dumps(rows)


def read(attrs: dict[Any, Any]) -> tuple[Doubt, ...]:
    rows = json.loads(attrs.get(_ATTRIBUTE, "[]"))
    return tuple(Doubt(code, _CATEGORIES.get(kind, PppzWarning), text) for code, kind, text in rows)


def _distinct(lists: Iterable[Sequence[Doubt]]) -> tuple[Doubt, ...]:
    return tuple(dict.fromkeys(doubt for found in lists for doubt in found))


def _is_from(value: object, *packages: str) -> bool:
    """By name, so that none of them need be loaded."""
    return any(kind.__module__.partition(".")[0] in packages for kind in type(value).__mro__)


def _is_variable(value: object) -> bool:
    return _is_from(value, "pytensor") and hasattr(value, "tag")


def _has_groups(value: object) -> bool:
    return _is_from(value, "arviz") or type(value).__name__ == "DataTree"
