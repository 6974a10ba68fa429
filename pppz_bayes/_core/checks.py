"""Checks on arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Seed: TypeAlias = int | np.random.Generator | None

EPS = float(np.finfo(float).eps)


class InputError(ValueError):
    """Inputs that do not fit together. It is no fault of the function in which they meet."""


class TooManyPoints(ValueError):
    """A pattern is too large to draw or to store."""


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is one positive, finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be one positive number, got {value!r}.") from None
    if not 0 < number < np.inf:
        raise ValueError(f"{name} must be positive and finite, got {number:g}.")
    return number


def whole(name: str, value: Any) -> int:
    """Return `value` as an int, if it is a positive whole number (1e6 is one)."""
    number = positive(name, value)
    if number != int(number):
        raise ValueError(f"{name} must be a whole number, got {number:g}.")
    return int(number)


def probability(name: str, value: float) -> float:
    """Return `value` as a float, if it lies strictly between 0 and 1."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1 (0.95, say), got {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.")
