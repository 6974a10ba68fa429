"""A law whose density, simulator and intensity are the user's own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._compat import scan_has_every_derivative
from ..._core.calls.symbolic import Compiled, random_ancestors
from ..._core.checks import Array
from ..._core.doubts import InputWarning, warn
from ..._core.windows.window import Region
from ..._model.graphs import substitute
from ..integral.cells import tile_volumes
from ..observed import Observed
from ..predictor.predictor import Places, Predictor
from ..predictor.typical import typical_values
from .law import Arguments, Batch, Condition, Draws, Intensity, Law, Seen, Values
from .ruled import RuledIntensity

# More patterns than this are looped over, so that the graph does not grow with them. A loop that
# `sample_laplace` cannot differentiate is put off for longer.
_MOST_WRITTEN_OUT = {True: 4, False: 64}
# The sets of prior values at which the density is tried when the process is built.
_TRIED = 6
# One point's mass is measured at this many places, to about this share.
_SINGLES = 200
_MASS_ERROR = 0.05
# With no intensity to go by, a pattern is taken to fill this share of its capacity.
_USUAL_SHARE = 0.1


class MissingPiece(ValueError, NotImplementedError):
    """PyMC expects the second class of a variable that cannot be drawn."""


@dataclass
class Density:
    """`out` is the log-likelihood of `points` `(n, d)`, given one pattern's `parameters`."""

    points: TensorVariable
    parameters: list[TensorVariable]
    out: TensorVariable

    def __call__(self, points: Values, *parameters: TensorVariable) -> TensorVariable:
        given = [pt.as_tensor_variable(points), *parameters]
        return substitute(self.out, [self.points, *self.parameters], given)


class _Even(Intensity):
    """It spreads the births of `BirthDeath` evenly, when nothing better is known."""

    def log_at(self, places: Places) -> Array:
        return np.where(self.law.region.allows(places.x), 0.0, np.nan)

    def integral(self, tiles: Array | None = None) -> Array:
        return tile_volumes(self.law.region, np.ones(self.law.region.d, int))


class CustomLaw(Law):
    """Its parameters are the `n_given` of the user's, then whatever else `density` reads."""

    name = "CustomProcess"
    is_poisson = False
    holds_integral = False
    knows_its_size = False

    def __init__(
        self,
        region: Region,
        density: Density,
        n_given: int,
        random: Callable[..., Any] | None,
        predictor: Predictor | None,
    ) -> None:
        super().__init__(region, predictor)
        self.density = density
        self.n_given = n_given
        self.random = random
        self.core_ndims = {f"params[{i}]": v.ndim for i, v in enumerate(density.parameters)}
        self.parameters = tuple(self.core_ndims)
        self._order_axis = region.frame.time_axis or 0

    def conditions(self, parameters: Sequence[Values]) -> list[Condition]:
        return []

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        parameters = self.split(arguments)[0]
        own = [i for i, ndim in enumerate(self.batch_ndims(parameters)) if ndim]
        is_known = isinstance(x, np.ndarray)

        shared = [i for i in range(len(parameters)) if i not in own]
        for_all = [parameters[i] for i in shared]

        def of_pattern(rows: Values, n: Any, *values: TensorVariable) -> TensorVariable:
            rows = rows[:n]
            if not is_known:  # The rows of an unobserved pattern come in any order.
                rows = rows[pt.argsort(rows[:, self._order_axis])]
            return self.density(rows, *(values[i] for i in np.argsort(own + shared)))

        sizes = present.sum(axis=-1)
        if x.ndim == 2:
            if own:
                raise ValueError("There are parameters for each pattern. Give a pattern for each.")
            return of_pattern(x, sizes, *for_all), np.True_
        columns = [x.reshape((-1, x.shape[-2], self.region.d)), sizes.ravel()]
        for i in own:
            shape = parameters[i].shape
            core = [shape[j] for j in range(-self.density.parameters[i].ndim, 0)]
            columns.append(
                pt.broadcast_to(parameters[i], (*sizes.shape, *core)).reshape((-1, *core))
            )
        if is_known and sizes.size <= _MOST_WRITTEN_OUT[scan_has_every_derivative()]:
            each = pt.stack(
                [of_pattern(*(c[i] for c in columns), *for_all) for i in range(sizes.size)]
            )
        else:
            sequences = list(map(pt.as_tensor_variable, columns))
            each = pytensor.scan(
                of_pattern, sequences=sequences, non_sequences=for_all, return_updates=False
            )
        return each.reshape(sizes.shape, ndim=sizes.ndim), np.True_

    def doubt_density(self, data: Observed, parameters: Sequence[TensorVariable]) -> None:
        """Warn if it takes unsorted points to be sorted, or has no constant and must have one."""
        density = self.density
        compiled = Compiled([density.points, *density.parameters], [density.out], interpret=True)
        sizes = [x.shape[1] for x in data.patterns] or [0]
        i = int(np.argmax(sizes))
        typical = typical_values([*parameters, *self.inputs])[:_TRIED]
        tried = [self.split(self.of_pattern(data.shape, values, i))[0] for values in typical]

        def logp(rows: Array) -> Array:
            return np.array([compiled(rows, *values)[0] for values in tried])

        if sizes[i]:
            rows = data.patterns[i].T
            in_order = rows[np.argsort(rows[:, self._order_axis], kind="stable")]
            if not np.allclose(logp(rows), logp(in_order), rtol=1e-7, equal_nan=True):
                warn("order_matters", InputWarning, _ORDER_MATTERS)
        if not (tried and random_ancestors(parameters)):
            return
        try:
            of_none = logp(np.empty((0, self.region.d)))
        except (ValueError, IndexError):  # It was not written for an empty pattern.
            return
        if (of_none == 0).all():
            # So is the density of a given number of points, but then one point has a mass of 1.
            densities = np.exp([logp(x[None]) for x in self.region.spread(_SINGLES).T])
            masses = densities.mean(axis=0) * _Even(self, ()).total()
            if not np.mean(np.abs(masses - 1) < _MASS_ERROR) >= 0.5:
                warn("not_normalised", InputWarning, _NOT_NORMALISED)

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        if self.random is None:
            raise MissingPiece(
                "This CustomProcess cannot be drawn, since it has no random=. Give it "
                "random(rng, *params), or leave it out of the prior predictive with var_names=."
            )
        d = self.region.d
        drawn = self.random(rng, *arguments[: self.n_given])
        rows = self.region.coordinates(drawn).T if hasattr(drawn, "columns") else np.asarray(drawn)
        if rows.size == 0 or (d == 1 and rows.ndim == 1):
            rows = rows.reshape(-1, d)
        if rows.shape[1:] != (d,) or rows.dtype.kind not in "iuf":
            raise ValueError(
                f"random= must return one pattern as numbers of shape (n, {d}), with a row for "
                f"each point, but returned {rows.dtype} of shape {rows.shape}."
            )
        x = rows.T.astype(float)
        if len(outside := np.flatnonzero(~self.region.contains(x))):
            raise ValueError(
                f"random= drew {len(outside)} of {len(rows)} points outside the window (first: "
                f"{self.region.describe(x[:, outside[0]])}). Return only those inside it."
            )
        return x

    def start_batch(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        """Removing points from a possible pattern nearly always leaves a possible one."""
        if self.random is None:
            return [np.empty((self.region.d, 0))] * len(batch)
        return [x[:, : self.capacity] for x in self.draw_batch(rng, batch)]

    def typical(self, arguments: Arguments) -> Intensity:
        return (_Even if self.predictor is None else RuledIntensity)(self, arguments)

    def mean_size(self, arguments: Arguments, rng: np.random.Generator | None = None) -> float:
        if rng is not None:
            return self.draw_one(rng, arguments).shape[1]
        if self.predictor is None:
            return _USUAL_SHARE * self.capacity
        return super().mean_size(arguments)

    def given(
        self, seen: Sequence[Seen], draws: Sequence[Batch], rng: np.random.Generator
    ) -> Draws:
        if self.predictor is None:
            raise MissingPiece(
                "This needs the intensity of the CustomProcess. Give it log_intensity(s, *params)."
            )
        return super().given(seen, draws, rng)

    def tile_scores(
        self, seen: Sequence[Places], tile_of: Sequence[Array], batch: Batch, tiles: Array
    ) -> Array:
        raise MissingPiece(
            "The density of a CustomProcess does not split into tiles. For az.loo over whole "
            "patterns use pm.compute_log_likelihood; or use pz.score_held_out."
        )


_ORDER_MATTERS = (
    "logp changes when the observed points are sorted, and they are not in order. If it assumes "
    "that they are, sort them, or use pt.sort in it."
)
_NOT_NORMALISED = (
    "logp is 0 for an empty pattern whatever the parameters, so it seems to lack its normalising "
    "constant, such as minus the integral of the intensity. Without it the parameters cannot be "
    "fitted. Add it, or fix them at numbers."
)
