"""The log density of a model's other variables, once the latent ones are integrated out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm

from .._core.checks import EPS, Array
from .._core.limits import blocks
from .conditional import Conditional, Newton
from .design import find_design
from .hessian.dense import find_dense
from .hessian.protocol import Factor, Structure
from .hessian.sparse import SparseStructure, find_pattern
from .joint import Joint
from .pooled import FieldBlocks
from .variables import Names, check_size, read_latent

# How near the latent mode must be, in standard deviations. The determinant errs by about as much.
_EXACT = 1e-9
_ROUGH = 3e-3
# Earlier modes from which a search may start.
_REMEMBERED = 100
# Newton's steps and the gradient take about this many factors' worth of work.
_FACTORS_AN_EVALUATION = 8
# The step of a central difference, in standard deviations.
_STEP = 1e-3


class Laplace:
    """Laplace's approximation to a `Joint`, one `z` at a time."""

    def __init__(self, joint: Joint, *, for_draws: bool = False) -> None:
        """`for_draws` asks for a dense factor, and for no more accuracy than draws can show."""
        self.joint = joint
        self._tolerance = _ROUGH if for_draws else _EXACT
        self.structure = _find_structure(joint, for_draws)
        self.design = None
        if isinstance(self.structure, SparseStructure):
            self.design = find_design(joint, self.structure)
        self._modes: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED)
        self._factor: Factor | None = None

    def at(
        self, z: Array, jacobian: bool = True, spares: Sequence[Array] = ()
    ) -> Conditional | None:
        """None where the model is undefined, or no start, the `spares` last, leads to a mode."""
        starts = [self.joint.u_start, *spares]
        if self._modes:
            distances = np.abs(np.array([earlier for earlier, _ in self._modes]) - z).sum(axis=1)
            starts.insert(0, self._modes[int(distances.argmin())][1])
        newton = Newton(self.joint, self.structure, z, jacobian, self._tolerance, self.design)
        for start in starts:
            try:
                found = newton.run(start, self._factor)
            except (np.linalg.LinAlgError, ZeroDivisionError):
                return None  # One of the model's own matrices has become singular.
            if found is not None:
                self._modes.append((found.z, found.mode))
                self._factor = found.factor
                return found
        return None

    def gradient(self, at: Conditional) -> tuple[Array, Array]:
        """The gradient of `log_marginal` in `z`, and how far the latent mean lies from the mode.

        The determinant moves with `z` directly, and through the mode. Its gradient in the
        latent values is also, to first order, what their skewness adds to their mean.
        """
        weights, variances = at.factor.trace_weights()
        point = (at.mode, at.z, at.jacobian)
        if self.design is not None:
            in_u, in_z = self.design.adjoint(*point, -weights / 2)
            shift = at.factor.solve(in_u) + at.remainder
            return in_z + self.design.mode_adjoint(*point, shift), shift
        nothing = np.zeros_like(at.mode)
        in_u = np.zeros_like(at.mode)
        in_z = np.zeros_like(at.z)
        for probe, weight in zip(at.factor.structure.probes, weights):
            more = self.joint.adjoint(*point, probe, np.array(0.0), nothing, -weight / 2, nothing)
            in_u = in_u + more[0]
            in_z = in_z + more[1]
        for more in at.factor.trace_remainder():
            in_u = in_u - more[0] / 2
            in_z = in_z - more[1] / 2
        shift = at.factor.solve(in_u) + at.remainder
        rest = self.joint.adjoint(*point, nothing, np.array(1.0), shift, nothing, -variances / 2)[1]
        return in_z + rest, shift


def _find_structure(joint: Joint, for_draws: bool) -> Structure:
    """Probe H near the initial point, but off it, where no term vanishes by symmetry."""
    rng = np.random.default_rng(0)
    n = len(joint.u_start)
    for spread in (0.1, 1e-3, 1e-6):
        u = joint.u_start + spread * rng.standard_normal(n)
        z = joint.z_start + spread * rng.standard_normal(len(joint.z_start))
        point = (u, z, np.array(1.0))
        if all(np.isfinite(part).all() for part in joint.hessian_product(*point, np.ones(n))):
            break
    else:
        raise ValueError(
            "The model's log density or its derivatives are not finite at the initial point. "
            "model.debug() shows where; give that variable an initval."
        )

    def product(v: Array) -> Array:
        return joint.hessian_product(*point, v)[2]

    if joint.fields or for_draws:
        fields = FieldBlocks(joint)
        fields_at = fields if fields.are_pooled else None
        return find_dense(product, n, fields(*point), rng, for_draws, fields_at)
    return SparseStructure(find_pattern(product, n, rng), [joint.slices[rv] for rv in joint.latent])


class Marginal:
    """The objective of `find_modes`, with the variables that `names` names integrated out.

    `z` holds the unconstrained values of `kept`, end to end. The latent variables' priors always
    count; the objective "likelihood" leaves out the others'.
    """

    def __init__(
        self,
        model: pm.Model,
        names: Names,
        objective: str,
        initial: Mapping[str, Array] | None = None,
    ) -> None:
        latent = read_latent(model, names)
        check_size(model, latent)
        self.joint = joint = Joint(model, latent, objective, initial)
        self.latent = joint.latent
        self.kept = joint.kept
        self.d = len(joint.z_start)
        with np.errstate(all="ignore"):
            self.laplace = Laplace(joint)
        # Roughly how many plain gradients one evaluation costs.
        self.cost = _FACTORS_AN_EVALUATION * self.laplace.structure.cost

    def __call__(self, z: Array, jacobian: bool = False) -> tuple[Array, Array]:
        """Values `(n,)` and gradients `(d, n)` at `(d, n)` points; NaN unless both are finite."""
        out = np.full((z.shape[1], len(z) + 1), np.nan)
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(np.isfinite(z).all(axis=0)):
                if (found := self.laplace.at(z[:, i], jacobian)) is not None:
                    out[i, 0] = found.log_marginal
                    out[i, 1:] = self.laplace.gradient(found)[0]
        out[~np.isfinite(out).all(axis=1)] = np.nan
        return out[:, 0], out[:, 1:].T

    def mode(self, z: Array) -> Array:
        """The most probable latent values, or NaN."""
        with np.errstate(all="ignore"):
            found = self.laplace.at(z, jacobian=False)
        return np.full_like(self.joint.u_start, np.nan) if found is None else found.mode


def variance_of(function: Callable[[Array], Array], at: Conditional) -> Array:
    """The variance of each entry of a function of the latent values, by the delta method.

    That takes a difference for each latent value. But an entry usually reads one block of them,
    and then all blocks can move at once, each with a random phase that makes no difference.
    """

    def total(groups: Array, amplitude: Array) -> Array:
        variance = np.zeros(())
        for block in blocks(groups.max() + 1, width=len(groups)):
            noise = amplitude[:, None] * (groups[:, None] == np.arange(block.start, block.stop))
            for move in _STEP * at.factor.from_white(noise).T:
                slope = np.abs(function(at.mode + move) - function(at.mode - move)) / (2 * _STEP)
                variance = variance + slope**2
        return variance

    n = len(at.mode)
    structure = at.factor.structure
    if isinstance(structure, SparseStructure) and 4 * structure.rank.max() < n:
        rank = structure.rank
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, n))
        first, second = (total(rank, np.cos(each)) + total(rank, np.sin(each)) for each in phases)
        rounding = (EPS * np.abs(function(at.mode)) / _STEP**2) ** 2
        if (np.abs(first - second) <= _STEP * first + rounding).all():
            return first
    return total(np.arange(n), np.ones(n))
