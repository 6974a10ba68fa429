"""Draws that are given to a rebuilt model: do its fields and processes read them as the fit did?"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.doubts import InputWarning, warn
from ..._core.padding import is_pattern
from ..._results.meaning import Meaning, is_reordered, of_frame, origin_moved, recorded
from ..graph.structure import axes_read
from ..predictor.random import RandomPredictor
from ..terms.covariates.checks import factors_in
from ..terms.fields.basis import basis_of

Labels = list[str]


def meaning_of(model: pm.Model, rv: TensorVariable) -> Meaning:
    """A process's axes, the order in which its function reads them, its factors and its groups."""
    law = rv.owner.op.law
    meaning: Meaning = of_frame(law.region.frame) | {"factors": []}
    read = []
    if isinstance(law.predictor, RandomPredictor) and not law.region.complex:
        traced = law.predictor.traced
        read = axes_read(traced.out, traced.point) if traced.pointwise else traced.axes
        meaning["factors"] = factors_in(traced.out)
    labels = model.coords.get(_group_dim(model, rv)) or ()
    return meaning | {"read": [meaning["axes"][i] for i in read], "groups": list(map(str, labels))}


def check_meaning(model: pm.Model, outputs: Sequence[TensorVariable], dataset: xr.Dataset) -> None:
    """Refuse or warn if the draws would mean something else to `outputs` than they did."""
    needed = set(ancestors(outputs))
    for rv in filter(needed.__contains__, model.basic_RVs):
        if (basis := basis_of(model, rv)) is not None:
            basis.require_same(dataset, rv.name)
        elif is_pattern(rv) and (then := recorded(dataset, rv.name)):
            now = meaning_of(model, rv)
            _check_axes(rv, then, now, holds_points=rv.name in dataset and rv in model.free_RVs)
            law = rv.owner.op.law
            arguments = rv.owner.inputs[2:]
            if getattr(law.predictor, "outputs", 1) > 1 or any(law.batch_ndims(arguments)):
                _check_order(model, rv, "groups", then.get("groups", []), now["groups"], dataset)
            for old, new in product(then.get("factors", []), now["factors"]):
                if new not in then["factors"]:
                    _check_order(model, rv, "categories", old, new, dataset)


def _group_dim(model: pm.Model, rv: TensorVariable) -> str | None:
    dims = model.named_vars_to_dims.get(rv.name, ())
    return dims[-3] if len(dims) >= 3 else None


def _check_axes(rv: TensorVariable, then: Meaning, now: Meaning, holds_points: bool) -> None:
    """`holds_points` says that the pattern itself is among the draws, as bare coordinates."""
    law = rv.owner.op.law
    is_random = isinstance(law.predictor, RandomPredictor)
    if origin_moved(then, now) and (
        holds_points or (is_random and law.predictor.traced.counts_days(law.region.frame.date_axis))
    ):
        warn(
            "origin_moved",
            InputWarning,
            f"The draws were fitted with days counted from {then['origin']}, but the window of "
            f"{rv.name!r} now starts at {now['origin']}, so every term in time is shifted. Keep "
            "the start, or fit the model on the whole period with surveyed= for the part that was "
            "observed.",
        )
    if is_reordered(then.get("axes", ()), now["axes"]) and (
        holds_points or then["read"] != now["read"]
    ):
        warn(
            "axes_reordered",
            InputWarning,
            f"The draws were fitted with the axes of {rv.name!r} in the order {then['axes']}, and "
            f"they are now {now['axes']}, so what was fitted along one is used along another. "
            "List the window's axes as they were.",
        )


def _check_order(
    model: pm.Model, rv: TensorVariable, what: str, then: Labels, now: Labels, dataset: xr.Dataset
) -> None:
    """Variables that have a dim with these labels are matched by label. Others cannot be."""
    if not is_reordered(then, now):
        return
    along = {dim for dim, labels in model.coords.items() if {*map(str, labels or ())} >= {*now}}
    used = set(ancestors(rv.owner.inputs[2:], model.basic_RVs))
    drawn = [v for v in model.free_RVs if v in used and v.name in dataset]

    def labelled_dims(v: TensorVariable) -> set[str]:
        dims = {d for d in model.named_vars_to_dims.get(v.name, ()) if model.coords.get(d)}
        return dims & set(dataset[v.name].dims) if v in drawn else dims

    # A value for each label, or for each but a baseline.
    sizes = len(then), len(then) - 1
    suspects = [
        v.name
        for v in drawn
        if basis_of(model, v) is None
        if any(dataset.sizes[d] in sizes for d in {*dataset[v.name].dims[2:]} - labelled_dims(v))
    ]
    is_labelled = any(along & labelled_dims(v) for v in [*drawn, *used & {*model.data_vars}])
    if drawn and (suspects or not is_labelled):
        warn(
            "draws_by_position",
            InputWarning,
            f"The {what} of {rv.name!r} were fitted as {then[:10]}, and now are {now[:10]}. "
            f"The draws of {', '.join(suspects or [v.name for v in drawn])} have no such labels, "
            f"so they are matched by position, to other {what}. List them as they were, in the "
            "model's coords or a covariate's pd.Categorical, or fit with dims= that list them.",
        )
