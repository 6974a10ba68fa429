"""Checks of a fitted cluster process: of its integral, and of the room that its parents have."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.doubts import AccuracyWarning, warn
from ..._core.windows.window import kronecker
from ..laws.cluster.masses import shapes_of
from ..laws.cluster.view import total_masses
from ..laws.law import Draws
from ..predictor.predictor import Places

# Independent shifts of the points about each parent. Their spread measures the error.
_SHIFTS = 16
# The children that are left out may be at most this share, however few the data.
_MOST_LEFT_OUT = 0.05
# Observed children at which that share is measured.
_MEASURED = 256


class RandomChildren:
    """Like `RandomEstimate`, from points that scatter about the parents as their children do.

    Points that are spread over the window would miss a small cluster, and not know it.
    """

    can_improve = True

    def __init__(self, draws: Draws, scales: Array, points: int) -> None:
        self._draws = draws
        self._scales = scales
        self._rng = np.random.default_rng(1)
        self.improve(points)
        self.improved = False

    def improve(self, points: int) -> None:
        self.points = points
        self.improved = True
        found = np.array([[self._estimate(one) for one in batch] for batch in self._draws])
        self.totals = found[..., 0] * self._scales
        self.errors = found[..., 1] * self._scales
        self.spread_error = float(np.linalg.norm(self.errors) / len(found) ** 0.5)
        self.level_error = self.spread_error / len(found) ** 0.5

    def _estimate(self, intensity: Any) -> tuple[float, float]:
        law = intensity.law
        k, d = intensity.parents.shape
        pairs = self.points // (2 * _SHIFTS * max(k, 1)) + 1
        u = (kronecker(d, pairs)[:, None, None] + self._rng.random((d, _SHIFTS, k, 1))) % 1
        offsets = np.moveaxis(law.kernel.offsets(u), (1, 3), (-1, -2))  # (2, shifts, pairs, k, d)
        x = (intensity.parents + offsets / intensity.inverse).reshape(-1, d).T
        in_bounds = ((x >= law.region.low) & (x <= law.region.high)).all(axis=0)
        children = np.zeros(len(in_bounds))
        children[in_bounds] = intensity.children_at(Places(x[:, in_bounds]))
        means = children.reshape(offsets.shape[:-1]).mean(axis=(0, 2))
        # Where hardly a point falls, the error is about what one more would add.
        one_more = intensity.children_in_cells()[1].max() / (2 * _SHIFTS * pairs)
        variance = means.var(axis=0, ddof=1).sum() / _SHIFTS + one_more**2
        return means.mean(axis=0).sum(), variance**0.5


def check_margin(name: str, draws: Draws, data: Array, tolerance: float) -> None:
    """Warn if parents beyond their window would have had many of the children `data` `(d, n)`.

    Those that are left out move the intensity's level, whose relative error is 1 / sqrt(n).
    """
    intensities: list[Any] = [batch[0] for batch in draws]
    law = intensities[0].law
    home = law.home
    n = data.shape[1]
    x = data[:, :: n // _MEASURED + 1] - law.shift[:, None]
    # A window that leaves out most of the children was drawn so on purpose.
    if not n or home.contains(x).mean() < 0.5:
        return
    allowed = min(_MOST_LEFT_OUT, tolerance / n**0.5)
    shapes = shapes_of([home], home.low, home.high, law.kernel.is_separable)
    # A kernel is symmetric, so about a child it is the density of that child's parent.
    inside = [total_masses(shapes, law.kernel, x.T, one.inverse)[0] for one in intensities]
    share = 1 - np.mean(inside) / x.shape[1]
    if share > allowed:
        units = np.mean([1 / one.inverse for one in intensities], axis=0)
        margin = law.kernel.distance(np.array(allowed)) * units
        lengths = " by ".join(f"{length:.2g}" for length in margin[: 1 if law.one_unit else None])
        warn(
            "narrow_parents",
            AccuracyWarning,
            f"The parents' window is too narrow for the fitted scale of {name!r}: parents beyond "
            f"it would have about {share:.1%} of the children, so the fit is biased. Unless no "
            f"parent can lie there, widen it. A margin of {lengths} on every side is ample.",
        )
