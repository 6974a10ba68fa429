"""The integration rule of a random predictor, made for its features and for the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.limits import refuse_past
from ..._core.windows.quadrature import by_tile, sobol, tile_of
from ..._core.windows.window import Region
from ..graph.traced import Sites, Traced
from .domain import Domain
from .mesh import FEWEST_NODES, Mesher
from .probes import SLIGHT_SHIFT, columns, from_columns
from .reduction import MOST_FEATURES, is_continuous, reduce_rule

# A rule with no more nodes than this is not worth shortening.
_SHORT_ENOUGH = 5000
# Past three axes there are no cells, but at least this many quasi-random nodes.
_SOBOL_NODES = 2**14
# Tiles and surveyed parts are padded to the nodes of the fullest. This many entries take 400 MB.
MOST_PADDED = 50_000_000


@dataclass
class Rule:
    """`weights` are `(tiles, nodes)`, with a first axis for patterns that have their own parts."""

    sites: Sites
    weights: Array
    index: Array | None  # the site of each weight; None if there is one row, in the sites' order
    size: int  # its nodes before any shortening
    zones: sparse.csr_array | None = None  # which sites lie in each of some parts of the window

    def membership(self) -> tuple[Array, Array]:
        """Pairs of a zone and a site in it, sorted by zone."""
        assert self.zones is not None
        return self.zones.nonzero()

    def sample(self, nodes: int) -> Rule:
        """A rough rule of at most this many of the nodes in each row, chosen at random."""
        n = self.weights.shape[-1]
        if n <= nodes:
            return self
        kept = np.sort(np.random.default_rng(0).choice(n, nodes, replace=False))
        weights = self.weights[..., kept] * (n / nodes)
        used = kept
        index = None
        if self.index is not None:
            used, index = np.unique(self.index[..., kept], return_inverse=True)
        sites = Sites(self.sites.traced, [f[used] for f in self.sites.features], len(used))
        return Rule(sites, weights, index, self.size)


class RuleMaker:
    """`data` `(d, n)` are the observed points, and `draws` values of the predictor's inputs."""

    def __init__(
        self,
        traced: Traced,
        domain: Domain,
        parts: Sequence[Region],
        data: Array,
        draws: Sequence[list[Array]],
        zones: Sequence[Region] = (),
    ) -> None:
        self.traced = traced
        self.region = domain.region
        self.parts = parts or zones
        self._zoned = bool(zones)
        self.mesher = Mesher(traced, domain, data, draws)

    def make(self, nodes: int | None, tiles: Array | None = None) -> Rule:
        """A rule with about this many nodes, or by default with as many as it needs."""
        tiles = np.ones(self.region.d, int) if tiles is None else tiles
        n_tiles = int(tiles.prod())
        with np.errstate(all="ignore"):
            x, weights = self._nodes(nodes, tiles)
            size = len(weights)
            features = self.traced.features(x)
            group, group_tile, group_in_part = self._groups(x, tiles)
            if self.mesher.shorten and size > _SHORT_ENOUGH:
                effort = 1 if nodes is None else 3
                features, weights, group = self._shortened(features, weights, group, effort)
        sites = Sites(self.traced, features, len(weights))
        if self._zoned and n_tiles == 1:
            zones = sparse.csr_array(group_in_part)[:, group]
            return Rule(sites, weights[None], None, size, zones)
        if n_tiles == 1 and not self.parts:
            return Rule(sites, weights[None], None, size)

        if self._zoned:
            group_in_part = np.ones_like(group_in_part[:1])
        # One row for each part and tile.
        part, node = np.nonzero(group_in_part[:, group])
        row = part * n_tiles + group_tile[group[node]]
        n_rows = len(group_in_part) * n_tiles
        things = f"numbers to integrate over {n_rows:,} tiles or surveyed parts"
        cure = "Use fewer of them, or a smaller nodes=."
        refuse_past(MOST_PADDED, n_rows * int(np.bincount(row).max()), things, cure)
        index, weights = by_tile(row, n_rows, node, weights[node])
        shape = (len(self.parts), n_tiles, -1) if self.parts and not self._zoned else (n_tiles, -1)
        return Rule(sites, weights.reshape(shape), index.reshape(shape), size)

    def _nodes(self, nodes: int | None, tiles: Array) -> tuple[Array, Array]:
        mesher = self.mesher
        # All the nodes may lie in one tile, to which the others are then padded.
        room = max(MOST_PADDED // int(tiles.prod()), 8 * mesher.n, FEWEST_NODES)
        most = min(mesher.largest, room)
        if len(mesher.axes) > 3:
            x = sobol(self.region, min(nodes or max(_SOBOL_NODES, 32 * mesher.n), most))
            inside = self.region.allows(x)
            return x[:, inside], np.full(inside.sum(), self.region.volume / x.shape[1])
        found = [cells.nodes(events) for cells, events in mesher.meshes(nodes, tiles, most)]
        x = np.hstack([x for x, _, _ in found])
        weights = np.concatenate([weights for _, weights, _ in found])
        if not len(weights):
            raise ValueError(
                "No part of the window was found that satisfies `where`. Give a thin window as a "
                "polygon, or as surveyed=."
            )
        if self.traced.fields:  # In the order of the field's grid.
            order = np.lexsort(x[::-1])
            return x[:, order], weights[order]
        return x, weights

    def _groups(self, x: Array, tiles: Array) -> tuple[Array, Array, Array]:
        """Nodes are in one group if they share their tile, and lie in the same surveyed parts.

        Returns each node's group, each group's tile, and which parts hold it, `(parts, groups)`.
        """
        tile = tile_of(self.region, tiles, x)
        group = np.unique(tile, return_inverse=True)[1]
        for part in self.parts:
            group = 2 * group + part.allows(x)
            group = (np.bincount(group) > 0).cumsum()[group] - 1
        first = np.unique(group, return_index=True)[1]
        in_part = [part.allows(x[:, first]) for part in self.parts] or [np.ones(len(first), bool)]
        return group, tile[first], np.array(in_part)

    def _shortened(
        self, features: list[Array], weights: Array, group: Array, effort: float
    ) -> tuple[list[Array], Array, Array]:
        """The features, weights and groups of the shortest rule that fits like this one."""
        flat = columns(features)
        probes = self.mesher.probes
        if sum(map(is_continuous, flat)) <= MOST_FEATURES:
            for times in (1, 6, 36):
                few, their_weights, their_group = reduce_rule(
                    flat, weights, group, probes.at_data, effort * times
                )
                if 2 * len(their_weights) > len(weights):
                    break
                if probes.shift((few, their_weights), (flat, weights)) < SLIGHT_SHIFT:
                    return from_columns(few, features), their_weights, their_group
        return features, weights, group
