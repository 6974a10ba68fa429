"""Reading from a rectangle's edge that an analytic function has no zeros but the known ones.

With those divided out, log f is analytic inside exactly if no zero, pole or cut is left. Then it
returns to its value after one circuit, and its integral against any power of z is 0 (Cauchy).
"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.limits import blocks
from ..._core.windows.window import Region
from ..field import VectorField

_NODE, _WEIGHT = np.polynomial.legendre.leggauss(16)
# Values at the nodes to the last two Legendre coefficients.
_TAIL = np.linalg.inv(np.polynomial.legendre.legvander(_NODE, 15))[-2:].T
# Gauss's rule errs by about the square of the tail.
_RESOLVED = 1e-5
# A zero and a pole closer than this share of the window cancel unseen.
_VANISHES = 1e-9
# The sums of powers lose digits fast; more places than this cannot be told from them.
_MOST_LEADS = 8
# A zero weighs 1 or more, a pole is negative, and a branch cut is a row of small fractions.
_LEAST_WEIGHT = 0.7
_FIRST_PANELS, _MOST_PANELS, _MOST_HALVINGS = 16, 1024, 12
# Nodes times points; beyond this a check costs more than the rounds that it would save.
MOST_WORK = 4_000_000
# Numbers that stay in the processor's cache.
_BLOCK = 8000


class Contour:
    """Gauss panels around the window, anticlockwise, halved until log f is smooth on each."""

    def __init__(self, field: VectorField) -> None:
        self.field = field
        low, high = field.region.bounds.ravel()
        corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
        sides = np.abs(np.diff(corners))
        counts = np.ceil(_FIRST_PANELS * sides / sides.sum()).astype(int)
        self.ends = np.concatenate(
            [np.linspace(a, b, n, False) for a, b, n in zip(corners, corners[1:], counts)] + [[low]]
        )
        self.log_f = self._log_f(self._nodes())

    def _nodes(self) -> Array:
        return self.ends[:-1, None] + np.diff(self.ends)[:, None] * (_NODE + 1) / 2

    def _log_f(self, z: Array) -> Array:
        x = self.field.region.clip(np.array([z.real.ravel(), z.imag.ravel()]))
        real, imaginary = self.field(x, np.zeros(z.size, int)).reshape(2, *z.shape)
        return np.log(np.hypot(real, imaginary)) + 1j * np.arctan2(imaginary, real)

    def remainder(self, zeros: Array, orders: Array) -> Remainder | None:
        """What is left of f when these are divided out; None if the edge cannot be read."""
        for _ in range(_MOST_HALVINGS):
            z = self._nodes()
            if z.size * len(zeros) > MOST_WORK or not np.isfinite(self.log_f).all():
                break
            offsets = z.reshape(-1, 1) - zeros
            size = self.log_f.real.ravel() - np.log(np.abs(offsets)) @ orders
            phase = self.log_f.imag.ravel() - np.angle(offsets) @ orders
            turns = np.round((np.roll(phase, 1) - phase) / (2 * np.pi))
            rest = size + 1j * (phase + 2 * np.pi * turns.cumsum())
            rough = np.abs(rest.reshape(z.shape) @ _TAIL).max(axis=1) > _RESOLVED
            if not rough.any():
                steps = _WEIGHT * np.diff(self.ends)[:, None] / 2
                return Remainder(
                    self.field.region, z.ravel(), steps.ravel(), rest, int(turns.sum())
                )
            if not self._halve(rough):
                break
        return None

    def _halve(self, rough: Array) -> bool:
        """Halve these panels, if that can be afforded."""
        if len(rough) + rough.sum() > _MOST_PANELS or 128 * rough.sum() > self.field.affordable():
            return False
        rows = np.flatnonzero(rough)
        self.ends = np.insert(self.ends, rows + 1, (self.ends[rows] + self.ends[rows + 1]) / 2)
        self.log_f, new = self.log_f.repeat(1 + rough, axis=0), rough.repeat(1 + rough)
        self.log_f[new] = self._log_f(self._nodes()[new])
        return True


class Remainder:
    """The log of f without its known zeros: `values` at `nodes`, continuous from the low corner.

    `steps` are the rule's weights, and `winding` is the number of zeros less poles still inside.
    """

    def __init__(
        self, region: Region, nodes: Array, steps: Array, values: Array, winding: int
    ) -> None:
        self.nodes, self.steps, self.values, self.winding = nodes, steps, values, winding
        self.centre, self.radius = region.bounds.mean(), np.hypot(*region.width[:, 0]) / 2
        t, corner = ((z - self.centre) / self.radius for z in (nodes, region.bounds.flat[0]))
        terms = (values - values.mean()) * steps / (2j * np.pi * self.radius)
        k = np.arange(2 * _MOST_LEADS)
        integrals = np.r_[0, terms @ np.vander(t, len(k) - 1, increasing=True)]
        # The sums of t^k over what is inside, with poles counted negative (Delves and Lyness).
        self.sums = winding * corner**k - k * integrals

    def misfit(self) -> float:
        """About how far, in window sides, the known zeros must move to explain the edge."""
        scaled = np.abs(self.sums[1:]) / np.arange(1, len(self.sums))
        return np.inf if self.winding else max(float(scaled.max()) / 2 - _VANISHES, 0)

    def leads(self) -> Array:
        """Where zeros are left, if they are few: places whose weighted powers have these sums."""
        index = np.add.outer(*[np.arange(_MOST_LEADS)] * 2)
        left, size, right = np.linalg.svd(self.sums[index])
        rank = np.sum(size > _VANISHES)
        pencil = (left.conj().T @ self.sums[index + 1] @ right.conj().T)[:rank, :rank]
        t = np.linalg.eigvals(pencil / size[:rank])
        t = t[np.abs(t) < 2]
        weights = np.linalg.lstsq(np.vander(t, len(self.sums), increasing=True).T, self.sums)[0]
        return self.centre + self.radius * t[weights.real > _LEAST_WEIGHT]

    def inside(self, z: Array) -> Array:
        """The real part of the values, continued by Cauchy's formula in its barycentric form."""
        weights = np.array([self.steps * self.values, self.steps])
        parts = [z[block] for block in blocks(len(z), len(self.nodes), _BLOCK)]
        sums = np.hstack([weights @ np.reciprocal(self.nodes[:, None] - part) for part in parts])
        return (sums[0] / sums[1]).real
