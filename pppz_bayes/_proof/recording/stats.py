"""The common distributions of `scipy.stats`, on symbols.

Their methods make arrays of their arguments and then test them, and have no protocol through which
a symbol could answer. So while a function is recorded, those methods make a detour through this
module, on which any call without symbols goes on as usual.
"""

from __future__ import annotations

import inspect
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

from .. import densities
from ..densities import Density, log_beta, pi
from ..tape import Term
from .real import REAL
from .symbols import (
    Symbol,
    as_symbol,
    cast,
    each,
    elementwise,
    follow_call,
    holds_symbols,
    plain,
    refuse,
    type_of,
)

_f = SimpleNamespace(**REAL)
_METHODS = {
    "rv_continuous": ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"),
    "rv_discrete": ("pmf", "logpmf", "cdf", "logcdf", "sf", "logsf"),
}


class Standard(NamedTuple):
    """A distribution with `loc` 0 and `scale` 1. Its functions take a value, then the shapes."""

    density: Callable[..., Density]
    cdf: Callable[..., Term]
    sf: Callable[..., Term]
    ppf: Callable[..., Term] | None = None


def _symmetric(density: Any, cdf: Any, ppf: Any = None) -> Standard:
    return Standard(density, cdf, lambda z, *shapes: cdf(-z, *shapes), ppf)


def _with_hazard(density: Any, cumulative_hazard: Any) -> Standard:
    return Standard(
        density,
        lambda *args: -_f.expm1(-cumulative_hazard(*args)),
        lambda *args: _f.exp(-cumulative_hazard(*args)),
    )


def _lognormal(z: Term, s: Term) -> Density:
    """With the square completed, so that it has bounds beside 0."""
    return Density(densities.normal(_f.log(z) / s + s).log() + s**2 / 2 - _f.log(s))


def _snedecor(z: Term, m: Term, n: Term) -> Density:
    rest = m / 2 * _f.log(m / n) - log_beta(m / 2, n / 2)
    return Density(rest, (z, m / 2 - 1), (1 + m * z / n, -(m + n) / 2))


def _laplace_cdf(z: Term) -> Term:
    return (_f.exp(_f.minimum(z, 0.0)) - _f.expm1(-_f.maximum(z, 0.0))) / 2


def _binomial(k: Term, n: Term, p: Term) -> Density:
    if k.parameter > n.parameter:
        return Density(p.tape.term(-math.inf))
    return Density(-_f.log(n + 1) - log_beta(k + 1, n - k + 1), (p, k), (1 - p, n - k))


def _at_least(k: Term, n: Term, p: Term) -> Term:
    """The chance of k successes or more in n trials."""
    if 0 < k.parameter <= n.parameter:
        return _f.betainc(k, n - k + 1, p)
    return p.tape.term(k.parameter <= 0)


_STANDARD = {
    "norm": _symmetric(densities.normal, _f.ndtr, _f.ndtri),
    "t": _symmetric(densities.student, lambda z, df: _f.stdtr(df, z)),
    "laplace": _symmetric(
        lambda z: Density(-_f.absolute(z) - z.tape.apply("log", 2)), _laplace_cdf
    ),
    "cauchy": _symmetric(
        lambda z: Density(-_f.log(pi(z)), (1 + z**2, z.tape.term(-1))),
        lambda z: _f.arctan(z) / pi(z) + 0.5,
    ),
    "logistic": _symmetric(
        lambda z: Density(-_f.softplus(z) - _f.softplus(-z)), _f.expit, _f.logit
    ),
    "uniform": Standard(lambda z: Density(0 * z), lambda z: z, lambda z: 1 - z),
    "expon": _with_hazard(lambda z: Density(-z), lambda z: z),
    "weibull_min": _with_hazard(lambda z, c: Density(_f.log(c) - z**c, (z, c - 1)), pow),
    "pareto": _with_hazard(
        lambda z, b: Density(_f.log(b), (z, -b - 1)), lambda z, b: b * _f.log(z)
    ),
    "gumbel_r": Standard(
        lambda z: Density(-z - _f.exp(-z)),
        lambda z: _f.exp(-_f.exp(-z)),
        lambda z: -_f.expm1(-_f.exp(-z)),
    ),
    "halfnorm": Standard(
        lambda z: Density(densities.normal(z).log() + z.tape.apply("log", 2)),
        lambda z: 1 - 2 * _f.ndtr(-z),
        lambda z: 2 * _f.ndtr(-z),
    ),
    "lognorm": Standard(
        _lognormal,
        lambda z, s: _f.ndtr(_f.log(z) / s),
        lambda z, s: _f.ndtr(-_f.log(z) / s),
        lambda q, s: _f.exp(s * _f.ndtri(q)),
    ),
    "gamma": Standard(
        densities.gamma, lambda z, a: _f.gammainc(a, z), lambda z, a: _f.gammaincc(a, z)
    ),
    "chi2": Standard(
        lambda z, df: Density(
            -z / 2 - _f.gammaln(df / 2) - z.tape.apply("log", 2), (z / 2, df / 2 - 1)
        ),
        lambda z, df: _f.chdtr(df, z),
        lambda z, df: _f.chdtrc(df, z),
    ),
    "invgamma": Standard(
        lambda z, a: Density(-1 / z - _f.gammaln(a), (z, -a - 1)),
        lambda z, a: _f.gammaincc(a, 1 / _f.absolute(z)),
        lambda z, a: _f.gammainc(a, 1 / _f.absolute(z)),
    ),
    "beta": Standard(
        densities.beta, lambda z, a, b: _f.betainc(a, b, z), lambda z, a, b: _f.betainc(b, a, 1 - z)
    ),
    "f": Standard(
        _snedecor,
        lambda z, m, n: _f.betainc(m / 2, n / 2, 1 - n / (n + m * z)),
        lambda z, m, n: _f.betainc(n / 2, m / 2, n / (n + m * z)),
    ),
    "poisson": Standard(
        lambda k, mu: densities.gamma(mu, k + 1),
        lambda k, mu: _f.gammaincc(k + 1, mu),
        lambda k, mu: _f.gammainc(k + 1, mu),
    ),
    "binom": Standard(
        _binomial,
        lambda k, n, p: _at_least(n - k, n, 1 - p),
        lambda k, n, p: _at_least(k + 1, n, p),
    ),
    "nbinom": Standard(
        lambda k, n, p: Density(-_f.log(n + k) - log_beta(n, k + 1), (p, n), (1 - p, k)),
        lambda k, n, p: _f.betainc(n, k + 1, p),
        lambda k, n, p: _f.betainc(k + 1, n, 1 - p),
    ),
}
# The logarithms of these have bounds where the functions themselves underflow.
_LOGARITHMS = {"ndtr": _f.log_ndtr, "expit": _f.log_expit, "exp": _f.positive}


def _on_symbols(method: str, signature: inspect.Signature, /, *args: Any, **options: Any) -> Any:
    bound = signature.bind(*args, **options)
    bound.apply_defaults()
    dist, x, rest, named = bound.arguments.values()
    usual: Any = getattr(sys.modules["scipy.stats"], dist.name, None)
    if type(dist) is not type(usual) or (dist.a, dist.b) != (usual.a, usual.b):
        refuse("a distribution that is not one of scipy.stats' own")
    names = [*(dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, rest)) | named
    *shapes, loc, scale = (given[name] for name in names)
    if method in ("ppf", "isf") and not holds_symbols([x, shapes]):
        quantile = getattr(dist, method)(x, *shapes)
        return each(partial(_of_terms, _rescaled), *map(plain, (quantile, loc, scale)))
    if dist.name not in _STANDARD:
        refuse(f"the distribution scipy.stats.{dist.name}")
    x, loc, *others = (cast(value, type_of(value)) for value in (x, loc, scale, *shapes))
    if method in ("ppf", "isf"):
        return each(partial(_of_terms, partial(_quantile, dist, method)), x, loc, *others)
    centred = elementwise("subtract", x, loc)
    return each(partial(_of_terms, partial(_probability, dist, method)), centred, *others)


def _of_terms(function: Callable[..., Term], *operands: Any) -> Symbol:
    symbols = [as_symbol(operand) for operand in operands]
    if any(symbol.imag_term is not None for symbol in symbols):
        refuse("a distribution of complex numbers")
    return Symbol(function(*[symbol.term for symbol in symbols]))


def _if_below(
    a: Term | float, b: Term | float, then: Term | float, otherwise: Term | float
) -> Term:
    """A choice by a < b, which is made at once between constants."""
    tape = (a if isinstance(a, Term) else b).tape  # type: ignore[union-attr]
    a, b = map(tape.term, (a, b))
    if a.name == b.name == "constant":
        return tape.term(then if a.parameter < b.parameter else otherwise)
    return a.apply("less", b).apply("where", then, otherwise)


def _if_positive(value: Term, *parameters: Term) -> Term:
    for parameter in parameters:
        value = _if_below(0, parameter, value, math.nan)
    return value


def _rescaled(z: Term, loc: Term, scale: Term) -> Term:
    return _if_positive(z * scale + loc, scale)


def _quantile(dist: Any, method: str, q: Term, loc: Term, scale: Term, *shapes: Term) -> Term:
    ppf = _STANDARD[dist.name].ppf
    if ppf is None:
        refuse(f"the quantiles of scipy.stats.{dist.name}")
    return _if_positive(
        _rescaled(ppf(q if method == "ppf" else 1 - q, *shapes), loc, scale), *shapes
    )


def _probability(dist: Any, method: str, centred: Term, scale: Term, *shapes: Term) -> Term:
    """A density or a distribution function, or its logarithm. As in SciPy, it is NaN for a
    parameter that is out of range, and constant outside the support."""
    is_log = method.startswith("log")
    kind = method.removeprefix("log")
    is_discrete = hasattr(dist, "pmf")
    z = centred / scale
    if is_discrete:
        counts = [z, *shapes[: dist.name == "binom"]]
        if not all(k.name == "constant" and k.parameter.is_integer() for k in counts):
            refuse(f"scipy.stats.{dist.name} with counts that are not fixed whole numbers")
        if (dist.name, method) == ("binom", "logcdf") and z.parameter >= shapes[0].parameter:
            refuse("scipy.stats.binom.logcdf at its end, where it does not check its parameters")
    nothing, everything = (-math.inf, 0.0) if is_log else (0.0, 1.0)
    below = everything if kind == "sf" else nothing
    above = everything if kind == "cdf" else nothing
    if z.name == "constant" and z.parameter < dist.a:
        value = z.tape.term(below)
    else:
        value = _within_support(_STANDARD[dist.name], kind, is_log, z, scale, shapes)
    if dist.a > -math.inf:
        value = _if_below(z, dist.a, below, value)
    if dist.b < math.inf:
        value = _if_below(dist.b, z, above, value)
    if not is_discrete:
        return _if_positive(value, scale, *shapes)
    if dist.name == "nbinom":
        value = _if_positive(value, *shapes)
    for shape in shapes:
        value = _if_below(shape, 0, math.nan, value + 0 * shape)  # The product passes NaN on.
    return value if dist.name == "poisson" else _if_below(1, shapes[-1], math.nan, value)


def _within_support(
    standard: Standard, kind: str, is_log: bool, z: Term, scale: Term, shapes: tuple[Term, ...]
) -> Term:
    if kind in ("pdf", "pmf"):
        density = standard.density(z, *shapes)
        return density.log() - _f.log(scale) if is_log else density.value() / scale
    value = getattr(standard, kind)(z, *shapes)
    if is_log and value.name in _LOGARITHMS:
        return _LOGARITHMS[value.name](*value.operands)
    return _f.log(value) if is_log else value


def _detour(*args: Any, _through: Any, **options: Any) -> Any:
    return _through(*args, **options)


def _through(usual: FunctionType, /, *args: Any, **options: Any) -> Any:
    if not holds_symbols([args, list(options.values())]):
        return usual(*args, **options)
    on_symbols = partial(_on_symbols, usual.__name__, inspect.signature(usual))
    what = f"scipy.stats' {usual.__name__} in a way that is not followed"
    return follow_call(what, on_symbols, usual, *args, **options)


@cache
def _methods() -> dict[FunctionType, FunctionType]:
    """Each method, and a copy of it as SciPy wrote it."""
    stats = sys.modules["scipy.stats"]
    methods = [vars(getattr(stats, base))[name] for base in _METHODS for name in _METHODS[base]]
    return {
        method: FunctionType(method.__code__, method.__globals__)
        for method in methods
        if not (method.__closure__ or method.__defaults__ or method.__kwdefaults__)
    }


_LOCK = threading.Lock()
_RECORDINGS: list[None] = []  # one for each that is under way, in any thread


@contextmanager
def following_stats() -> Iterator[None]:
    """The methods get other code, and not other names, so that `Phi = norm.cdf` is followed too."""
    if not hasattr(sys.modules.get("scipy.stats"), "rv_discrete"):
        yield
        return
    with _LOCK:
        _RECORDINGS.append(None)
        for method, usual in _methods().items():
            method.__kwdefaults__ = {"_through": partial(_through, usual)}
            method.__code__ = _detour.__code__
    try:
        yield
    finally:
        with _LOCK:
            _RECORDINGS.pop()
            for method, usual in () if _RECORDINGS else _methods().items():
                method.__code__ = usual.__code__
                method.__kwdefaults__ = None
