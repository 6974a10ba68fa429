"""Standard densities as terms, for `scipy.stats` and for the slopes of distribution functions."""

from __future__ import annotations

from .tape import Term, total

# Up to this exponent, a power neither overflows nor underflows where the density is of any size.
_MODERATE = 30


class Density:
    """exp(rest) times powers, each a pair of a base and an exponent."""

    def __init__(self, rest: Term, *powers: tuple[Term, Term]) -> None:
        self._rest = rest
        self._powers = [(base, exponent) for base, exponent in powers if not exponent.equals(0)]

    def log(self) -> Term:
        return total([self._rest, *(k * base.apply("log") for base, k in self._powers)])

    def value(self) -> Term:
        """Powers are kept where they can be, since they are regular at a base of 0."""
        if not all(k.name == "constant" and abs(k.parameter) <= _MODERATE for _, k in self._powers):
            return self.log().apply("exp")
        product = self._rest.apply("exp")
        for base, exponent in self._powers:
            product = product * base**exponent
        return product


def pi(x: Term) -> Term:
    """The number itself, whose bounds hold it, and not the float nearest to it."""
    return 4 * x.tape.apply("arctan", 1.0)


def log_beta(a: Term, b: Term) -> Term:
    return a.apply("gammaln") + b.apply("gammaln") - (a + b).apply("gammaln")


def normal(x: Term) -> Density:
    return Density(-0.5 * (x**2 + (2 * pi(x)).apply("log")))


def gamma(x: Term, a: Term) -> Density:
    return Density(-x - a.apply("gammaln"), (x, a - 1))


def beta(x: Term, a: Term, b: Term) -> Density:
    return Density(-log_beta(a, b), (x, a - 1), (1 - x, b - 1))


def student(x: Term, df: Term) -> Density:
    rest = -log_beta(df / 2, x.tape.term(0.5)) - df.apply("log") / 2
    return Density(rest, (1 + x**2 / df, -(df + 1) / 2))
