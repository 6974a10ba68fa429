"""The density and the draws of cluster processes."""

import numpy as np
import pymc as pm
import pytest
import shapely
from scipy import stats

import pppz_bayes as pz

from tests.process.cases import HOLED, UNIT, logp


def test_parents_may_have_a_prior_that_is_too_vague_to_draw():
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, 30)
        parents = pz.PoissonProcess("parents", lambda t: slope * t, (-1, 2))
        pz.ClusterProcess("p", parents, (0, 1), children=2, scale=0.3, observed=[0.2, 0.3])
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.parametrize("window", [UNIT, HOLED])
def test_the_density_and_draws_of_a_cluster_process(window):
    centres, scale = (
        np.array([[0.1, 0.2], [0.95, 0.6], [-0.1, 0.9], [0.0, 0.0]]),
        np.array([0.1, 0.2]),
    )
    x, fine = (
        np.array([[0.2, 0.2], [0.9, 0.7]]),
        (np.mgrid[:600, :600].reshape(2, -1).T + 0.5) / 600,
    )
    fine = fine if window is UNIT else fine[shapely.contains_xy(HOLED, *fine.T)]

    def intensity(x):
        return 30 * stats.norm.pdf(x[:, None], centres, scale).prod(axis=-1).sum(axis=1)

    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda s: 1.0, [(-1, 2)] * 2)
        pz.ClusterProcess("p", parents, window, children=30, scale=scale, observed=x)
    model, mass = (
        pm.do(model, {parents: pz.as_pattern(centres, parents)}),
        intensity(fine).sum() / 600**2,
    )
    assert logp(model) == pytest.approx(np.log(intensity(x)).sum() - mass - np.log(2), abs=0.03)
    assert pz.count(pm.draw(model["p"], 400, random_seed=0)).mean() == pytest.approx(mass, rel=0.03)
