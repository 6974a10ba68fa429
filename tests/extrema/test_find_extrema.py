import numpy as np
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

from reference.extrema import (
    CROSSINGS,
    LINE,
    SPACE,
    TURNS,
    VINCENT_PEAKS,
    WAVE_PRODUCT,
    assert_extrema,
    vincent,
)
from reference.zeros import SQUARE, WAVE_TURNS, assert_matches, grid, wave
from tests.doubting import doubted


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LINE)
def test_on_a_line(name):
    case = LINE[name]
    assert_extrema(pz.find_extrema(case.g, case.window, prove=False, random_seed=0), case)


SLOW = [
    "plane on a ball",
    "plane on a disc",
    "plane on a triangle",
    "bowl off a disc",
    "edge of the domain",
]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long) if name in SLOW else name for name in SPACE]
)
def test_in_a_box(name):
    case = SPACE[name]
    assert_extrema(pz.find_extrema(case.g, case.window, prove=False, random_seed=0), case)


@pytest.mark.parametrize("name", ["double well", "pyramid", "bell"])
@pytest.mark.parametrize("kind", ["minimum", "maximum"])
def test_one_kind_alone(name, kind):
    case = SPACE[name]
    assert_extrema(
        pz.find_extrema(case.g, case.window, kind=kind, prove=False, random_seed=0), case, [kind]
    )


def test_the_papers_wave():
    extrema = pz.find_extrema(wave, (-15, 15), prove=False, random_seed=0)
    assert_matches(extrema.points[~extrema.on_boundary], WAVE_TURNS, 1e-7)
    assert extrema.global_max.value == pytest.approx(wave(WAVE_TURNS).max())
    assert extrema.global_min.value == pytest.approx(wave(WAVE_TURNS).min())


def test_the_papers_product_has_205_stationary_points():
    extrema = pz.find_extrema(WAVE_PRODUCT.g, WAVE_PRODUCT.window, prove=False, random_seed=0)
    truth = grid(TURNS, TURNS) + grid(CROSSINGS, CROSSINGS)
    assert len(truth) == 205
    assert_matches(extrema.points[~extrema.on_boundary], truth, 1e-6)


@pytest.mark.parametrize("p", [2, 3, 4, 5, 10])
def test_the_papers_normal_likelihood(p):
    maxima = pz.find_extrema(
        lambda x: np.exp(-((x - 1) ** 2).sum(axis=0) / 2),
        [(0, 2)] * p,
        kind="maximum",
        prove=False,
        random_seed=0,
    )
    assert_matches(maxima.points, [[1] * p], 1e-7)


def test_most_of_216_unequal_maxima_within_400_000_evaluations():
    with doubted("cut_short"):
        maxima = pz.find_extrema(
            vincent, [(0.25, 10)] * 3, kind="maximum", max_evals=400_000, prove=False, random_seed=0
        )
    assert 0.9 * 216 < len(maxima) <= 216
    assert np.abs(maxima.points[..., None] - VINCENT_PEAKS).min(axis=-1).max() < 1e-6


def test_pytensor_code_gets_exact_gradients():
    """These two are too close for differences."""
    extrema = pz.find_extrema(
        lambda x: pt.power(x - 1, 3) - 3e-8 * (x - 1), (-5, 6), prove=False, random_seed=0
    )
    assert_matches(extrema.points[~extrema.on_boundary], [1 - 1e-4, 1 + 1e-4], 1e-11)


def test_a_pole_a_ridge_and_a_vector_are_named():
    with doubted("pole"):
        pz.find_extrema(lambda x: 1 / (x - 0.3) ** 2, (-1, 1), random_seed=0)
    with doubted("not_isolated"):
        ring = pz.find_extrema(
            lambda v: (v[0] ** 2 + v[1] ** 2 - 1) ** 2, SQUARE, kind="minimum", random_seed=0
        )
    assert ring.global_min.value < 1e-12
    with pytest.raises(ValueError, match="one real number"):
        pz.find_extrema(np.sin, SQUARE)


@pytest.mark.parametrize("max_evals", [1, 40, 700, 9000])
@pytest.mark.parametrize("window", [(1, 1e4), [(1, 99)] * 2])
def test_the_budget_is_a_hard_cap(max_evals, window):
    with doubted("cut_short", match="max_evals"):
        extrema = pz.find_extrema(
            lambda x: np.atleast_2d(np.sin(x)).reshape(np.ndim(window), -1).sum(axis=0),
            window,
            max_evals=max_evals,
            prove=False if max_evals == 9000 else None,  # That many boxes are enough for a proof.
            random_seed=0,
        )
    assert extrema.n_evals <= max_evals and extrema.prob_complete < 0.9


@pytest.mark.parametrize("kind", [None, "minimum"])
def test_the_tip_of_a_cone_in_rounding_noise_is_listed_once(kind):
    def g(v):
        return np.sqrt(abs(2 - np.cos(v[0] - 1) - np.cos(v[1])))

    found = pz.find_extrema(g, [(-2, 9), (-2, 2)], kind=kind, prove=False, random_seed=0)
    assert_matches(found.points[found.kinds == "minimum"], [[1, 0], [1 + 2 * np.pi, 0]], 1e-6)


@pytest.mark.filterwarnings("error")
def test_a_tiny_basin_in_a_corner_does_not_keep_the_search_going():
    """Shekel's function has a maximum in each of 16 corners, one of them with almost no basin."""
    wells = [([4] * 4, 0.1), ([1] * 4, 0.2), ([8] * 4, 0.2), ([6] * 4, 0.4), ([3, 7, 3, 7], 0.4)]

    def g(v):
        return -sum(1 / (c + sum((u - a) ** 2 for u, a in zip(v, at))) for at, c in wells)

    found = pz.find_extrema(g, [(0, 10)] * 4, kind="maximum", prove=False, random_seed=1)
    assert_matches(found.points, grid(*[[0, 10]] * 4), 0)
    assert found.n_evals < 1_000_000


def test_the_lowest_point_of_a_flat_valley_is_listed():
    def g(v):
        return (v[0] + v[1] - 1) ** 2 + 1e-8 * (v[1] + 1e-9) ** 2

    found = pz.find_extrema(g, [(0, 2)] * 2, kind="minimum", prove=False, random_seed=0)
    assert found.global_min.value < 1e-12


def test_with_too_many_minima_for_the_budget_a_low_one_is_found():
    def rastrigin(v):
        return (v**2 - 10 * np.cos(2 * np.pi * v)).sum(axis=0)

    with doubted("cut_short"):
        minima = pz.find_extrema(
            rastrigin, [(-5.12, 5.12)] * 3, kind="minimum", max_evals=30_000, prove=False,
            random_seed=0,
        )  # fmt: skip
    assert minima.values.min() < -29  # as 7 of its 1,331 minima are


def test_pytensor_code_in_a_box_gets_exact_gradients():
    minima = pz.find_extrema(
        lambda v: pt.sqr(v - 0.3).sum(), SQUARE, kind="minimum", prove=False, random_seed=0
    )
    assert_matches(minima.points, [[0.3, 0.3]], 1e-9)


def test_an_interrupt_in_a_box_ends_the_search():
    calls = []

    def bowl(v):
        calls.append(v)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return ((v - 0.3) ** 2).sum(axis=0)

    with doubted("interrupted"):
        found = pz.find_extrema(bowl, SQUARE, prove=False, random_seed=0)
    assert found.cut_short and len(calls) < 40
