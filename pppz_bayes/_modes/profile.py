"""`profile_likelihood`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pytensor.gradient import grad
from scipy import stats
from scipy.interpolate import PchipInterpolator

from .._core.budget import Progress
from .._core.checks import Array, Seed, probability, warn
from .._core.symbolic import Compiled
from .._model.draws import current_model
from .._model.flat import Layout
from .._search.find_zeros import find_zeros
from .density import flat_view
from .find_modes import DEFAULT_EVALS, Finder, labels_of
from .jump import check_modes
from .polish import polish
from .profile_path import Node, Path
from .result import Modes

# The curve goes on this many nats below the cut-off.
_BEYOND = 2.5
# Starts from which the rest is maximised again, at an end of the set, in case another branch is
# higher.
_RESTARTS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """What `profile_likelihood` found.

    Attributes
    ----------
    intervals : numpy.ndarray
        ``(k, 2)``, sorted: the whole confidence set. An end may be a bound, or infinite.
    values, logp : numpy.ndarray
        The curve: the highest log-likelihood at each of these values.
    estimate, cutoff : float
        Where the likelihood is highest (perhaps at infinity), and the log-likelihood at the ends
        of the set.
    name : str
    prob : float
    """

    name: str
    prob: float
    estimate: float
    cutoff: float
    intervals: Array
    values: Array
    logp: Array

    def to_dataframe(self) -> pd.DataFrame:
        """The curve, with a row for each value."""
        return pd.DataFrame({"logp": self.logp}, pd.Index(self.values, name=self.name))

    def __repr__(self) -> str:
        parts = " or ".join(f"[{low:.6g}, {high:.6g}]" for low, high in self.intervals)
        return f"{self.name} = {self.estimate:.6g}; {100 * self.prob:g}% confidence set: {parts}"


Profile.__module__ = "pppz_bayes._pickles"  # the name that pickles hold


def profile_likelihood(
    name: str,
    *,
    model: Any = None,
    modes: Modes | None = None,
    prob: float = 0.95,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Profile:
    """The profile likelihood of one quantity, and its confidence set by the likelihood ratio.

    It follows every local maximum, so the set may have several parts, or reach a bound. The priors
    only say where to start looking.

    Parameters
    ----------
    name : str
        A scalar variable or deterministic, or one entry as ``Modes.labels`` writes it: "b[1]".
    model : pymc.Model or bambi.Model, optional
    modes : Modes, optional
        From ``find_modes(objective="likelihood")``. By default they are searched for.
    prob : float
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    Profile

    Examples
    --------
    >>> with pm.Model():
    ...     y = pm.Normal("y", pm.Normal("a", 0, 3) ** 2, 0.5, observed=[3.9, 4.1])
    ...     pz.profile_likelihood("a", random_seed=0).intervals.round(2).tolist()
    [[-2.17, -1.82], [1.82, 2.17]]
    """
    drop, rng = stats.chi2.ppf(probability("prob", prob), 1) / 2, np.random.default_rng(random_seed)
    layout = flat_view(current_model(model))
    name, quantity = _quantity(layout, getattr(name, "name", name))
    finder = Finder(layout, "likelihood", False, {}, rng)
    with np.errstate(all="ignore"):
        profiler = _Profiler(finder, quantity, _maxima(finder, modes, progressbar), drop)
        intervals = profiler.run(progressbar)
    values, logp = profiler.curve()
    return Profile(name, prob, float(profiler.estimate), profiler.cutoff, intervals, values, logp)


def _quantity(layout: Layout, name: str) -> tuple[str, Callable[[Array], tuple[float, Array]]]:
    model = layout.model
    known = {v.name: v for v in [*layout.rvs, *model.deterministics]}
    own = name if name in known else str(name).rpartition("[")[0]
    if own not in known:
        raise ValueError(
            f"The model has no variable {name!r} to profile; it has: {', '.join(known)}."
        )
    z, (out,) = layout.of_vector(model.replace_rvs_by_values([known[own]]))
    shape = Compiled([z], [out], interpret=True)(layout.flatten(layout.initial))[0].shape
    labels = labels_of(model, {own: shape})
    if name not in labels and len(labels) > 1:
        raise ValueError(f"{own!r} has {len(labels)} entries. Name one, such as {labels[0]!r}.")
    out = out.ravel()[labels.index(name) if len(labels) > 1 else 0]
    both = Compiled([z], [out, grad(out, z, disconnected_inputs="ignore")], interpret=True)

    def quantity(z: Array) -> tuple[float, Array]:
        value, gradient = both(z)
        return float(value), gradient

    return name, quantity


def _maxima(finder: Finder, modes: Modes | None, progressbar: bool) -> Array:
    """The maxima `(d, n)` of the likelihood, with points on its ridges but not its spikes."""
    if modes is None:
        finder.search(DEFAULT_EVALS, progressbar)
        kinds, z = (
            [p.kind for p in finder.peaks],
            [p.optimum.z for p in finder.peaks if p.kind != "unbounded"],
        )
    else:
        check_modes(modes, finder.layout, "likelihood")
        kinds = [peak.kind for peak in modes.improper]
        points = [*modes.points, *(peak.point for peak in modes.improper if peak.kind == "ridge")]
        z = list(finder.layout.unconstrain(points).T) if points else []
    if not z:
        raise ValueError("The likelihood has no finite maximum to start from; see pz.find_modes.")
    if "unbounded" in kinds:
        warn("The likelihood is unbounded at a spike. The profile is that about its finite maxima.")
    if "step" in kinds:
        warn(
            "The likelihood has steps, across which the profile is rough and chi-squared does "
            "not hold."
        )
    return np.array(z).T


class _Profiler:
    def __init__(
        self,
        finder: Finder,
        quantity: Callable[[Array], tuple[float, Array]],
        z: Array,
        drop: float,
    ) -> None:
        self.space, self.quantity, self.rng, self.pool = (
            finder.space(False),
            quantity,
            finder.rng,
            finder.pool,
        )
        logp = self.space.density(z)[0]
        self.maxima = [
            Node(quantity(z[:, i])[0], logp[i], z[:, i])
            for i in np.argsort(-logp)
            if np.isfinite(logp[i])
        ]
        self.best, self.drop = self.maxima[0], drop
        self.estimate = self.best.value
        self.branches: list[list[Node]] = []

    @property
    def cutoff(self) -> float:
        return self.best.logp - self.drop

    def run(self, progressbar: bool) -> Array:
        todo, parts = [node for node in self.maxima if node.logp > self.cutoff - _BEYOND], []
        with Progress("Maxima", len(todo), progressbar) as bar:
            for done, start in enumerate(todo):  # It grows when an end shows a higher branch.
                path, step = self._path(top := start)
                if (start := path.brought_in(top)) is not top:
                    if self._covered(start):
                        continue
                    path, step = self._path(start)
                sides = [path.follow(start, sign * step, self.cutoff - _BEYOND) for sign in (-1, 1)]
                self.branches.append(sides[0][0][:0:-1] + sides[1][0])
                if top is self.best and start is not top:
                    self._note_infinity(*sides[int(top.value > start.value)])
                if start.logp > self.cutoff:
                    ends = [
                        self._end(path, nodes, sign * np.inf if endless else None, todo)
                        for sign, (nodes, endless) in zip((-1, 1), sides)
                    ]
                    parts.append(ends)
                todo += [
                    node for nodes, endless in sides if endless for node in self._past_a_pole(nodes)
                ]
                bar.update(done + 1)
        higher = max(node.logp for branch in self.branches for node in branch) - self.best.logp
        if higher > 1e-3:
            warn(
                f"The profile rises {higher:.2g} above the best maximum, so the set is too wide. "
                "Search with more max_evals."
            )
        merged: list[list[float]] = []
        for low, high in sorted(parts):
            if merged and low <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], high)
            else:
                merged.append([low, high])
        return np.array(merged)

    def _covered(self, node: Node) -> bool:
        return any(abs(node.logp - self._on(branch, node.value)) < 0.05 for branch in self.branches)

    def _note_infinity(self, nodes: list[Node], endless: bool) -> None:
        """If the best maximum only stands for a limit, the nodes have that with less rounding."""
        top, sign = self.best, np.sign(self.best.value - nodes[0].value)
        highest = max(nodes, key=lambda node: node.logp)
        beyond = (top.value - nodes[-1].value) * sign > 0
        if endless and (
            nodes[-1].logp > top.logp - 1e-4 or (beyond and highest.logp > top.logp - 0.1)
        ):
            self.best, self.estimate = highest, sign * np.inf

    def _past_a_pole(self, nodes: list[Node]) -> list[Node]:
        """A ratio that goes to infinity comes back from the other side. A start there, if so."""
        first, last = nodes[0], nodes[-1]
        z = last.z + 0.02 * (last.z - first.z)
        value = self.quantity(z)[0]
        seen = any(np.isfinite(self._on(branch, value)) for branch in self.branches)
        if seen or not (value - first.value) * (last.value - first.value) < 0:
            return []
        node = self._path(Node(value, np.nan, z))[0].solve(value, abs(value) / 10, z)
        return [node] if node.logp > self.cutoff else []

    def _path(self, start: Node) -> tuple[Path, float]:
        """A path in the scales about this maximum, and a first step of half a standard error."""
        space = self.space
        reach = np.where(space.layout.transformed, 1 + space.scale, np.inf)
        root = polish(space.density, start.z, space.scale).root
        # Along a boundary or a ridge the curvature vanishes, and the prior's scale must serve.
        root = root / np.maximum((np.abs(root) / space.scale[:, None]).max(axis=0), 1)
        slopes = [
            self.quantity(z)[1]
            for z in (start.z, np.clip(start.z, space.centre - reach, space.centre + reach))
        ]
        here, inside = np.linalg.norm(slopes @ root, axis=1)
        step = max(here / 2, 1e-3 * inside) or 1e-3
        return Path(space, self.quantity, root), float(step)

    def _end(self, path: Path, nodes: list[Node], endless: float | None, todo: list[Node]) -> float:
        """Where the nodes first fall below the cut-off; or else the bound at which they stop."""
        below = next((i for i, node in enumerate(nodes) if node.logp < self.cutoff), None)
        if below is None:
            span = abs(nodes[-1].value - nodes[0].value) + 1e-3
            return endless or float(np.round(nodes[-1].value, int(6 - np.log10(span))))
        near = nodes[max(below - 2, 0) : below + 2]
        step, inner = abs(nodes[below].value - nodes[below - 1].value), nodes[below - 1]
        node = inner
        for turn in range(12):
            end = self._crossing(near, inner.value)
            # A stiffer penalty than this would stop the optimiser short, and so narrow the set.
            near.append(node := path.solve(end, step / 8 ** min(turn, 2), node.z))
            if abs(node.logp - self.cutoff) < 1e-7 or any(
                abs(node.value - n.value) < 1e-8 * step for n in near[:-1]
            ):
                break
        starts = np.column_stack(
            [
                *(m.z for m in self.maxima[:_RESTARTS]),
                self.pool[:, self.rng.integers(self.pool.shape[1], size=2)],
            ]
        )
        for z in starts.T if len(self.maxima) > 1 or len(inner.z) < 30 else ():
            other = path.solve(end, step, z)
            if (
                abs(other.value - end) < step / 5
                and other.logp > self.cutoff + 0.05
                and not self._covered(other)
                and len(todo) < len(self.maxima) + 10
            ):
                todo.append(other)
                break
        return end

    def _crossing(self, nodes: list[Node], start: float) -> float:
        """The zero, nearest `start`, of a curve through the nodes less the cut-off."""
        x, first = np.unique([node.value for node in nodes], return_index=True)
        curve = PchipInterpolator(x, np.array([node.logp for node in nodes])[first] - self.cutoff)
        zeros = find_zeros(
            lambda u: curve(x[0] + u * np.ptp(x)), (0, 1), random_seed=0, progressbar=False
        )
        ends = x[0] + zeros.points * np.ptp(x)
        return float(ends[np.abs(ends - start).argmin()])

    @staticmethod
    def _on(branch: list[Node], values: Any) -> Array:
        x, first = np.unique([node.value for node in branch], return_index=True)
        y = np.array([node.logp for node in branch])[first]
        found = (
            PchipInterpolator(x, y, extrapolate=False)(values)
            if len(x) > 1
            else np.where(values == x, y, np.nan)
        )
        return np.nan_to_num(found, nan=-np.inf)

    def curve(self) -> tuple[Array, Array]:
        """The highest of the branches, at the nodes of all of them."""
        values = np.unique([node.value for branch in self.branches for node in branch])
        return values, np.max([self._on(branch, values) for branch in self.branches], axis=0)
