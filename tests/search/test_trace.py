"""At DEBUG, a search says what it dropped, where and why."""

import logging

import numpy as np
import pytest
from scipy import special

import pppz_bayes as pz

from tests.doubting import doubted

PLANE = [(-2, 2)] * 2
# name: (search, f, window, a status, and a place at which it must be reported)
CASES = {
    "a square well": (pz.find_zeros, lambda k: k * np.tan(k) - 2, (0, 3), "pole", np.pi / 2),
    "digamma": (pz.find_zeros, special.digamma, (-1.7, -0.2), "pole", -1),
    "a tax bracket": (pz.find_zeros, lambda x: x - 3 + 2 * (x > 2.2), (0, 5), "jump", 2.2),
    "dry friction": (pz.find_zeros, lambda v: np.copysign(2, v - 1) + v, (0.5, 3), "jump", 1),
    "an avoided crossing": (
        pz.find_zeros,
        lambda x: x * x - 2 * x + 1 + 1e-13,
        (0, 3),
        "stalled",
        1,
    ),
    "a fold": (pz.find_zeros, lambda v: [v[0] ** 2 + 1e-12, v[1]], PLANE, "stalled", [0, 0]),
    "predator and prey": (pz.find_zeros, lambda v: v * (1 - v[::-1]), PLANE, "duplicate", [1, 1]),
    "critical damping": (pz.find_zeros, lambda s: s * s + 2 * s + 1, (-3, 0), "accepted", -1),
    "a resonance": (pz.find_extrema, lambda w: 1 / abs(2 - w * w), (0, 3), "pole", 2**0.5),
    "a double well": (pz.find_extrema, lambda x: x**4 - 2 * x * x, (-2, 2), "accepted", 1),
}


def points_of(caplog, status):
    return np.vstack([r.points for r in caplog.records if getattr(r, "status", "") == status])


@pytest.mark.parametrize("name", CASES)
def test_a_candidate_is_reported_where_it_ended(name, caplog):
    search, f, window, status, place = CASES[name]
    codes = ["pole"] if name == "a resonance" else []
    with doubted(*codes):
        quiet = search(f, window, prove=False, random_seed=0)
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "pppz_bayes"), doubted(*codes):
        traced = search(f, window, prove=False, random_seed=0)
    assert np.abs(points_of(caplog, status) - place).max(axis=1).min() < 1e-4
    assert "round:" in caplog.text
    assert traced.to_dataframe().equals(quiet.to_dataframe()) and traced.n_evals == quiet.n_evals


@pytest.mark.parametrize("window", [(1, 900), [(1, 40)] * 2])
def test_what_the_budget_cut_off_is_reported(window, caplog):
    with caplog.at_level(logging.DEBUG, "pppz_bayes"), doubted("cut_short", match="max_evals"):
        zeros = pz.find_zeros(np.sin, window, max_evals=1500, prove=False, random_seed=0)
    assert "out of budget" in caplog.text
    assert len(points_of(caplog, "accepted")) == len(zeros)
