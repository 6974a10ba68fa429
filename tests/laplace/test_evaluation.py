"""Staged evaluation, beside PyTensor's own."""

import pickle
import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pppz_bayes._compat import interpreted
from pppz_bayes._model.graphs import PythonOp, RandomPythonOp
from pppz_bayes._model.staged import Staged


def test_any_order_of_changed_inputs_gives_what_pytensor_gives():
    a, b, c = pt.dscalar(), pt.dmatrix(), pt.dvector()
    data = pytensor.shared(np.array([0, 2, 2]))
    mixed = pt.softplus(a * b * b).T @ pt.clip(c, -0.5, 0.5)[data] + pt.gammaln(a**2 + 1)
    total = pt.switch(b > 0, b, 0).sum(axis=0)[None].squeeze(0) + mixed + (c > 0).sum()
    outputs = [total, a, *pytensor.grad(pt.sigmoid(total).sum(), [a, b, c])]
    ours = pickle.loads(pickle.dumps(Staged([a, b, c], outputs)))
    theirs = pytensor.function([a, b, c], outputs, mode=interpreted())
    rng, shapes = np.random.default_rng(0), [(), (3, 2), (4,)]
    values = [np.array(rng.normal(size=shape)) for shape in shapes]
    for changed in rng.integers(3, size=20):
        values[changed] += rng.normal(size=shapes[changed])
        for got, expected in zip(ours(*values), theirs(*values)):
            assert got == pytest.approx(expected) and got.shape == expected.shape
            got += 1  # This must not reach what is remembered.


def test_work_is_not_repeated_while_its_inputs_stay():
    seen = []
    slow, fast = pt.dscalar(), pt.dscalar()
    counted = PythonOp(lambda x: seen.append(float(x)) or x, "float64", ())(slow)
    function = Staged([slow, fast], [counted + fast])
    assert [function(*pair)[0] for pair in [(1, 1), (1, 2), (5, 2), (5, 3)]] == [2, 3, 7, 8]
    assert seen == [1, 5]


def test_numba_calls_python_without_a_warning_or_a_copy_of_the_function():
    seen = []

    def doubled(x):
        seen.append(x.sum())
        return 2 * x

    x = pt.dvector()
    rng = pytensor.shared(np.random.default_rng(3))
    twice = PythonOp(doubled, "float64", (None,))(x)
    next_rng, draw = RandomPythonOp(lambda rng, x: rng.normal(x), "float64", (None,))(rng, x)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*object mode")
        function = pytensor.function([x], [twice + 1, draw], updates={rng: next_rng}, mode="NUMBA")
    expected = np.random.default_rng(3)
    for point in np.array([[1.0, 2], [3, 4]]):
        got, drawn = function(point)
        assert got == pytest.approx(2 * point + 1)
        assert drawn == pytest.approx(expected.normal(point))
    assert seen == [3, 7]


def test_a_graph_that_would_loop_in_python_is_run_whole():
    x = pt.dvector()
    sums = pytensor.scan(lambda a, total: total + a, x, x[0] * 0, return_updates=False)
    assert Staged([x], [sums])(np.array([1.0, 2, 3]))[0] == pytest.approx([1, 3, 6])


def test_one_triangle_is_solved_for_many_vectors_and_a_singular_one_gives_nan():
    matrix = pt.dmatrix()
    vectors = pt.dmatrix()
    solved = pt.linalg.solve_triangular(matrix, vectors, lower=True, b_ndim=1)
    function = Staged([matrix, vectors], [solved])
    lower = np.array([[2.0, 0], [1, 4]])
    given = np.arange(6.0).reshape(3, 2)
    assert function(lower, given)[0] @ lower.T == pytest.approx(given)
    assert np.isnan(function(lower * [1, 0], given)[0]).all()
