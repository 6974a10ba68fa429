"""The scalar whose likelihood is profiled, as a function of `z`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from pytensor.gradient import grad

from ..._core.calls.symbolic import Compiled
from ..._core.checks import Array
from ..target.problem import Problem, entry_labels

# From `z` to the quantity and its gradient.
Quantity: TypeAlias = Callable[[Array], tuple[float, Array]]


def read_quantity(problem: Problem, name: str) -> Quantity:
    """`name` is that of a scalar variable or deterministic, or of one entry as in "b[1]"."""
    model = problem.model
    layout = problem.layout
    known = {v.name: v for v in [*model.free_RVs, *model.deterministics]}
    # The longest, since a variable's own name may have brackets.
    stem = max((k for k in known if name == k or name.startswith(f"{k}[")), key=len, default=None)
    if stem is None:
        raise ValueError(
            f"The model has no variable {name!r} to profile; it has: {', '.join(known)}."
        )
    graph = problem.reported(known[stem])
    if problem.needs_latent(graph):
        raise ValueError(
            f"{stem!r} is, or depends on, a variable that is integrated out, so it has no profile. "
            f"Name one of {layout.names}, or a deterministic of those alone."
        )
    z, (out,) = layout.of_vector(model.replace_rvs_by_values([graph]))
    shape = Compiled([z], [out], interpret=True)(layout.flatten(layout.initial))[0].shape
    labels = entry_labels(model, {stem: shape})
    if name not in labels and (len(labels) > 1 or name != stem):
        raise ValueError(f"{stem!r} has {len(labels)} entries. Name one, such as {labels[0]!r}.")
    out = out.ravel()[labels.index(name) if name in labels else 0]
    both = Compiled([z], [out, grad(out, z, disconnected_inputs="ignore")], interpret=True)

    def quantity(z: Array) -> tuple[float, Array]:
        value, gradient = both(z)
        return float(value), gradient

    return quantity
