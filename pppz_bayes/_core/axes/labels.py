"""Labels of groups and categories: which are blank or nearly alike, and their positions."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..checks import Array, InputError
from ..doubts import InputWarning, warn

# In a label up to this long, letter case may carry meaning, as in the genotypes "Aa" and "AA".
_SHORT = 2


def is_blank(column: Any) -> Array:
    """Which cells are missing, or hold nothing but spaces."""
    import pandas as pd

    blank = np.array(pd.isna(column))
    if column.dtype.kind in "OUT":
        blank |= np.array([isinstance(v, str) and not v.strip() for v in column], bool)
    return blank


def plain_text(label: Hashable) -> str:
    """The same for 2021, 2021.0 and "2021", and for "Oak" and "oak "."""
    text = " ".join(str(label).split()).removesuffix(".0")
    return text.lower() if len(text) > _SHORT else text


def warn_of_similar_labels(labels: Iterable[Hashable], what: str) -> None:
    first: dict[str, Hashable] = {}
    for label in labels:
        if (other := first.setdefault(plain_text(label), label)) != label:
            warn(
                "similar_labels",
                InputWarning,
                f"The labels {other!r} and {label!r} of {what} are kept apart, though they differ "
                "only in spaces, letter case or type. If they are one, tidy the column, as with "
                ".str.strip().str.lower().",
            )
            return


def as_positions(value: Any, categories: Sequence[Hashable]) -> Any:
    """The positions of a label, or of several, among the categories. Numbers stay as they are."""
    labels = np.asarray(value, object)
    if not any(isinstance(label, str) for label in labels.flat):
        return value
    if absent := [label for label in labels.flat if label not in categories]:
        raise InputError(
            f"The covariate is compared with {absent[0]!r}, which is not among its categories, "
            f"{reprlib.repr(list(categories))}."
        )
    return np.reshape([categories.index(label) for label in labels.flat], labels.shape)


class Positions(np.ndarray):
    """Positions among categories, which compare equal to their labels too."""

    categories: Sequence[Hashable]

    def __array_finalize__(self, source: Any) -> None:
        self.categories = getattr(source, "categories", ())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.isin:
            args = [as_positions(value, self.categories) for value in args]
        return super().__array_function__(function, types, tuple(args), kwargs)

    def __iter__(self) -> Iterator[Any]:  # PyTensor 2 iterates over an index, even a single one.
        return iter(np.atleast_1d(np.asarray(self)))

    def __eq__(self, other: object) -> Any:
        return np.asarray(self) == as_positions(other, self.categories)

    def __ne__(self, other: object) -> Any:
        return np.asarray(self) != as_positions(other, self.categories)
