"""What a new user tries first: the habits that should work, and the slips that need a cure."""

import math

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pppz_bayes as pz

from reference.draws import as_posterior

LINE, BOX = (-5, 5), {"x": (-5, 5), "y": (-1, 1)}
H = np.linspace(0.1, 0.8, 8)


def test_a_result_serves_as_its_points():
    zeros = pz.find_zeros(np.cos, (0, 5), random_seed=0)
    assert zeros[-1] == pytest.approx(1.5 * np.pi) and len(zeros[:1]) == 1
    assert np.cos(zeros) == pytest.approx([0, 0]) and np.asarray(zeros).dtype == float


@pytest.mark.parametrize("keep_dataset", [True, False])
def test_extracted_draws_are_one_chain(keep_dataset):
    draws = az.extract(as_posterior(h=H), var_names="h", keep_dataset=keep_dataset)
    zeros = pz.sample_zeros(lambda x, h: x - h, LINE, draws, random_seed=0).posterior["zeros"]
    assert zeros.shape == (1, 8, 1) and zeros.values.ravel() == pytest.approx(H)


@pytest.mark.parametrize(
    ("slip", "cure"),
    [
        (lambda: pz.find_zeros(lambda x, a: x - a, LINE), "args="),
        (lambda: pz.find_zeros(lambda x, y: [x, y], BOX), "whole point as one argument"),
        (lambda: pz.find_zeros(lambda v: v["x"], [LINE, LINE]), "array of 2 coordinates"),
        (lambda: pz.find_zeros(lambda v: v[0] + v[1], LINE), "list of pairs"),
        (lambda: pz.find_zeros(np.sin, [(-5, -5), (5, 5)]), "each axis its own"),
        (lambda: pz.find_zeros(math.cos, LINE, vectorized=True), "vectorized=False"),
        (lambda: pz.sample_zeros(lambda h, x: x - h, LINE, as_posterior(h=H)), r"f\(x, h"),
        (lambda: pz.find_modes(as_posterior(h=H)), "Expected a pm.Model"),
        (lambda: pz.plot_intensity(as_posterior(h=H), model=pm.Model()), "no point process"),
        (lambda: pz.ZeroProcess.dist(np.cos, LINE), "^ZeroProcess.* missing .*'K'"),
        (
            lambda: pz.ZeroProcess.dist(np.cos, LINE, K=1, Q=1, N=1, n=2),
            "^ZeroProcess.* unexpected .*'n'",
        ),
    ],
)
def test_a_slip_is_told_its_cure(slip, cure):
    with pytest.raises((TypeError, ValueError, IndexError), match=cure):
        slip()
