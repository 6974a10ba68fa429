"""The density and the draws of cluster processes."""

import numpy as np
import pymc as pm
import pytest
import shapely
from scipy import special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.cases import HOLED, UNIT, logp, ramp


def test_parents_may_have_a_prior_that_is_too_vague_to_draw():
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, 30)
        parents = pz.PoissonProcess("parents", lambda t: slope * t, (-1, 2))
        pz.ClusterProcess("p", parents, (0, 1), children=2, scale=0.3, observed=[0.2, 0.3])
    evaluate, start = model.compile_logp(mode="FAST_COMPILE"), model.initial_point()
    centres = start["parents"][np.isfinite(start["parents"])]
    assert len(centres) > 0
    in_view = stats.norm.cdf(1, centres, 0.3) - stats.norm.cdf(0, centres, 0.3)
    intensities = 2 * stats.norm.pdf([[0.2], [0.3]], centres, 0.3).sum(axis=1)
    of_children = np.log(intensities).sum() - 2 * in_view.sum() - np.log(2)
    for b in (0.0, -1.5, 2.0):
        expected = 3 * np.exp(-b) * special.exprel(3 * b)
        of_parents = b * centres.sum() - expected - special.gammaln(len(centres) + 1)
        exact = stats.norm.logpdf(b, 0, 30) + of_parents + of_children
        assert evaluate(start | {"slope": np.array(b)}) == pytest.approx(exact, abs=1e-6)


def test_too_many_children_times_parents_are_refused():
    x = np.linspace(0, 1, 50_000)
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda t: np.log(2000), (0, 1))
        pz.ClusterProcess("p", parents, (0, 1), children=1, scale=0.01, observed=x)
    with pytest.raises(ValueError, match="limit of 25,000,000"):
        logp(model, **model.initial_point())


@pytest.mark.parametrize("predict", [pz.sample_intensity, pz.sample_abundance, pz.plot_intensity])
def test_a_scenario_for_the_covariate_of_the_parents_is_refused(predict):
    """The children's intensity is that of the stored parents, which a scenario cannot move."""
    soil = pz.Covariate(ramp())
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", soil, UNIT)
        pz.ClusterProcess("p", parents, UNIT, children=2, scale=0.3, observed=[[0.2, 0.3]])
    idata = as_posterior(parents=model.initial_point()["parents"][None], chains=1)
    with pytest.raises(ValueError, match="covariates="):
        predict(idata, "p", covariates={soil: 2 * ramp()}, model=model)


def test_parents_and_children_must_have_their_axes_in_one_order():
    parents = pz.PoissonProcess.dist(lambda s: 1.0, {"northing": (0, 1), "easting": (0, 1)})
    with pytest.raises(ValueError, match="one order"):
        pz.ClusterProcess.dist(parents, UNIT, children=2, scale=0.1)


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
