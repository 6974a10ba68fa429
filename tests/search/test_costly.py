"""A function that is no formula and takes one point at a time gets few calls, and no miss."""

import math

import numpy as np
import pytest

import pppz_bayes as pz

from reference import costly, extrema, zeros
from reference.draws import as_posterior
from reference.zeros import assert_matches, pi

QUIET = {"random_seed": 0, "progressbar": False}


def cases(known):
    slow = [pytest.mark.long]
    return [
        pytest.param(case, id=name, marks=slow * ("tight" in name)) for name, case in known.items()
    ]


@pytest.mark.parametrize("case", cases(costly.ZEROS))
def test_zeros_take_under_1000_calls(case):
    found = pz.find_zeros(case.f, case.window, **QUIET)
    assert_matches(found.points, case.points, case.error)
    assert found.n_evals <= 1000 and found.prob_complete > 0.9
    assert (found.multiplicities == 1).all()


@pytest.mark.parametrize("case", cases(costly.EXTREMA))
def test_extrema_take_under_1000_calls(case):
    found = pz.find_extrema(case.f, case.window, **QUIET)
    assert_matches(found.points[~found.on_boundary], case.points, case.error)
    assert found.n_evals <= 1000 and found.points[found.on_boundary].tolist() == list(case.window)


@pytest.mark.parametrize(
    "f, window, truth",
    [
        (lambda x: math.tanh(60 * (x - 0.4)) - 0.5, (0, 1), [0.4 + math.atanh(0.5) / 60]),
        (lambda x: math.sqrt(x) - 0.3, (0, 1), [0.09]),
        (lambda x: math.log(x), (1e-2, 100), [1]),
        (lambda x: math.sin(x), (0, 7), [0, pi, 2 * pi]),
        (lambda x: math.cos(x) - 0.9999, (5, 8), 2 * pi + math.acos(0.9999) * np.array([-1, 1])),
        (np.vectorize(math.cos), (0, 3), [pi / 2]),
    ],
)
def test_steep_parts_and_ends_take_few_calls_too(f, window, truth):
    found = pz.find_zeros(f, window, **QUIET)
    assert_matches(found.points, truth, 1e-10)
    assert found.n_evals <= 1000


HARD = ["cluster", "touching", "irrational cusp", "small jump", "partly undefined", "narrow dip"]


@pytest.mark.parametrize("name", HARD)
def test_what_is_not_plain_gets_the_full_search(name):
    case = zeros.LINE[name]
    found = pz.find_zeros(costly.one_at_a_time(case.f), case.window, **QUIET)
    assert_matches(found.points, case.zeros, case.error)


@pytest.mark.parametrize(
    "name", ["kink", "lopsided kink", "inflection", "flat", "close pair", "jump"]
)
def test_odd_extrema_are_all_listed(name):
    case = extrema.LINE[name]
    extrema.assert_extrema(
        pz.find_extrema(costly.one_at_a_time(case.g), case.window, **QUIET), case
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_faint_pole_is_not_taken_for_noise(seed):
    rng = np.random.default_rng(seed)
    pole, weight = rng.uniform(0, 10), 10 ** rng.uniform(-6, -4)
    found = pz.find_zeros(lambda x: 2 + math.sin(x) + weight / (x - pole), (0, 10), **QUIET)
    assert found.points == pytest.approx([pole], abs=2 * weight)


def test_a_rate_of_starts_asks_for_the_full_search():
    assert pz.find_zeros(math.cos, (0, 3), N=500, **QUIET).n_evals > 1500


def test_each_draw_takes_few_calls():
    a, f = np.array([0.8, 1.0, 1.2]), costly.with_noise(np.cos, 1e-7)
    found = pz.sample_zeros(lambda x, a: f(a * x), (0, 3), as_posterior(chains=1, a=a), **QUIET)
    assert found.posterior["zeros"].values.ravel() == pytest.approx(pi / 2 / a, abs=1e-6)
    assert (found.posterior["direction"] == "falling").all()
    turns = pz.sample_extrema(lambda x, a: f(a * x), (1, 5), as_posterior(chains=1, a=a), **QUIET)
    assert turns.posterior["extrema"].values.ravel() == pytest.approx(pi / a, abs=1e-4)
    assert max(result.sample_stats.attrs["n_evals"] for result in (found, turns)) < 3000


def test_a_draw_that_is_not_plain_gets_the_full_search():
    draws = as_posterior(chains=1, a=np.array([0.25, 0.0]))
    found = pz.sample_zeros(lambda x, a: float(x - 1) ** 2 - a, (0, 3), draws, **QUIET)
    assert found.posterior["n_zeros"].values.tolist() == [[2, 1]]


def test_a_box_of_one_axis_is_sketched_too():
    def f(v):
        return float(v[0]) ** 2 - 2

    zeros = pz.find_zeros(f, [(0, 3)], random_seed=0)
    assert zeros.points == pytest.approx(np.array([[2**0.5]])) and zeros.n_evals < 1000
    assert pz.find_extrema(f, [(-1, 3)], random_seed=0).points[:, 0] == pytest.approx(
        [-1, 0, 3], abs=1e-6
    )
