"""Complex functions, whose edge can end a search early or show that it is not over."""

import numpy as np
import pytest
from scipy import special

import pppz_bayes as pz

from reference.zeros import PAPER, Case, assert_matches, pi
from tests.doubting import doubted

BOX, A = (-1 - 1j, 1 + 1j), 0.31 + 0.42j
DELAYED = special.lambertw(-1, np.arange(-20, 20))


def joukowski(z):
    return z + np.sqrt(z - 0.5) * np.sqrt(z + 0.5)


CASES = {
    "zero hidden by a pole": Case(lambda z: (z + 0.5) * (z - A) / (z - A - 1e-4), BOX, [-0.5, A]),
    "poles between zeros": Case(np.tan, (-10 - 1j, 10 + 1j), pi * np.arange(-3, 4)),
    "steep factor": Case(lambda z: (z - A) * (z + 0.5) * np.exp(300j * z), BOX, [A, -0.5]),
    "steep saddle": Case(lambda z: (z - A) * np.exp(150 * z**2), BOX, [A]),
    "many under a steep factor": Case(
        lambda z: np.sin(30 * z) * np.exp(300 * z), BOX, pi * np.arange(-9, 10) / 30
    ),
    "cut inside, no zero": Case(joukowski, BOX, []),
    "cut inside": Case(lambda z: joukowski(z) - 0.9j, BOX, [(0.9j + 0.25 / 0.9j) / 2]),
    "branch points": Case(lambda z: np.sqrt(z - 0.5) * np.sqrt(z + 0.5), BOX, [-0.5, 0.5]),
    "edge and corner": Case(lambda z: (z - 1) * (z + 1 + 1j) * (z - A), BOX, [1, -1 - 1j, A]),
    "just outside": Case(lambda z: (z - 1 - 1e-6) * (z - A), BOX, [A]),
    "zero in a hole": Case(
        lambda z: z * (z - 0.7), pz.Window(BOX, where=lambda z: abs(z) > 0.2), [0.7]
    ),
    "patch with another formula": Case(
        lambda z: np.where(abs(z - A) < 0.1, z - A, z + 0.5), BOX, [A, -0.5]
    ),
    "delay equation": Case(
        lambda z: z + np.exp(-z), (-6 - 100j, 2 + 100j), DELAYED[abs(DELAYED.imag) < 100]
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_every_zero_and_no_other(name):
    case = CASES[name]
    for seed in range(4):
        assert_matches(
            pz.find_zeros(case.f, case.window, prove=False, random_seed=seed).points,
            case.zeros,
            1e-9,
        )


def test_a_ring_that_leaves_no_trace_on_the_edge():
    def comb(z):
        return (z + 0.8) * (z**12 - 0.1**12) / (z**12 - 0.09**12)

    ring = 0.1 * np.exp(2j * pi * np.arange(12) / 12)
    assert_matches(pz.find_zeros(comb, BOX, prove=False, random_seed=3).points, [-0.8, *ring], 1e-9)


@pytest.mark.parametrize("name", ["multiple", "ten roots", "eta"])
def test_the_edge_saves_evaluations(name):
    f, window = PAPER[name].f, PAPER[name].window
    zeros = pz.find_zeros(f, window, prove=False, random_seed=0)
    # As a system of two real equations, f has no edge to ask.
    box = list(zip(*[(corner.real, corner.imag) for corner in window]))
    plain = pz.find_zeros(lambda v: f(v[0] + 1j * v[1]), box, prove=False, random_seed=0)
    assert len(zeros) == len(plain) and zeros.prob_complete > 0.99
    assert zeros.n_evals < plain.n_evals / 2


def test_a_zero_that_the_edge_counts_and_no_descent_reaches_is_reported():
    def blinded(z):
        return np.where(abs(z - A) < 0.05, np.nan, (z - A) * (z + 0.5))

    with doubted("zeros_unexplained", match="more zeros than were found, by 1"):
        zeros = pz.find_zeros(blinded, BOX, prove=False, random_seed=0)
    assert len(zeros) == 1 and zeros.prob_complete < 0.6
