"""Every difference between PyMC 5 and 6 and between ArviZ 0 and 1, and every private interface.

PyMC and ArviZ load inside the functions, so that importing this module costs nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, reduce
from importlib import import_module
from typing import Any

import numpy as np

# The dispatchers by which a new Op joins PyMC and PyTensor. Their names are private, and no public
# ones exist.
PRIVATE_HOOKS = {
    "default transform": ("pymc.distributions.transforms", "_default_transform"),
    "logp": ("pymc.logprob.abstract", "_logprob"),
    "size": ("pymc.distributions.shape_utils", "_change_dist_size"),
    "support point": ("pymc.distributions.distribution", "_support_point"),
    "vectorize": ("pytensor.graph.replace", "_vectorize_node"),
}


def private_hook(purpose: str) -> Any:
    module, name = PRIVATE_HOOKS[purpose]
    return getattr(import_module(module), name)


def _old_arviz() -> bool:
    import arviz as az

    return bool(az.__version__.startswith("0."))


def arviz_data(groups: Mapping[str, Any]) -> Any:
    """What `pm.sample` returns, from one xarray Dataset per group."""
    if _old_arviz():
        import arviz as az

        return az.InferenceData(**groups)
    import xarray as xr

    return xr.DataTree.from_dict(dict(groups))


def require_storable(name: object) -> None:
    """Refuse, before any work, a name that the result of `arviz_data` could not have."""
    if "/" in str(name) and not _old_arviz():
        raise ValueError(
            f"ArviZ data cannot hold the name {name!r}, since a slash there parts a path. Rename "
            f"it, as to {str(name).replace('/', '_per_')!r}."
        )


def groups_of(idata: Any) -> dict[str, Any]:
    """The groups of InferenceData or a DataTree, as Datasets."""
    if hasattr(idata, "children"):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if callable(getattr(idata, "groups", None)):
        return {name: idata[name] for name in idata.groups()}
    raise TypeError(f"Expected ArviZ data, as pm.sample returns it; got {type(idata).__name__}.")


def group_of(idata: Any, group: str) -> Any:
    """One group as a Dataset with chain and draw first. A bare group is taken as it is."""
    if "sample" in getattr(idata, "dims", ()) and hasattr(idata, "drop_vars"):  # from az.extract
        stacked = idata.drop_vars(["sample", "chain", "draw"], errors="ignore")
        stacked = stacked if hasattr(stacked, "data_vars") else stacked.to_dataset()
        idata = stacked.rename(sample="draw").expand_dims(chain=[0])
        idata = idata.assign_coords(draw=np.arange(idata.sizes["draw"]))
    if {"chain", "draw"} <= set(getattr(idata, "dims", ())) and hasattr(idata, "data_vars"):
        dataset = idata.to_dataset() if hasattr(idata, "children") else idata
    else:
        groups = groups_of(idata)
        if group not in groups:
            raise ValueError(
                f"The data have no group {group!r}; they have {list(groups)}. Choose with group=."
            )
        dataset = groups[group]
    return dataset.transpose("chain", "draw", ...)


def interval(draws: Any, prob: float, kind: str) -> Any:
    """ArviZ's credible interval of each column of `draws`, as `(2, columns)`."""
    import arviz as az
    import xarray as xr

    labelled = xr.DataArray(draws[None], dims=("chain", "draw", "at"), name="value")
    if not _old_arviz():
        bounds = getattr(az, kind)(labelled, prob=prob)
    elif kind == "hdi":
        bounds = az.hdi(labelled, hdi_prob=prob)["value"]
    else:  # ArviZ 0 has no function for equal tails.
        bounds = labelled.quantile([0.5 - prob / 2, 0.5 + prob / 2], dim=("chain", "draw"))
    return np.asarray(bounds.transpose(..., "at"))


def scan_has_every_derivative() -> bool:
    """PyTensor 2 fails to run the third derivative of a loop over rows of unequal length."""
    import pytensor

    return not pytensor.__version__.startswith("2.")


def fresh_rng(seed: int | None = None) -> Any:
    """A shared random generator for a new random variable."""
    import pytensor
    import pytensor.tensor as pt

    if hasattr(pt.random, "shared_rng"):
        return pt.random.shared_rng(seed=seed)
    return pytensor.shared(np.random.default_rng(seed))


@cache
def interpreted() -> Any:
    """The PyTensor mode that runs a graph through NumPy, and so needs no compiler."""
    import pytensor.tensor as pt
    from pytensor.compile import get_mode
    from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter

    # Under PyMC 5, a sum or product of three or more arrays runs one element at a time.
    @node_rewriter([pt.add, pt.mul])
    def in_pairs(fgraph: Any, node: Any) -> list[Any] | None:
        if len(node.inputs) < 3:
            return None
        first, *others = node.inputs
        return [reduce(node.op, others, first.astype(node.outputs[0].dtype))]

    return get_mode("FAST_COMPILE").register((dfs_rewriter(in_pairs), 100))


class NoGradient:
    """Marks an Op as not differentiable, under both of PyTensor's names for the method."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        from pytensor.gradient import grad_not_implemented

        return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]

    L_op = pullback


def pareto_smoothed(log_weights: Any) -> tuple[Any, float]:
    """ArviZ's smoothed importance weights, normalised and as logs, and the Pareto shape k."""
    if _old_arviz():
        import arviz as az

        smoothed, k = az.psislw(np.array(log_weights))
    else:
        from arviz_stats.base import array_stats
        from scipy.special import log_softmax

        try:
            smoothed, k = array_stats.psislw(-np.array(log_weights))
        except ValueError:  # The largest weights are all equal, so no tail can be fitted.
            return log_softmax(log_weights), np.inf
    return smoothed, float(k)


def bambi_parameters(model: Any) -> dict[str, Any]:
    """A Bambi model's record of each parameter of its likelihood, under either name."""
    return model.parameters if hasattr(model, "parameters") else model.components
