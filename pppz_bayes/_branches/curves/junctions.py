"""What happens where arcs end: they cross, turn a corner, stop with the function, or are lost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points
from ..._numerics.linear import determinant
from ..system.equations import Equations
from .continuation import ArcEnds, Fate, within_an_end_of_the_range
from .segments import Lookup, components

KINDS = np.array(["fold", "branch point", "hopf"])
FOLD, BRANCH_POINT, HOPF = range(3)
NO_BIFURCATION = -1

# Arcs that stall within this distance of each other have met. Rounding stops them short of that.
_REACH = 1e-4
# f is compared at two distances, this many times apart. If it is smooth, it differs as much.
_NEAR_TO_FAR = 100


@dataclass
class Junctions:
    """Ends that meet share a junction. One that meets no other has its own."""

    of_end: Array
    place: Points
    degree: Array  # how many arcs end there
    kind: Array
    lost: Array  # whether a lone arc stopped for no reason that f shows
    open: Array  # whether more curves may leave from there


def reach(equations: Equations) -> float:
    return max(_REACH, 30 * equations.same)


def meeting_radius(equations: Equations, ends: ArcEnds) -> Array:
    """How precisely each end is placed. A crossing is solved for, and a stall is only neared."""
    return np.where(ends.fate == Fate.CROSSING, 10 * equations.same, reach(equations))


def find_junctions(equations: Equations, ends: ArcEnds) -> Junctions:
    crossing, stalled = ends.fate == Fate.CROSSING, np.flatnonzero(ends.fate == Fate.STALL)
    meeting, singular = crossing.copy(), np.zeros(len(ends), bool)
    if len(stalled):
        meeting[stalled] = ~_breaks_down(equations, ends[stalled])
        singular[stalled] = _is_singular(equations, ends[stalled])
    a, b = Lookup(ends).near(ends.x, ends.problem, meeting_radius(equations, ends))
    both = meeting[a] & meeting[b]
    of_end = components(a[both], b[both], len(ends))

    def total(values: Array) -> Array:
        return np.bincount(of_end, values)

    degree, located = np.bincount(of_end), total(crossing) > 0
    weight = crossing | ~located[of_end]
    x = np.array([total(weight * coordinate) for coordinate in ends.x]) / total(weight)
    problem = np.zeros(len(degree), int)
    problem[of_end] = ends.problem
    rising, falling = (total(side * ends.tangent[-1] > 0) for side in (1, -1))
    turns_back = (degree == 2) & ((rising == 2) | (falling == 2))
    kind = np.select(
        [located | (degree > 2), turns_back, (degree == 2) & (total(singular) > 0)],
        [BRANCH_POINT, FOLD, BRANCH_POINT],
        NO_BIFURCATION,
    )
    corner = (degree == 2) & (kind == NO_BIFURCATION)
    if equations.d > 1 and corner.any():
        # The branch goes on, so eigenvalues can only leap across the imaginary axis in pairs.
        own = ends[corner[of_end]]
        own = own[np.argsort(of_end[corner[of_end]], kind="stable")]
        back = reach(equations) / 10
        before = (own.x - back * own.tangent).clip(0, 1)
        rates = equations.growth_rates(before, own.problem, np.full(len(own), back))
        leaps = (rates[:, 0::2] * rates[:, 1::2] < 0).any(axis=0)
        kind[np.flatnonzero(corner)[leaps]] = HOPF
    kind[total(~within_an_end_of_the_range(equations, ends.x, ends.across)) == 0] = NO_BIFURCATION
    inside = (np.minimum(x, 1 - x) > reach(equations)).all(axis=0)
    meets = total(meeting) > 0
    lost = (meets & ~located & (degree == 1) & inside) | (total(ends.fate == Fate.ABANDONED) > 0)
    is_open = meets & ~(located & (degree >= 4))
    return Junctions(of_end, Points(x, problem), degree, kind, lost, is_open)


def guesses_around(equations: Equations, ends: ArcEnds, rng: np.random.Generator) -> Points:
    """Points a little way from each end, from which to look for the curves that leave it."""
    crossings, stalls = ends[ends.fate == Fate.CROSSING], ends[ends.fate != Fate.CROSSING]
    known = [crossings.tangent, crossings.across, -crossings.across]
    tries = 16 + 4 * equations.d
    random = rng.normal(size=(equations.d + 1, tries * len(stalls)))
    directions = np.hstack([*known, random / np.linalg.norm(random, axis=0)])
    centres = Points.join(
        Points(ends.x[:, :0], ends.problem[:0]), *[crossings] * 3, *[stalls] * tries
    )
    x = centres.x + 5 * reach(equations) * directions
    inside = (np.minimum(x, 1 - x) > -reach(equations) / 100).all(axis=0)
    return Points(x, centres.problem)[inside]


def continuing_pairs(ends: ArcEnds, junctions: Junctions, wanted: Array) -> list[tuple[int, int]]:
    """The ends that belong to one branch: those at a corner, and opposite ones at a crossing.

    `wanted` marks the problems to look at.
    """
    pairs = []
    for junction in np.flatnonzero((junctions.degree > 1) & wanted[junctions.place.problem]):
        members = np.flatnonzero(junctions.of_end == junction)
        tangents = ends.tangent[:, members]
        alignment = tangents.T @ tangents
        if len(members) == 2 and junctions.kind[junction] != BRANCH_POINT:
            alignment[0, 1] = -2
        while alignment.min() < -0.9:
            i, j = np.unravel_index(alignment.argmin(), alignment.shape)
            pairs.append((int(members[i]), int(members[j])))
            alignment[[i, j]] = alignment[:, [i, j]] = 0
    return pairs


def _breaks_down(equations: Equations, ends: ArcEnds) -> Array:
    """Whether f is undefined, jumps or has a pole beside each end."""
    axes = equations.d + 1
    directions = np.hstack([np.eye(axes), -np.eye(axes)])[..., None]

    def greatest(distance: float) -> Array:
        points = (ends.x[:, None] + distance * directions).clip(0, 1).reshape(axes, -1)
        values = equations.values(points, np.tile(ends.problem, 2 * axes))
        return np.abs(values).reshape(equations.d, 2 * axes, -1).max(axis=1)

    near = reach(equations) / 10
    smooth = greatest(near) <= 5 / _NEAR_TO_FAR * greatest(_NEAR_TO_FAR * near)
    return np.asarray(~smooth.all(axis=0))


def _is_singular(equations: Equations, ends: ArcEnds) -> Array:
    """Whether the Jacobian loses rank at each end. At a mere corner it does not."""

    def volume(x: Array) -> Array:
        J = equations.linearise(x.clip(0, 1), ends.problem)[1]
        return np.sqrt(np.abs(determinant(np.einsum("ikn,jkn->ijn", J, J))))

    return np.asarray(volume(ends.x) < 0.1 * volume(ends.x - 10 * reach(equations) * ends.tangent))
