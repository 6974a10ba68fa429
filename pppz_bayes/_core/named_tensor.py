"""A symbolic point whose coordinates can be taken by name. It loads PyTensor."""

from __future__ import annotations

from typing import Any

from pytensor.tensor import TensorVariable


class NamedTensor(TensorVariable):
    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(self.tag.frame.axis(index) if isinstance(index, str) else index)


def named_tensor(x: Any, frame: Any) -> Any:
    """`x` itself, so that the graph gains no node."""
    x.__class__, x.tag.frame = NamedTensor, frame
    return x
