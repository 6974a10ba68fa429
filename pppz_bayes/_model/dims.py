"""A model's dims and their labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors


def dims_of(model: pm.Model, variable: Variable) -> tuple[str | None, ...]:
    of_its_type = getattr(variable.type, "dims", None)
    return tuple(of_its_type or model.named_vars_to_dims.get(variable.name) or ())


def labels_of(model: pm.Model, dim: str) -> Sequence[Hashable]:
    labels = model.coords.get(dim)
    return list(range(int(model.dim_lengths[dim].eval())) if labels is None else labels)


def indexed_dim(model: pm.Model, out: Variable, data: Variable) -> str | None:
    """The dim into which `data` is an index, as in `a[data]`, if there is only one it can be."""
    values = data.get_value(borrow=True)
    if values.dtype.kind not in "iu" or not values.size:
        return None
    named = list(model.named_vars.values())
    dims: set[str | None] = set()
    for node in {v.owner for v in ancestors([out], model.free_RVs) if v.owner}:
        if not (_is_indexing(node) and data in ancestors(node.inputs[1:], named)):
            continue
        array, *indices = node.inputs
        if len(dims_of(model, array)) == len(indices) and data in indices:
            dims.add(dims_of(model, array)[indices.index(data)])
        else:
            for v in ancestors([array], named):
                dims.update(dims_of(model, v) if v.name in model.named_vars else ())
    sizes = {dim: len(labels_of(model, dim)) for dim in dims if dim and dim in model.dim_lengths}
    fitting = [dim for dim, size in sizes.items() if size > values.max()]
    if len(fitting) > 1:
        fitting = [dim for dim in fitting if sizes[dim] == values.max() + 1]
    return fitting[0] if len(fitting) == 1 else None


def _is_indexing(node: Apply) -> bool:
    if hasattr(node.outputs[0].type, "dims"):  # of `pymc.dims`, which has then been imported
        from pytensor.xtensor.indexing import Index

        return isinstance(node.op, Index)
    return isinstance(node.op, _indexing_ops())


@cache
def _indexing_ops() -> tuple[type, ...]:
    """Whatever Ops this PyTensor makes of the several ways to index a tensor."""
    array = pt.matrix()
    rows = pt.lvector()
    examples = (array[pt.lscalar()], array[rows], array[rows, rows], pt.take(array, rows, axis=0))
    return tuple({type(example.owner.op) for example in examples})
