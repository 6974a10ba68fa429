"""A model's dims and their labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pytensor.graph.traversal import ancestors


def dims_of(model: Any, variable: Any) -> tuple[str | None, ...]:
    own = getattr(variable.type, "dims", None)
    return tuple(own or model.named_vars_to_dims.get(variable.name) or ())


def labels_of(model: Any, dim: str) -> Sequence[Any]:
    labels = model.coords.get(dim)
    return list(range(int(model.dim_lengths[dim].eval())) if labels is None else labels)


def indexed_dim(model: Any, out: Any, data: Any) -> str | None:
    """The dim into which `data` is an index, as in `a[data]`, if there is only one it can be."""
    values = data.get_value(borrow=True)
    if values.dtype.kind not in "iu" or not values.size:
        return None
    named = list(model.named_vars.values())
    dims: set[str] = set()
    for node in {v.owner for v in ancestors([out], model.free_RVs) if v.owner}:
        indexing = type(node.op).__name__.endswith(("Subtensor", "Subtensor1", "Index"))
        if indexing and data in ancestors(node.inputs[1:], named):
            own = dims_of(model, node.inputs[0])
            if len(own) == len(node.inputs) - 1 and data in node.inputs:  # One index for each dim.
                dims |= set(filter(None, [own[node.inputs.index(data) - 1]]))
                continue
            for v in ancestors(node.inputs[:1], named):
                dims |= (
                    set(filter(None, dims_of(model, v))) if v.name in model.named_vars else set()
                )
    sizes = {dim: len(labels_of(model, dim)) for dim in dims if dim in model.dim_lengths}
    fitting = [dim for dim, size in sizes.items() if size > values.max()]
    if len(fitting) > 1:
        fitting = [dim for dim in fitting if sizes[dim] == values.max() + 1]
    return fitting[0] if len(fitting) == 1 else None
