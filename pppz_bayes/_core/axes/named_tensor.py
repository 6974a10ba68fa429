"""A symbolic point whose coordinates can be taken by name. It loads PyTensor."""

from __future__ import annotations

from typing import Any, Protocol

from pytensor.graph import Apply
from pytensor.tensor import TensorVariable


class Axes(Protocol):
    def axis(self, name: str) -> int: ...


class NamedTensor(TensorVariable):
    """A copy of a point. Its coordinates are taken from the point itself, so that a graph still
    shows which of them it uses."""

    def __getitem__(self, index: Any) -> TensorVariable:
        if isinstance(index, str):
            index = self.tag.frame.axis(index)
        if self.owner is None:
            return super().__getitem__(index)
        return self.owner.inputs[0][index]


def named_tensor(x: TensorVariable, frame: Axes) -> NamedTensor:
    """The point `x`, whose first axis has the frame's names."""
    point = NamedTensor(x.type, None)
    point.tag.frame = frame
    Apply(x.copy().owner.op, [x], [point])  # The node makes itself the owner of its output.
    return point
