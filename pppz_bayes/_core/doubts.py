"""Doubts: the package's warnings as records, and how they reach the public call that owns them.

A step that judges a finished result returns its doubts, and its caller hands them to `report`. A
step deep in reading an input calls `warn`. Either way they gather in the enclosing public call,
which warns of each once and keeps them with its result. Nothing here touches a warning filter.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_PACKAGE = os.path.dirname(os.path.dirname(__file__))


class PppzWarning(UserWarning):
    """The base of every warning that this package gives.

    See Also
    --------
    doubts : The warnings that a result gave.

    Examples
    --------
    >>> issubclass(pz.InputWarning, pz.PppzWarning)
    True
    """


class InputWarning(PppzWarning):
    """Something had to be assumed about what an input means.

    See Also
    --------
    doubts : The warnings that a result gave.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=pz.InputWarning):
    ...     process = pz.PoissonProcess.dist(lambda t: 0.0, (0, 1), shape=2, size=2)
    """


class IncompleteWarning(PppzWarning):
    """Something may be missing from a result: a zero, a mode or a part of a set.

    See Also
    --------
    doubts : The warnings that a result gave.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pz.IncompleteWarning):
    ...     zeros = pz.find_zeros(np.cos, (0, 9))
    """


class AccuracyWarning(PppzWarning):
    """A number in a result is rough, or does not mean what it usually does.

    See Also
    --------
    doubts : The warnings that a result gave.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pz.AccuracyWarning):
    ...     estimate = pz.expected_count(np.cos, (0, 9), random_seed=0)
    """


@dataclass(frozen=True)
class Doubt:
    """A warning, as it is kept with the result that gave it.

    Parameters
    ----------
    code : str
        What kind of doubt it is, such as "cut_short". The manual lists each code with its cure.
    category : type
        `InputWarning`, `IncompleteWarning` or `AccuracyWarning`.
    message : str
        The text of the warning.

    See Also
    --------
    doubts : Read them from a result.

    Examples
    --------
    >>> pz.Doubt("cut_short", pz.IncompleteWarning, "There may be more.").code
    'cut_short'
    """

    code: str
    category: type[PppzWarning]
    message: str


for _public in (PppzWarning, InputWarning, IncompleteWarning, AccuracyWarning, Doubt):
    _public.__module__ = "pppz_bayes"  # the name that pickles and tracebacks hold

# The id of the process in which a call gathers, and its list. A forked worker inherits both, and
# must not add to a list that nobody will read.
_GATHERING: ContextVar[tuple[int, list[Doubt]] | None] = ContextVar("doubts", default=None)


def warn(code: str, category: type[PppzWarning], message: str) -> None:
    report([Doubt(code, category, message)])


def report(doubts: Iterable[Doubt]) -> None:
    """Hand doubts to the enclosing public call. If there is none, warn of them now."""
    gathering = _GATHERING.get()
    for doubt in doubts:
        if gathering is None or gathering[0] != os.getpid():
            warnings.warn(doubt.message, doubt.category, stacklevel=_level_of_the_user())
        elif doubt not in gathering[1]:
            gathering[1].append(doubt)


def gathered() -> list[Doubt]:
    """The doubts that the enclosing public call has so far."""
    return list((_GATHERING.get() or (0, []))[1])


@contextmanager
def withheld() -> Iterator[list[Doubt]]:
    """Gather the block's doubts in a list, and tell nobody."""
    found: list[Doubt] = []
    token = _GATHERING.set((os.getpid(), found))
    try:
        yield found
    finally:
        _GATHERING.reset(token)


def _level_of_the_user() -> int:
    """The caller's `stacklevel` for the first frame outside this package."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    return level
