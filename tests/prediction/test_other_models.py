"""Draws that are used with another model than the one that was fitted."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._compat import arviz_data, groups_of

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import slope_model

RATES = {"ash": 2.0, "elm": 3.0, "oak": 5.0}
PLANE = {"x": (0, 4), "y": (0, 4)}


def abundance_of(kinds, labels=tuple(RATES)):
    levels = np.log([[list(RATES.values())]])
    draws = xr.Dataset({"level": (("chain", "draw", "kind"), levels)}, {"kind": list(labels)})
    with pm.Model(coords={"kind": kinds}):
        level = pm.Normal("level", dims="kind")
        pz.PoissonProcess("trees", lambda t: level, (0, 1), dims="kind")
        return pz.sample_abundance(draws).values.ravel()


@pytest.mark.parametrize("kinds", [["oak", "ash", "elm"], ["oak", "elm"]])
def test_draws_are_matched_to_groups_by_label(kinds):
    assert abundance_of(kinds) == pytest.approx([RATES[kind] for kind in kinds])


def test_groups_that_the_draws_lack_are_named():
    with pytest.raises(ValueError, match="no kind 'yew'"):
        abundance_of(["ash", "yew"])
    with doubted("draws_by_position", match="no kind 'yew', so they are matched by position"):
        assert abundance_of(["ash", "yew", "oak"]) == pytest.approx([2, 3, 5])
    assert abundance_of(["oak", "ash", "elm"], labels=range(3)) == pytest.approx([2, 3, 5])


@pytest.mark.parametrize("sites", [2, 4])
def test_new_data_cannot_change_the_number_of_patterns(sites):
    with pm.Model(coords={"site": range(3)}):
        depth, b = pm.Data("depth", np.arange(3.0), dims="site"), pm.Normal("b")
        pz.PoissonProcess("p", lambda t: b * depth + t, (0, 1), observed=[[0.1], [0.5], [0.7]])
        pm.set_data({"depth": np.zeros(sites)}, coords={"site": range(sites)})
        with pytest.raises(ValueError, match="cannot change the number of patterns"):
            pz.sample_abundance(as_posterior(b=np.ones(2)))


def test_a_window_that_starts_later_shifts_a_trend_but_not_a_dated_covariate():
    warmth = pz.Covariate(pd.Series(np.arange(40.0), pd.date_range("2020-01-01", periods=40)))

    def abundance(term, start):
        fitted = slope_model(term, ("2020-01-01", "2020-01-11"), ["2020-01-02"])
        idata = pm.to_inference_data(prior={"b": np.full(2, 0.1)}, model=fitted)
        groups = groups_of(idata)
        idata = arviz_data({"posterior": groups["prior"], "observed_data": groups["observed_data"]})
        return pz.sample_abundance(idata, model=slope_model(term, (start, "2020-01-21"), None))

    assert abundance(lambda t: t, "2020-01-01").values == pytest.approx(10 * np.expm1(2))
    assert abundance(warmth, "2020-01-11").values == pytest.approx(10 * (np.exp(2) - np.e), 1e-4)
    with doubted("origin_moved", match="days counted from 2020-01-01"):
        abundance(lambda t: t, "2020-01-11")


def fitted_by(model, **draws):
    """These draws, with the data that a sampler would store."""
    groups = groups_of(pm.to_inference_data(prior=draws, model=model))
    return arviz_data({"posterior": groups.pop("prior"), **groups})


def field_model(window=PLANE, m=8, lengthscale=2.0, sigma=1.0):
    with pm.Model() as model:
        model.field = pz.GaussianField("f", window, m=m, sigma=sigma, lengthscale=lengthscale)
        pm.Deterministic("curve", model.field([pm.Data("x", [1.0]), np.ones(1)]))
        pz.PoissonProcess("p", model.field, window, capacity=5)
    return model


@pytest.mark.parametrize(
    "change, message",
    [
        ({"window": {"x": (0, 5), "y": (0, 4)}}, "spanned -5 to 9 by -5 to 9"),
        ({"window": {"y": (0, 4), "x": (0, 4)}}, "order"),
        ({"lengthscale": 2.1}, "spanned"),
        ({"m": (8, 9)}, r"shape was \(8, 8\)"),
    ],
)
def test_draws_of_another_basis_are_refused(change, message, tmp_path):
    fitted_by(field_model(), f_coefficients=np.ones((2, 8, 8))).to_netcdf(tmp_path / "fit.nc")
    idata, model = az.from_netcdf(tmp_path / "fit.nc"), field_model(**change)
    for call in [
        lambda: pz.sample_intensity(idata, model=model),
        lambda: pz.check_integral(idata, model=model),
        lambda: pz.sample_extrema(model.field, PLANE, idata),
        lambda: pz.sample_zeros("curve", (0, 4), idata, wrt="x", model=model),
    ]:
        with pytest.raises(ValueError, match=f"f_coefficients.*{message}"):
            call()


def test_the_same_waves_under_other_names_and_scales_are_accepted():
    model = field_model()
    idata = fitted_by(model, f_coefficients=np.ones((2, 8, 8)))
    other = field_model([(0, 4), (0, 4)], sigma=3.0)
    rates = [pz.sample_intensity(idata, at=[[1, 2]], model=m).values for m in (model, other)]
    assert np.array_equal(*rates)


def test_a_field_over_other_dates_is_refused():
    def over(*dates):
        with pm.Model() as model:
            model.field = pz.GaussianField("f", dates, m=8, sigma=1, lengthscale=3)
        return model

    idata = fitted_by(over("2020-01-01", "2020-01-11"), f_coefficients=np.ones((2, 8)))
    later = "2021-01-01", "2021-01-11"
    with pytest.raises(ValueError, match="began at 2020-01-01"):
        pz.sample_zeros(over(*later).field, later, idata)


@pytest.mark.parametrize(
    "term, codes",
    [
        (lambda s: s["x"] - 2 * s["y"], []),
        (lambda s: s[0], ["axes_reordered"]),
        (lambda s: s[0] - 2 * s[1], ["axes_reordered"]),
        (lambda s: (s * np.array([1, 2])).sum(), ["axes_reordered"]),
    ],
)
def test_axes_in_another_order_matter_if_they_are_read_by_position(term, codes):
    idata = fitted_by(slope_model(term, PLANE, None), b=np.full(2, 0.1))
    with doubted(*codes):
        pz.sample_abundance(idata, model=slope_model(term, dict(reversed(PLANE.items())), None))


@pytest.mark.parametrize(
    "variables, codes",
    [
        ({"a": {"dims": "kind"}}, []),
        ({"a": {}}, []),
        ({"a": {"shape": 3}}, ["draws_by_position"]),
        ({"a": {"dims": "kind"}, "b": {"shape": 3}}, ["draws_by_position"]),
    ],
)
def test_groups_in_another_order_matter_if_draws_lack_their_labels(variables, codes):
    def build(kinds):
        with pm.Model(coords={"kind": kinds}) as model:
            level = sum(pm.Normal(name, **options) for name, options in variables.items())
            pz.PoissonProcess("p", lambda t: level, (0, 1), dims="kind", capacity=5)
        return model

    draws = {name: np.zeros((2, 3) if options else 2) for name, options in variables.items()}
    with doubted(*codes):
        pz.sample_abundance(fitted_by(build(list(RATES)), **draws), model=build(list(RATES)[::-1]))


@pytest.mark.parametrize(
    "options, term, codes",
    [
        ({"shape": 3}, lambda a, kind: a[kind], ["draws_by_position"]),
        ({}, lambda a, kind: a * kind.astype(float), ["draws_by_position"]),
        ({"dims": "kind"}, lambda a, kind: a[kind], []),
        ({"shape": 2}, lambda a, kind: a @ (kind == ["ash", "elm"]), []),
    ],
)
def test_categories_in_another_order_matter_if_they_are_used_by_position(options, term, codes):
    def build(kinds):
        kind = pz.Covariate(pd.Series(pd.Categorical(list(RATES), kinds)))
        with pm.Model(coords={"kind": kinds}) as model:
            a = pm.Normal("a", **options)
            pz.PoissonProcess("p", lambda t: term(a, kind(t)), (0, 3), capacity=5)
        return model

    model = build(list(RATES))
    idata = fitted_by(model, a=np.zeros((2, options.get("shape", 3)) if options else 2))
    assert pz.sample_abundance(idata, model=model).values == pytest.approx(3)
    with doubted(*codes):
        pz.sample_abundance(idata, model=build(list(RATES)[::-1]))
