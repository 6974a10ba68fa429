"""The curves that have been followed so far, for a batch of problems."""

from __future__ import annotations

import numpy as np

from ..._core.checks import EPS, Array
from ..._core.records import Points
from ..system.equations import Equations
from .bifurcations import Bifurcations, find_folds, find_hopf_points, halve
from .continuation import ArcEnds, Continuation, Fate, Pace, hugs_a_face, regular_starts
from .corrector import project
from .junctions import FOLD, NO_BIFURCATION, find_junctions, guesses_around, meeting_radius, reach
from .segments import ArcSegments, Lookup, components, distinct, segment_through

# Each round passes at least one more corner or branch point on every curve.
_MOST_ROUNDS = 100


class Diagram:
    def __init__(
        self, equations: Equations, pace: Pace, rng: np.random.Generator, halved: Array
    ) -> None:
        """For the problems that `halved` marks, the middle of each step is checked too."""
        self.equations, self._pace, self._rng, self._halved = equations, pace, rng, halved
        self.segments, self.ends = ArcSegments.none(equations.d), ArcEnds.none(equations.d)
        self.vertices = 0
        self.starts = Points(self.ends.x, self.ends.problem)  # the zeros that were new when added
        self.junctions = find_junctions(equations, self.ends)
        self.torn = np.zeros(equations.family.problems, bool)  # a step left or repeated a curve

    def add(self, zeros: Points) -> Points:
        """Follow the curves through these zeros, and all that branch off. NaN is passed over.

        Returns the zeros that were on no curve so far.
        """
        new = waiting = self.unknown(zeros[~np.isnan(zeros.x[0])])
        self.starts = self.starts.join(new)
        for _ in range(_MOST_ROUNDS):
            if not len(waiting):
                break
            known_ends, known_segments = len(self.ends), self.segments
            self._follow(waiting)
            if waiting is new and len(known_segments):
                self._mark_overlaps(known_segments)
            junction, first = np.unique(self.junctions.of_end[known_ends:], return_index=True)
            ends = self.ends[known_ends + first[self.junctions.open[junction]]]
            around = project(self.equations, guesses_around(self.equations, ends, self._rng))
            waiting = self.unknown(around[~np.isnan(around.x[0])])
        return new

    def unknown(self, zeros: Points) -> Points:
        """Those that lie on no curve. Beside a singular point that cannot be told."""
        on_a_face = hugs_a_face(self.equations, zeros.x, zeros.problem)
        zeros = Points(np.where(on_a_face, zeros.x.round(), zeros.x), zeros.problem)
        zeros = zeros[~self._beside_a_singular_point(zeros, reach(self.equations))]
        zeros = zeros[segment_through(self.equations, self.segments, zeros) < 0]
        return zeros[~_at_an_undefined_edge(self.equations, zeros)]

    def bifurcations(self) -> Bifurcations:
        """All of them, sorted by problem and then by the parameter."""
        equations, junctions = self.equations, self.junctions
        found = find_folds(equations, self.segments)
        if equations.d > 1:
            found = found.join(find_hopf_points(equations, self.segments))
        # Rounding rules the last steps before a singular point, and the junction speaks for them.
        ends = self.ends[np.isin(self.ends.fate, [Fate.STALL, Fate.CROSSING])]
        beside = Lookup(found).near(ends.x, ends.problem, meeting_radius(equations, ends))[1]
        found = found[np.bincount(beside, minlength=len(found)) == 0]
        # A fold that is met twice shows that two arcs lie on one curve.
        twice = found.kind == FOLD
        twice[twice] = ~distinct(found[twice], equations.same)
        self.torn[found.problem[twice]] = True
        found = found[~twice]
        place, none = junctions.place, np.full(len(junctions.kind), -1)
        met = Bifurcations(place.x, place.problem, junctions.kind, none)
        found = found.join(met[junctions.kind != NO_BIFURCATION])
        # Mirror images share a value of the parameter, so rounding must not set their order.
        value = np.round(found.x[-1], 11)
        return found[np.lexsort((*found.x[-2::-1], value, found.problem))]

    def connected(self) -> Array:
        """A label for each segment, shared by those that curves and junctions connect."""
        a = np.r_[self.segments.first, self.ends.vertex]
        b = np.r_[self.segments.last, self.vertices + self.junctions.of_end]
        return components(a, b, self.vertices + len(self.junctions.kind))[self.segments.first]

    def tangled(self) -> Points:
        """The places at which an arc was lost."""
        return self.junctions.place[self.junctions.lost]

    def _mark_overlaps(self, known: ArcSegments) -> None:
        """If a new arc runs along a known one, that stepped over the kink which holds the start."""
        added = self.segments[np.arange(len(known), len(self.segments))]
        vertices = Points(added.end, added.problem)
        vertices = vertices[~self._beside_a_singular_point(vertices, 10 * reach(self.equations))]
        self.torn[vertices.problem[segment_through(self.equations, known, vertices) >= 0]] = True

    def _beside_a_singular_point(self, points: Points, radius: float) -> Array:
        singular = self.ends[self.ends.fate != Fate.EDGE]
        beside = Lookup(singular).near(points.x, points.problem, radius)[0]
        return np.bincount(beside, minlength=len(points)) > 0

    def _follow(self, zeros: Points) -> None:
        starts = regular_starts(self.equations, zeros)
        continuation = Continuation(self.equations, starts, self._pace, self.vertices)
        segments, ends = continuation.run()
        self.vertices = continuation.vertices
        if (chosen := self._halved[segments.problem]).any():
            halves, torn, self.vertices = halve(self.equations, segments[chosen], self.vertices)
            segments = segments[~chosen].join(halves)
            self.torn[torn] = True
        self.segments, self.ends = self.segments.join(segments), self.ends.join(ends)
        self.junctions = find_junctions(self.equations, self.ends)


def _at_an_undefined_edge(equations: Equations, zeros: Points) -> Array:
    """Marks those that only rounding keeps off a place on the edge where f is undefined.

    There f tends to 0 and has no zero, as x y / (x + y) does at the origin.
    """
    distance = np.minimum(zeros.x, 1 - zeros.x)
    # Towards a corner f is not smooth, so Newton's method stops a finite difference away.
    corner = 100 * equations.same
    in_a_corner = (distance[:-1] <= corner).sum(axis=0) > 1
    on_a_face = distance <= np.where(in_a_corner, corner, 10 * EPS)
    marks = on_a_face.any(axis=0)
    if marks.any():
        snapped = np.where(on_a_face, zeros.x.round(), zeros.x)[:, marks]
        marks[marks] = np.isnan(equations.values(snapped, zeros.problem[marks])[0])
    return np.asarray(marks)
