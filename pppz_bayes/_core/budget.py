"""Counting evaluations against a cap, and showing progress when they take long."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import TYPE_CHECKING

import numpy as np

from .checks import Array

if TYPE_CHECKING:
    import rich.progress

# Seconds before a progress bar appears. Shorter work prints nothing.
QUIET_SECONDS = 2.0


class OutOfBudget(Exception):
    """The next call would pass the cap."""


class Progress:
    """A bar that appears only once the work has proved long, and goes when it ends."""

    def __init__(self, label: str, total: float, show: bool) -> None:
        self._label, self._total = label, total
        self._due = time.monotonic() + QUIET_SECONDS if show else np.inf
        self._bar: rich.progress.Progress | None = None

    def update(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() < self._due:
                return
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn(self._label),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task("", total=self._total)
            self._bar.start()
        self._bar.update(self._task, completed=done)

    def __enter__(self) -> Progress:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.stop()


class Budget:
    """Evaluations left to each of a batch of problems. The cap on their total is hard."""

    def __init__(
        self, each: float = np.inf, problems: int = 1, progress: Progress | None = None
    ) -> None:
        self.problems = problems
        self.total = 0
        self.cap = each * problems
        self.left = np.full(problems, float(each))
        self._progress = progress

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Hold back all but this fraction of what is left, for the work that follows."""
        held = np.floor((1 - fraction) * self.left.clip(0))
        self.left, self.cap = self.left - held, self.cap - held.sum()
        try:
            yield
        finally:
            self.left, self.cap = self.left + held, self.cap + held.sum()

    def per_problem(self, problem: Array, weights: Array | None = None) -> Array:
        """The number of entries, or the sum of their weights, for each problem."""
        return np.bincount(problem, weights, self.problems).astype(float)

    def charge(self, problem: Array) -> None:
        """Pay for one evaluation for each entry of `problem`."""
        n = len(problem)
        if self.total + n > self.cap:
            raise OutOfBudget
        self.total += n
        self.left -= n if self.problems == 1 else np.bincount(problem, minlength=self.problems)
        if self._progress is not None:
            self._progress.update(self.total)
