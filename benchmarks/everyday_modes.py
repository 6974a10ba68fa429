"""find_modes and sample_multimodal on ordinary models, and the evidence beside pm.sample_smc."""

import logging
import warnings

import numpy as np
import pymc as pm
from scipy import stats

import pppz_bayes as pz

from benchmarks.harness import table, timed
from reference.models import (
    WEIGHTS,
    eight_schools,
    eight_schools_evidence,
    galaxies,
    island_centres,
    islands,
    random_intercepts,
)

QUIET = {"progressbar": False}


def logistic(k):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, k)) / k**0.5
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=X @ pm.Normal("b", shape=k), observed=rng.random(1000) < 0.5)
    return model


def speed(name, model):
    def seconds(run, **options):
        return timed(lambda seed: run(model=model, random_seed=seed, **QUIET, **options), 1)[0]

    one_map = timed(lambda seed: pm.find_MAP(model=model, **QUIET), 3)[0]
    options = {"chains": 4, "cores": 2, "nuts_sampler": "pymc"}
    return {
        "Model": name,
        "find_modes / find_MAP": seconds(pz.find_modes) / one_map,
        "sample_multimodal / sample": seconds(pz.sample_multimodal, **options)
        / seconds(pm.sample, **options),
    }


def cauchy():
    y, x = np.array([-8.0, -7.5, 6.0, 6.2]), np.linspace(-60, 60, 240_001)
    density = stats.cauchy.pdf(y, x[:, None], 0.5).prod(axis=1) * stats.norm.pdf(x, 0, 10)
    with pm.Model() as model:
        pm.Cauchy("y", pm.Normal("x", 0, 10), 0.5, observed=y)
    return (
        model,
        np.log(np.trapezoid(density, x)),
        density[x > -0.8].sum() / density.sum(),
        lambda x: x > -0.8,
    )


def evidence(name, model, truth, weight=None, in_first=None):
    seconds, modes = timed(lambda seed: pz.find_modes(model, random_seed=seed, **QUIET), 1)
    options = {
        "model": model,
        "chains": 2,
        "cores": 2,
        "compute_convergence_checks": False,
        **QUIET,
    }
    slower, idata = timed(lambda seed: pm.sample_smc(random_seed=seed, **options), 1)
    logs = [
        np.hstack(np.ravel(chain)).astype(float)
        for chain in idata.sample_stats["log_marginal_likelihood"].values
    ]
    smc = np.mean([chain[np.isfinite(chain)][-1] for chain in logs])
    share = np.mean(in_first(idata.posterior["x"].values)) if weight else None
    return {
        "Model": name,
        "Error in log evidence": abs(modes.log_evidence - truth),
        "SMC's": abs(smc - truth),
        "Error in the first weight": abs(modes.weights[0] - weight) if weight else "",
        "SMC's ": abs(share - weight) if weight else "",
        "SMC's time / ours": slower / seconds,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    models = {
        "eight schools, 10": eight_schools(),
        "random intercepts, 89": random_intercepts(87, spread=0.5),
        "logistic, 200": logistic(200),
        "galaxies, 8": galaxies(),
    }
    table(speed(*pair) for pair in models.items())
    centres = island_centres(6)
    cases = [
        ("Cauchy, 2 modes", *cauchy()),
        (
            "islands, 6-D",
            islands(centres),
            3 * np.log(2 * np.pi / 400),
            WEIGHTS[0],
            lambda x: np.linalg.norm(x - centres[0], axis=-1) < 2,
        ),
        ("eight schools", eight_schools(), eight_schools_evidence()),
    ]
    table(evidence(*case) for case in cases)
