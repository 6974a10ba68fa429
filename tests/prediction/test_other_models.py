"""Draws that are used with another model than the one that was fitted."""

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
