"""Which parts of a graph are linear in which of its inputs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from enum import Enum, auto
from itertools import permutations
from typing import NamedTuple

import pytensor.scalar as ps
from pytensor.compile import ViewOp
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import Subtensor

_SUMS = (ps.Add, ps.Sub, ps.Neg, ps.Identity)
# These pass values on, but by cases or with rounding.
_CHOICES = (ps.Switch, ps.Cast)
_REARRANGEMENTS = (DimShuffle, Sum, Reshape, SpecifyShape, MakeVector, Join, Alloc, ViewOp)

Sources = frozenset[Variable]


class _Link(Enum):
    """How an operation's result depends on one input, while the others are fixed."""

    NONE = auto()  # Only its shape is read.
    LINEAR = auto()
    UNSURE = auto()  # It passes values on, as an index or a switch does, and may be linear.
    NONLINEAR = auto()


class Dependence(NamedTuple):
    """The sources that one part of a graph depends on."""

    uses: Sources = frozenset()
    terms: Sources = frozenset()  # those that reach it by some path with no nonlinear function
    is_affine: bool = True  # whether it is surely a constant plus a linear function of them all


def _is_of_a_matrix(node: Apply) -> bool:
    return "linalg" in type(getattr(node.op, "core_op", node.op)).__module__


def _is_product(node: Apply) -> bool:
    return (
        isinstance(getattr(node.op, "scalar_op", None), (ps.Mul, ps.TrueDiv))
        or isinstance(getattr(node.op, "core_op", node.op), Dot)
        or _is_of_a_matrix(node)
    )


def _links(node: Apply) -> list[_Link]:
    n = len(node.inputs)
    scalar_op = getattr(node.op, "scalar_op", None)
    if _is_of_a_matrix(node):  # A solution, a factor or a determinant. The matrix comes first.
        return [_Link.NONLINEAR] + [_Link.UNSURE] * (n - 1)
    if isinstance(scalar_op, ps.TrueDiv):
        return [_Link.LINEAR, _Link.NONLINEAR]
    if isinstance(node.op, (Shape, Shape_i)):
        return [_Link.NONE]
    if isinstance(scalar_op, ps.Second):
        return [_Link.NONE, _Link.LINEAR]
    if type(node.op).__module__ == Subtensor.__module__:  # Indexing, whose classes vary by version.
        arrays = 2 if hasattr(node.op, "set_instead_of_inc") else 1
        return [_Link.LINEAR] * arrays + [_Link.UNSURE] * (n - arrays)
    is_exact_cast = isinstance(scalar_op, ps.Cast) and node.outputs[0].type.dtype == "float64"
    is_sum = isinstance(scalar_op, _SUMS) or isinstance(node.op, _REARRANGEMENTS)
    if is_sum or is_exact_cast or _is_product(node):
        return [_Link.LINEAR] * n
    if scalar_op is None or isinstance(scalar_op, _CHOICES):
        return [_Link.UNSURE] * n
    return [_Link.NONLINEAR] * n


class Linearity:
    """Index it with a part of the graph, for its `Dependence`. `blockers` count as constants."""

    def __init__(
        self,
        outputs: Sequence[Variable],
        sources: Collection[Variable],
        blockers: Collection[Variable] = (),
    ) -> None:
        self.parts = {v: Dependence(frozenset([v]), frozenset([v])) for v in sources}
        stops = {*sources, *blockers}
        self.nodes = list(toposort(outputs, stops))
        for node in self.nodes:
            dependence = self._through(node)
            self.parts.update((v, dependence) for v in node.outputs if v not in stops)

    def __getitem__(self, part: Variable) -> Dependence:
        return self.parts.get(part, Dependence())

    def _through(self, node: Apply) -> Dependence:
        uses: Sources = frozenset()
        terms: Sources = frozenset()
        is_affine = True
        for given, link in zip(node.inputs, _links(node)):
            before = self[given]
            if not before.uses or link is _Link.NONE:
                continue
            if link is not _Link.NONLINEAR:
                terms |= before.terms
            is_second_factor = bool(uses) and _is_product(node)
            is_affine &= before.is_affine and link is _Link.LINEAR and not is_second_factor
            uses |= before.uses
        return Dependence(uses, terms, is_affine)

    def predictors(self) -> list[Variable]:
        """The affine parts that nonlinear ones read, each before its last shifts and factors."""
        found = {}
        for node in self.nodes:
            if self[node.outputs[0]].is_affine:
                continue
            for part in node.inputs:
                if self[part].uses and self[part].is_affine:
                    found[self._unshifted(part)] = True
        return list(found)

    def _unshifted(self, part: Variable) -> Variable:
        while part.owner and isinstance(part.owner.op, (Elemwise, DimShuffle)):
            varying = {given for given in part.owner.inputs if self[given].uses}
            if len(varying) > 1:
                break
            (part,) = varying
        return part

    def products(self) -> Iterator[tuple[Sources, Sources]]:
        """For each factor of each product: its own terms, and what another factor alone uses."""
        for node in filter(_is_product, self.nodes):
            factors = zip(map(self.__getitem__, node.inputs), _links(node))
            for (factor, link), (other, _) in permutations(factors, 2):
                if link is not _Link.NONLINEAR:
                    yield factor.terms - other.uses, other.uses - factor.uses
