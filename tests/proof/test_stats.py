"""Proofs through `scipy.stats`, and through PyTensor's scaled functions."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pppz_bayes as pz
from pppz_bayes._proof.recording.stats import _STANDARD
from pppz_bayes._proof.tape import CannotFollow

from reference import programs
from reference.proofs import prove
from tests.proof.test_fail_safe import QUIET, followed
from tests.proof.test_recording import assert_recorded

CONTINUOUS = [name for name in _STANDARD if hasattr(getattr(stats, name), "pdf")]
DISCRETE = {"poisson": (), "binom": (20,), "nbinom": (2.5,)}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_distribution_is_scipys(name):
    dist = getattr(stats, name)
    law = dist(*[2.5, 4][: dist.numargs], loc=0.3, scale=1.7)
    inside = tuple(law.ppf([0.01, 0.99]))
    assert_recorded(lambda x: [law.pdf(x), law.cdf(x), law.sf(x)], (-3, 9))
    assert_recorded(lambda x: [law.logpdf(x), law.logcdf(x), law.logsf(x)], inside)
    assert_recorded(
        lambda v: dist.pdf(v[0] + v[1] * 1.1, *v[2:][: dist.numargs], *v[:2]), [(0.5, 3)] * 4
    )
    zeros = pz.find_zeros(lambda x: law.cdf(x) - 0.9, (-50, 50), **QUIET)
    assert zeros.proved and zeros.points == pytest.approx([law.ppf(0.9)], rel=1e-10)


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_distribution_is_scipys(name):
    dist = getattr(stats, name)
    for method in (dist.pmf, dist.cdf, dist.sf):
        assert_recorded(lambda p, f=method: f([-1, 0, 3, 20, 25], *DISCRETE[name], p), (-0.2, 1.2))
    for method in (dist.logpmf, dist.logcdf, dist.logsf):
        assert_recorded(lambda p, f=method: f([0, 3], *DISCRETE[name], p), (0.1, 0.7))


def test_quantiles():
    assert_recorded(lambda q: [stats.norm.ppf(q, 1, 2), stats.lognorm.isf(q=q, s=0.5)], (-0.2, 1.2))
    assert_recorded(lambda v: stats.skewnorm.ppf([0.1, 0.9], 3, *v), [(-1, 2)] * 2)


def test_an_enclosure_holds_the_exact_confidence_limit():
    zeros = pz.find_zeros(lambda p: stats.binom.cdf(3, 20, p) - 0.025, (0, 1), **QUIET)
    with mpmath.workdps(40):
        low, high = (mpmath.betainc(4, 17, p, 1, regularized=True) for p in zeros.enclosures[0])
        assert zeros.proved and low > 0.025 > high


def test_a_narrow_component_of_a_mixture_is_found():
    def density(x):
        return stats.norm.pdf(x) + 1e-8 * stats.t.pdf(x, 5, 2, 1e-8)

    modes = pz.find_extrema(density, (-5, 5), kind="maximum", **QUIET)
    assert modes.proved and modes.points == pytest.approx([0, 2], abs=1e-9)


@pytest.mark.parametrize(
    "f, cause",
    [
        (stats.skewnorm(2).cdf, "skewnorm"),
        (lambda x: stats.t.cdf(1, x + 1), "shape"),
        (lambda x: stats.gamma.ppf(x, 2), "quantiles"),
        (lambda x: stats.poisson.cdf(x, 2), "counts"),
        (lambda x: stats.binom.logcdf(3, 3, x), "at its end"),
        (lambda x: stats.norm.pdf(x + 0j), "complex"),
        (type(stats.norm)(name="norm", a=0).cdf, "own"),
    ],
)
def test_the_rest_is_declined_with_its_cause(f, cause):
    with pytest.raises(CannotFollow, match=cause):
        followed(f)


def test_scipy_is_as_usual_in_other_threads_and_afterwards():
    code = stats.rv_continuous.cdf.__code__
    Phi = stats.norm.cdf

    def f(x):
        with ThreadPoolExecutor(1) as pool:
            inner = pool.submit(prove, lambda y: Phi(y) - 0.5, (-1, 2))
            return Phi(x) - pool.submit(Phi, 1.0).result() + inner.result().points[0, 0]

    assert prove(f, (0, 2)).points[0] == pytest.approx([1])
    assert stats.rv_continuous.cdf.__code__ is code and not stats.rv_continuous.cdf.__kwdefaults__


@pytest.mark.parametrize(
    "f, truth",
    [
        (lambda x: pt.iv(1, x), lambda x: special.iv(1, x)),
        (lambda x: pt.kv(0.5, x), lambda x: special.kv(0.5, x)),
        (lambda x: pt.logaddexp(x, 2 * x, 0.3), lambda x: special.logsumexp([x, 2 * x, 0.3])),
        (lambda x: pt.logsumexp(x * np.arange(3)), lambda x: special.logsumexp([0, x, 2 * x])),
    ],
)
def test_pytensors_scaled_functions_are_proved(f, truth):
    graph = programs.interpreted(lambda x: f(x) - truth(1.0))
    proof = prove(graph, (0.1, 300))
    assert proof.complete and proof.points[0] == pytest.approx([1])


def test_a_constant_of_single_precision_is_rounded_as_in_compiled_code():
    zeros = pz.find_zeros(lambda x: pt.logaddexp(x, 1) - 2, (-5, 5), **QUIET)
    assert zeros.proved and zeros.points == pytest.approx([np.log(np.e**2 - np.e)])
