"""Typed records of many points at once: arrays that share their last axis, one entry a point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self, dataclass_transform

import numpy as np

from .checks import Array


@dataclass_transform(eq_default=False)
class Rows:
    """A subclass declares its columns as a dataclass does. They are selected and joined as one."""

    def __init_subclass__(cls) -> None:
        dataclass(eq=False)(cls)

    def __len__(self) -> int:
        return int(next(iter(self.__dict__.values())).shape[-1])

    def __getitem__(self, rows: Array) -> Self:
        """A copy of the rows given by a mask or by indices."""
        if rows.dtype == bool:
            rows = rows.nonzero()[0]
        return type(self)(*[column.take(rows, axis=-1) for column in self.__dict__.values()])

    def __setitem__(self, rows: Array, other: Self) -> None:
        for name, column in self.__dict__.items():
            column[..., rows] = other.__dict__[name]

    def join(self, *others: Self) -> Self:
        """The records end to end. Further columns that a subclass has are left out."""
        parts = [part.__dict__ for part in (self, *others)]
        return type(self)(*[np.concatenate([p[k] for p in parts], axis=-1) for k in parts[0]])


class Points(Rows):
    x: Array  # (d, n)
    problem: Array  # which function of the batch each point belongs to


class Starts(Points):
    trust: Array  # the longest step, as a share of the window


class Offspring(Starts):
    """Starts beside known zeros, which Newton's method divides out."""

    anchor: Array  # (d, k, n): those zeros, the nearest first
    order: Array  # (k, n): their multiplicities


class Evaluated(Points):
    y: Array  # (m, n)


class Found(Evaluated):
    isolated: Array
    hits: Array  # the starts that reached each point
    fair_hits: Array  # the hits that the model of unseen points may use

    @staticmethod
    def without_hits(x: Array, problem: Array, y: Array) -> Found:
        n = len(problem)
        return Found(x, problem, y, np.ones(n, bool), np.zeros(n, int), np.zeros(n, int))


class FoundZeros(Found):
    order: Array  # the multiplicity, or 0 if it is unknown
    enclosure: Array  # (2, d, n): bounds in the user's coordinates, NaN if not verified

    @staticmethod
    def unverified(found: Found) -> FoundZeros:
        f, enclosure = found, np.full((2, *found.x.shape), np.nan)
        order = np.zeros(len(found), int)
        return FoundZeros(f.x, f.problem, f.y, f.isolated, f.hits, f.fair_hits, order, enclosure)
