"""A PyMC model as a function of one unconstrained vector `z`, compiled once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError, grad
from pytensor.graph.replace import clone_replace

from .._core.checks import Array
from .._core.symbolic import Compiled
from .._process.distribution import PatternRV
from .._search.zeros import MAX_DIMENSION


class Layout:
    """Where each free variable of a model lies in `z`."""

    def __init__(self, model: Any) -> None:
        _check_continuous(model)
        self.model, self.rvs = model, list(model.free_RVs)
        self.values = [model.rvs_to_values[rv] for rv in self.rvs]
        self.initial = model.initial_point(random_seed=0)
        self.shapes = {v.name: self.initial[v.name].shape for v in self.values}
        sizes = [int(np.prod(shape)) for shape in self.shapes.values()]
        self.d = sum(sizes)
        if self.d > MAX_DIMENSION:
            raise ValueError(
                f"The model has {self.d:,} parameters, over the limit of {MAX_DIMENSION}. "
                "Marginalise some, or fix them with pm.do."
            )
        self.slices = [slice(end - n, end) for n, end in zip(sizes, np.cumsum(sizes))]
        self.owner = np.repeat([rv.name for rv in self.rvs], sizes)
        self.transformed = np.repeat(
            [model.rvs_to_transforms[rv] is not None for rv in self.rvs], sizes
        )

    def flatten(self, point: Mapping[str, Array]) -> Array:
        return np.concatenate([np.ravel(point[name]) for name in self.shapes]).astype(float)

    def unflatten(self, z: Array) -> dict[str, Array]:
        return {
            v.name: z[part].reshape(self.shapes[v.name]).astype(v.dtype)
            for v, part in zip(self.values, self.slices)
        }

    def of_vector(self, outputs: list[Any]) -> tuple[Any, list[Any]]:
        """A symbolic `z`, and graphs of the value variables as graphs of it."""
        z, swaps = pt.tensor("z", dtype="float64", shape=(self.d,)), {}
        for v, part in zip(self.values, self.slices):
            piece = (
                z[int(part.start) : int(part.stop)].reshape(self.shapes[v.name])
                if v.ndim
                else z[int(part.start)]
            )
            swaps[v] = v.type.filter_variable(piece.astype(v.dtype), allow_convert=True)
        return z, clone_replace(outputs, swaps)

    def natural(self, variables: list[Any]) -> Compiled:
        """A function from `z` to these variables' values."""
        z, outputs = self.of_vector(self.model.replace_rvs_by_values(variables))
        return Compiled([z], outputs, interpret=True)


def _check_continuous(model: Any) -> None:
    if not model.free_RVs:
        raise ValueError("The model has no free variables, and so no modes.")
    discrete = [
        rv.name for rv in model.free_RVs if rv.dtype[0] != "f" or isinstance(rv.owner.op, PatternRV)
    ]
    if discrete:
        raise ValueError(
            f"The free variables {discrete} are discrete, and modes need continuous ones. "
            "Marginalise them: use pm.Mixture or pm.NormalMixture for labels, or "
            f"pymc_extras.marginalize(model, {discrete})."
        )


class Density:
    """The objective and its gradient: as for `pm.find_MAP`, or with `jacobian` a density of `z`."""

    def __init__(self, layout: Layout, objective: str) -> None:
        model = layout.model
        if objective == "likelihood" and not (model.observed_RVs or model.potentials):
            raise ValueError(
                "The model has no likelihood: no observed variable and no potential. Add data."
            )
        # Each once: PyMC 5.28 lists the observed variables again after posterior prediction.
        factors = [*model.free_RVs * (objective == "posterior"), *model.observed_RVs]
        logp = model.logp([*dict.fromkeys(factors), *model.potentials], jacobian=False)
        terms = [
            transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
            for rv in layout.rvs
            if (transform := model.rvs_to_transforms[rv]) is not None
        ]
        switch, (log_jacobian,) = (
            pt.dscalar("jacobian"),
            model.replace_rvs_by_values([pt.as_tensor(sum(terms, 0.0))]),
        )
        z, (total,) = layout.of_vector([logp + pt.switch(switch > 0, log_jacobian, 0)])
        total = rewrite_pregrad(total)
        try:
            slope = grad(total, z, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError) as error:
            raise ValueError(
                f"The model's log density has no gradient ({str(error).strip()[:120]}). Give its "
                "custom Op one, or pass the density as a plain function to pz.find_extrema."
            ) from None
        self._function = compile_graph(
            [z, switch], pt.concatenate([total[None], slope]), on_unused_input="ignore"
        )
        self._function.trust_input = True

    def __call__(self, z: Array, jacobian: bool = False) -> tuple[Array, Array]:
        """Values `(n,)` and gradients `(d, n)` at `(d, n)` points; NaN unless both are finite."""
        rows, switch = np.ascontiguousarray(z.T, float), np.array(float(jacobian))
        out = np.full((len(rows), len(z) + 1), np.nan)
        for i in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            try:
                out[i] = self._function(rows[i], switch)
            except (np.linalg.LinAlgError, ZeroDivisionError):
                continue  # Where a matrix has become singular, the model is undefined.
        out[~np.isfinite(out).all(axis=1)] = np.nan
        return out[:, 0], out[:, 1:].T
