"""A Metropolis-Hastings step that adds, removes and moves the points of a latent pattern."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.traversal import ancestors

from ..._core.checks import Array, whole
from ..._core.padding import pad, unpad
from ..distributions.cluster import ClusterLaw
from ..distributions.cox import CoxLaw
from ..distributions.variable import is_pattern
from ..height.random_height import RandomHeight
from .moves import Sweep
from .parent_moves import ParentMoves
from .pattern_density import Brood, ByChildren, ByModel, Change

_MOST_CANDIDATES = 4096
# Parents are tightly tied to their rate, and to the number and scale of their children. So a step
# goes back and forth between them this many times, if those variables have this few entries.
_CYCLES, _MOST_TIED = 12, 8
MAX_PROPOSALS = 1_000_000


class BirthDeath(BlockedStep):
    """The step method for an unobserved pattern. ``pm.sample`` chooses it by itself.

    Each proposal is a birth, a death or a move, judged by the whole model's density. A birth is
    picked among uniform candidates in proportion to the intensity, so thin peaks are reached.
    The parents of a `ClusterProcess` get many more moves, compiled, with splits and merges,
    in turn with small steps on the variables that govern them.

    Parameters
    ----------
    vars : list, optional
        The pattern. By default, every unobserved pattern of the model.
    proposals : int, optional
        Proposals for each pattern in one step. By default about as many as it expects points,
        from 20 to 200. At most 1,000,000.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.PoissonProcess("x", lambda x: x, (0, 2))
    ...     step = pz.BirthDeath([x], proposals=50)
    """

    name = "birth_death"
    default_blocked = False
    stats_dtypes_shapes: dict[str, Any] = {"accept": (np.float64, []), "n_points": (np.int64, [])}

    _state_class = StepMethodState

    def __new__(cls, vars: Any = None, **kwargs: Any) -> Any:
        if vars is None:
            vars = [v for v in pm.modelcontext(kwargs.get("model")).free_RVs if is_pattern(v)]
        return super().__new__(cls, vars, **kwargs)

    def __init__(
        self,
        vars: Any = None,
        *,
        proposals: int | None = None,
        model: Any = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = False,
    ) -> None:
        if proposals is not None and (proposals := whole("proposals", proposals)) > MAX_PROPOSALS:
            raise ValueError(
                f"proposals={proposals:,} is over the limit of {MAX_PROPOSALS:,}. Use fewer."
            )
        model = pm.modelcontext(model)
        vars = [v for v in model.free_RVs if is_pattern(v)] if vars is None else vars
        self.vars = get_value_vars_from_user_vars(vars, model)
        rv = model.values_to_rvs[self.vars[0]]
        if len(self.vars) > 1 or not is_pattern(rv):
            raise ValueError(f"BirthDeath updates one point pattern at a time, not {vars}.")
        self.rng, self._law = get_random_generator(rng), rv.owner.op.law
        self._inputs = [v.name for v in model.value_vars]
        options = {"inputs": model.value_vars, "on_unused_input": "ignore", "point_fn": False}
        options |= compile_kwargs or {}

        broods, others = _dependants(model, rv)
        self._poisson = not isinstance(self._law, CoxLaw)
        factors = others + [rv] * (not self._poisson)
        self._logp = model.compile_fn(model.logp(factors), **options) if factors else None
        self._broods = [child.owner.op.law.height for child in broods]
        wanted = [
            *(v for child in broods for v in (child, *child.owner.inputs[3:])),
            *rv.owner.inputs[1:],
        ]
        self._arguments = model.compile_fn(model.replace_rvs_by_values(wanted), **options)

        point = initial_point or model.initial_point()
        batch, *arguments = self._arguments(*(point[name] for name in self._inputs))[
            3 * len(broods) :
        ]
        law, given = self._law, self._law.each(batch.shape, arguments)[0]
        size, values = max(law.mean_size(given), 1e-9), law.split(given)[1]
        heights = np.r_[
            law.height.numeric_rule(values)[0][0],
            law.height.numeric(law.region.spread(4096), values),
        ]
        peak = law.intensity(heights, given).max(initial=0)
        # Enough candidates that a few fall on the peaks.
        self._candidates = int(np.clip(3 * peak * law.region.volume / size, 1, _MOST_CANDIDATES))
        self._proposals, self._parent_moves = proposals, None
        self._tied: list[str] = []
        self._even = isinstance(law.height, RandomHeight) and not law.height.traced.axes
        self._somewhere = law.region.spread(1)
        self._height_somewhere = law.height.at(self._somewhere)
        if broods:
            even = self._even and not law.region.constrained
            self._parent_moves = ParentMoves(law.region, self._broods[0], even)
            self._tied = _tied_variables(model, [rv, *broods], point)
            self._joint = model.compile_fn(model.logp(), **options)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        return Competence.IDEAL if is_pattern(var) else Competence.INCOMPATIBLE

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        name = self.vars[0].name
        point = point | {key: np.array(point[key]) for key in (name, *self._tied)}
        values, accepted = [point[key] for key in self._inputs], []
        with np.errstate(all="ignore"):
            for cycle in range(_CYCLES if self._tied else 1):
                accepted += self._update(point[name], values, first=cycle == 0)
                if self._tied:
                    self._nudge([point[key] for key in self._tied], values)
        stats = {"accept": np.mean(accepted), "n_points": np.isfinite(point[name][..., 0]).sum()}
        return point, [stats]

    def _nudge(self, tied: list[Array], values: list[Array]) -> None:
        """A random-walk Metropolis step, in place, on each entry of the tied variables."""
        rng, now = self.rng, float(self._joint(*values))
        for value in tied:
            for i in np.ndindex(value.shape):
                old = value[i]
                value[i] += 10 ** rng.uniform(-1.3, -0.3) * rng.standard_normal()
                if (new := float(self._joint(*values))) > now - rng.standard_exponential():
                    now = new
                else:
                    value[i] = old

    def _update(self, padded: Array, values: list[Array], first: bool) -> list[float]:
        law = self._law
        given, broods = list(self._arguments(*values)), []
        for height in self._broods:
            children, mean, scale, *given = given
            x = children[np.isfinite(children[..., 0])] - height.shift
            broods.append(Brood(height, x, float(mean) * children[..., 0, 0].size, scale))
        batch, *arguments = given
        each = zip(np.ndindex(batch.shape), law.each(batch.shape, arguments))
        return [self._sweep(padded[index], own, broods, values, first) for index, own in each]

    def _sweep(
        self,
        padded: Array,
        given: list[Array],
        broods: list[Brood],
        values: list[Array],
        first: bool,
    ) -> float:
        """Update one pattern in place, and return the share of proposals accepted."""
        law, logp, x = self._law, self._logp, unpad(padded).T
        changes: list[Change] = [ByChildren(brood, x) for brood in broods]
        if logp is not None:
            changes.append(ByModel(padded, lambda: float(logp(*values)), not self._poisson))
        sweep = Sweep(x, law.region, self._intensity(given), self._poisson, changes, law.capacity)
        # The number of proposals must not depend on the pattern that they change.
        expected = (
            sweep.intensity(self._somewhere)[0] * law.region.volume
            if self._even
            else law.mean_size(given)
        )
        moves = self._parent_moves
        n = self._proposals or int(np.clip(expected, 20, 200))
        if moves is None or not len(broods[0].x):
            accepted = sweep.run(n, self._candidates, self.rng)
        else:
            if first and (not moves.plain or len(changes) > 1):
                sweep.run(n, self._candidates, self.rng)
            accepted = moves.run(sweep, broods[0], expected, self.rng)
        padded[:] = pad(sweep.x.T, law.region, law.capacity)
        return accepted

    def _intensity(self, given: list[Array]) -> Callable[[Array], Array]:
        law, values = self._law, self._law.split(given)[1]
        floor = 0 if self._poisson else 1e-300  # There it only guides births, and must be positive.
        if self._even:
            level = law.intensity(self._height_somewhere(values), given)
            return lambda x: level * law.region.allows(x) + floor
        return lambda x: law.intensity(law.height.numeric(x, values), given) + floor


def _dependants(model: Any, rv: Any) -> tuple[list[Any], list[Any]]:
    """The cluster processes of which `rv` is only the parents, and the other terms that read it."""

    def reads(graphs: Any) -> bool:
        return rv in set(ancestors(graphs, model.basic_RVs))

    broods, others = [], [term for term in model.potentials if reads([term])]
    for other in dict.fromkeys(model.basic_RVs):
        inputs = other.owner.inputs
        if (
            is_pattern(other)
            and isinstance(other.owner.op.law, ClusterLaw)
            and inputs[2] is rv
            and not reads(inputs[3:])
        ):
            broods.append(other)
        elif reads(inputs):
            others.append(other)
    return broods, others


def _tied_variables(model: Any, processes: list[Any], point: dict[str, Array]) -> list[str]:
    """The small continuous variables that are arguments of these processes."""
    arguments = [v for rv in processes for v in rv.owner.inputs[2:]]
    reached, names, entries = set(ancestors(arguments, model.basic_RVs)), [], 0
    for rv in model.free_RVs:
        name = model.rvs_to_values[rv].name
        if (
            rv in reached
            and rv.dtype == "float64"
            and entries + np.size(point[name]) <= _MOST_TIED
            and not is_pattern(rv)
        ):
            names.append(name)
            entries += np.size(point[name])
    return names


# PyMC's registry of the step methods that `pm.sample` may choose.
STEP_METHODS.append(BirthDeath)
