"""Columns of arrays that are filtered together: the state of many points at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.checks import Array


class Table:
    """Named arrays that share their last axis."""

    def __init__(self, **columns: Array) -> None:
        self.__dict__.update(columns)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)

    def __setattr__(self, name: str, value: Array) -> None:
        self.__dict__[name] = value

    def __len__(self) -> int:
        return int(next(iter(self.__dict__.values())).shape[-1])

    def __getitem__(self, rows: Array) -> Table:
        """The rows given by a mask or by indices, copied."""
        if rows.dtype == bool:
            rows = rows.nonzero()[0]
        return Table(**{k: v.take(rows, axis=-1) for k, v in self.__dict__.items()})

    def __setitem__(self, rows: Array, other: Table) -> None:
        """Overwrite these rows, in the columns that `other` has."""
        for name, values in other.__dict__.items():
            self.__dict__[name][..., rows] = values

    def join(self, *others: Table) -> Table:
        """Tables end to end, in the columns of the first."""
        tables = [self, *others]
        return Table(
            **{k: np.concatenate([t.__dict__[k] for t in tables], axis=-1) for k in self.__dict__}
        )
