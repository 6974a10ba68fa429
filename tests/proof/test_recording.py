"""A record has the values of the function, and exact derivatives; or it is refused."""

import contextlib
import functools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from scipy import special

from pppz_bayes._compat import interpreted
from pppz_bayes._core.function import Function
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._proof.formula import Formula
from pppz_bayes._proof.recording.complex import COMPLEX
from pppz_bayes._proof.recording.graphs import run_graph
from pppz_bayes._proof.recording.real import REAL
from pppz_bayes._proof.recording.record import record
from pppz_bayes._proof.recording.symbols import Recording, Symbol
from pppz_bayes._proof.tape import CannotFollow

A = np.array([[1.0, 2, -1], [0.5, -3, 2], [4, 0, 1]])
DATA = np.linspace(-2, 3, 40)
LINE, BOX, PLANE = (-2, 3), [(-2, 3)] * 3, (-2 - 2j, 3 + 2j)


def assert_recorded(f, window, **options):
    function = Function(f, as_region(window), **options)
    formula = record(function, vectorized=bool(options.get("vectorized")))
    x = function.region.uniform(np.random.default_rng(0), 40)
    values, slopes, curvatures = formula.derivatives(x, 2)
    np.testing.assert_allclose(values, function(x), rtol=1e-10, atol=1e-12)
    for axis, step in enumerate(1e-6 * np.eye(len(x))[..., None]):
        ahead, behind = (formula.derivatives(x + sign * step) for sign in (1, -1))
        for order, exact in enumerate([slopes[:, axis], curvatures[:, :, axis]]):
            difference = (ahead[order] - behind[order]) / 2e-6
            np.testing.assert_allclose(exact, difference, rtol=1e-4, atol=1e-6)


def ufunc_named(name):
    found = getattr(np, name, None) or getattr(special, name, None)
    return found if isinstance(found, np.ufunc) else None


@pytest.mark.parametrize("name", [name for name in REAL if ufunc_named(name)])
def test_each_real_function(name):
    ufunc = ufunc_named(name)
    if name in ("jv", "yv", "iv", "kv", "ive", "kve", "yn", "kn"):
        for order in (0, 1, 3, -3) + (0.3, 2.5) * ("v" in name):
            assert_recorded(lambda x, order=order: ufunc(order, x), (0.1, 9))
    elif name in ("gammainc", "gammaincc", "betainc", "stdtr", "chdtr", "chdtrc"):
        for shapes in (0.4, 1), (3, 2.5), (60, 45):
            assert_recorded(lambda x, a=shapes[: ufunc.nin - 1]: ufunc(*a, x), (-0.2, 1.2))
    else:
        assert_recorded(lambda v: 1.0 * ufunc(*v[: ufunc.nin]), BOX)


@pytest.mark.parametrize("name", [name for name in COMPLEX if ufunc_named(name)])
def test_each_complex_function(name):
    ufunc = ufunc_named(name)
    assert_recorded(lambda v: ufunc(*v[: ufunc.nin]), [PLANE] * 2)


def in_place(v):
    out = np.zeros_like(v)
    out[0] = v[1]
    out[1:] += v[:2] ** 2
    out *= 2
    return out


FOLLOWED = {
    "powers": (lambda x: x**3 - 2**x + x**-2 + abs(x) ** 1.5 + x**0, LINE),
    "polynomials": (lambda x: np.polyval([1, 0, -2], x) * np.polynomial.Chebyshev(A[0])(x), LINE),
    "poly1d": (np.poly1d([1, 2, 3]), LINE),
    "data": (lambda x: np.mean((DATA - x) / (1 + (DATA - x) ** 2)), LINE),
    "series": (lambda x: np.exp(x * pd.Series(DATA).to_numpy()).sum(), LINE),
    "truth values": (lambda x: ((x > 0) + (x > 1)) * x + np.sum(x > DATA) + ~(x > 2), LINE),
    "select": (lambda x: np.select([x < 0, (x < 1) | (x > 2)], [x, x**2], 3), LINE),
    "interp": (lambda x: np.interp(x, [-1, 0, 2], [1, -1, 5]) + np.clip(x, 0, 1), LINE),
    "complex on the way": (lambda x: abs(1 / (1 + 1j * x)) + np.exp(2j * x).real, LINE),
    "made an array": (lambda x: np.sin(np.asarray(x)) + np.atleast_1d(x)[0] + np.sinc(x), LINE),
    "matrices": (lambda v: A @ v + v @ A - np.dot(A, v) * v.dot(v) + np.outer(v, v)[0], BOX),
    "plain arrays": (lambda v: np.tanh(np.array([v[0], v[1] * v[2]])), BOX),
    "reductions": (lambda v: [v.prod(), v.max(), v.mean(), np.std(v), np.linalg.norm(v)], BOX),
    "moves": (lambda v: np.r_[np.roll(v, 1), np.diff(v), np.cumsum(v), np.stack([v, v])[1]], BOX),
    "determinant": (lambda v: np.linalg.det(A * v), BOX),
    "in place": (in_place, BOX),
    "names": (lambda v: v["a"] * v["b"], {"a": LINE, "b": LINE}),
    "complex powers": (lambda z: z**7 - z**-2 + z**0.3 + 2 ** (1 - z) + np.angle(z), PLANE),
    "pytensor": (lambda x: pt.switch(x > 0, pt.sigmoid(x), pt.erf(x)) + pt.softplus(x), LINE),
    "pytensor arrays": (
        lambda v: pt.stack(
            [pt.dot(A, v)[0], (v[::-1] ** 2).mean(), pt.as_tensor(v)[[0, 0]].inc(v[1:]).prod()]
        ),
        BOX,
    ),
    "a log density": (lambda x: pm.logp(pm.StudentT.dist(3, mu=x), DATA).sum(), LINE),
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_ordinary_code_is_followed(name):
    assert_recorded(*FOLLOWED[name])


def test_code_that_takes_only_many_points():
    assert_recorded(lambda v: v[0, :] * v[1, :], BOX, vectorized=True)


def test_draws_are_inputs_with_derivatives_of_their_own():
    draws = {"c": np.array([2.0, 3]), "w": np.array([[1.0, 2], [3, 4]])}
    function = Function(lambda x, c, w: c * x**2 + w[1], as_region(LINE), draws=draws)
    formula = record(function)
    inputs = formula.stack(np.array([[1.0, 2]]), draws)
    values, slopes = formula.derivatives(inputs, by=[0, int(formula.parameter_rows["c"])])
    assert values.tolist() == [[5, 16]] and slopes.tolist() == [[[4, 12], [1, 4]]]


def swallowing(attempt):
    def f(x):
        try:
            return attempt(x)
        except Exception:
            return 0 * x

    return f


@pytest.mark.parametrize("swallowed", [False, True])
@pytest.mark.parametrize(
    "f, reason",
    [
        (math.sin, "float"),
        (lambda x: x if x > 0 else -x, "if"),
        (lambda x: max(x, 0), "max"),
        (lambda x: DATA[int(x)], "int"),
        (lambda x: np.cos(np.float32(x)), "float"),
        (special.zeta, "zeta"),
        (lambda x: special.jv(x, 2), "order"),
        (lambda x: special.gamma(x + 1j), "complex"),
        (lambda x: np.median(x * DATA), "median"),
        (lambda x: np.sum(x * np.ones(10**6)), "more"),
        (functools.cache(np.sin), "cache"),
        (lambda x: math.sin(x) if isinstance(x, float) else x, "float"),
    ],
)
def test_what_cannot_be_followed_is_named(f, reason, swallowed):
    function = Function(swallowing(f) if swallowed else f, as_region((1.5, 3)), vectorized=False)
    with pytest.raises(CannotFollow, match=reason):
        record(function)


@pytest.mark.parametrize("inner", [np.sin, math.sin])
def test_a_function_that_keeps_its_arguments_finds_numbers_in_them(inner):
    seen = []

    def f(x):
        value = inner(x)
        seen.append((x, np.ravel(x).copy(), value))
        return value

    function = Function(f, as_region(LINE), vectorized=False)
    with contextlib.suppress(CannotFollow):
        record(function)
    x, as_array, value = seen[-1]
    assert len(seen) == function.budget.total and -2 < x < 3
    assert value == math.sin(x) and pickle.loads(pickle.dumps(x)) == float(f"{x:.17g}")
    assert np.concatenate([as_array, [0.0]]).dtype == float


def test_work_in_another_thread_spoils_the_record():
    def f(x):
        with ThreadPoolExecutor(1) as pool:
            return x + pool.submit(np.sin, x).result()

    with pytest.raises(CannotFollow, match="thread"):
        record(Function(f, as_region(LINE)))


ARRAY_CODE = {
    "full_like": lambda v: np.full_like(v, 2.0, dtype=float) * v,
    "dot of a number": lambda v: np.dot(2.0, v),
    "other norms": lambda v: [np.linalg.norm(v, 1), np.linalg.norm(v, np.inf)],
    "outer": lambda v: np.subtract.outer(v, v**2).ravel(),
    "accumulate": lambda v: np.multiply.accumulate(v),
    "astype": lambda v: [*v.astype(float), *abs(v.astype(complex) + 1j)],
    "an imaginary factor": lambda v: ((v[0] + 1j * v[1]) * 2j).real,
    "a complex choice": lambda v: np.where(v[0] > v[1], v[0] + 1j, 1j * v[1]).imag,
    "no upper limit": lambda v: np.minimum(v, np.inf),
}


@pytest.mark.parametrize("name", ARRAY_CODE)
def test_rarer_array_code_is_followed(name):
    assert_recorded(ARRAY_CODE[name], BOX)


@pytest.mark.parametrize(
    "f, reason",
    [
        (lambda v: np.dot(v, np.ones((2, len(v), 2))), "more than two axes"),
        (lambda v: np.linalg.norm(v, 3), "ord=3"),
        (lambda v: np.linalg.det(v[0] * np.eye(12)), "determinant of more than"),
        (lambda v: np.interp(v[0], [0, 9, 1], [0, 1, 2]), "do not increase"),
        (lambda v: v[v > 0.5].sum(), "index that depends on the point"),
        (lambda v: np.maximum.accumulate(v), "options that are not followed"),
        (lambda v: np.sin(v, out=np.zeros(len(v))), "dtype float"),
    ],
)
def test_rarer_array_code_is_declined_with_its_cause(f, reason):
    with pytest.raises(CannotFollow, match=reason):
        record(Function(f, as_region(BOX), vectorized=False))


def inner_graph(*values):
    a = pt.scalar()
    square = OpFromGraph([a], [a**2])
    return [square(value) for value in values]


GRAPHS = {
    "shared": lambda v: pytensor.shared(2.0) * v,
    "inner graph": lambda v: pt.mul(*inner_graph(v[0], pt.constant(3.0, dtype="float64"))),
    "determinant": lambda v: pt.linalg.det(pt.outer(v, v) + np.eye(len(BOX))),
    "identity": lambda v: pt.identity(v),
    "fill": lambda v: pt.second(v, v[0]),
    "complex": lambda v: pt.abs(pt.complex(v[0], v[1])),
    "casts": lambda v: v[0].astype("bool").astype("float64") * v[1],
}


def recorded_graph(build):
    """The formula, and the graph's own values by PyTensor's plain Python code."""
    v = pt.vector(shape=(len(BOX),))
    out = pt.atleast_1d(build(v))
    tape = Recording(1000, np.ones(len(BOX)))
    inputs = [tape.input(row) for row in range(len(BOX))]
    point = np.empty(len(BOX), object)
    point[:] = [Symbol(term, None) for term in inputs]
    with tape.active(), np.errstate(all="ignore"):
        (symbols,) = run_graph({v: point}, [out])
    if tape.refusal:
        raise CannotFollow(tape.refusal)
    formula = Formula(inputs, [symbol.term for symbol in symbols], len(BOX))
    return formula, pytensor.function([v], out, mode=interpreted())


@pytest.mark.parametrize("name", GRAPHS)
def test_rarer_graphs_are_followed(name):
    formula, exact = recorded_graph(GRAPHS[name])
    x = np.random.default_rng(0).normal(size=(len(BOX), 5))
    assert pytest.approx(np.array([exact(point) for point in x.T])) == formula(x).T


@pytest.mark.parametrize(
    "build, reason",
    [
        (lambda v: v * pt.scalar("loose"), "loose, which has no value"),
        (lambda v: v.astype("float32"), "single precision"),
        (lambda v: v.astype("int64"), "conversion to int64"),
        (lambda v: pt.sort(v), "PyTensor operation Sort"),
        (lambda v: v[(v[0] > 0).astype("int64")], "index that depends on the point"),
        (lambda v: v[(v[0] > 0).astype("int64")].inc(1.0), "index that depends on the point"),
    ],
)
def test_rarer_graphs_are_declined_with_their_cause(build, reason):
    with pytest.raises(CannotFollow, match=reason):
        recorded_graph(build)


def test_a_draw_that_is_not_real_is_declined():
    function = Function(lambda x, c: x - c.real, as_region(LINE), draws={"c": np.array([1j])})
    with pytest.raises(CannotFollow, match="parameter c, which is not real"):
        record(function)
