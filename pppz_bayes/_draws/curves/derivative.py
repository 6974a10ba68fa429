"""The first or second derivative of a function on an interval, as a function to search."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.calls.calling import Call, Style
from ..._core.calls.symbolic import SymbolicFunction
from ..._core.checks import EPS, Array
from ..._core.function import Function
from ..._search.field import VectorField
from ..._search.rounding_noise import noise_throughout
from ..._search.solvers.differences import FIVE_NODES, five_points

_TO_POWERS = np.linalg.inv(np.vander(FIVE_NODES, increasing=True))
# The steps that are tried, from the shortest up, as shares of the window.
_STEPS = 8.0 ** np.arange(-8, -1)
# Rounding in a value grows by at most this in a difference over unit steps.
_GROWTH = 30
# A derivative within this many errors of flat is undefined, or its noise would pass for a zero.
_CLEAR = 16
_LATTICE = 2.0**-12  # as a share of the window


def differentiate(function: Function, order: int, rows: Array, to_zero: bool) -> None:
    """Make a probed function its own derivative: exact for PyTensor code, else by differences."""
    call, region = function.call, function.region
    if isinstance(call.f, SymbolicFunction) and (exact := call.f.derivative(order)) is not None:
        function.call = replace(call, f=exact)
        return
    some = function.at_draws(rows)
    with np.errstate(all="ignore"):
        x = region.spread(32)
        some(x, np.arange(x.shape[1]) % len(rows))  # A telling batch shows how it can be called.
        noise = noise_throughout(VectorField(some))[0]
    function.settle(some.style)
    function.call = Differenced(
        call.f, call.args, call.draws, call.frame, function.window.bounds, order, noise, to_zero
    )


@dataclass
class Differenced(Call):
    """Each point takes the longest step whose result agrees with those of all shorter steps."""

    order: int = 1
    noise: float = 0.0
    to_zero: bool = True  # A stretch that cannot be told from 0 is then undefined, not all zeros.

    def __call__(self, style: Style, points: Array, problem: Array) -> Array:
        estimate, margin = self._at(style, points, problem)
        if not self.to_zero:
            return estimate[None]
        # Rounding would fray the edge of a flat stretch without end, so there a lattice decides.
        if (close := (margin > 0.25) & (margin < 4)).any():
            x = points[..., close]
            cell = 2 ** np.floor(np.log2(_LATTICE * self._scale(x)))
            snapped = np.clip(np.round(x / cell) * cell, *self._ends)
            margin[close] = self._at(style, snapped, problem[close])[1]
        return np.where(margin > 1, estimate, np.nan)[None]

    @property
    def _ends(self) -> Array:
        assert self.bounds is not None
        return np.ravel(self.bounds)

    def _scale(self, x: Array) -> Array:
        """The window's length, or less where that is far greater than `x`."""
        return np.minimum(np.ptp(self._ends), 1e3 * np.maximum(np.abs(x), 1))

    def _at(self, style: Style, points: Array, problem: Array) -> tuple[Array, Array]:
        """The derivative, and a margin that is over 1 where it can be told from a flat stretch."""
        low, high = self._ends
        x = points.ravel()
        h = _STEPS[:, None] * self._scale(x)
        h = np.minimum(np.maximum(h, 64 * np.spacing(np.abs(x))), (high - low) / 4)
        nodes = five_points(x, h, low, high)
        shaped = nodes.reshape(*points.shape[:-1], -1)
        y = super().__call__(style, shaped, np.tile(problem, nodes.size // len(x)))
        with np.errstate(all="ignore"):
            return self._best(y.real.reshape(nodes.shape), x, (x - nodes[2]) / h, h)

    def _best(self, y: Array, x: Array, t: Array, h: Array) -> tuple[Array, Array]:
        poly = np.polynomial.polynomial
        powers = poly.polyder(np.tensordot(_TO_POWERS, y - y[2], 1), self.order)
        estimate = poly.polyval(t, powers, tensor=False) / h**self.order
        # What the shortest steps leave in a fourth difference is rounding, whatever its source.
        rough = np.nan_to_num(np.abs(np.diff(y[:, 0], 4, axis=0))) / 4
        rounding = EPS * (np.abs(y).max(axis=0) + np.abs(x * (y[3] - y[1]) / h))
        error = _GROWTH * (rounding + rough + self.noise + 1e-290) / h**self.order
        least = np.maximum.accumulate(estimate - error)
        agreed = np.logical_and.accumulate(least <= np.minimum.accumulate(estimate + error))
        # A step resolves the derivative if that, or its change, stands above the error and the
        # stencil's highest term.
        signal = np.abs(powers[:2]).max(axis=0)
        highest = np.abs(np.diff(y, 4, axis=0)[0])
        floor = error * h**self.order
        resolved = agreed & (signal > floor) & (signal > 4 * highest)
        usable = np.where(resolved.any(axis=0), resolved, agreed)
        best = (usable * np.arange(len(h))[:, None]).max(axis=0)
        margin = agreed * np.nan_to_num(signal / np.maximum(_CLEAR * floor, 4 * highest))
        return estimate[best, np.arange(len(x))], margin.max(axis=0)
