"""Simulation-based calibration of the hierarchical model."""

import numpy as np
import pymc as pm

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
