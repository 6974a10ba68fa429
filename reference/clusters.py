"""Kernels with known constants, and Geweke's test of the sampler of a cluster process."""

import arviz as az
import numpy as np
import pymc as pm
from scipy import special

import pppz_bayes as pz

# The last is variance-gamma, with spatstat's default order of -1/4. It is infinite at 0.
KERNELS = {
    "normal": "normal",
    "matern": "matern",
    "cauchy": "cauchy",
    "vargamma": lambda r: r**-0.25 * special.kv(0.25, r),
}


def density(name, r, d):
    """At the distance r, on d axes, for a scale of 1."""
    if name == "normal":
        return np.exp(-(r**2) / 2) / (2 * np.pi) ** (d / 2)
    if name == "matern":
        return (r < 1) * special.gamma(d / 2 + 1) / np.pi ** (d / 2)
    if name == "cauchy":
        return special.gamma((d + 1) / 2) / (np.pi * (1 + r**2)) ** ((d + 1) / 2)
    return KERNELS[name](r) / (2 ** (d - 1.25) * np.pi ** (d / 2) * special.gamma(d / 2 - 0.25))


def joint_test(name, sweeps, seed, trend=False, **options):
    """Draw the children afresh before each step, which must then leave the prior as it is.

    Returns errors in standard errors: of the means and variances of the logs of the rate, children
    and scale, and of the number of parents less its expectation.
    """
    with pm.Model() as model:
        rate = pm.LogNormal("rate", 1.2, 0.3)
        size = pm.LogNormal("size", 1, 0.3)
        scale = pm.LogNormal("scale", -2, 0.3)
        parents = pz.PoissonProcess(
            "parents", lambda s: pm.math.log(rate), [(-0.25, 1.25)] * 2, capacity=100
        )
        children = pz.ClusterProcess(
            "p",
            parents,
            [(0, 1)] * 2,
            children=(lambda s: size * np.exp(1 - 2 * s[0])) if trend else size,
            scale=scale,
            kernel=KERNELS[name],
            capacity=500,
        )
        step = pz.BirthDeath([parents], rng=seed, compile_kwargs=options)
    inputs = model.replace_rvs_by_values(children.owner.inputs[1:])
    arguments = model.compile_fn(
        inputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    rng = np.random.default_rng(seed)
    point = model.initial_point()
    rows = []
    for sweep in range(-20, sweeps):
        if sweep == 0:
            step.stop_tuning()
        point["p"] = children.owner.op.law.draw(rng, *arguments(point))
        point, (stats,) = step.step(point)
        logs = np.array([point[f"{key}_log__"] for key in ("rate", "size", "scale")])
        z = (logs - [1.2, 1, -2]) / 0.3
        rows.append([*z, *(z**2 - 1), stats["n_points"] - 2.25 * np.exp(logs[0])])
    columns = np.array(rows[20:]).T
    return np.array([c.mean() / float(az.mcse(c[None], method="mean")) for c in columns])
