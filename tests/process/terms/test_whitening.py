"""The coordinates in which a field is sampled must leave its posterior as it is."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

from tests.process.cases import KERNELS, UNIT, logp


def field_model(events, window=UNIT, **options):
    shape = (events, 2) if window is UNIT else events
    with pm.Model() as model:
        a, field = pm.Normal("a", 5), pz.GaussianField("f", window, **options)
        points = np.random.default_rng(0).beta(2, 4, shape)
        pz.PoissonProcess("p", lambda s: a + field(s), window, observed=points)
    return model


@pytest.mark.parametrize("events", [20, 400])
@pytest.mark.parametrize("window, m", [((0, 1), 20), ((0, 1), 90), (UNIT, (10, 9))])
def test_the_change_of_coordinates_has_its_inverse_and_its_jacobian(window, m, events):
    model, rng = field_model(events, window, m=m), np.random.default_rng(1)
    transform = model.rvs_to_transforms[model["f_coefficients"]]
    sd = pt.constant(np.exp(rng.normal(-3, 3, m)))
    z = pt.tensor(shape=sd.type.shape)
    back = transform.backward(z, sd)
    outputs = [back, transform.forward(back, sd), transform.log_jac_det(z, sd).sum()]
    run = pytensor.function([z], outputs, mode="FAST_COMPILE")
    value = rng.normal(size=m)
    _, again, log_jacobian = run(value)
    matrix = [run(unit.reshape(value.shape))[0].ravel() for unit in np.eye(value.size)]
    assert again == pytest.approx(value, abs=1e-6)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_wild_step_of_the_sampler_raises_no_error(kernel):
    model = field_model(400, (0, 1), kernel=kernel)
    density, start = model.compile_logp(mode="FAST_COMPILE"), model.initial_point()
    for log_length in (-9.0, 3.0):
        assert np.isfinite(density(start | {"f_lengthscale_log__": np.array(log_length)}))
    with np.errstate(all="ignore"):
        for log_sigma in (-800.0, 800.0):
            assert not np.isfinite(density(start | {"f_sigma_log__": np.array(log_sigma)}))


def test_a_later_process_leaves_an_earlier_clone_as_it_was():
    points = np.random.default_rng(0).beta(2, 4, 300)
    with pm.Model() as model:
        field = pz.GaussianField("f", (0, 1), m=12)
        pz.PoissonProcess("first", lambda t: 5 + field(t), (0, 1), observed=points[:50])
    clone, point = model.copy(), model.initial_point() | {"f_coefficients_scaled__": np.ones(12)}
    before = logp(clone, **point)
    with model, pm.Model("nested"):
        pz.PoissonProcess("second", lambda t: 5 + field(t), (0, 1), observed=points)
    assert logp(clone, **point) == before
    assert model.rvs_to_transforms[model["f_coefficients"]].information.events == 350
