"""Every operation's bounds hold its exact values, by python-flint's ball arithmetic."""

import flint
import numpy as np
import pytest
from flint import acb, arb
from scipy import stats

from pppz_bayes._proof.intervals.elementary import MONOTONE
from pppz_bayes._proof.intervals.enclosure import _BOUNDS, _BOUNDS_WITH_ORDER, enclose
from pppz_bayes._proof.intervals.narrowing import _RULES, Narrowing
from pppz_bayes._proof.intervals.regularity import CONTINUOUS, PARTIAL, SMOOTH, UNDEFINED
from pppz_bayes._proof.program import Program
from pppz_bayes._proof.recording.real import SHAPES
from pppz_bayes._proof.tape import Tape

LARGEST = np.finfo(float).max
# Where functions turn, vanish, overflow, underflow or have a pole.
LANDMARKS = np.r_[
    0, 0, 1, 1, 2, 3, 0.5, 1.4616321449683623, 0.5040830082644554, 2.404825557695773, 26.5, 38,
    171.6, 709.78, 745, np.pi * np.r_[0.5, 1, 1.5, 2, 1e5 + 0.5, 1e15], 2.0**53, 5e-324, 2e-308,
    1e-290, 1e-160, 1e154, LARGEST,
]  # fmt: skip


@pytest.fixture(autouse=True)
def precise_and_quiet():
    before, flint.ctx.prec = flint.ctx.prec, 256
    with np.errstate(all="ignore"):
        yield
    flint.ctx.prec = before


def intervals(rng, n):
    """Ordinary, huge, tiny and infinite ones; points; and ones that end at or hold a landmark."""
    kinds = [
        rng.uniform(0, 1, n),
        rng.uniform(0, 40, n),
        10 ** rng.uniform(-4, 4, n),
        10 ** rng.uniform(-320, 308, n),
        rng.choice(LANDMARKS, n),
        rng.choice(LANDMARKS, n) * (1 + rng.normal(size=n) * 10 ** rng.uniform(-16, -1, n)),
    ]
    x = np.choose(rng.integers(len(kinds), size=n), kinds) * rng.choice([-1, 1, 1], n)
    x = np.clip(x, -LARGEST, LARGEST)
    reach = np.maximum(np.abs(x), rng.random(n) < 0.3) * 10 ** rng.uniform(-17, 1, (2, n))
    reach = np.choose(
        rng.choice(4, (2, n), p=[0.3, 0.45, 0.2, 0.05]), [0, reach, rng.random((2, n)), np.inf]
    )
    return np.array([x - reach[0], x + reach[1]]), x


def points_in(rng, bounds, x):
    low, high = np.clip(bounds, -LARGEST, LARGEST)
    share = rng.random((2, len(x)))
    return np.clip([low, high, x, *(low * (1 - share) + high * share)], low, high)


def ndtri(p):
    return -arb(2).sqrt() * (2 * p).erfcinv()


def log_ndtr(x):
    tail = (abs(x) / arb(2).sqrt()).erfc() / 2
    return tail.log() if x < 0 else (-tail).log1p()


def gammaln(x):
    return x.lgamma() if x > 0 else (arb.pi() / abs(x.sin_pi())).log() - (1 - x).lgamma()


def polygamma(n, x):
    if n == 0:
        return x.digamma()
    return acb(x).polygamma(int(n)).real if x > -200 else arb("nan")  # which would take long


def power(a, b):
    whole = float(b).is_integer()
    return (-1) ** int(float(b) % 2) * (-a) ** b if a < 0 and whole else a**b


SAME_NAME = "sqrt exp expm1 log log1p sin cos tan sinh cosh tanh erf erfc erfinv gamma floor"
WITH_INVERSE = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
UNARY = {
    **{name: getattr(arb, name) for name in SAME_NAME.split()},
    **{f"arc{name}": getattr(arb, f"a{name}") for name in WITH_INVERSE},
    "negative": lambda x: -x,
    "absolute": abs,
    "sign": arb.sgn,
    "rint": lambda x: arb(round(float(x))),
    "cbrt": lambda x: x.sgn() * abs(x).root(3),
    "softplus": lambda x: x.exp().log1p(),
    "expit": lambda x: 1 / (1 + (-x).exp()),
    "ndtr": lambda x: (-x / arb(2).sqrt()).erfc() / 2,
    "log_ndtr": log_ndtr,
    "ndtri": ndtri,
    "gammaln": gammaln,
}
BINARY = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": power,
    "maximum": arb.max,
    "minimum": arb.min,
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "arctan2": arb.atan2,
}
BESSEL_ORDERS = [0, 1, 2, 7, 101, 0.01, 0.5, 2.3, 40.5]
WITH_ORDER = {
    "whole_power": (lambda n, x: x ** int(n), [2, 3, 4, 7, 100]),
    "polygamma": (polygamma, [0, 1, 2, 3]),
    "jv": (lambda v, x: x.bessel_j(v), BESSEL_ORDERS),
    "yv": (lambda v, x: x.bessel_y(v), BESSEL_ORDERS),
    "iv": (lambda v, x: x.bessel_i(v), BESSEL_ORDERS),
    "kv": (lambda v, x: x.bessel_k(v), BESSEL_ORDERS),
}


def student(x, df):
    tail = (df / (df + x * x)).beta_lower(df / 2, 0.5, regularized=True) / 2
    return tail if x < 0 else 1 - tail


def lower_gamma(x, a):
    """By its series, since flint's own function takes minutes for a large shape."""
    if x > a:
        return 1 - x.gamma_upper(a, regularized=True)
    term = total = arb(1)
    k = 0
    while term > 1e-30:
        k += 1
        term *= x / (a + k)
        total += term
    return total * x**a * (-x - (a + 1).lgamma()).exp()


CUMULATIVE = {
    "gammainc": lower_gamma,
    "gammaincc": lambda x, a: x.gamma_upper(a, regularized=True),
    "betainc": lambda x, a, b: x.beta_lower(a, b, regularized=True),
    "stdtr": student,
}


def program_of(name, operands, parameter=0.0):
    tape = Tape(100)
    return Program([tape.apply(name, *map(tape.input, range(operands)), parameter=parameter)])


def check_operation(name, exact, operands, parameter=0.0, n=500, seed=0):
    """Returns how many values the oracle could give, all of which were within their bounds."""
    rng = np.random.default_rng(seed)
    drawn = [intervals(rng, n) for _ in range(operands)]
    boxes = np.stack([bounds for bounds, _ in drawn], axis=1)
    bounds, grade = enclose(program_of(name, operands, parameter), boxes)
    low, high, grade = bounds[0, 0], bounds[1, 0], grade[0]
    assert (low <= high).all() and (low < np.inf).all() and (high > -np.inf).all()
    points = np.stack([rng.permuted(points_in(rng, *pair), axis=0) for pair in drawn], axis=-1)
    in_floats = program_of(name, operands, parameter)(points.reshape(-1, operands).T)
    checked = 0
    for (k, i), rounded in zip(np.ndindex(points.shape[:2]), in_floats[0]):
        value = exact(*map(arb, points[k, i]))
        case = points[k, i], boxes[..., i], value
        if value.is_finite():
            assert grade[i] != UNDEFINED, case
            assert not (value < arb(low[i]) or value > arb(high[i])), (case, low[i], high[i])
            checked += 1
        elif np.isnan(rounded) and np.abs(points[k, i]).max() < 200:
            assert grade[i] >= PARTIAL, case
    return checked


def test_every_operation_has_an_oracle():
    assert set(_BOUNDS) == set(UNARY | BINARY | CUMULATIVE)
    assert set(_BOUNDS_WITH_ORDER) == set(WITH_ORDER)


@pytest.mark.parametrize("name", CUMULATIVE)
def test_bounds_hold_the_exact_distribution_functions(name):
    """For every scale of shape that is followed, in the bulk and far into both tails."""
    rng = np.random.default_rng(0)
    checked = 0
    for _ in range(40):
        shapes = np.exp(rng.uniform(*np.log(SHAPES), 1 + (name == "betainc")))
        shapes = np.ceil(2 * shapes) / 2 if rng.random() < 0.4 else shapes
        law = {"betainc": stats.beta, "stdtr": stats.t}.get(name, stats.gamma)
        tails = np.r_[rng.random(2), 10 ** -rng.uniform(0, [5, 30, 300])]
        x = np.r_[law.ppf(tails, *shapes), law.isf(tails, *shapes), 1e-9, 1e-305, 1, -1e180]
        x = x[np.isfinite(x) & (x >= law.a)]
        program = Program([Tape(9).input(0).apply(name, *shapes)])
        low, high = enclose(program, np.array([[x], [x]])).bounds[:, 0]
        for i in range(len(x)):
            value = CUMULATIVE[name](arb(x[i]), *map(arb, shapes))
            assert not (value < arb(low[i]) or value > arb(high[i])), (x[i], shapes, value)
            checked += value.rel_accuracy_bits() > 50
        assert (high - low < 1e-8 * high + 1e-100)[np.abs(x) < 1e100].all()
    assert checked > 300


@pytest.mark.parametrize("name", UNARY | BINARY)
def test_bounds_hold_the_exact_values(name):
    operands = 1 + (name in BINARY)
    assert check_operation(name, (UNARY | BINARY)[name], operands) > 400


@pytest.mark.parametrize(
    "name, order", [(name, order) for name in WITH_ORDER for order in WITH_ORDER[name][1]]
)
def test_bounds_hold_the_exact_values_of_each_order(name, order):
    def exact(x):
        return WITH_ORDER[name][0](order, x)

    assert check_operation(name, exact, 1, float(order), n=120) > 200


@pytest.mark.long
@pytest.mark.parametrize("name", UNARY | BINARY | WITH_ORDER)
def test_bounds_hold_on_many_more_intervals(name):
    if name not in WITH_ORDER:
        assert check_operation(name, (UNARY | BINARY)[name], 1 + (name in BINARY), n=4000, seed=1)
        return
    exact, orders = WITH_ORDER[name]
    for order in orders:
        assert check_operation(name, lambda x, v=order: exact(v, x), 1, float(order), 600, seed=1)


@pytest.mark.parametrize("name", [*MONOTONE, "gammaln", "gamma", "sin", "cos", "tan"])
def test_bounds_at_a_point_are_tight(name):
    x = np.array([[1.3 if name == "arccosh" else 0.3]])
    (low, high), grade = enclose(program_of(name, 1), np.array([x, x]))
    assert grade == SMOOTH and high - low < 1e-11 * np.abs(high)


@pytest.mark.parametrize("name", [name for name in _RULES if name != "where"])
def test_narrowing_keeps_every_solution(name):
    """The equation is operation(inputs) = operation(point), for a point of the box."""
    rng, operands = np.random.default_rng(2), len(_operands(name))
    for parameter in (2.0, 3.0, 4.0) if name == "whole_power" else (0.0,):
        tape = Tape(100)
        free, given = ([tape.input(i + k * operands) for i in range(operands)] for k in (0, 1))
        sides = [tape.apply(name, *terms, parameter=parameter) for terms in (free, given)]
        if name == "power":
            sides = [free[0] ** 1.5 - free[1] ** -0.3, given[0] ** 1.5 - given[1] ** -0.3]
        program = Program([sides[0] - sides[1], tape.input(2 * operands) * 0])
        drawn = [intervals(rng, 4000) for _ in range(operands)]
        x = np.array(
            [points_in(rng, *pair)[rng.integers(5, size=4000), range(4000)] for pair in drawn]
        )
        label = np.arange(4000.0)[None]
        boxes = np.stack([bounds for bounds, _ in drawn], axis=1)
        boxes = np.concatenate([boxes, [x, x], [label, label]], axis=1)
        defined = enclose(program, np.array([np.vstack([x, x, label])] * 2)).grade[0] < PARTIAL
        low, high = Narrowing(program)(boxes[..., defined])
        assert low[-1].tolist() == label[0, defined].tolist() and defined.sum() > 300
        assert ((low[:operands] <= x[:, defined]) & (x[:, defined] <= high[:operands])).all()


def _operands(name):
    return range(2 if name in (*BINARY, "less", "less_equal", "equal") else 1)


@pytest.mark.parametrize(
    "build, box, grade",
    [
        (lambda x: x.apply("absolute"), (-1, 1), CONTINUOUS),
        (lambda x: x.apply("sqrt"), (0, 1), CONTINUOUS),
        (lambda x: x.apply("sqrt"), (-1, 1), PARTIAL),
        (lambda x: x.apply("sqrt"), (-2, -1), UNDEFINED),
        (lambda x: x.apply("log"), (0, 1), PARTIAL),
        (lambda x: (1 / x).apply("arctan"), (-1, 1), PARTIAL),
        (lambda x: x.apply("tan"), (1, 2), PARTIAL),
        (lambda x: x.apply("gamma"), (-1.5, -0.5), PARTIAL),
        (lambda x: x.apply("floor"), (0.2, 0.7), SMOOTH),
        (lambda x: x.apply("floor"), (0.5, 1), CONTINUOUS + 1),
        (lambda x: x.apply("arctan2", -1.0), (-1, 1), CONTINUOUS + 1),
        (lambda x: x.apply("less", 0.0).apply("where", x, 1.0), (-1, 0), CONTINUOUS + 1),
        (lambda x: x.apply("less", 0.0).apply("where", 1.0, x.apply("log")), (-2, -1), SMOOTH),
        (lambda x: x.apply("log").apply("less", 9.0), (-1, 1), CONTINUOUS + 1),
        (lambda x: x.tape.apply("power", 1.0, x.apply("log")), (-2, -1), PARTIAL),
    ],
)
def test_a_jump_a_pole_or_a_gap_is_noticed(build, box, grade):
    program = Program([build(Tape(100).input(0))])
    assert enclose(program, np.reshape(box, (2, 1, 1)).astype(float)).grade == grade
