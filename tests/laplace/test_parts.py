"""Newton's method, the profiles and the checks, on densities that are written out."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from pppz_bayes._laplace.conditional import Newton
from pppz_bayes._laplace.hessian import dense
from pppz_bayes._laplace.hessian.waves import FieldBlock
from pppz_bayes._laplace.nested.diagnostics import score_error
from pppz_bayes._laplace.nested.surface import AxisProfile, AxisValue

from .test_marginal import sines


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def joint_of(logp, gradient, product):
    """A stand-in for `Joint`, with no field and no hyperparameter."""

    def hessian_product(u, z, jacobian, v):
        return logp(u), gradient(u), product(u, v), np.zeros_like(u)

    return SimpleNamespace(hessian_product=hessian_product, fields=[])


def newton(joint, n):
    return Newton(joint, dense.DenseStructure(n, []), np.empty(0), True, 1e-9)


@pytest.mark.parametrize("earlier", ["none", "near", "useless"])
def test_a_costly_newton_reaches_the_mode_from_any_preconditioner(earlier):
    n = 80
    counts = np.arange(1.0, n + 1)
    joint = joint_of(
        lambda u: (counts * u - np.exp(u)).sum(),
        lambda u: counts - np.exp(u),
        lambda u, v: np.exp(u) * v,
    )
    diagonal = {"none": None, "near": 1.1 * counts, "useless": np.geomspace(1e-8, 1e8, n)}[earlier]
    structure = dense.DenseStructure(n, [])
    factor = None if diagonal is None else structure.factor(np.zeros((n, n)), diagonal)
    found = newton(joint, n).run(np.zeros(n), factor)
    assert found.mode == pytest.approx(np.log(counts), abs=1e-7)
    stirling = special.gammaln(counts) - 1 / (12 * counts)
    assert found.log_marginal == pytest.approx(stirling.sum(), abs=0.01)


@pytest.mark.parametrize(
    "logp, gradient, product",
    [
        (lambda u: u @ u / 2, lambda u: u, lambda u, v: -v),  # a minimum
        (lambda u: u.sum(), np.ones_like, lambda u, v: 0 * v),  # no end to the rise
        (lambda u: 0.0, np.zeros_like, lambda u, v: np.nan * v),  # no second derivative
        (lambda u: np.nan if u.any() else 0.0, np.ones_like, lambda u, v: v),  # no way to go
    ],
)
def test_newton_finds_no_mode_where_there_is_none(logp, gradient, product):
    assert newton(joint_of(logp, gradient, product), 40).run(np.zeros(40), None) is None


def test_boxes_shrink_until_the_matrix_fits(monkeypatch):
    rng = np.random.default_rng(0)
    design = sines(rng.uniform(0, np.pi, (1, 900)), (500,))
    product = (design.T @ design).__matmul__
    whole = dense.find_dense(product, 500, [FieldBlock(slice(0, 500), (500,))], rng, narrows=True)
    precision = np.arange(1.0, 501) ** 2 / 1000
    assert len(whole.narrowed(product, precision).active) > 300
    monkeypatch.setattr(dense, "MAX_DENSE", 100)
    narrow = whole.narrowed(product, precision)
    assert 50 < len(narrow.active) <= 100
    with pytest.raises(np.linalg.LinAlgError, match="not positive"):
        narrow.factor(np.array([product(probe) for probe in narrow.probes]), -1e3 * precision)


def test_a_field_that_is_not_seen_place_by_place_lies_in_the_border():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 10))
    product = (design.T @ design).__matmul__
    structure = dense.find_dense(product, 10, [FieldBlock(slice(0, 10), (10,))], rng)
    assert not structure.fields and len(structure.border) == 10


def test_a_profile_ends_at_a_wall():
    profile = AxisProfile(lambda x: AxisValue(-(x**2) / 2 if x < 1 else -np.inf, 0.0), 0.0)
    x = np.linspace(-8, 8, 4001)
    assert profile.closed
    mass = np.trapezoid(np.exp(profile(x)), x) / np.sqrt(2 * np.pi)
    assert mass == pytest.approx(special.ndtr(1), abs=0.02)


def test_a_profile_that_does_not_fall_says_so():
    assert not AxisProfile(lambda x: AxisValue(-(min(x, 0) ** 2) / 2, 0.0), 0.0).closed


def test_scores_pass_exact_draws_and_no_others():
    u = np.random.default_rng(0).normal(size=(500, 2))
    z = np.empty((500, 0))
    normal = joint_of(lambda u: -u @ u / 2, lambda u: -u, lambda u, v: v)
    assert score_error(normal, u, z) < 0.5
    assert score_error(normal, u + 0.5, z) > 1 and score_error(normal, 1.5 * u, z) > 1
    assert score_error(normal, np.nan * u, z) == np.inf
    assert score_error(joint_of(lambda u: u @ u / 2, lambda u: u, lambda u, v: -v), u, z) == np.inf
