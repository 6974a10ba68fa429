"""Bridges, importance weights, HMC and k-means, beside closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from pppz_bayes._numerics.bridge import CHAINS, Bridge, bridge_estimate
from pppz_bayes._numerics.hmc import NearNormalChains, ScaledChains, short_run
from pppz_bayes._numerics.importance import Sample, adapted_sample, resample
from pppz_bayes._numerics.mixture import DEGREES, Components, Mixture, k_means

from .densities import COVARIANCE, MEAN, SD, log_gamma, normal


@pytest.fixture
def rng():
    with np.errstate(all="ignore"):
        yield np.random.default_rng(0)


@pytest.mark.parametrize("log_mass", [0.0, 7.5, -3e6])
@pytest.mark.parametrize("shape", [(200,), (10, 20)])
def test_a_bridge_is_unbiased_and_knows_its_error(rng, log_mass, shape):
    def log_ratio(x):
        return log_mass + 2 * x - 2  # of N(2, 1) to N(0, 1)

    found = [
        bridge_estimate(log_ratio(rng.normal(size=500)), log_ratio(rng.normal(2, 1, shape)))
        for _ in range(300)
    ]
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(log_mass, abs=0.02)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


def test_a_bridge_allows_each_density_a_support_of_its_own(rng):
    """The proposal is uniform on (0, 2), and the density is 1/2 on (1, 5)."""
    at_proposals = np.where(rng.uniform(0, 2, 5000) > 1, 0, -np.inf)
    at_draws = np.where(rng.uniform(1, 5, 5000) < 2, 0, np.inf)
    assert bridge_estimate(at_proposals, at_draws).value == pytest.approx(np.log(2), abs=0.08)


@pytest.mark.parametrize("pair", [(-np.inf, 0), (0, np.inf), (-np.inf, np.inf), (-1e9, 1e9)])
def test_no_bridge_spans_densities_that_do_not_overlap(pair):
    assert bridge_estimate(*(np.full(10, float(ratio)) for ratio in pair)) == (-np.inf, np.inf)


@pytest.mark.parametrize("d", [2, 31])
def test_a_bridge_and_importance_weights_find_the_same_integral(rng, d):
    density = log_gamma(3.0)
    centre = np.full(d, np.log(3))
    bridge = Bridge(density, lambda z: z[0] < np.inf, centre, 0.6 * np.eye(d), rng)
    bridged, error = bridge.log_mass(rng.normal(1, 0.3, (d, CHAINS)), effort=1)
    weighted = adapted_sample(lambda x: density(centre[:, None] + x / 2)[0], d, 20_000, rng)
    exact = d * special.gammaln(3)
    assert bridged == pytest.approx(exact, abs=4 * error) and error < 0.06
    assert weighted.log_evidence - d * np.log(2) == pytest.approx(exact, abs=4 * weighted.error)


def test_an_adapted_sample_reaches_a_long_tail(rng):
    sample = adapted_sample(lambda z: log_gamma(0.15)(z)[0], 2, 20_000, rng)
    assert sample.efficiency > 0.3
    assert sample.log_evidence == pytest.approx(2 * special.gammaln(0.15), abs=0.03)
    assert sample.z @ sample.weights == pytest.approx(special.digamma(0.15), abs=0.3)


def test_a_mixture_has_the_density_of_scipys_t_across_blocks(rng):
    mixture = Mixture(Components.of([(MEAN, np.linalg.cholesky(COVARIANCE), 0.0, 0)], 3))
    z = mixture.draw(400_000, rng)
    exact = stats.multivariate_t(MEAN, COVARIANCE, df=DEGREES).logpdf(z.T)
    assert np.allclose(mixture.log_density(z), exact)
    assert z.std(axis=1) == pytest.approx(SD * np.sqrt(DEGREES / (DEGREES - 2)), rel=0.02)


def test_weights_measure_each_mode_and_move_its_component(rng):
    def log_density(z):
        return np.logaddexp(stats.norm(-10, 1).logpdf(z[0]), stats.norm(10, 2).logpdf(z[0]) + 1)

    rows = [([-9.0], [[2.0]], 0.0, 0), ([9.0], [[2.0]], 0.0, 1), ([0.0], [[1.0]], -60.0, 2)]
    mixture = Mixture(Components.of(rows, 1))
    sample = Sample.draw(log_density, mixture, 8000, rng)
    log_mass, error = sample.masses()
    assert log_mass[:2] == pytest.approx([0, 1], abs=0.04) and error[2] == np.inf
    moved = sample.refitted(mixture).centre - mixture.centre
    assert moved[:, 0] == pytest.approx([-1, 1, 0], rel=0.3)  # most of the way


def test_systematic_resampling_gives_each_its_share_to_within_one(rng):
    weights = rng.dirichlet(np.ones(50))
    counts = np.bincount(resample(weights, 1000, rng), minlength=50)
    assert np.abs(counts - 1000 * weights).max() < 1


def test_k_means_ends_with_each_point_nearest_to_its_own_centre(rng):
    blob = np.repeat([0, 1], 100)
    x = 30 * blob + rng.normal(size=(3, 200))
    for _ in range(10):
        cluster = k_means(x, 2, rng)
        assert np.array_equal(cluster != cluster[0], blob)


def test_k_means_takes_few_points_equal_points_and_no_dimensions(rng):
    assert sorted(k_means(np.array([[0.0, 1, 2]]), 5, rng)) == [0, 1, 2]
    assert len(set(k_means(np.ones((2, 9)), 3, rng))) == 1
    assert list(k_means(np.empty((0, 3)), 2, rng)) == [0, 0, 0]


def test_both_kinds_of_chain_draw_the_same_skewed_law(rng):
    density = log_gamma(1.0)

    def excess(z):
        logp, gradient = density(z)
        return logp + len(z) + (z**2).sum(axis=0) / 2, gradient + z

    near_normal = NearNormalChains(rng)
    scaled = ScaledChains(density, np.zeros((2, 50)), np.ones(2), rng)
    scaled.learn_scales(60)
    for draws in (near_normal.draw(excess, 2, 20_000, 50), scaled.run(400, tune=False)[0]):
        assert stats.kstest(np.exp(draws.ravel()), "expon").statistic < 0.02
    assert near_normal.acceptance > 0.7


def test_a_normal_is_followed_without_error(rng):
    chains = NearNormalChains(rng)
    draws = chains.draw(lambda z: (0 * z[0], 0 * z), 500, 10, 4)
    assert chains.acceptance == pytest.approx(1) and draws.shape == (500, 10)
    assert draws.std() == pytest.approx(1, abs=0.03)


def test_chains_stay_where_they_are_allowed(rng):
    chains = ScaledChains(log_gamma(1.0), np.ones((1, 50)), np.ones(1), rng, lambda z: z[0] > 0)
    chains.learn_scales(60)
    draws = np.exp(chains.run(400, tune=False)[0])
    assert draws.min() > 1 and draws.mean() == pytest.approx(2, abs=0.08)


def test_a_short_run_learns_scales_that_it_was_not_told(rng):
    draws = short_run(normal, MEAN, np.full(3, 0.01), rng)
    assert (np.abs(draws.mean(axis=1) - MEAN) < 0.3 * SD).all()
    assert draws.std(axis=1) == pytest.approx(SD, rel=0.25)
