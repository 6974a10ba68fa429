import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

from reference.draws import as_posterior, trigonometric_counts, trigonometric_sum
from reference.zeros import PLANE, pi
from tests.doubting import doubted


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def flat(result, name):
    values = result.posterior[name].values
    return values.reshape(-1, *values.shape[2:])


def test_counts_match_draw_by_draw_and_rices_formula(rng):
    a, b = rng.normal(size=(2, 2000, 10))
    result = pz.sample_zeros(trigonometric_sum, (0, 2 * pi), as_posterior(a=a, b=b), random_seed=0)
    assert np.array_equal(flat(result, "n_zeros"), trigonometric_counts(a, b))
    rice = 2 * np.sqrt(np.mean(np.arange(1, 11) ** 2))
    assert flat(result, "n_zeros").mean() == pytest.approx(rice, abs=0.2)
    assert float(az.summary(result, var_names=["n_zeros"])["r_hat"].iloc[0]) < 1.02


def test_zeros_that_nearly_merge_touch_or_just_miss():
    gap = np.r_[10.0 ** -np.linspace(2, 16, 149), 0, -(10.0 ** -np.linspace(2, 16, 150))]
    result = pz.sample_zeros(
        lambda x, gap: ((x - 0.3) ** 2 - gap) * (x + 1),
        (-2, 2),
        as_posterior(gap=gap),
        random_seed=0,
    )
    assert np.array_equal(flat(result, "n_zeros"), 2 + np.sign(gap))
    assert flat(result, "stability")[149].tolist() == ["unstable", "marginal", ""]


@pytest.mark.parametrize(("offset", "count"), [(0, 1), (1e-11, 0)])
def test_touching_in_rounding_noise(offset, count, rng):
    result = pz.sample_zeros(
        lambda x, a: x * x - 2 * a * x + a * a + offset,
        (-9, 9),
        as_posterior(a=rng.normal(size=2000)),
        random_seed=0,
    )
    assert (flat(result, "n_zeros") == count).all()


def test_a_narrow_bump_that_rarely_crosses(rng):
    depth = rng.uniform(0.2, 0.51, 600)
    result = pz.sample_zeros(
        lambda x, depth: x - depth * np.exp(-(((x - 0.5) / 0.002) ** 2)),
        (-1, 1),
        as_posterior(depth=depth),
        random_seed=0,
    )
    assert np.array_equal(flat(result, "n_zeros"), np.where(depth > 0.5, 3, 1))


def test_bistability_is_summarised(rng):
    h = rng.normal(0.35, 0.05, 1000)
    table = pz.summarize_zeros(
        pz.sample_zeros(lambda x, h: h + x - x**3, (-2, 2), as_posterior(h=h), random_seed=0)
    )
    three = np.mean(h < 2 / 27**0.5)
    assert table["probability"].tolist() == pytest.approx([three, three, 1])
    assert table["stability"].tolist() == ["stable", "unstable", "stable"]
    top = [np.roots([-1, 0, 1, v]).real.max() for v in h]
    assert table.loc[2, ["mean", "lower", "upper"]].tolist() == pytest.approx(
        [np.mean(top), *np.quantile(top, [0.025, 0.975])]
    )


def test_zeros_are_matched_when_they_come_and_go_or_change_places(rng):
    left, right = rng.random((2, 600)) < [[0.3], [0.6]]
    idata = as_posterior(
        a=np.where(left, rng.normal(-2, 0.1, 600), 9),
        b=rng.normal(0, 0.1, 600),
        c=np.where(right, rng.normal(2, 0.1, 600), 9),
    )
    table = pz.summarize_zeros(
        pz.sample_zeros(
            lambda x, a, b, c: (x - a) * (x - b) * (x - c), (-3, 3), idata, random_seed=0
        )
    )
    assert table["probability"].tolist() == pytest.approx([left.mean(), 1, right.mean()])
    assert table["mean"].tolist() == pytest.approx([-2, 0, 2], abs=0.03)


def test_a_toggle_switch_and_its_stability(rng):
    a = rng.uniform(1.5, 3, 300)
    result = pz.sample_zeros(
        lambda v, a: [a / (1 + v[1] ** 2) - v[0], a / (1 + v[0] ** 2) - v[1]],
        {"u": (0, 4), "v": (0, 4)},
        as_posterior(a=a),
        random_seed=0,
    )
    assert np.array_equal(
        flat(result, "stability"),
        np.where(a[:, None] > 2, ["stable", "saddle", "stable"], ["stable", "", ""]),
    )
    table = pz.summarize_zeros(result)
    assert table["probability"].tolist() == pytest.approx(
        [np.mean(a > 2), 1, np.mean(a > 2)], abs=0.01
    )
    assert table.loc[1, "u_mean"] == pytest.approx(table.loc[1, "v_mean"], abs=0.01)


def test_a_centre_is_marginal_and_extinction_is_a_saddle(rng):
    result = pz.sample_zeros(
        lambda v, r: [v[0] * (r - v[1]), v[1] * (v[0] - 1)],
        [(0, 3)] * 2,
        as_posterior(r=rng.uniform(1, 2, 20)),
        random_seed=0,
    )
    assert (flat(result, "stability") == ["saddle", "marginal"]).all()


def test_complex_zeros_from_the_prior_group(rng):
    a = rng.uniform(0.5, 2, 120)
    result = pz.sample_zeros(
        lambda s, a: s**2 + a, PLANE, as_posterior(group="prior", a=a), group="prior", random_seed=0
    )
    assert np.sort(result.prior["zeros"].values.reshape(-1, 2).imag) == pytest.approx(
        np.sqrt(a)[:, None] * [-1, 1]
    )
    assert pz.summarize_zeros(result)["probability"].tolist() == [1, 1]


@pytest.mark.parametrize(
    "f",
    [
        lambda x, c: c[0] + c[1] * x,
        lambda x, c: np.polyval(c[::-1], x),
        lambda x, c: float(c @ [1, x]),
        lambda x, c: pt.dot(c, pt.stack([1, x])),
        lambda x, c, k=1: c.sum() + c[1] * (x - k),
    ],
)
def test_every_way_of_writing_f_agrees(f, rng):
    c = rng.uniform(1, 2, (20, 2))
    result = pz.sample_zeros(f, (-3, 3), as_posterior(c=c), level=0.5, random_seed=0)
    assert flat(result, "zeros")[:, 0] == pytest.approx((0.5 - c[:, 0]) / c[:, 1])


def test_extrema_with_their_values_and_kinds(rng):
    a = rng.uniform(-1, 3, 200)
    result = pz.sample_extrema(
        lambda x, a: x**3 - 3 * a * x, (-3, 3), as_posterior(a=a), random_seed=0
    )
    assert np.array_equal(flat(result, "n_extrema"), 2 * (a > 0))
    assert flat(result, "value")[a > 0] == pytest.approx(2 * a[a > 0, None] ** 1.5 * [1, -1])
    assert pz.summarize_zeros(result)["kind"].tolist() == ["maximum", "minimum"]


@pytest.mark.filterwarnings("error")
def test_a_peak_whose_tails_are_level_in_floating_point(rng):
    m = rng.normal(size=200)
    result = pz.sample_extrema(
        lambda x, m: 3 + np.exp(-((x - m) ** 2)), (-30, 30), as_posterior(m=m), random_seed=0
    )
    assert flat(result, "extrema") == pytest.approx(m[:, None], abs=1e-6)


@pytest.mark.parametrize("kind", [None, "maximum"])
def test_extrema_in_a_box(kind, rng):
    m = rng.uniform(-1, 1, (16, 2))
    result = pz.sample_extrema(
        lambda v, m: -((v[0] - m[0]) ** 2) - (v[1] - m[1]) ** 2,
        [(-2, 2)] * 2,
        as_posterior(m=m),
        kind=kind,
        random_seed=0,
    )
    assert flat(result, "extrema") == pytest.approx(m[:, None], abs=1e-6)


def test_troubled_draws_are_flagged_not_dropped():
    a = np.array([1, np.nan, -1, 0, 4, 1e10])
    with doubted("cut_short", "undefined", "not_isolated") as caught:
        result = pz.sample_zeros(
            lambda x, a: np.sin(np.sqrt(a) * x),
            (1, 4),
            as_posterior(a=a),
            max_evals=20_000,
            random_seed=0,
        )
    assert sorted(doubt.message[:12] for doubt in caught) == [
        "1 of 6 draws",
        "1 of 6 draws",
        "2 of 6 draws",
    ]
    assert np.array_equal(
        flat(result, "n_zeros")[:5], [1, np.nan, np.nan, np.nan, 2], equal_nan=True
    )
    flagged = {
        name: np.flatnonzero(v).tolist() for name, v in result.sample_stats.data_vars.items()
    }
    assert flagged == {
        "cut_short": [5],
        "undefined": [1, 2],
        "not_isolated": [3],
        "overflow": [],
        "lost_in_rounding": [],
    }


def test_an_unknown_parameter_lists_the_known_ones():
    with pytest.raises(ValueError, match="'b' is not among.*alpha, beta"):
        pz.sample_zeros(lambda x, b: x - b, (0, 1), as_posterior(alpha=np.ones(4), beta=np.ones(4)))


def regression(centred=False):
    with pm.Model(coords={"row": range(23)}) as model:
        x, z = (
            pm.Data("x", np.arange(23, dtype=float if centred else int), dims="row"),
            pm.Data("z", np.ones(23), dims="row"),
        )
        b = pm.Normal("b", shape=3)
        pm.Deterministic("mu", b[0] + b[1] * (x - x.mean() if centred else x), dims="row")
        pm.Deterministic("both", b[0] + b[1] * x + b[2] * z, dims="row")
        knots = np.array([0.0, 5, 10])
        pm.Deterministic("spline", pt.maximum(x[:, None] - knots, 0) @ (b * [1, -3, 4]))
    return model


def test_a_threshold_straight_from_the_model(rng):
    b, model = rng.uniform(1, 1.2, (40, 3)), regression()
    idata, options = as_posterior(b=b), {"wrt": "x", "model": model, "random_seed": 0}
    assert flat(pz.sample_zeros("mu", (0, 9), idata, level=5, **options), "zeros")[
        :, 0
    ] == pytest.approx((5 - b[:, 0]) / b[:, 1])
    held = pz.sample_zeros("both", (-9, 9), idata, fixed={"z": 2}, **options)
    assert flat(held, "zeros")[:, 0] == pytest.approx(-(b[:, 0] + 2 * b[:, 2]) / b[:, 1])
    assert flat(pz.sample_extrema("spline", (1, 20), idata, **options), "extrema") == pytest.approx(
        np.tile([5, 10], (40, 1))
    )
    assert np.array_equal(model["x"].get_value(), np.arange(23))


@pytest.mark.parametrize(
    ("name", "wrt", "centred", "message"),
    [
        ("mu", "x", True, "other rows"),
        ("both", "x", False, "fixed="),
        ("mu", "z", False, "not among"),
        ("mu", None, False, "wrt="),
        ("b", "x", False, "random variable"),
        ("nu", "x", False, "no variable"),
    ],
)
def test_what_is_not_a_curve_is_refused(name, wrt, centred, message):
    with pytest.raises(ValueError, match=message):
        pz.sample_zeros(
            name, (0, 9), as_posterior(b=np.ones((4, 3))), wrt=wrt, model=regression(centred)
        )


def test_an_hsgp_against_a_fine_grid():
    with pm.Model() as model:
        t = pm.Data("t", np.linspace(0, 10, 50))
        pm.gp.HSGP(m=[25], c=1.5, cov_func=pm.gp.cov.ExpQuad(1, pm.Gamma("length", 20, 20))).prior(
            "f", X=t[:, None]
        )
        prior = pm.sample_prior_predictive(150, random_seed=0)
        result = pz.sample_zeros("f", (0, 10), prior, wrt="t", group="prior", random_seed=0)
        pm.set_data({"t": np.linspace(0, 10, 20_001)})
    curves = pm.compute_deterministics(prior.prior, model=model, progressbar=False)["f"].values
    assert np.array_equal(result.prior["n_zeros"], (np.diff(np.sign(curves)) != 0).sum(axis=-1))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_band_uses_the_draws_that_are_defined_at_each_point(rng):
    a = rng.uniform(1, 2, 150)
    result = pz.sample_zeros(
        lambda x, a: np.sqrt(x - a) - 1, (0, 4), as_posterior(a=a), random_seed=0
    )
    x, band = result.constant_data["band_x"].values, result.constant_data["band"].values
    assert np.isnan(band[:, x < a.min()]).all()
    for point, shown in zip(x[x > a.min()], band.T[x > a.min()]):
        truth = np.quantile(np.sqrt(point - a[a <= point]) - 1, [0.025, 0.5, 0.975])
        assert shown == pytest.approx(truth)


def test_an_interrupted_search_keeps_the_groups_that_it_finished():
    calls = []

    def f(x, a, k):
        calls.append(k)
        if k == 2 and calls.count(2) == 30:
            raise KeyboardInterrupt
        return x - a

    a = np.linspace(0.2, 0.8, 32)
    with doubted("interrupted", "cut_short"):
        result = pz.sample_zeros(f, (0, 1), as_posterior(a=a), by={"k": [1, 2]}, random_seed=0)
    assert flat(result, "zeros")[:, 0, 0] == pytest.approx(a)
    assert np.isnan(flat(result, "n_zeros")[-1, 1])


def test_a_question_that_makes_no_sense_is_refused_with_its_cause():
    idata = as_posterior(a=np.linspace(1, 2, 8))
    with pytest.raises(ValueError, match="wrt goes with the name"):
        pz.sample_zeros(lambda x, a: x - a, (0, 3), idata, wrt="x")
    with pytest.raises(ValueError, match="Every draw of a holds a NaN"):
        pz.sample_zeros(lambda x, a: x - a, (0, 3), as_posterior(a=np.full(4, np.nan)))
    with pytest.raises(ValueError, match="undefined"):
        pz.sample_zeros(lambda x, a: np.nan * x * a, (0, 3), idata)
    with pytest.raises(TypeError, match="Expected the whole result"):
        pz.summarize_zeros(idata)
    with doubted("not_isolated"):
        level = pz.sample_zeros(lambda x, a: 0 * x * a, (0, 3), idata, random_seed=0)
    with pytest.raises(ValueError, match="No draw has a count"):
        pz.summarize_zeros(level)
