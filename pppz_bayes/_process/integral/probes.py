"""What can be known of a random predictor before it is fitted: its features, and the data's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.checks import Array
from ..._core.limits import blocks
from ..graph.traced import Sites, Traced
from .domain import Domain

# Features with more columns than this, such as one for each past event, are probed by projections.
_NARROW = 12
_PROJECTIONS = 3
# Points that stand in for the data, where there are too few to set a scale.
_STAND_INS = 64
# A cheaper rule is taken if it moves a log-linear fit by less than this many standard deviations.
SLIGHT_SHIFT = 0.04


class Probes:
    """The features, then the predictor at some draws, each in units of its spread in the data."""

    def __init__(
        self, traced: Traced, domain: Domain, axes: Array, data: Array, draws: Sequence[list[Array]]
    ) -> None:
        region = domain.region
        self.traced = traced
        self.region = region
        self.axes = axes
        self._sampled = domain.sampled
        self.draws = [] if traced.affine or traced.fields else draws
        self._safe = region.spread(1)
        sample = data if data.shape[1] >= 5 else np.hstack([data, region.spread(_STAND_INS)])
        self.width = sum(f[0].size for f in traced.features(sample[:, :1]))
        self.wide = self.width > _NARROW
        self._mix = np.random.default_rng(0).standard_normal((_PROJECTIONS, self.width))
        self.fixed = _PROJECTIONS if self.wide else self.width
        self.events = data.shape[1]
        self.at_data = [] if self.wide else columns(traced.features(sample))
        values = self._raw(sample[:, :: sample.shape[1] // 2000 + 1])
        self._centre, self._scale = np.zeros((2, len(values), 1))
        for i, row in enumerate(values):
            row = row[np.isfinite(row)] if np.isfinite(row).any() else np.zeros(1)
            low, self._centre[i], high = np.quantile(row, [0.16, 0.5, 0.84])
            spread = (high - low) / 2 if high - low > 1e-6 * row.std() else row.std()
            self._scale[i] = spread if spread > 1e-9 * abs(high) else abs(high) or 1

    def features(self, x: Array) -> tuple[list[Array], Array]:
        """The features at those of the points that are in the window, and which those are."""
        x = np.where(np.isin(np.arange(len(x)), self.axes)[:, None], x, self._safe)
        allowed = self.region.allows(x) if self._sampled else np.ones(x.shape[1], bool)
        return self.traced.features(x[:, allowed]), allowed

    def _raw(self, x: Array) -> Array:
        out = np.full((self.fixed + len(self.draws), x.shape[1]), np.nan)
        for block in blocks(x.shape[1], self.width):
            features, allowed = self.features(x[:, block])
            if not (n := allowed.sum()) or not features:
                continue
            flat = np.hstack([f.reshape(n, -1) for f in features]).T.astype(float)
            flat = self._mix @ np.nan_to_num(flat, posinf=0, neginf=0) if self.wide else flat
            sites = Sites(self.traced, features, n) if self.draws else None
            eta = [sites.numeric(v).reshape(n, -1).sum(axis=1) for v in self.draws if sites]
            out[:, block][:, allowed] = np.vstack([flat, *eta])
        return np.where(np.isfinite(out), out, np.nan)

    def __call__(self, x: Array) -> Array:
        return (self._raw(x) - self._centre) / self._scale

    def jumps(self, grid: Array, axis: int) -> Array:
        """On a line, the places at which a feature with only a few values changes."""

        def steps(t: Array) -> Array:
            features, allowed = self.features(np.tile(t, (self.region.d, 1)))
            key = np.full(len(t), -1.0)
            flat = [f.reshape(len(f), -1) for f in features if f.dtype.kind != "f" and f.size]
            key[allowed] = sum(f @ np.sqrt(np.arange(2.0, f.shape[1] + 2)) for f in flat)
            return key

        if all(f.dtype.kind == "f" for f in self.features(self._safe)[0]):
            return np.empty(0)
        key = steps(grid)
        at = np.flatnonzero(np.abs(np.diff(key)) > 1e-6)
        low = grid[at]
        high = grid[at + 1]
        for _ in range(30 if len(at) else 0):
            middle = (low + high) / 2
            same = np.abs(steps(middle) - key[at]) < 1e-6
            low = np.where(same, middle, low)
            high = np.where(same, high, middle)
        return high

    def shift(self, coarse: tuple[list[Array], Array], fine: tuple[list[Array], Array]) -> float:
        """How many standard deviations a log-linear fit to the features moves between two rules.

        Each rule is its features' columns and its weights.
        """
        data = np.nan_to_num(np.array(self.at_data, float), posinf=0, neginf=0)
        centre = data.mean(axis=1, keepdims=True)
        scale = data.std(axis=1, keepdims=True) + 1e-300

        def moments(rule: tuple[list[Array], Array], b: Array) -> tuple[Array, Array]:
            z = np.clip(np.nan_to_num((np.array(rule[0], float) - centre) / scale), -30, 30)
            z = np.vstack([np.ones(z.shape[1]), z])
            mass = rule[1] / fine[1].sum() * np.exp(np.minimum(b @ z, 50))
            return z @ mass, (z * mass) @ z.T + 1e-6 * np.eye(len(b))

        b = np.zeros(len(data) + 1)
        for _ in range(20):  # Newton's method. In these units the data's mean is (1, 0, ..., 0).
            mean, information = moments(coarse, b)
            step = np.linalg.solve(information, np.eye(len(b))[0] - mean)
            b += step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 1e-2:
                break
        mean, information = moments(fine, b)
        off = moments(coarse, b)[0] - mean
        return float(np.sqrt(max(self.events, 100) * off @ np.linalg.solve(information, off)))


def columns(features: Sequence[Array]) -> list[Array]:
    return [column for f in features for column in f.reshape(len(f), -1).T]


def from_columns(flat: Sequence[Array], like: Sequence[Array]) -> list[Array]:
    """The reverse of `columns`."""
    ends = np.cumsum([f[0].size for f in like])
    return [
        np.column_stack(flat[end - f[0].size : end]).reshape(-1, *f.shape[1:])
        for f, end in zip(like, ends)
    ]
