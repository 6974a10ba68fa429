"""A PyMC model as a function of one unconstrained vector `z`, compiled once."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import constant_fold, rewrite_pregrad
from pytensor.gradient import NullTypeGradError, grad
from pytensor.graph.traversal import ancestors

from .._compat import interpreted
from .._core.checks import Array
from .._core.symbolic import is_symbolic
from .._model.flat import Layout
from .._model.graphs import plain
from .._process.distributions.variable import is_pattern

# Each mode has a dense covariance, which at this size takes 32 MB and seconds to factor.
MAX_PARAMETERS = 2000


def flat_view(model: Any) -> Layout:
    """The layout of a model whose modes can be searched for."""
    _check_continuous(model)
    if any(
        "Minibatch" in type(v.owner.op).__name__
        for v in ancestors([*model.basic_RVs, *model.rvs_to_values.values()])
        if v.owner
    ):
        raise ValueError(
            "The model uses pm.Minibatch, so its density is random and has no fixed modes. Give "
            "it the whole data."
        )
    # Shapes come first, so that a huge variable is never made. A transform may need fewer entries.
    shapes = constant_fold([plain(rv).shape for rv in model.free_RVs], raise_not_constant=False)
    size = sum(
        np.prod(s.eval(mode=interpreted()) if is_symbolic(s) else s, dtype=float) for s in shapes
    )
    layout = Layout(model) if size <= 2 * MAX_PARAMETERS else None
    if layout is None or (size := layout.d) > MAX_PARAMETERS:
        raise ValueError(
            f"The model has {size:,.0f} parameters, over the limit of {MAX_PARAMETERS:,}. "
            "Marginalise some, or fix them with pm.do."
        )
    return layout


def _check_continuous(model: Any) -> None:
    if not model.free_RVs:
        raise ValueError("The model has no free variables, and so no modes.")
    discrete = [rv.name for rv in model.free_RVs if rv.dtype[0] != "f" or is_pattern(rv)]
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
            plain(transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs)).sum()
            for rv in layout.rvs
            if (transform := model.rvs_to_transforms[rv]) is not None
        ]
        switch = pt.dscalar("jacobian")
        (log_jacobian,) = model.replace_rvs_by_values([pt.as_tensor(sum(terms, 0.0))])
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
        for i in np.flatnonzero(np.isfinite(rows).all(axis=1)).tolist():
            try:
                out[i] = self._function(rows[i], switch)
            except (np.linalg.LinAlgError, ZeroDivisionError):
                continue  # Where a matrix has become singular, the model is undefined.
        out[~np.isfinite(out).all(axis=1)] = np.nan
        return out[:, 0], out[:, 1:].T
