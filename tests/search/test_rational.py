"""The rational approximation that finds zeros beside poles, against SciPy's and exact ones."""

import numpy as np
import pytest
from scipy.interpolate import AAA

from pppz_bayes._search.systems.rational import _aaa


def points(rng):
    return rng.uniform(-1, 1, 200) + 1j * rng.uniform(-1, 1, 200)


def assert_same_places(found, expected, error):
    found = found[np.abs(found) < 1.5]
    expected = expected[np.abs(expected) < 1.5]
    assert len(found) == len(expected) > 0
    assert np.abs(found[:, None] - expected).min(axis=0).max() < error


@pytest.mark.parametrize("seed", range(5))
def test_a_rational_function_is_recovered(seed):
    rng = np.random.default_rng(seed)
    z = points(rng)
    zeros, poles = points(rng)[: 2 * (seed + 1)].reshape(2, -1)
    values = np.prod((z[:, None] - zeros) / (z[:, None] - poles), axis=1)
    values /= np.abs(values).max()
    peer = AAA(z, values)
    for found, exact, peers in zip(_aaa(z, values, 50), (zeros, poles), (peer.roots, peer.poles)):
        assert_same_places(found, exact, 1e-9)
        assert_same_places(found, peers(), 1e-9)


@pytest.mark.filterwarnings("ignore:AAA failed to converge")
@pytest.mark.parametrize("terms, error", [(7, 1e-3), (50, 1e-8)])
def test_a_meromorphic_function_is_fitted_as_scipy_fits_it(terms, error):
    z = points(np.random.default_rng(0))
    values = np.tan(2 * z) * np.exp(z)
    values /= np.abs(values).max()
    zeros, poles = _aaa(z, values, terms)
    peer = AAA(z, values, max_terms=terms)
    assert_same_places(zeros[np.abs(zeros) < 1], peer.roots()[np.abs(peer.roots()) < 1], error)
    assert_same_places(poles, peer.poles(), error)
    assert_same_places(poles, np.array([-np.pi, np.pi]) / 4, error)
