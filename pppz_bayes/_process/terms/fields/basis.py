"""The Hilbert-space basis of a Gaussian field: products of one sine for each axis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply, Op
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from ...._core.checks import Array
from ...._core.limits import blocks, refuse_past
from ...._core.windows.quadrature import grid
from ...._core.windows.window import Region
from ...._results.meaning import Meaning, is_reordered, of_frame, origin_moved, recorded
from .kernels import Kernel
from .whitening import Information, LayeredWhitening, Whitening

# Numbers or a graph: the basis computes with either.
Values: TypeAlias = Array | TensorVariable

# The most values of one axis's functions to hold: 1.2 GB.
MAX_VALUES = 150_000_000
# Numbers are summed in blocks of this many, which is 2 MB.
_IN_CACHE = 250_000
# Waves whose ends differ by this share of their span are the same: the 8,000th moves by 2%.
_SAME = 1e-6

_TRACING = ContextVar("tracing", default=False)


@dataclass(eq=False)
class Basis:
    """`m` sines along each axis, which vanish at `margin` beyond the window's bounds.

    A field with `dims=` has one *layer* for each label. Layers are the last axis of its
    coefficients, and of its values.
    """

    name: str
    region: Region
    margin: Array
    m: tuple[int, ...]
    kernel: Kernel
    usual: Array  # (d,): the prior's median length scale
    lengthscale: TensorVariable = None  # a graph `(d,)`
    layers: tuple[int, ...] = ()  # their number, if there are any
    dim: str | None = None  # theirs
    is_tied: bool = False  # whether they follow an AR(1)

    def whitening(self) -> Whitening:
        """The coordinates in which to sample the coefficients, before any event is known."""
        frequencies = [self.frequencies(axis) * length for axis, length in enumerate(self.usual)]
        kind = LayeredWhitening if self.layers else Whitening
        return kind(self, Information.none(frequencies, self.sides.prod()))

    @property
    def sides(self) -> Array:
        return self.region.width[:, 0] + 2 * self.margin

    @property
    def meaning(self) -> Meaning:
        """All that decides which function a set of coefficients stands for, but for their shape."""
        starts = self.region.low[:, 0] - self.margin
        return of_frame(self.region.frame) | {"spans": np.c_[starts, starts + self.sides].tolist()}

    def require_same(self, dataset: xr.Dataset, name: str) -> None:
        """Refuse draws of the coefficients `name` that were fitted on another basis."""
        if name not in dataset:
            return
        now = self.meaning
        then = now | recorded(dataset, name)
        shape = dataset[name].shape[2:]
        if is_reordered(then["axes"], now["axes"]):
            change = f"its axes were in the order {then['axes']}, and are now {now['axes']}"
        elif origin_moved(then, now):
            change = f"its window began at {then['origin']}, and now does at {now['origin']}"
        elif shape[: len(self.m)] != self.m or len(shape) != len(self.m + self.layers):
            change = f"their shape was {shape}, and m= and dims= now give {self.m + self.layers}"
        elif (_SAME * self.sides < np.abs(np.subtract(then["spans"], now["spans"])).T).any():
            before, after = (
                " by ".join(f"{low:.7g} to {high:.7g}" for low, high in meaning["spans"])
                for meaning in (then, now)
            )
            change = f"its waves spanned {before}, and now span {after}"
        else:
            return
        raise ValueError(
            f"The draws of {name!r} belong to another field than this model's: {change}. The waves "
            "follow from the field's window, m= and lengthscale= (or its prior). Give it those of "
            "the fit, or fit again."
        )

    def frequencies(self, axis: int) -> Array:
        return np.pi * np.arange(1, self.m[axis] + 1) / self.sides[axis]

    def variances(self, lengthscale: TensorVariable) -> TensorVariable:
        """The variances, of shape `m`, of the coefficients of a field with unit variance."""
        omega = grid([self.frequencies(axis) for axis in range(len(self.m))]).T
        density = self.kernel.covariance(lengthscale).power_spectral_density(omega)
        # The floor keeps gradients finite where the density underflows.
        return (density + 1e-16 * lengthscale.prod()).reshape(self.m)

    def share_held(self, lengthscale: TensorVariable) -> TensorVariable:
        """The field's mean variance over the window's bounds, as a share of its kernel's."""
        ends = zip(self.region.low[:, 0], self.region.high[:, 0])
        squares = [
            (self.sines(axis, np.linspace(*pair, 257)) ** 2).mean(axis=0)
            for axis, pair in enumerate(ends)
        ]
        due = self.kernel.covariance(lengthscale)(np.zeros((1, len(self.m))), diag=True)[0]
        return self.variances(lengthscale).ravel() @ grid(squares).prod(axis=0) / due

    def _offset(self, axis: int, x: Values) -> Values:
        """The distance from where an axis's functions begin, for coordinates in the window."""
        low = self.region.low[axis, 0]
        high = self.region.high[axis, 0]
        inside = abs(x - (low + high) / 2) <= (high - low) * (0.5 + 1e-9)
        message = (
            f"The field {self.name!r} was called outside its window, in which "
            f"{self.region.axis_labels[axis]} spans {low:.10g} to {high:.10g}. Give the field a "
            "window that covers the process and the places to predict."
        )
        if not isinstance(x, np.ndarray):
            x = CheckAndRaise(ValueError, message)(x, (inside | pt.isnan(x)).all())
        elif not (inside | np.isnan(x)).all():
            raise ValueError(message)
        return x[..., None] - (low - self.margin[axis])

    def sines(self, axis: int, x: Values) -> Values:
        """One axis's functions `(..., m)` at numeric or symbolic coordinates."""
        scale = (2 / self.sides[axis]) ** 0.5
        if not isinstance(x, np.ndarray):
            return pt.sin(self._offset(axis, x) * self.frequencies(axis)) * scale
        things = f"values of the basis of {self.name!r} along one axis, at {x.size:,} places,"
        refuse_past(MAX_VALUES, x.size * self.m[axis], things, "Use a smaller m=, or fewer places.")
        values = self._offset(axis, x) * self.frequencies(axis)
        np.sin(values, out=values)
        values *= scale
        return values

    def at(self, coefficients: Values, coordinates: Sequence[Values]) -> Values:
        return self.contract(coefficients, [self.sines(*pair) for pair in enumerate(coordinates)])

    def with_gradient(self, coefficients: Array, coordinates: Sequence[Array]) -> Array:
        """The field and its derivative along each axis, as `(1 + d, n)` numbers."""
        sines = []
        derivatives = []
        for axis, x in enumerate(coordinates):
            omega = self.frequencies(axis)
            # Powers of the longest wave cost far less than a sine and a cosine for each.
            longest = np.exp(1j * omega[0] * self._offset(axis, x))
            waves = np.broadcast_to(longest, (len(x), len(omega))).cumprod(axis=1)
            sines.append(np.ascontiguousarray(waves.imag))
            derivatives.append(waves.real * omega)
        factors = [sines, *([*sines[:i], s, *sines[i + 1 :]] for i, s in enumerate(derivatives))]
        values = np.array([self.contract(coefficients, along) for along in factors])
        return values * np.sqrt(2 / self.sides).prod()

    def contract(self, coefficients: Values, sines: Sequence[Values]) -> Values:
        """The field at points, from each axis's functions at them."""
        is_numeric = isinstance(coefficients, np.ndarray)
        layers = self.layers if coefficients.ndim > len(self.m) else ()
        if is_numeric and sines[0].ndim == 2:
            parts = blocks(len(sines[0]), coefficients[0].size, _IN_CACHE)
            if len(parts) > 1:
                values = [self.contract(coefficients, [s[rows] for s in sines]) for rows in parts]
                return np.concatenate(values)
        total = (np.dot if is_numeric else pt.dot)(sines[0], coefficients.reshape((self.m[0], -1)))
        for axis in range(1, len(self.m)):
            lead = [total.shape[i] for i in range(total.ndim - 1)]
            rest = int(np.prod(self.m[axis + 1 :] + layers))
            total = total.reshape((*lead, self.m[axis], rest))
            if isinstance(total, np.ndarray):
                total = (sines[axis][..., None, :] @ total)[..., 0, :]
            else:
                total = (total * sines[axis][..., None]).sum(axis=-2)
        if not layers:
            return total[..., 0]
        return (
            total if is_numeric else pt.specify_shape(total, (*[None] * (total.ndim - 1), *layers))
        )


def basis_of(model: pm.Model, rv: TensorVariable) -> Basis | None:
    """That of a variable which holds a field's coefficients."""
    transform = model.rvs_to_transforms.get(rv)
    return transform.basis if isinstance(transform, Whitening) else None


class Design:
    """A basis at fixed points. On those that form a grid, the field is a few small products."""

    def __init__(self, basis: Basis, coordinates: Sequence[Array]) -> None:
        self.basis = basis
        x = np.array(coordinates, float)
        on = np.ones(x.shape[1], bool)
        n = x.shape[1]
        for values in x:
            _, index, count = np.unique(values, return_inverse=True, return_counts=True)
            on &= count[index] >= max(n ** (1 - 1 / len(x)) / 8, 4)
        lines = [np.unique(values[on], return_inverse=True) for values in x]
        shape = [len(line) for line, _ in lines]
        if not 0 < np.prod(shape, dtype=float) <= 8 * on.sum():
            on[:] = False
            lines = []
            shape = [0]
        self.lines = [basis.sines(axis, line) for axis, (line, _) in enumerate(lines)]
        self.others = [basis.sines(axis, values[~on]) for axis, values in enumerate(x)]
        self.index = np.prod(shape) + np.cumsum(~on) - 1  # into the grid, followed by the others
        if lines:
            self.index[on] = np.ravel_multi_index([index for _, index in lines], shape)
        self.in_order = np.array_equal(self.index, np.arange(np.prod(shape) + (~on).sum()))

    def __call__(self, coefficients: Values) -> Values:
        """The field at the points, as numbers or as a graph."""
        xp = np if isinstance(coefficients, np.ndarray) else pt
        parts = []
        if self.lines:
            total = coefficients
            for sines in self.lines:  # Each product moves one axis from the front to the back.
                total = xp.dot(total.reshape((sines.shape[1], -1)).T, sines.T)
            layers = self.basis.layers
            parts.append(total.reshape((*layers, -1)).T if layers else total.ravel())
        if len(self.others[0]) or not parts:
            parts.append(self.basis.contract(coefficients, self.others))
        values = xp.concatenate(parts) if len(parts) > 1 else parts[0]
        return values if self.in_order else values[self.index]


def mean_functions(basis: Basis, coordinates: Sequence[Array]) -> Array:
    """The mean of every basis function over some points, flat."""
    letters = "abc"[: len(basis.m)]
    n = len(coordinates[0])
    formula = ",".join("n" + letter for letter in letters) + "->" + letters
    total = np.zeros(basis.m)
    for rows in blocks(n, max(basis.m)):
        sines = [basis.sines(axis, x[rows]) for axis, x in enumerate(coordinates)]
        total += np.einsum(formula, *sines, optimize=True)
    return total.ravel() / n


class FieldOp(Op):
    """Marks a field at one point while an intensity is traced."""

    __props__ = ("basis",)

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    def make_node(self, *inputs: Values) -> Apply:
        value = pt.tensor(dtype="float64", shape=self.basis.layers)
        return Apply(self, list(map(pt.as_tensor_variable, inputs)), [value])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(self.basis.at(inputs[0], inputs[1:]))


def is_tracing() -> bool:
    return _TRACING.get()


@contextmanager
def tracing() -> Iterator[None]:
    token = _TRACING.set(True)
    try:
        yield
    finally:
        _TRACING.reset(token)
