"""The mode of the latent values `u` for given `z`, by Newton's method, and the normal about it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.checks import EPS, Array
from .design import Design
from .hessian.protocol import Factor, Structure
from .joint import Joint

# Far from the mode, a step lowers a log-rate by only about 1.
_MOST_STEPS = 200
_MOST_HALVINGS = 60
# A structure that costs more products than this is not factored at every step: the last factor
# preconditions conjugate gradients instead.
_COSTLY = 30
# If they take more iterations than this, a new factor is cheaper.
_ITERATIONS = 25
# Where H is not positive definite, these multiples of its diagonal are added in turn.
_DAMPINGS = 10.0 ** np.arange(-3, 9)


class Local(NamedTuple):
    """The log density at `u`, its gradient, and the fields' prior precision."""

    u: Array
    value: float
    gradient: Array
    precision: Array
    weights: Array | None = None  # of the rows, if there is a `Design`


@dataclass
class Conditional:
    """Laplace's approximation to the latent values, given `z`."""

    z: Array
    jacobian: Array
    mode: Array
    logp: float  # the joint log density at the mode
    remainder: Array  # Newton's next step, too small to take
    factor: Factor
    precision: Array  # of the fields' prior
    information: Array  # the rest of H's diagonal

    @property
    def log_marginal(self) -> float:
        return self.logp + (len(self.mode) * np.log(2 * np.pi) - self.factor.log_det) / 2


class Newton:
    """The search at one `z`. It ends within `tolerance` standard deviations of the mode."""

    def __init__(
        self,
        joint: Joint,
        structure: Structure,
        z: Array,
        jacobian: bool,
        tolerance: float,
        design: Design | None = None,
    ) -> None:
        self._design = design
        self._joint = joint
        self._structure = structure
        self._z = np.array(z, float)
        self._jacobian = np.array(float(jacobian))
        self._tolerance = tolerance

    def run(self, start: Array, earlier: Factor | None) -> Conditional | None:
        """None if no proper maximum is reached. `earlier` is a factor from a nearby `z`."""
        here = self._at(start)
        costly = self._structure.cost > _COSTLY and self._design is None
        preconditioner = earlier if costly else None
        for _ in range(_MOST_STEPS):
            if here is None:
                return None
            step = (
                None if preconditioner is None else self._conjugate_gradients(here, preconditioner)
            )
            if step is None or self._is_negligible(here, step):
                preconditioner = factor = None  # Free their memory first.
                factor, information, proper = self._factor(here)
                if factor is None:
                    return None
                step = factor.solve(here.gradient)
                if self._is_negligible(here, step):
                    if not proper:
                        return None
                    logp = here.value + here.gradient @ step / 2
                    return Conditional(
                        self._z,
                        self._jacobian,
                        here.u,
                        logp,
                        step,
                        factor,
                        here.precision,
                        information,
                    )
                preconditioner = factor if costly else None
            here = self._advance(here, step)
        return None

    def _at(self, u: Array) -> Local | None:
        point = (u, self._z, self._jacobian)
        if self._design is None:
            probe = self._structure.first_probe
            value, gradient, _, precision = self._joint.hessian_product(*point, probe)
            local = Local(u, float(value), gradient, precision)
        else:
            value, gradient, weights = self._design.local(*point)
            local = Local(u, float(value), gradient, np.zeros_like(u), weights)
        return local if np.isfinite(local.value + local.gradient.sum()) else None

    def _product(self, here: Local, v: Array) -> Array:
        return self._joint.hessian_product(here.u, self._z, self._jacobian, v)[2]

    def _is_negligible(self, here: Local, step: Array) -> bool:
        """Within the tolerance, leaving out what is lost in the rounding of `u`."""
        felt = np.abs(step) > 8 * EPS * np.abs(here.u)
        return bool(abs(here.gradient @ (step * felt)) <= self._tolerance**2)

    def _factor(self, here: Local) -> tuple[Factor | None, Array, bool]:
        """A factor, the diagonal less the fields' prior, and whether H needed no damping."""
        product = partial(self._product, here)
        point = (here.u, self._z, self._jacobian)
        structure = self._structure.narrowed(product, here.precision, point)
        if self._design is None or here.weights is None:
            products = np.array([product(probe) for probe in structure.probes])
        else:
            products = self._design.products(self._z, here.weights)
        information = structure.diagonal(products)
        if np.isfinite(products).all():
            scale = np.abs(information + here.precision)
            scale[scale == 0] = 1
            for damping in [0, *_DAMPINGS]:
                try:
                    factor = structure.factor(products, here.precision + damping * scale)
                except np.linalg.LinAlgError:
                    continue
                return factor, information, not damping
        return None, information, False

    def _conjugate_gradients(self, here: Local, preconditioner: Factor) -> Array | None:
        """Newton's step to within a few percent; None if a new factor would be cheaper."""
        step = np.zeros_like(here.u)
        residual = here.gradient
        direction = preconditioner.solve(residual)
        size = first = residual @ direction
        for _ in range(_ITERATIONS):
            if size <= max(1e-3 * first, self._tolerance**2 / 10):
                return step
            image = self._product(here, direction) + here.precision * direction
            if not (curvature := direction @ image) > 0:
                return None
            step = step + size / curvature * direction
            residual = residual - size / curvature * image
            preconditioned = preconditioner.solve(residual)
            before = size
            size = residual @ preconditioned
            direction = preconditioned + size / before * direction
        return None

    def _advance(self, here: Local, step: Array) -> Local | None:
        """Halve the step until it gains, or loses no more than rounding can explain."""
        gain = here.gradient @ step
        noise = 1e-11 * (1 + abs(here.value))
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            there = self._at(here.u + share * step)
            if there is not None and there.value >= here.value + share * gain / 10 - noise:
                return there
        return None
