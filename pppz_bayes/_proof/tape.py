"""A list of operations on real numbers, in which each distinct operation stands once."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, NoReturn

_ARITHMETIC = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
}
_NO_LIMIT = {"minimum": math.inf, "maximum": -math.inf}


class CannotFollow(TypeError):
    """The function does something that a list of operations cannot hold."""


class Term:
    """One operation and its operands. `parameter` is a constant's value, an input's row, or the
    order of a power or of a special function."""

    __slots__ = ("depth", "index", "name", "operands", "parameter", "tape")

    def __init__(self, tape: Tape, name: str, operands: tuple[Term, ...], parameter: float) -> None:
        self.tape = tape
        self.name = name
        self.operands = operands
        self.parameter = parameter
        self.index = len(tape)
        self.depth: int = 1 + max([term.depth for term in operands]) if operands else 0

    def equals(self, number: float) -> bool:
        """Whether this is that constant."""
        return self.name == "constant" and self.parameter == number

    def apply(self, name: str, *others: Term | float, parameter: float = 0.0) -> Term:
        """The operation `name` with this term as its first operand."""
        return self.tape.apply(name, self, *others, parameter=parameter)

    def __add__(self, other: Term | float) -> Term:
        return self.tape.apply("add", self, other)

    def __sub__(self, other: Term | float) -> Term:
        return self.tape.apply("subtract", self, other)

    def __rsub__(self, other: float) -> Term:
        return self.tape.apply("subtract", other, self)

    def __mul__(self, other: Term | float) -> Term:
        return self.tape.apply("multiply", self, other)

    def __truediv__(self, other: Term | float) -> Term:
        return self.tape.apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Term:
        return self.tape.apply("divide", other, self)

    def __neg__(self) -> Term:
        return self.tape.apply("negative", self)

    def __pow__(self, exponent: Term | float) -> Term:
        exponent = self.tape.term(exponent)
        n = exponent.parameter
        if exponent.name != "constant" or not n.is_integer():
            return self.apply("sqrt") if exponent.equals(0.5) else self.apply("power", exponent)
        if n < 0:
            return 1 / self**-n
        if n < 2:
            return self if n else self.tape.term(1.0)
        return self.apply("whole_power", parameter=n)

    __radd__ = __add__
    __rmul__ = __mul__


class Assumption(NamedTuple):
    """The record is the code only while a term stays in this range. `what` names that code."""

    term: Term
    low: float
    high: float
    what: str


class Tape:
    """The terms so far. It refuses to grow past `limit` of them, or past `depth` in a row."""

    def __init__(self, limit: int, depth: float = math.inf) -> None:
        self.limit = limit
        self.depth = depth
        self.assumptions: list[Assumption] = []
        self.has_python_root = False  # whether `**` of a single number may take a root
        self.refusal: str | None = None  # kept, since the user's code may catch the exception
        self._terms: dict[tuple[str, tuple[Term, ...], float], Term] = {}

    def __len__(self) -> int:
        return len(self._terms)

    @property
    def terms(self) -> list[Term]:
        return list(self._terms.values())

    def assume(self, term: Term, low: float, high: float, what: str) -> None:
        if term.name != "constant":
            self.assumptions.append(Assumption(term, low, high, what))
        elif not low <= term.parameter <= high:
            self.refuse(what)

    def spoil(self, what: str) -> None:
        """Note the first cause. `what` completes the sentence "f uses ..."."""
        self.refusal = self.refusal or what

    def refuse(self, what: str) -> NoReturn:
        self.spoil(what)
        raise CannotFollow(self.refusal)

    def require_room(self, terms: int) -> None:
        if len(self._terms) + terms > self.limit:
            self.refuse(f"more than {self.limit:,} operations")

    def input(self, row: int) -> Term:
        return self._entry("input", (), float(row))

    def term(self, value: Term | float) -> Term:
        """A term as it is, or a number as a constant."""
        return value if isinstance(value, Term) else self._entry("constant", (), float(value))

    def apply(self, name: str, *operands: Term | float, parameter: float = 0.0) -> Term:
        terms = tuple([self.term(operand) for operand in operands])
        if name in _ARITHMETIC:
            simpler = self._simplified(name, *terms)
            if simpler is not None:
                return simpler
        if name == "negative" and terms[0].name == "constant":
            return self.term(-terms[0].parameter)
        if name in _NO_LIMIT and terms[1].equals(_NO_LIMIT[name]):
            return terms[0]
        if name in ("add", "multiply") and terms[0].index > terms[1].index:
            terms = terms[::-1]
        return self._entry(name, terms, parameter)

    def _simplified(self, name: str, a: Term, b: Term) -> Term | None:
        """Only what is exact. 0 * a stays, since it is undefined wherever `a` is."""
        if name == "multiply" and a is b:
            return a**2  # Its bounds know that the two factors are one number.
        if name == "multiply" and a.name == "divide" and a.operands[1] is b and b.name == "exp":
            bessel = a.operands[0]  # PyTensor scales these, and then scales them back.
            if bessel.name in ("iv", "kv") and bessel.operands[0] in b.operands[0].operands:
                return bessel
        neutral = 0 if name in ("add", "subtract") else 1
        if b.equals(neutral):
            return a
        if a.equals(neutral) and name in ("add", "multiply"):
            return b
        if a.name == b.name == "constant" and not b.equals(0):
            x = a.parameter
            y = b.parameter
            operation = _ARITHMETIC[name]
            result = operation(x, y)
            finite = math.isfinite(x) and math.isfinite(y) and math.isfinite(result)
            if finite and operation(Fraction(x), Fraction(y)) == result:
                return self.term(result)
        return None

    def _entry(self, name: str, operands: tuple[Term, ...], parameter: float) -> Term:
        key = (name, operands, parameter)
        term = self._terms.get(key)
        if term is None:
            self.require_room(1)
            term = Term(self, name, operands, parameter)
            if term.depth > self.depth:
                self.refuse(f"more than {self.depth:,} operations in a row")
            self._terms[key] = term
        return term


def ancestors(outputs: Iterable[Term]) -> list[Term]:
    """The outputs and all that they depend on, each after its operands."""
    seen = set(outputs)
    waiting = list(seen)
    while waiting:
        for operand in waiting.pop().operands:
            if operand not in seen:
                seen.add(operand)
                waiting.append(operand)
    return sorted(seen, key=operator.attrgetter("index"))


def total(terms: Sequence[Term]) -> Term:
    """The sum of one term or more."""
    return sum(terms[1:], terms[0])
