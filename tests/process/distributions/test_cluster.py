"""The density and the draws of cluster processes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import shapely
from scipy import special, stats

import pppz_bayes as pz
from pppz_bayes._process.laws.cluster.kernel import Kernel
from pppz_bayes._process.predictor.predictor import Places

from reference.clusters import KERNELS, density
from reference.draws import as_posterior
from tests.doubting import doubted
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
        parents = pz.PoissonProcess("parents", lambda t: 0.0, (0, 1), capacity=len(x), initval=x)
        pz.ClusterProcess("p", parents, (0, 1), children=1, scale=1e-5, observed=x, capacity=len(x))
    with pytest.raises(ValueError, match="limit of 2,000,000,000"):
        logp(model, **model.initial_point())


@pytest.mark.parametrize("predict", [pz.sample_intensity, pz.sample_abundance, pz.plot_intensity])
def test_a_scenario_for_the_covariate_of_the_parents_is_refused(predict):
    """The children's intensity is that of the stored parents, which a scenario cannot move."""
    soil = pz.Covariate(ramp())
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", soil, UNIT)
        pz.ClusterProcess("p", parents, UNIT, children=2, scale=0.03, observed=[[0.2, 0.3]])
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


CENTRES = np.array([[0.3, 0.4, 0.5], [0.95, 0.1, 0.9], [-0.05, 0.7, 0.05], [0.0, 0.0, 1.0]])
CHILDREN = np.array([[0.31, 0.44, 0.45], [0.25, 0.38, 0.52], [0.9, 0.05, 0.92], [0.02, 0.72, 0.02]])
AROUND = [(-0.5, 1.5)] * 2


def about(centres, window, observed, **options):
    """A model whose only variable, `p`, is children of these parents."""
    parents = pt.constant(np.vstack([centres, np.full(centres.shape[1], np.inf)]))
    with pm.Model() as model:
        pz.ClusterProcess("p", parents, window, observed=observed, **options)
    return model


def intensity_of(model):
    law = model["p"].owner.op.law
    arguments = [v.eval(mode="FAST_COMPILE") for v in model["p"].owner.inputs[2:]]
    return law.typical(law.of_pattern((), arguments, 0))


def midpoints(d, n):
    return (np.indices([n] * d).reshape(d, -1).T + 0.5) / n


def kernel_sums(name, x, centres, scale):
    r = np.linalg.norm((x[:, None] - centres) / scale, axis=-1)
    return density(name, r, x.shape[1]).sum(axis=1) / np.prod(scale * np.ones(x.shape[1]))


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("shape", ["line", "holed", "prism", "spans"])
def test_the_intensity_and_its_integral_for_each_kernel(name, shape):
    d = {"line": 1, "holed": 2}.get(shape, 3)
    scale = np.array([0.15, 0.2, 0.25])[:d]
    fine = midpoints(d, {1: 200_000, 2: 500, 3: 60}[d])
    window = {"holed": HOLED, "prism": [HOLED, (0, 1)]}.get(shape, [(0, 1)] * d)
    options = {}
    inside = np.ones(len(fine), bool)
    if shape in ("holed", "prism"):
        inside = shapely.contains_xy(HOLED, *fine.T[:2])
    if shape == "spans":
        window = {"x": (0, 1), "y": (0, 1), "t": (0, 1)}
        options = {"surveyed": {"t": [(0, 0.1), (0.4, 0.6), (0.9, 1)]}}
        inside = (fine[:, 2] < 0.1) | (abs(fine[:, 2] - 0.5) < 0.1) | (fine[:, 2] > 0.9)
    centres = CENTRES[:, :d]
    x = CHILDREN[:, :d]
    model = about(centres, window, x, children=3, scale=scale, kernel=KERNELS[name], **options)
    intensity = intensity_of(model)
    exact = 3 * kernel_sums(name, x, centres, scale)
    assert intensity.at(Places(x.T)) == pytest.approx(exact, rel=1e-6)
    values = 3 * kernel_sums(name, fine, centres, scale) * inside / len(fine)
    halves = np.bincount(fine[:, 0] > 0.5, values)
    assert intensity.integral(np.array([2, 1, 1][:d])) == pytest.approx(halves, rel=6e-3)
    assert intensity.total() == pytest.approx(intensity.integral(np.full(d, 3)).sum(), rel=1e-6)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("scale", [1e-3, 0.2, 30])
def test_the_mass_of_a_normal_function_in_a_box_is_a_product(d, scale):
    centres = np.vstack([CENTRES[:, :d], np.random.default_rng(0).uniform(-0.3, 1.3, (40, d))])
    options = {"children": 1, "scale": scale, "kernel": lambda r: np.exp(-(r**2) / 2)}
    total = intensity_of(about(centres, [(0, 1)] * d, None, **options)).total()
    sides = stats.norm.cdf(1, centres, scale) - stats.norm.cdf(0, centres, scale)
    assert total == pytest.approx(sides.prod(axis=1).sum(), rel=1e-6, abs=2e-7)


@pytest.mark.parametrize("d", [1, 2, 4])
def test_near_pairs_give_the_sum_over_all_pairs(d):
    rng = np.random.default_rng(d)
    centres = rng.random((300, d)) * 0.7
    x = rng.random((2000, d))
    intensity = intensity_of(about(centres, [(0, 1)] * d, None, children=1, scale=0.004))
    exact = special.logsumexp(stats.norm.logpdf(x[:, None], centres, 0.004).sum(axis=-1), axis=1)
    assert intensity.log_at(Places(x.T)) == pytest.approx(exact, rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_drawn_children_have_the_kernel(name, d):
    kernel = Kernel(KERNELS[name], d)
    distances = kernel.unit * np.linalg.norm(kernel.draw(np.random.default_rng(0), 40_000), axis=1)
    r = (np.arange(200_000) + 0.5) / 100_000
    within = (density(name, r, d) * [2, 2 * np.pi, 4 * np.pi][d - 1] * r ** (d - 1)).cumsum() / 1e5
    for i in (30_000, 90_000, 199_999):
        assert (distances < r[i]).mean() == pytest.approx(within[i], abs=0.01)


def test_a_kernel_of_one_distance_at_a_time_with_an_edge_of_its_own():
    def ring(r):
        return 1 if 0.5 < r < 2.5 else 0

    model = about(CENTRES[:1, :2], UNIT, [[0.3, 0.6]], children=4, scale=0.1, kernel=ring)
    assert logp(model) == pytest.approx(np.log(4 / (np.pi * 0.06)) - 4, abs=1e-3)
    model = about(CENTRES[:1, :2], UNIT, [[0.3, 0.66]], children=4, scale=0.1, kernel=ring)
    assert logp(model) == -np.inf


@pytest.mark.parametrize(
    ("d", "options", "message"),
    [
        (2, {"kernel": lambda r: 1 - r}, "not negative"),
        (2, {"kernel": lambda r: np.where(r < 1, np.nan, np.exp(-r))}, "finite"),
        (2, {"kernel": lambda r: 1 / (1 + r**2)}, "no finite integral.*far away"),
        (1, {"kernel": lambda r: np.exp(-r) / r}, "no finite integral.*near 0"),
        (2, {"kernel": lambda r: 0}, "0 at every"),
        (2, {"kernel": lambda r: pt.exp(-r * pt.scalar())}, "NumPy function"),
        (2, {"kernel": "thomas"}, "one of"),
        (4, {"kernel": "cauchy"}, "one to three"),
        (4, {"children": lambda s: pt.exp(s[0])}, "one to three"),
        (2, {"children": lambda s: s[0] - 0.5}, "not its log"),
        (2, {"children": [1, 2]}, "one value"),
    ],
)
def test_what_is_no_kernel_or_no_number_of_children_is_refused(d, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        about(np.zeros((1, d)), [(0, 1)] * d, None, **{"children": 2, "scale": 0.1} | options)


@pytest.mark.parametrize("name", ["matern", "cauchy"])
def test_children_that_follow_a_trend_and_may_be_missed(name):
    centres = CENTRES[:, :2]
    x = CHILDREN[:, :2]
    model = about(
        centres,
        UNIT,
        x,
        children=lambda s: 6 * np.exp(-2 * s[0]),
        scale=0.1,
        kernel=name,
        surveyed=HOLED,
        detection=lambda s: 1 - s[1] / 2,
    )

    def population(x):
        return 6 * np.exp(-2 * x[:, 0]) * kernel_sums(name, x, centres, 0.1)

    fine = midpoints(2, 600)
    seen = population(fine) * (1 - fine[:, 1] / 2) * shapely.contains_xy(HOLED, *fine.T) / 600**2
    exact = np.log(population(x) * (1 - x[:, 1] / 2)).sum() - seen.sum() - np.log(24)
    assert logp(model) == pytest.approx(exact, abs=0.01)
    intensity = intensity_of(model)
    halves = np.bincount(fine[:, 0] > 0.5, seen)
    assert intensity.integral(np.array([2, 1])) == pytest.approx(halves, rel=0.02)
    rng = np.random.default_rng(0)
    drawn = np.hstack([intensity.law.draw_one(rng, intensity.arguments) for _ in range(500)])
    assert np.bincount(drawn[0] > 0.5) / 500 == pytest.approx(halves, rel=0.06, abs=0.08)
    abundance = pz.sample_abundance(as_posterior(unused=np.zeros(1), chains=1), model=model)
    assert float(abundance[0, 0]) == pytest.approx(population(fine).mean(), rel=5e-3)


def test_groups_have_their_own_numbers_of_children_and_their_own_parts():
    centres = CENTRES[:, :2]
    table = pd.DataFrame({"x": [0.3, 0.25, 0.9], "y": [0.44, 0.38, 0.05], "kind": list("aab")})
    model = about(
        centres,
        UNIT,
        table,
        by="kind",
        children=lambda s: pt.exp(s[1]) * np.array([2.0, 5.0]),
        scale=0.1,
        surveyed={"a": shapely.box(0, 0, 0.35, 1), "b": shapely.box(0.2, 0, 1, 0.5)},
    )
    fine = midpoints(2, 400)
    x = table[["x", "y"]].to_numpy()
    children = 2 * (fine[:, 0] < 0.35) + 5 * ((fine[:, 0] > 0.2) & (fine[:, 1] < 0.5))
    expected = (children * np.exp(fine[:, 1]) * kernel_sums("normal", fine, centres, 0.1)).mean()
    at_points = [2, 2, 5] * np.exp(x[:, 1]) * kernel_sums("normal", x, centres, 0.1)
    assert logp(model) == pytest.approx(np.log(at_points).sum() - expected - np.log(2), abs=0.02)
    of_a = 2 * (fine[:, 0] < 0.35) * np.exp(fine[:, 1]) * kernel_sums("normal", fine, centres, 0.1)
    assert intensity_of(model).total() == pytest.approx(of_a.mean(), rel=3e-3)


def test_derivatives_in_the_scale():
    """The parent is far from the edges, so the log density is -n d t - S exp(-2 t) / 2 + c."""
    x = CHILDREN[:2, :2]
    squares = ((x - CENTRES[0, :2]) ** 2).sum()
    t = pt.scalar()
    options = {"children": 2, "scale": pt.exp(t), "capacity": 9}
    parents = pz.as_pattern(CENTRES[:1, :2], pz.PoissonProcess.dist(lambda s: 0.0, AROUND))
    smooth, edged = (
        pm.logp(pz.ClusterProcess.dist(parents, UNIT, kernel=k, **options), x)
        for k in ("normal", "matern")
    )
    slope = pytensor.grad(smooth, t)
    both = pytensor.function([t], [slope, pytensor.grad(slope, t)], mode="FAST_COMPILE")
    assert both(-3.5) == pytest.approx([squares * np.exp(7) - 4, -2 * squares * np.exp(7)], 1e-5)
    with pytest.raises(pytensor.gradient.NullTypeGradError):
        pytensor.grad(edged, t)


def fitted(around, centres=CENTRES[:2, :2], **options):
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda s: 1.0, around, integral=1, capacity=20)
        pz.ClusterProcess("p", parents, UNIT, observed=CHILDREN[:3, :2], capacity=99, **options)
    return model, as_posterior(parents=pz.as_pattern(centres, parents).data[None], chains=1)


def test_an_abundance_honours_where():
    model, idata = fitted(AROUND, children=8, scale=0.01)
    for where, exact in [(lambda s: s[0] < 0.5, 8), (lambda s: s[0] + s[1] < 0.71, 8 * 0.76025)]:
        found = pz.sample_abundance(idata, "p", region=pz.Window(UNIT, where=where), model=model)
        assert float(found[0, 0]) == pytest.approx(exact, rel=0.01)


def test_a_scenario_for_a_covariate_of_the_children():
    soil = pz.Covariate(ramp())
    model, idata = fitted(AROUND, children=lambda s: 10 * soil(s), scale=0.01)
    for covariates, exact in [(None, 12.5), ({soil: 2 * ramp()}, 25)]:
        found = pz.sample_abundance(idata, "p", covariates=covariates, model=model)
        assert float(found[0, 0]) == pytest.approx(exact, rel=5e-3)
    halves = [shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 1)]
    found = pz.sample_abundance(idata, "p", regions=halves, model=model)
    assert found.values.ravel() == pytest.approx([3, 9.5], rel=5e-3)


def test_random_children_find_a_lattice_that_is_too_coarse():
    options = {"children": lambda s: 20 * pt.exp(np.sin(12 * s[0])), "scale": 0.03}
    model, idata = fitted(AROUND, **options)
    assert pz.check_integral(idata, "p", model=model) < 0.05
    model, idata = fitted(AROUND, nodes=3, **options)
    with doubted("coarse_rule", match="Pass nodes="):
        pz.check_integral(idata, "p", model=model)


def test_a_narrow_window_of_the_parents_is_doubted():
    options = {"children": 2, "scale": 0.05, "kernel": "cauchy"}
    model, idata = fitted([(-0.15, 1.15)] * 2, **options)
    with doubted("narrow_parents", match="margin of 1 "):
        pz.sample_intensity(idata, "p", at=[[0.5, 0.5]], model=model)
    model, idata = fitted([(-1, 2)] * 2, **options)
    assert pz.check_integral(idata, "p", model=model) == 0
    model, idata = fitted([(0.8, 1), (0, 0.2)], CENTRES[1:2, :2], **options)  # on purpose
    assert pz.check_integral(idata, "p", model=model) == 0


@pytest.mark.parametrize(("kernel", "scale"), [("normal", 0.3), ("matern", 0.1), ("matern", 0.02)])
def test_parents_start_at_the_clumps_and_reach_every_child(kernel, scale):
    rng = np.random.default_rng(0)
    centres = midpoints(2, 3)
    x = rng.normal(centres.repeat(12, axis=0), 0.01)
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda s: 3.0, AROUND)
        pz.ClusterProcess(
            "p", parents, UNIT, children=5, scale=scale, kernel=kernel, observed=x, capacity=200
        )
    start = model.initial_point()
    first = start["parents"][:9]
    assert np.linalg.norm(centres[:, None] - first, axis=-1).min(axis=1).max() < 0.015
    assert (pz.count(start["parents"]) == 9) == (scale > 0.05)
    assert np.isfinite(logp(model, **start))
