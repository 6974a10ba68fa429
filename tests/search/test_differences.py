"""Stencils and small solves, which the searches, the branches and the draws share."""

import numpy as np
import pytest

from pppz_bayes._numerics.linear import determinant, invert, solve, times
from pppz_bayes._search.solvers.differences import five_points, one_sided, stencil


def test_a_stencil_gives_the_gradient_of_a_quadratic():
    x = np.random.default_rng(0).normal(size=(3, 4))
    y = (stencil(x, x + 0.1, x + 0.3, centre=True) ** 2).sum(axis=0)
    assert one_sided((y[1:4] - y[0]) / 0.1, (y[4:] - y[0]) / 0.3, 3) == pytest.approx(2 * x)


def test_five_points_keep_within_the_ends():
    places = five_points(np.r_[0, 0.5, 0.95], np.full(3, 0.1), 0, 1)
    assert pytest.approx(np.c_[[0, 0.3, 0.6]] + 0.1 * np.arange(5)) == places.T


@pytest.mark.parametrize("k", [1, 2, 3])
def test_small_systems_agree_with_lapack_and_a_singular_one_spoils_no_other(k):
    rng = np.random.default_rng(k)
    stack = rng.normal(size=(6, k, k))
    y = rng.normal(size=(k, 6))
    exact = np.linalg.solve(stack, y.T[..., None])[..., 0].T
    A = stack.transpose(1, 2, 0)
    assert determinant(A) == pytest.approx(np.linalg.det(stack))
    assert solve(A, y) == pytest.approx(exact)
    A[..., 0] = 0
    with np.errstate(all="ignore"):
        solved = times(invert(A), y)
    assert not np.isfinite(solved[:, 0]).any()
    assert solved[:, 1:] == pytest.approx(exact[:, 1:])
