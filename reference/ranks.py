"""Simulation-based calibration of the hierarchical model and of a cluster process."""

import numpy as np
import pymc as pm
from scipy import stats

import pppz_bayes as pz

F, WINDOW = np.cos, (-15, 15)


def simulate_ranks(runs, seed, **sample_kwargs):
    """The posterior quantiles of the true K, Q and N; each fit's divergences; its points."""
    with pz.hierarchical_model(F, WINDOW):
        prior = pm.sample_prior_predictive(runs, random_seed=seed).prior
    ranks, divergences = {name: [] for name in "KQN"}, []
    for i, points in enumerate(pz.patterns(prior["pattern"])):
        with pz.hierarchical_model(F, WINDOW, points):
            idata = pm.sample(
                chains=1,
                random_seed=i,
                progressbar=False,
                compute_convergence_checks=False,
                **sample_kwargs,
            )
        divergences.append(int(idata.sample_stats["diverging"].sum()))
        for name in ranks:
            ranks[name].append(np.mean(idata.posterior[name].values < prior[name].values[0, i]))
    return ranks, np.array(divergences), pz.count(prior["pattern"]).values[0]


def cluster_model(observed=None):
    with pm.Model() as model:
        rate, children = pm.LogNormal("rate", 2.3, 0.4), pm.LogNormal("children", 1.6, 0.4)
        scale = pm.LogNormal("scale", -3.4, 0.4)
        parents = pz.PoissonProcess("parents", lambda s: pm.math.log(rate), [(-0.2, 1.2)] * 2)
        pz.ClusterProcess(
            "p", parents, [(0, 1)] * 2, children=children, scale=scale, observed=observed
        )
    return model


def simulate_cluster_ranks(runs, seed):
    """The posterior quantiles of the true rate, children and scale."""
    prior = pm.sample_prior_predictive(runs, model=cluster_model(), random_seed=seed).prior
    ranks = {name: [] for name in ("rate", "children", "scale")}
    for i, points in enumerate(pz.patterns(prior["p"])):
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(150, tune=80, model=cluster_model(points), random_seed=i, **options)
        for name in ranks:
            ranks[name].append(np.mean(idata.posterior[name].values < prior[name].values[0, i]))
    return ranks


def spread_p_value(ranks):
    """Of ranks being no more extreme than uniform ones. Too narrow a posterior makes them so."""
    z = stats.norm.ppf(np.clip(ranks, 0.002, 0.998))
    return stats.chi2.sf((z**2).sum(), len(z))
