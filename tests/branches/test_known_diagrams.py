"""`find_branches` against closed forms and published diagrams."""

import numpy as np
import pytest

import pppz_bayes as pz

from reference.branches import (
    CROSSING,
    HOPF,
    KNOWN,
    Known,
    bratu,
    bratu_fold,
    tank,
    without_formula,
)

pytestmark = pytest.mark.filterwarnings("error")


def branches_of(known, f=None, seed=0):
    over = {"c": known.range}
    return pz.find_branches(
        f or known.f, known.window, over=over, random_seed=seed, progressbar=False
    )


def assert_matches(branches, known, tolerance):
    table = branches.bifurcations
    assert table["kind"].tolist() == [kind for kind, _ in known.bifurcations]
    values = [value for _, value in known.bifurcations]
    assert table["c"].tolist() == pytest.approx(values, abs=tolerance)
    assert known.branches in (None, len(branches))


@pytest.mark.parametrize("name", KNOWN)
def test_a_formula_gives_its_known_diagram(name):
    assert_matches(branches_of(KNOWN[name]), KNOWN[name], 1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", KNOWN)
def test_other_seeds_give_the_same_diagram(name):
    for seed in (1, 2):
        assert_matches(branches_of(KNOWN[name], seed=seed), KNOWN[name], 1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", KNOWN)
def test_finite_differences_give_the_same_diagram(name):
    known = KNOWN[name]
    assert_matches(branches_of(known, without_formula(known.f)), known, 1e-6)


def test_the_stirred_tank_has_an_isola_beside_the_washed_out_state():
    points = branches_of(KNOWN["stirred tank"]).to_dataframe()
    washout, isola = (own for _, own in points.groupby("branch"))
    assert np.abs(washout[["x0", "x1"]] - [1, 0]).max().max() < 1e-12
    assert set(washout["stability"]) == {"stable"}
    assert isola.iloc[0].equals(isola.iloc[-1])
    assert set(isola["stability"]) == {"stable", "unstable", "saddle", "marginal"}
    assert np.abs(tank(isola[["x0", "x1"]].to_numpy().T, isola["c"].to_numpy())).max() < 1e-12


def test_the_exothermic_reactor_ignites_goes_out_and_oscillates():
    """Uppal, Ray and Poore's model. On its branch, the conversion gives all else."""
    heat, cooling = 14, 3

    def reactor(v, damkohler):
        rate = damkohler * (1 - v[0]) * np.exp(v[1])
        return [rate - v[0], heat * rate - cooling * v[1]]

    def damkohler(u):
        return u / (1 - u) * np.exp(-heat * u / cooling)

    folds = np.roots([heat / cooling, -heat / cooling, 1])
    trace_is_zero = np.roots([heat, -(heat + cooling), 1 + cooling]).max()
    table = pz.find_branches(reactor, [(0, 1), (0, 8)], over={"Da": (0, 0.3)}).bifurcations
    assert table["kind"].tolist() == ["fold", "fold", "hopf"]
    assert table["Da"].tolist() == pytest.approx(damkohler(np.r_[folds, trace_is_zero]), abs=1e-10)


def test_the_lorenz_equilibria_change_stability_at_the_bifurcations():
    points = branches_of(KNOWN["Lorenz"]).to_dataframe().query("stability != 'marginal'")
    at_rest = points["x2"].abs() < 1e-12
    stable = np.where(at_rest, points["c"] < 1, points["c"] < 470 / 19)
    assert (points["stability"] == np.where(stable, "stable", "saddle")).all()


@pytest.mark.long
def test_bratus_fold_nears_that_of_the_continuous_problem():
    branches = pz.find_branches(bratu, [(0, 6)] * 11, over={"c": (0.1, 4)}, random_seed=0)
    (fold,) = branches.bifurcations["c"]
    assert fold == pytest.approx(bratu_fold(11), abs=1e-8)
    assert fold == pytest.approx(3.513830719, abs=0.02)


@pytest.mark.parametrize("d", [1, 2])
def test_a_loop_is_found_where_f_is_constant_all_around_it(d):
    def f(v, c):
        bump = 2 * np.exp(-((v[0] - 0.3) ** 2 + (c - 0.7) ** 2) / 1e-7) - 1
        return [bump, v[-1] - v[0]][:d]

    branches = pz.find_branches(f, [(-1, 3)] * d, over={"c": (0, 5)}, random_seed=0)
    folds = 0.7 + np.sqrt(1e-7 * np.log(2)) * np.array([-1, 1])
    assert branches.bifurcations["c"].tolist() == pytest.approx(folds, abs=1e-10)


def test_close_branches_are_never_joined():
    points = branches_of(KNOWN["close branches"]).to_dataframe()
    gap = (points["x"] - np.sin(3 * points["c"])).groupby(points["branch"])
    assert gap.min().tolist() == pytest.approx([0, 1e-5], abs=1e-9)
    assert gap.max().tolist() == pytest.approx([0, 1e-5], abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_random_ellipses_have_two_folds_each_and_cross_a_line_twice(seed):
    rng = np.random.default_rng(seed)
    centres = np.array([0.2, 0.5, 0.8]) + rng.uniform(-0.03, 0.03, 3)
    heights = np.r_[0, rng.uniform(0.2, 0.8, 2)]
    widths = 10 ** rng.uniform(-3, -1, (2, 3))

    def f(x, c):
        for x0, c0, a, b in zip(heights, centres, *widths):
            yield ((x - x0) / a) ** 2 + ((c - c0) / b) ** 2 - 1

    # The line passes through the first ellipse, at half its height.
    line = widths[0, 0] / 2
    branches = pz.find_branches(
        lambda x, c: (x - line) * np.prod(list(f(x, c)), axis=0),
        (-1, 1),
        over={"c": (0, 1)},
        random_seed=seed,
    )
    values = branches.bifurcations.groupby("kind")["c"].agg(list)
    assert len(branches) == 4
    folds = np.sort(np.r_[centres - widths[1], centres + widths[1]])
    assert values["fold"] == pytest.approx(folds, abs=1e-8)
    crossings = centres[0] + 0.75**0.5 * widths[1, 0] * np.array([-1, 1])
    assert values["branch point"] == pytest.approx(crossings, abs=1e-8)


@pytest.mark.parametrize("theta", [0.05, 0.188, 0.5, 0.9])
@pytest.mark.parametrize("written", [lambda f: f, without_formula])
def test_the_theta_logistic_has_one_branch_point(theta, written):
    """The slope at x = 0 is 1 - c, and the other branch is x = (1 - c)**(1 / theta)."""
    known = Known(
        written(lambda x, c: x * (1 - x**theta) - c * x), (0, 2), (0, 2), 2, [(CROSSING, 1)]
    )
    assert_matches(branches_of(known), known, 1e-7)


def test_a_change_of_stability_at_a_kink_is_a_hopf_point():
    def mckean(v, c):  # The trace changes sign at the corners of the cubic.
        cubic = np.interp(v[0], [-1, 0.125, 0.625, 2], [1, -0.125, 0.375, -1])
        return [10 * (cubic - v[1] + c), v[0] - 0.5 * v[1]]

    def straight(v, c):  # The branch has no corner, and the eigenvalues are real.
        return [np.where(v[0] > 0, 3.0, -3.0) * (v[0] - c) - (v[1] - c), v[0] - c]

    for known in (
        Known(mckean, [(-1, 2), (-2, 4)], (0, 1.5), 1, [(HOPF, 0.375), (HOPF, 0.875)]),
        Known(straight, [(-1, 1), (-3, 3)], (-0.7, 0.8), 1, [(HOPF, 0)]),
    ):
        assert_matches(branches_of(known), known, 1e-7)
