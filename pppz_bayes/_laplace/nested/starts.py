"""Points from which to climb: to the hyperparameters' mode, and to modes that a fit has missed.

A point `x` holds the latent values `u`, and then the hyperparameters `z`. A concave log density has
one mode, so the latent values get no starts unless their slope is seen to rise along some line.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy import signal, stats

from ..._core.checks import Array
from ..._model.graphs import plain
from ..._model.priors import PRIOR_DRAWS, typical_draws
from ..joint import Joint

# Draws of the prior from which the hyperparameters' mode is sought, besides the initial point.
_RESTARTS = 4
# Enough draws of the whole prior to know each spread within a third. They can be slow.
_FEW_DRAWS = 16
# Lines reach this many of the prior's standard deviations past its centre.
_REACH = 3.5
# The density rises over the latter half of the way to an equal mode, so distances that grow by
# less than twofold cannot step over the rise.
_GROWTH = 1.6
# With so many steps a line spans a prior that is 100,000 times as wide as the posterior.
_MOST_STEPS = 25
# The entries of one vector that are examined singly, and the peaks that are kept from each scan.
_MOST_ENTRIES = 4
# A scan of one entry reads about this many numbers, in at most so many evenly spaced points.
_SCAN_NUMBERS = 1e6
_MOST_SCAN_POINTS = 512
# A change of fewer nats than this may be rounding.
_ROUNDING = 1e-3
# The sizes of jitter, for variables of unknown units: to leave a saddle, and a forbidden region.
_OFF_SADDLE = (0.1, 3.0, 100.0)
_INTO_SUPPORT = np.geomspace(0.1, 1000, 400)


class Starts(NamedTuple):
    likely: list[Array]  # peaks along single entries, and changes of sign
    random: list[Array]


def _prior_rows(joint: Joint, rvs: Sequence[TensorVariable], n: int) -> Array | None:
    """`n` draws of these variables' unconstrained values, end to end; None if there are none."""
    graphs = []
    for rv in rvs:
        transform = joint.model.rvs_to_transforms[rv]
        value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        graphs.append(plain(value).ravel())
    try:
        draws = typical_draws(graphs, n) if graphs else None
    except ValueError:  # A parent's draw is not a valid parameter, as for a singular covariance.
        return None
    return None if draws is None else np.hstack(draws)


def move_into_support(joint: Joint) -> None:
    """Jitter the joint's start, if a Potential forbids it. If that fails, the start stays."""
    rng = np.random.default_rng(0)
    for spread in (0, *_INTO_SUPPORT):
        u = rng.normal(joint.u_start, spread)
        z = rng.normal(joint.z_start, spread)
        with suppress(np.linalg.LinAlgError, ZeroDivisionError):
            if np.isfinite(joint.value(u, z, np.array(1.0))[0]):
                joint.u_start = u
                joint.z_start = z
                return


def off_saddle(joint: Joint) -> list[Array]:
    """Further latent starts, since a symmetric model's own may be a saddle between its modes."""
    rng = np.random.default_rng(0)
    return [rng.normal(joint.u_start, spread) for spread in _OFF_SADDLE]


def hyperparameter_starts(joint: Joint) -> tuple[Array, Array]:
    """Rows of hyperparameters to climb from, and the spread of each under its prior."""
    start = joint.z_start
    z = _prior_rows(joint, joint.kept, PRIOR_DRAWS)
    if z is None:
        z = start + np.random.default_rng(0).standard_normal((PRIOR_DRAWS, len(start)))
    z = z[np.isfinite(z).all(axis=1)]
    if len(z) < _RESTARTS or not len(start):
        return start[None], np.ones_like(start)
    restarts = z[:_RESTARTS].copy()
    for rv in joint.kept:
        if joint.model.rvs_to_transforms[rv] is None:  # Try each sign both ways.
            part = joint.slices[rv]
            restarts[1::2, part] = 2 * np.median(z[:, part], axis=0) - restarts[::2, part]
    return np.vstack([start, restarts]), stats.iqr(z, axis=0, scale="normal")


class OtherStarts:
    """Looks out from one draw of the posterior, as far as the prior reaches."""

    def __init__(self, joint: Joint, u: Array, z: Array, rng: np.random.Generator) -> None:
        self._joint = joint
        self._u = u
        self._z = z
        self._x = np.r_[u, z]
        self._rng = rng
        self._jacobian = np.array(1.0)
        self._entries = {rv: np.arange(len(u))[joint.slices[rv]] for rv in joint.latent}
        self._entries |= {rv: len(u) + np.arange(len(z))[joint.slices[rv]] for rv in joint.kept}
        self._centre, self._spread = self._prior_moments()
        self._reach = np.abs(self._x - self._centre) + _REACH * self._spread

    def _prior_moments(self) -> tuple[Array, Array]:
        """Of each entry. Where the prior has no draws, they are wide about the posterior's."""
        joint = self._joint
        centre = np.zeros_like(self._x)
        spread = 1 + _REACH * np.abs(self._x)
        others = [rv for rv in self._entries if rv not in joint.fields]
        if (rows := _prior_rows(joint, others, _FEW_DRAWS)) is not None:
            entries = np.concatenate([self._entries[rv] for rv in others])
            widths = stats.iqr(rows, axis=0, scale="normal")
            usable = np.isfinite(widths) & (widths > 0)
            centre[entries[usable]] = np.median(rows[:, usable], axis=0)
            spread[entries[usable]] = widths[usable]
        precision = joint.hessian_product(self._u, self._z, self._jacobian, self._u)[3]
        in_fields = np.flatnonzero(precision > 0)
        spread[in_fields] = precision[in_fields] ** -0.5
        return centre, spread

    def find(self, n_random: int) -> Starts:
        joint = self._joint
        of_fields = set(ancestors(joint.fields))
        scanned = [i for rv in joint.kept if rv not in of_fields for i in self._entries[rv]]
        curved = []
        for rv in joint.latent:
            entries = self._entries[rv]
            is_concave, suspects = self._examine(entries)
            if len(entries) > 1 and rv not in joint.fields:
                suspects = [i for i in suspects if not self._examine(np.array([i]))[0]]
            if rv not in joint.fields:
                scanned += suspects
            if not is_concave:
                curved.append(entries)
        every = np.arange(len(self._u))
        starts = Starts([start for i in scanned for start in self._other_peaks(i)], [])
        if curved or (len(joint.latent) > 1 and not self._examine(every)[0]):
            for entries in [every, *curved]:
                starts.likely.append(self._with(entries, -self._x[entries]))
            for _ in range(n_random):
                drawn = self._rng.normal(self._centre[every], self._spread[every])
                starts.random.append(self._with(every, drawn))
        return starts

    def _with(self, entries: Array | int, values: Array) -> Array:
        x = self._x.copy()
        x[entries] = values
        return x

    def _examine(self, entries: Array) -> tuple[bool, list[int]]:
        """Move latent entries both ways along a line: is it concave, and which seem not to be?"""
        direction = np.zeros_like(self._u)
        direction[entries] = self._rng.choice([-1, 1], len(entries)) * self._reach[entries]
        _, _, product, precision = self._joint.hessian_product(
            self._u, self._z, self._jacobian, direction
        )
        # The length of the line, in the posterior's standard deviations.
        length = np.sqrt(abs(direction @ (product + precision * direction)) / len(entries))
        count = int(np.clip(np.nan_to_num(np.log(length) / np.log(_GROWTH)), 4, _MOST_STEPS))
        distances = np.r_[0, _GROWTH ** np.arange(-count, 1.0)]
        is_concave = True
        suspicion = np.zeros(len(entries))
        for way in (direction, -direction):
            slopes = np.array(list(self._slopes(way, distances, entries))).reshape(-1, len(entries))
            reached = distances[: len(slopes), None]
            is_concave &= not (_rise(slopes.sum(axis=1, keepdims=True)) * reached > _ROUNDING).any()
            # An entry whose slope turns uphill again has another mode. Others might have.
            gains = _rise(slopes) * reached
            gains = np.where(slopes > 0, gains, np.minimum(gains, 2 * _ROUNDING))
            suspicion = np.maximum(suspicion, gains.max(axis=0, initial=0))
        worst = np.argsort(-suspicion)[:_MOST_ENTRIES]
        return is_concave, entries[worst[suspicion[worst] > _ROUNDING]].tolist()

    def _slopes(self, direction: Array, distances: Array, entries: Array) -> Iterator[Array]:
        """Each entry's part in the slope along a line, for as long as the density is finite."""
        for distance in distances:
            u = self._u + distance * direction
            logp, gradient = self._joint.gradient(u, self._z, self._jacobian)
            if not np.isfinite(logp + gradient.sum()):
                return
            yield gradient[entries] * direction[entries]

    def _logp(self, x: Array) -> float:
        try:
            return float(self._joint.value(*np.split(x, [len(self._u)]), self._jacobian)[0])
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return -np.inf

    def _other_peaks(self, i: int) -> list[Array]:
        """The highest local maxima along one entry, if there is more than one."""
        count = min(_SCAN_NUMBERS / (self._joint.data_size + len(self._x)), _MOST_SCAN_POINTS)
        even = self._centre[i] + _REACH * self._spread[i] * np.linspace(-1, 1, int(count))
        near = self._reach[i] * _GROWTH ** -np.arange(_MOST_STEPS)
        grid = np.unique(np.r_[even, self._x[i] - near, self._x[i] + near])
        logp = np.array([self._logp(self._with(i, value)) for value in grid])
        grid = grid[np.isfinite(logp)]
        logp = logp[np.isfinite(logp)]
        peaks = signal.find_peaks(logp, prominence=_ROUNDING)[0]
        if len(peaks) < 2:
            return []
        highest = peaks[np.argsort(-logp[peaks])[:_MOST_ENTRIES]]
        return [self._with(i, value) for value in grid[highest]]


def _rise(slopes: Array) -> Array:
    """How far each row is above the lowest before it."""
    return slopes - np.minimum.accumulate(slopes, axis=0)
