"""Random programs, to test by difference that a record is the code that it was made from.

They mix Python, NumPy, pandas, xarray, SciPy and PyTensor, with constants of every awkward kind. In
a template, S stands for a number, V for a vector of three, and each small letter for a constant.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy import special, stats

from pppz_bayes._core.calls.calling import Call
from pppz_bayes._core.calls.symbolic import SymbolicFunction
from pppz_bayes._core.function import Function
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._proof.follow import follow
from pppz_bayes._proof.intervals.enclosure import enclose
from pppz_bayes._proof.intervals.regularity import PARTIAL, UNDEFINED
from pppz_bayes._proof.recording.graphs import run_graph
from pppz_bayes._proof.recording.record import record
from pppz_bayes._proof.tape import CannotFollow
from pppz_bayes._proof.witnesses import require_assumptions

WINDOW = as_region((-3, 3))
# Each program is called at so many points. Two are whole numbers, where ties and poles are.
POINTS = 8


def _list(text):
    return [item.strip() for item in re.split(r"[;\n]", text) if item.strip()]


NUMBERS = _list("""
    0; 1; 2; 3; -1; -2; 100; 0.0; 0.5; 0.3; -1.7; 2.5; 1e-3; 1.5; True; False; nan; inf; -inf; 1j
    0.5 - 2j; np.True_; np.int8(100); np.uint8(200); np.int64(-3); np.float32(0.1); 2**62""")
VECTORS = _list("""
    np.array([0.3, -1.2, 2.0]); np.array([0.5, 1.0, 2.5]); np.array([1, 0, -2]); np.arange(3)
    np.array([True, False, True]); np.array([1.0, nan, -1.0]); np.array([-inf, 0.5, inf])
    np.array([1j, 2, -0.5]); np.array([100, 27, -90], "int8"); np.array([200, 0, 7], "uint8")
    np.array([0.1, 0.7, -2], "float32")""")
LABELLED = {
    "series": pd.Series([0.3, -1.2, 2.0]),
    "counts": pd.Series([2, 0, 5]),
    "flags": pd.Series([True, True, False]),
    "with_gap": pd.Series([1.0, np.nan, -1.0]),
    "shuffled": pd.Series([0.5, 1.0, 2.5], [2, 0, 1]),
    "nullable": pd.Series([1, None, 2], dtype="Int64"),
    "data_array": xr.DataArray([0.4, np.nan, -2.0], dims="i"),
    "masked": np.ma.masked_array([1.0, 2.0, -1.0], [False, True, False]),
}
_OPERATORS = _list("+; +; +; -; -; *; *; *; /; **; %; //; <; <=; >; >; ==; !=; &; |; ^")
_UNARY = """abs sign floor ceil trunc sqrt exp expm1 log log1p log2 sin cos tan arcsin arctan tanh
    arccosh arctanh square reciprocal isnan isinf real imag conj"""
_BINARY = "maximum minimum arctan2 logaddexp"


def _elementwise(kind, prefix, unary, binary):
    operands = [f"{kind} {kind}", f"{kind} c", f"c {kind}"]
    operands += ["S V", "V S", "S v", "v S", "V v", "v V"] * (kind == "V")
    pairs = [pair.split() for pair in operands]
    return [
        [f"({a}) {operator} ({b})" for operator in _OPERATORS for a, b in pairs],
        [f"({a}) {operator} ({b})" for operator in "+-*<>" for a, b in pairs],
        [f"{prefix}.{name}({kind})" for name in unary.split()] + [f"-({kind})", f"~({kind})"],
        [f"{prefix}.{name}({a}, {b})" for name in binary.split() for a, b in pairs]
        + [f"{prefix}.where({kind}, {a}, {b})" for a, b in [*pairs, "cc"]] * 2
        + [f"{prefix}.where(({kind}) > 0.3, c, c)", f"{prefix}.clip({kind}, c, c)"] * 3,
    ]


def _in_numpy(kind):
    unary = f"{_UNARY} rint cbrt sinc isfinite logical_not angle round"
    binary = f"{_BINARY} power add multiply hypot fmax fmin fmod heaviside logical_and logical_xor"
    names = "erf expit logit ndtr log_ndtr ndtri gamma gammaln digamma j0 y1 i0 k0"
    in_scipy = [f"special.{name}({kind})" for name in names.split()]
    in_scipy += [f"special.{name}(c, {kind})" for name in _list("xlogy; iv; kve; gammainc; stdtr")]
    in_scipy += [f"special.xlog1py({kind}, {kind})", f"special.betainc(a, a, {kind})"]
    return [*_elementwise(kind, "np", unary, binary), in_scipy]


def _in_pytensor(kind):
    unary = f"{_UNARY} sigmoid softplus erf gammaln round"
    groups = _elementwise(kind, "pt", unary, _BINARY)
    casts = [f"({kind}).astype('{dtype}')" for dtype in _list("bool; int8; int64; float64")]
    return [*groups, [*casts, f"pt.iv(c, {kind})", f"pt.kv(c, {kind})", f"pt.eq({kind}, c)"]]


_DISTRIBUTIONS = _list("""
    norm.?(@); t.?(@, a); laplace.?(@); cauchy.?(@); logistic.?(@); uniform.?(@); expon.?(@)
    weibull_min.?(@, a); pareto.?(@, a); gumbel_r.?(@); halfnorm.?(@); lognorm.?(@, a)
    gamma.?(@, a); chi2.?(@, a); invgamma.?(@, a); beta.?(@, a, a); f.?(@, a, a); norm.?(c, @)
    norm.?(c, c, @); gamma.?(a, @); beta.?(0.3, a, @); t.?(c, @); expon.?(@, scale=c)
    lognorm.?(a, @, c); poisson.?(k, @); binom.?(k, k, @); nbinom.?(k, a, @)""")
_STATS = [
    "stats." + call.replace("?", method).replace("@", "S")
    for call in _DISTRIBUTIONS
    for method in _list("pdf; logpdf; pmf; logpmf; cdf; logcdf; sf; logsf; ppf; isf")
    if ("pmf" in method) <= ("k," in call) <= (method[-2:] != "pf" and method[-3:] != "pdf")
    and not (method == "isf" and "k," in call)
]
_REDUCTIONS = _list("""
    np.sum(V); np.sum(V); (V).sum(); sum(V); np.prod(V); np.mean(V); (V).mean(); np.max(V)
    (V).min(); np.var(V); (V).std(); np.any(V); (V).all(); (V)[0]; (V)[-1]; (V)[1]; np.dot(V, v)
    (V) @ (V); (V).dot(v); np.linalg.norm(V); np.polyval(V, S); np.polyval(v, S); np.trapezoid(V)
    np.interp(S, [-1, 0, 2], v); np.interp(S, [-1, 0, 2], V); np.einsum('i,i', V, V)
    np.trace(np.outer(V, v)); np.asarray(V).sum(); np.diff(V)[0]; np.subtract.reduce(V)
    np.select([(S) > 0, (S) < 1], [c, S], c); np.sum((V)[1:] - (V)[:-1]); np.add.reduce(V)""")
_ARRAYS = _list("""
    np.cumsum(V); (V).cumsum(); np.cumprod(V); np.diff(V, prepend=c); np.flip(V); (V)[::-1]
    np.roll(V, 1); np.array([S, c, S]); np.stack([S, c, S]); np.append((V)[:2], c); (V)[[2, 0, 0]]
    np.concatenate([(V)[:1], (v)[1:]]); np.insert((V)[:2], 1, c); np.zeros_like(V) + (V)
    np.full_like(V, c); (V).astype(float); (V).astype(int); (V).astype(bool); put(V, c); put(V, S)
    add_to(V, c); add_to(V, V); np.cross(V, v); np.outer(V, v) @ (V); np.asarray(V); (V).real""")
_IN_PANDAS = _list("""
    (S) - p; p - (S); (S) * p; p / (S); (V) * p; p + (V); (S) > p; p > (S); np.maximum(S, p)
    np.where(p, V, c); pd.Series(V); pd.Series(V).fillna(1); pd.Series([S, c, S]); (V).values""")
_SUMS = _list("""
    (V).sum(); (V).prod(); (V).mean(); (V).max(); (V).min(); (V).any(); (V)[0]; (V)[-1]; (V).var()
    pt.dot(V, v); pt.dot(V, V); pt.logsumexp(V)""")
_TENSORS = _list("""
    pt.stack([S, c, S]); pt.concatenate([(V)[:1], (v)[1:]]); (V)[::-1]; (V)[[2, 0, 0]]
    pt.set_subtensor((V)[0], c); pt.set_subtensor((V)[1:], S); pt.set_subtensor((V)[[0, 2]], c)
    pt.set_subtensor(pt.as_tensor(v)[1], S); pt.inc_subtensor((V)[[0, 0]], c); pt.alloc(S, 3)
    pt.ones_like(V); pt.diff(V).repeat(2)[:3]""")
GRAMMARS = {
    "NumPy": {"S": _in_numpy("S") + [_REDUCTIONS] * 2, "V": _in_numpy("V") + [_ARRAYS] * 3},
    "PyTensor": {"S": _in_pytensor("S") + [_SUMS] * 3, "V": _in_pytensor("V") + [_TENSORS] * 3},
}
GRAMMARS["scipy.stats"] = GRAMMARS["NumPy"] | {"S": GRAMMARS["NumPy"]["S"] + [_STATS] * 5}
GRAMMARS["pandas"] = {
    "S": GRAMMARS["NumPy"]["S"] + [_REDUCTIONS[:17]] * 6,
    "V": GRAMMARS["NumPy"]["V"] + [_IN_PANDAS] * 8,
}
CONSTANTS = {
    "c": NUMBERS,
    "v": VECTORS,
    "p": list(LABELLED),
    "a": _list("0.3; 0.5; 1; 2; 2.5; 7; 80; 0; nan"),
    "k": _list("-1; 0; 1; 3; 10; 60; 2.5"),
}
# The share of each kind of program. Those of NumPy are the cheapest, and are part of two others.
SHARES = {"NumPy": 0.6, "pandas": 0.15, "scipy.stats": 0.13, "PyTensor": 0.12}

MARKS = {"pandas": "|".join(["pd", *LABELLED]), "scipy.stats": "stats"}


def put(vector, value):
    vector = vector.copy()
    vector[1] = value
    return vector


def add_to(vector, value):
    vector = vector.copy()
    vector += value
    return vector


NAMES = {"np": np, "pd": pd, "pt": pt, "special": special, "stats": stats, "put": put}
NAMES |= {"add_to": add_to, "nan": np.nan, "inf": np.inf, **LABELLED}


def source(rng, grammar, kind="S", depth=3):
    """The text of a random expression in x."""

    def pick(items):
        return items[int(rng.random() * len(items))]

    def filled(match):
        if match[0] in CONSTANTS:
            return pick(CONSTANTS[match[0]])
        return source(rng, grammar, match[0], depth - 1 - (rng.random() < 0.3))

    if depth > 0:
        template = pick(pick(grammar[kind]))
    elif kind == "S":
        template = pick(["x", "x", "x", "x - 0.7", "x > 0.4", "x < 1"])
    else:
        labelled = ["x - p", "p - x"] if _IN_PANDAS in grammar["V"] else []
        template = pick(["x * v", "x - v", "x > v", *labelled])
    return re.sub(r"\b[SVcvpak]\b", filled, template)


class Interpreted(SymbolicFunction):
    """It runs PyTensor's own Python code for each node, since compiling takes seconds."""

    def __init__(self, x, named, out):
        self._x = x
        self._named = named
        self._out = out

    def __call__(self, x):
        return run_graph({self._x: np.asarray(x)}, [self._out])[0]


def interpreted(f):
    return Interpreted.trace(Call(f), np.zeros(()))


def program(seed):
    """Its kind, its text, the function, some points at which it runs, and its values there."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(list(SHARES), p=list(SHARES.values()))
    x = np.r_[rng.uniform(-3, 3, POINTS - 2), rng.integers(-2, 3, 2)][None]
    while True:
        text = source(rng, GRAMMARS[kind], depth=rng.integers(2, 4))
        if not re.search(MARKS.get(kind, "x"), text):
            continue
        f = eval(f"lambda x: {text}", NAMES)
        try:
            if kind == "PyTensor":
                f = interpreted(f)
            function = Function(f, WINDOW, vectorized=False)
            return kind, text, function, x, function(x)
        except Exception:
            continue


def outcome(seed):
    """The program's kind and text, and one of these.

    "inside": each value lies within the bounds at its point, and within those on a box about it.
    "declined": the recorder refused it. "caught": the record is wrong, and the comparison that
    precedes a proof refused it. "outside": the record is wrong, and a proof would have used it.
    """
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        kind, text, function, x, values = program(seed)
        try:
            formula = record(function)
            bounds = np.array([WINDOW.low, WINDOW.high])
            require_assumptions(formula.inputs[0].tape.assumptions, bounds)
        except CannotFollow:
            return kind, text, "declined"
        if _encloses(formula, x, values, np.random.default_rng(seed)):
            return kind, text, "inside"
        try:
            follow(function, vectorized=False, demanded=False)
        except CannotFollow:
            return kind, text, "caught"
        return kind, text, "outside"


def _encloses(formula, x, values, rng):
    """Up to the code's own rounding, which the width of the bounds at the point measures."""
    reach = 10 ** rng.uniform(-6, 0, (2, *x.shape)) * np.array([-1, 1])[:, None, None]
    boxes = np.stack([[x, x], x + reach], axis=-2)
    bounds, grade = enclose(formula.program(), boxes.reshape(2, 1, -1))
    low, high = bounds.reshape(2, -1, 2, POINTS)
    grade = grade.reshape(low.shape)
    values = values[:, None]
    width = np.nan_to_num(high - low, posinf=0)[:, :1]
    slack = (64 * width + 1e-12 * np.abs(values)).max(axis=0)
    inside = ((low - slack <= values) & (values <= high + slack) & (grade != UNDEFINED)).all(axis=0)
    may_be_undefined = ((grade >= PARTIAL) | np.isinf(low) | np.isinf(high)).any(axis=0)
    undefined = np.isnan(values[0])
    if (undefined & ~may_be_undefined).any():  # Floats may have overflowed on the way.
        may_be_undefined |= ~np.isfinite(formula(x)).all(axis=0)
    return np.where(undefined, may_be_undefined, inside).all()
