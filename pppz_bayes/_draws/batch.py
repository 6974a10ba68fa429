"""One function at many draws of its parameters, searched in independent chunks."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._core.budget import Budget
from .._core.checks import Array
from .._core.function import Function
from .._core.limits import blocks
from .._core.records import Evaluated, Found
from .._extrema.search import ExtremaSearch, FoundExtrema, no_extrema, of_the_kind
from .._extrema.turns import extrema_of_a_sketch
from .._search.field import Findings, StartCounts, VectorField
from .._search.find_zeros import search_zeros
from .._search.float_range import overflowing_problems
from .._search.interval.sketch import sketched, zeros_of_a_sketch
from .._search.run import guarded, level_to_infinity
from .stability import stability

# Starts in a chunk: enough to hide Python's overhead, few enough to stay in cache.
_STARTS = 2**16
# On a line every evaluated point is kept, so this bounds a chunk's memory.
_KEPT_AT_ONCE = 2**21
# So that several workers have something to do.
FEWEST_CHUNKS = 16

T = TypeVar("T")


@dataclass(frozen=True)
class Task:
    """What to look for in every draw."""

    extrema: bool
    kind: str | None
    max_evals: int
    labelled: bool = True  # whether the stability of zeros is wanted

    def search(
        self, function: Function, effort: StartCounts, rng: np.random.Generator
    ) -> Findings[Any]:
        def run() -> Findings[Any]:
            if self.extrema:
                return ExtremaSearch(function, effort, rng).run(self.kind, boundary=False)
            return search_zeros(VectorField(function), effort, rng)

        findings = guarded(run, no_extrema(function.region.d, function.budget.problems))
        if findings.interrupted:
            raise KeyboardInterrupt
        return findings


class Labelled(Evaluated):
    """Points whose `problem` is their draw, with the first output as `y`."""

    label: Array  # a kind of extremum, or a stability


def nothing_found(d: int) -> Labelled:
    return Labelled(np.empty((d, 0)), np.empty(0, int), np.empty((1, 0)), np.empty(0, int))


@dataclass
class ChunkResult:
    draws: Array
    found: Labelled
    cut_short: Array  # these five are lists of draws
    undefined: Array
    not_isolated: Array
    overflow: Array
    lost_in_rounding: Array
    n_evals: int


def ranks(problem: Array) -> Array:
    """The position of each entry among those of its problem, which must be sorted."""
    return np.arange(len(problem)) - np.searchsorted(problem, problem)


def is_square(function: Function) -> bool:
    """Whether the function can be read as dx/dt."""
    return function.m == function.region.d and not (function.complex or function.region.complex)


def search_draws(
    function: Function,
    task: Task,
    draws: Array,
    effort: StartCounts,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Iterator[ChunkResult]:
    """The result of each chunk of `draws`, in order. Chunks and seeds ignore `executor`."""
    n = len(draws)
    at_once = min(_STARTS, effort.first * max(n // FEWEST_CHUNKS, 1))
    chunks = [draws[block] for block in blocks(n, effort.first, at_once)]
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(len(chunks))
    jobs = (
        (function.at_draws(rows), task, rows, effort, seed) for rows, seed in zip(chunks, seeds)
    )
    return in_order(search_chunk, jobs, executor)


def in_order(
    work: Callable[..., T], jobs: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Generator[T, None, None]:
    """`work` on the arguments of each job. Closing it cancels the jobs that have not begun."""
    if executor is None:
        yield from (work(*job) for job in jobs)
        return
    futures = [executor.submit(work, *job) for job in jobs]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def search_chunk(
    function: Function, task: Task, draws: Array, effort: StartCounts, seed: np.random.SeedSequence
) -> ChunkResult:
    rng, d, none = np.random.default_rng(seed), function.region.d, np.empty(0, int)
    undefined = _undefined(function)
    waiting = np.setdiff1d(np.arange(len(draws)), undefined)
    nothing = nothing_found(d)
    chunk = ChunkResult(
        draws, nothing, none, draws[undefined], none, none, none, function.budget.total
    )
    # The draws share the memory at first. Those that need more are then searched a few at a time.
    modest = min(task.max_evals, _KEPT_AT_ONCE // len(draws)) if d == 1 else task.max_evals
    queue = [(waiting, modest, effort)] if len(waiting) else []
    for rows, allowance, tried in queue:
        part = function.at_draws(rows, allowance)
        findings = task.search(part, tried, rng)
        chunk.n_evals += part.budget.total
        chunk.lost_in_rounding = np.r_[chunk.lost_in_rounding, draws[rows[findings.underflow]]]
        if task.labelled and part.undefined_somewhere:
            part.budget = Budget(problems=len(rows))
            with np.errstate(all="ignore"):
                lost = overflowing_problems(part, findings.found, task.extrema)
            chunk.overflow = np.r_[chunk.overflow, draws[rows[lost]]]
            chunk.n_evals += part.budget.total
        found, short = findings.found[~level_to_infinity(part, findings.found)], findings.cut_short
        if allowance < task.max_evals and short.any():
            again = rows[short]
            groups = blocks(len(again), task.max_evals, _KEPT_AT_ONCE)
            more = max(tried, StartCounts.default(d), key=lambda effort: effort.first)
            queue += [(again[group], task.max_evals, more) for group in groups]
            found, short = found[~short[found.problem]], np.zeros(len(rows), bool)
        chunk.cut_short = np.r_[chunk.cut_short, draws[rows[short]]]
        chunk.not_isolated = np.r_[chunk.not_isolated, draws[rows[found.problem[~found.isolated]]]]
        found = found[found.isolated]
        if len(found):
            found.problem = rows[found.problem]
            before = function.budget.total
            label = _labels(function, found) if task.labelled else 0 * found.problem
            chunk.n_evals += function.budget.total - before
            chunk.found = chunk.found.join(
                Labelled(
                    function.region.unstretched(found.x), draws[found.problem], found.y[:1], label
                )
            )
    return chunk


def sketch_draw(
    function: Function, task: Task, draw: int, seed: np.random.SeedSequence
) -> tuple[ChunkResult, bool]:
    """One draw of a costly function, or none if that is not plain; and whether it is noisy."""
    none = np.empty(0, int)
    read: Callable[..., Findings[Any]] = extrema_of_a_sketch if task.extrema else zeros_of_a_sketch
    chunk = ChunkResult(none, nothing_found(1), none, none, none, none, none, 0)
    with np.errstate(all="ignore"):
        findings, noisy = sketched(read, function, np.random.default_rng(seed))
    if findings is not None:
        found = (of_the_kind(findings, task.kind, False) if task.extrema else findings).found
        function.budget.cap = np.inf
        chunk.draws = np.array([draw])
        chunk.found = Labelled(found.x, found.problem + draw, found.y, _labels(function, found))
    chunk.n_evals = function.budget.total
    return chunk, noisy


def _labels(function: Function, found: Found) -> Array:
    if isinstance(found, FoundExtrema):
        return found.kind
    return stability(function, found) if is_square(function) else 0 * found.problem


def _undefined(function: Function) -> Array:
    """The draws at which the function is defined nowhere."""
    rows = np.arange(function.budget.problems)
    for n in (1, 16, 1024):
        if not len(rows):
            break
        x = function.region.spread(n)
        values = function(np.tile(x, len(rows)), rows.repeat(x.shape[1]))[0]
        rows = rows[np.isnan(values).reshape(len(rows), -1).all(axis=1)]
    return rows
