"""A diagram as rows: each branch's points in order, with their stability."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points
from ..._draws.stability import MARGINAL, SADDLE, STABLE, UNSTABLE
from ..._numerics.linear import length
from .bifurcations import Bifurcations
from .diagram import Diagram
from .junctions import NO_BIFURCATION, continuing_pairs


class Paths(Points):
    """Points in the user's coordinates, with the parameter last."""

    branch: Array  # numbered from 0, through all the problems
    stability: Array  # an index into STABILITIES


def lay_out(diagram: Diagram, bifurcations: Bifurcations, wanted: Array) -> Paths:
    """The branches of the problems that `wanted` marks.

    Each runs from its end with the lower parameter. A loop ends where it starts.
    """
    equations, segments, ends = diagram.equations, diagram.segments, diagram.ends
    on_the_way = bifurcations[(bifurcations.segment >= 0) & wanted[bifurcations.problem]]
    size = diagram.vertices + len(on_the_way)
    x, problem = np.zeros((equations.d + 1, size)), np.zeros(size, int)
    marginal, detail = np.zeros(size, bool), np.ones(size)
    for vertex, place in ((segments.first, segments.start), (segments.last, segments.end)):
        x[:, vertex], problem[vertex], detail[vertex] = place, segments.problem, segments.lengths
    junctions = diagram.junctions
    at_a_bifurcation = junctions.kind[junctions.of_end] != NO_BIFURCATION
    x[:, ends.vertex[at_a_bifurcation]] = junctions.place.x[:, junctions.of_end[at_a_bifurcation]]
    marginal[ends.vertex[at_a_bifurcation]] = True
    added = slice(diagram.vertices, size)
    x[:, added], problem[added], marginal[added] = on_the_way.x, on_the_way.problem, True

    # Each bifurcation becomes a vertex within its segment.
    kept = np.flatnonzero(wanted[segments.problem])
    first, last = segments.first[kept], segments.last[kept]
    position, second_parts = (
        kept.searchsorted(on_the_way.segment),
        np.empty((len(on_the_way), 2), int),
    )
    for i in np.argsort(-length(on_the_way.x - segments.start[:, on_the_way.segment])):
        second_parts[i] = diagram.vertices + i, last[position[i]]
        last[position[i]] = diagram.vertices + i
    pairs = np.array(continuing_pairs(ends, junctions, wanted), int).reshape(-1, 2)
    edges = np.vstack([np.column_stack([first, last]), second_parts, ends.vertex[pairs]])

    walks = [_without_repeats(walk, x, marginal, equations.tolerance) for walk in _walks(edges, x)]
    walks = [walk for walk in walks if len(walk) > 1]
    walks.sort(key=lambda walk: (problem[walk[0]], *np.round(x[::-1, walk[0]], 9)))
    order = np.concatenate([np.empty(0, int), *walks])
    x, problem = x[:, order], problem[order]
    rates = equations.growth_rates(x, problem, detail[order])
    grows, decays = (rates > 0).any(axis=0), rates < 0
    stability = np.select(
        [marginal[order], decays.all(axis=0), grows & decays.any(axis=0), grows],
        [MARGINAL, STABLE, SADDLE, UNSTABLE],
        MARGINAL,
    )
    branch = np.repeat(np.arange(len(walks)), [len(walk) for walk in walks])
    return Paths(equations.chart.to_user(x), problem, branch, stability)


def _walks(edges: Array, x: Array) -> list[Array]:
    """The vertices of each path or loop in order, from a lowest parameter. `edges` is `(n, 2)`."""
    vertices, ends, degree = np.unique(edges.ravel(), return_inverse=True, return_counts=True)
    # End k of an edge has k ^ 1 as its other end. Each vertex has a run of places in `by_vertex`.
    by_vertex, vertex_of = np.argsort(ends).tolist(), ends.tolist()
    place, stop = (degree.cumsum() - degree).tolist(), degree.cumsum().tolist()
    used, walks = [False] * len(edges), []
    for vertex in np.lexsort((x[-1, vertices], degree % 2 == 0)).tolist():
        walk = [vertex]
        while place[vertex] < stop[vertex]:
            end = by_vertex[place[vertex]]
            place[vertex] += 1
            if not used[end // 2]:
                used[end // 2], vertex = True, vertex_of[end ^ 1]
                walk.append(vertex)
        if len(walk) > 1:
            walks.append(vertices[walk])
    return walks


def _without_repeats(walk: Array, x: Array, marginal: Array, tolerance: float) -> Array:
    """Of neighbours that coincide, as at a junction, one stays. A bifurcation is preferred."""
    place = np.r_[0, np.cumsum(length(np.diff(x[:, walk])) > tolerance)]
    order = np.lexsort((~marginal[walk], place))
    return walk[order[np.unique(place[order], return_index=True)[1]]]
