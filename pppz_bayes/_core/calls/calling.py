"""Ways to hand many points to a function that was written for one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..axes.frame import Frame
from ..checks import Array

# "together": points, and the parameters of their draws, share a trailing axis.
# "by_draw": many points with the parameters of one draw. "singly": one point a call.
Style = Literal["together", "by_draw", "singly"]

# Batched and single calls may order their sums differently, and so round differently.
_SAME_VALUE = 1e-9
# Within this share of the window, cancellation can leave 0.0: 1 - cos(x) is 0.0 up to x = 1e-8.
_BESIDE = 1e-6


@dataclass
class Smooth:
    """A function that is known to have no kink, jump or level stretch."""

    value: Callable[..., Any]
    with_gradient: Callable[..., Any]  # its one output, followed by the gradient

    def __call__(self, x: Array, /, **named: Array) -> Any:
        return self.value(x, **named)


@dataclass
class Call:
    """A function with its extra arguments. Arrays in `draws` have the draw as their last axis."""

    f: Callable[..., Any]
    args: tuple[Any, ...] = ()
    draws: Mapping[str, Array] = field(default_factory=dict)
    frame: Frame = field(default_factory=Frame)
    bounds: Array | None = None  # the window's, `(2,)` or `(p, 2)`

    def __call__(self, style: Style, points: Array, problem: Array) -> Array:
        """Values `(q, n)` at `points`, which are `(n,)` or `(p, n)`."""
        with np.errstate(all="ignore"):
            if style == "together":
                return self._many(points, problem)
            if style == "singly":
                return _side_by_side([self._one(x, i) for x, i in zip(points.T, problem)])
            order = np.argsort(problem, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(problem[order])) + 1)
            values = np.hstack([self._many(points[..., g], problem[g[0]]) for g in groups])
            return values[:, np.argsort(order)]

    def raw(self, x: Array, problem: Array | int) -> Any:
        """Whatever the function returns. It gets copies, so it may write to its arguments."""
        named = {name: value.take(problem, axis=-1) for name, value in self.draws.items()}
        return self.apply(x.copy(), named)

    def apply(self, x: Any, named: Mapping[str, Any]) -> Any:
        """The function at numbers or at PyTensor variables, in its window's frame."""
        if not self.frame:
            return self.f(x, *self.args, **named)
        with self.frame.active(x):
            return self.f(self.frame.named(x), *self.args, **named)

    def _one(self, x: Array, problem: int) -> Array:
        try:
            out = self.raw(x, problem)
        except Exception as error:
            if isinstance(error, OverflowError) or self._undefined_on_the_edge(error, x):
                return np.array([np.nan])
            error.add_note(f"Raised by your function at x = {x}. {_cure(error, x)}")
            raise
        return as_numbers(out)

    def _undefined_on_the_edge(self, error: Exception, x: Array) -> bool:
        """As with math.log(0) on (0, 1): the user did not mean the edge itself.

        Rounding can bring a point beside the edge on to it, as in 1 - exp(-x). A search also closes
        in on 0, and goes far towards an infinite end.
        """
        if self.bounds is None or not _is_arithmetic(error):
            return False
        for part in (np.real, np.imag) if np.iscomplexobj(self.bounds) else (np.real,):
            at, ends = part(np.asarray(x))[..., None], part(self.bounds)
            near = _BESIDE * np.nan_to_num(np.diff(ends), posinf=1)
            far_out = np.isinf(ends) & (at * np.sign(ends) > 1 / _BESIDE)
            if ((np.abs(at - ends) <= near) | (np.abs(at) <= near) | far_out).any():
                return True
        return False

    def _many(self, points: Array, problem: Array | int) -> Array:
        n = points.shape[-1]
        try:
            out = self.raw(points, problem)
        except (TypeError, ValueError) as error:
            error.add_note(
                f"Raised by your function when given {n} points at once. If it takes only one, "
                "pass vectorized=False."
            )
            raise
        if isinstance(out, (list, tuple)):
            alike = all(type(part) is np.ndarray and part.shape == (n,) for part in out)
            out = np.array(out) if alike else np.stack(np.broadcast_arrays(*out))
        out = _filled(out)
        if out.dtype.kind not in "biufc" or out.shape[-1:] != (n,):
            raise ValueError(
                f"Given {n} points on the last axis, the function returned shape {out.shape}, "
                f"not ({n},) or (outputs, {n}). Pass vectorized=False."
            )
        return out.reshape(-1, n)

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools use plain pickle, which cannot carry a lambda.
        import cloudpickle

        return _unpickle, (cloudpickle.dumps((type(self), vars(self))),)


def _is_arithmetic(error: Exception) -> bool:
    if isinstance(error, ArithmeticError) or "domain error" in str(error):
        return True
    # From Python 3.14, math says "expected a positive input" and the like.
    return isinstance(error, ValueError) and str(error).startswith("expected a ")


def _cure(error: Exception, x: Array) -> str:
    """The likeliest remedy for an error of the user's function at one point."""
    if isinstance(error, TypeError) and "positional argument" in str(error):
        bind = "Bind any further parameters, with args= or a lambda."
        if np.ndim(x):
            return f"It gets the whole point as one argument: write f(v), then x, y = v. {bind}"
        return bind
    if isinstance(error, IndexError) or "unpack" in str(error):
        if np.ndim(x):
            return f"A point is an array of {len(x)} coordinates, in the window's order."
        return "On this window a point is one number. For several variables, give a list of pairs."
    return "Return NaN where it is undefined."


def _unpickle(payload: bytes) -> Call:
    import cloudpickle

    kind, fields = cloudpickle.loads(payload)
    return kind(**fields)


def _filled(out: object) -> Array:
    """An array, with NaN for masked values."""
    if isinstance(out, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(out), np.nan, out.data)
    return np.asarray(out)


def as_numbers(out: Any) -> Array:
    """One call's return value as a flat numeric array."""
    try:
        values = _filled(out).ravel()
    except ValueError:
        values = np.concatenate([np.ravel(part) for part in out])
    if values.dtype == object and all(hasattr(v, "__complex__") for v in values):
        values = values.astype(complex)  # mpmath, Fraction, Decimal
        values = values if values.imag.any() else values.real
    if values.dtype.kind not in "biufc" or not values.size:
        raise TypeError(f"The function must return a number or a sequence of numbers, got {out!r}.")
    return values


def _side_by_side(columns: list[Array]) -> Array:
    """The values of single calls as `(q, n)`. A lone NaN says "undefined" for all q outputs."""
    q = max(map(len, columns))
    for short in (column for column in columns if len(column) < q):
        if len(short) > 1 or np.isfinite(short[0]):
            raise ValueError("The function must return the same number of values at every point.")
    return np.array([column if len(column) == q else column.repeat(q) for column in columns]).T


def agree(batched: Array, single: Array) -> bool:
    """Whether a batched call reproduced single calls, up to rounding."""
    if batched.shape != single.shape:
        return False
    if (batched == single).all():
        return True
    defined = np.isfinite(single)
    if (np.isfinite(batched) != defined).any():
        return False
    batched, single = np.where(defined, batched, 0.0), np.where(defined, single, 0.0)
    size = np.abs(single)
    typical = np.median(size, axis=1, keepdims=True)
    return bool((np.abs(batched - single) <= _SAME_VALUE * (size + typical)).all())
