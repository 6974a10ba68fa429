"""A Metropolis-Hastings step that adds, removes and moves the points of a latent pattern."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import DataClassState, dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.tensor import TensorVariable

from ..._compat import interpreted
from ..._core.checks import Array, Seed, whole
from ..._core.limits import refuse_past
from ..._core.padding import is_pattern, pad, unpad
from ..laws.cluster.law import ClusterIntensity
from ..laws.law import Arguments, Intensity
from ..predictor.predictor import Places
from .dependence import dependants, governing_variables
from .moves import Sweep
from .parent_moves import ParentMoves
from .pattern_density import TINY, CompiledTerms

MAX_PROPOSALS = 1_000_000
# By default a step makes as many proposals as it expects points, within these limits.
_FEWEST_USUAL = 20
_MOST_USUAL = 200
# A birth has enough candidates that about this many fall on the intensity's peaks, up to a limit.
_ON_PEAKS = 3
_MOST_CANDIDATES = 4096
# Places, besides the nodes of the integral, at which the highest intensity is looked for.
_PEAK_PROBES = 4096


@dataclass_state
class _State(StepMethodState):
    parent_moves: DataClassState | None


class BirthDeath(BlockedStep):
    """The step method for an unobserved pattern, which ``pm.sample`` chooses by itself.

    Each proposal is a birth, a death or a move, judged by the whole model's density. A birth is
    picked among uniform candidates in proportion to the intensity, so thin peaks are reached.
    The parents of a `ClusterProcess` get many more moves, compiled, with splits and merges,
    in turn with small steps on the variables that govern them.

    Parameters
    ----------
    vars : list of TensorVariable, optional
        The pattern. By default, every unobserved pattern of the model.
    proposals : int, optional
        Proposals for each pattern in one step. By default about as many as it expects points,
        from 20 to 200. At most 1,000,000.
    model : pymc.Model, optional
        By default the model in context.
    rng : int or numpy.random.Generator, optional
        The source of random numbers. ``pm.sample`` replaces it by one from its `random_seed`.
    initial_point : dict, optional
        Values of the variables at which the step sizes its proposals. By default the model's.
    compile_kwargs : dict, optional
        Options for compiling the model's density, such as `mode`.
    blocked : bool, default False
        Part of PyMC's interface for steps. Patterns are always updated one at a time.

    See Also
    --------
    ClusterProcess : A process whose parents are an unobserved pattern.
    count : The number of points in a pattern.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.PoissonProcess("x", lambda x: x, (0, 2))
    ...     step = pz.BirthDeath([x], proposals=50)
    """

    name = "birth_death"
    default_blocked = False
    stats_dtypes_shapes: dict[str, tuple[type, list[int]]] = {
        "accept": (np.float64, []),
        "n_points": (np.int64, []),
    }

    _state_class = _State

    def __new__(cls, vars: Sequence[TensorVariable] | None = None, **kwargs: Any) -> Self:
        if vars is None:
            vars = _latent_patterns(pm.modelcontext(kwargs.get("model")))
        return super().__new__(cls, vars, **kwargs)

    def __init__(
        self,
        vars: Sequence[TensorVariable] | None = None,
        *,
        proposals: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Mapping[str, Array] | None = None,
        compile_kwargs: Mapping[str, Any] | None = None,
        blocked: bool = False,
    ) -> None:
        self._proposals = None if proposals is None else whole("proposals", proposals)
        refuse_past(MAX_PROPOSALS, self._proposals or 0, "proposals", "Use fewer.")
        model = pm.modelcontext(model)
        vars = _latent_patterns(model) if vars is None else vars
        self.vars = get_value_vars_from_user_vars(vars, model)
        pattern = model.values_to_rvs[self.vars[0]]
        if len(self.vars) > 1 or not is_pattern(pattern):
            raise ValueError(f"BirthDeath updates one point pattern at a time, not {vars}.")
        self.rng = get_random_generator(rng)

        self._law = law = pattern.owner.op.law
        self._homogeneous = law.predictor is not None and law.predictor.is_level
        self._any_place = Places(law.region.spread(1))
        point = initial_point or model.initial_point()
        clusters, others = dependants(model, pattern)
        governing = governing_variables(model, [*clusters, pattern], point) if clusters else {}
        self._governing = list(governing)

        # Whether the pattern's own density is left out of the terms, to follow from its intensity.
        self._poisson = law.is_poisson and not clusters
        terms = [*clusters, *others] if self._poisson else [*clusters, *others, pattern]
        self._dtypes = {value.name: value.dtype for value in model.value_vars}
        options = {"inputs": model.value_vars, "on_unused_input": "ignore", "point_fn": False}
        options.update(compile_kwargs or {})
        self._logp = None
        if terms:
            self._logp = model.compile_fn(model.logp(None if governing else terms), **options)
        # The pattern's batch and arguments; then those of its first cluster process.
        wanted = [v for process in (pattern, *clusters[:1]) for v in process.owner.inputs[1:]]
        self._n_own = len(pattern.owner.inputs) - 1
        self._arguments = model.compile_fn(model.replace_rvs_by_values(wanted), **options)

        # Checking the inputs would cost as much as the density of a small model does.
        for function in filter(None, (self._logp, self._arguments)):
            function.trust_input = True

        values = self._values(point)
        if initial_point and self._logp is not None and not np.isfinite(self._logp(*values)):
            raise ValueError(
                f"The model has no density where chains start. Give {pattern.name!r} an initval= "
                "with points that make the data possible, such as one at each observed point; or "
                "add a small background to a kernel with a hard edge. model.point_logps() shows "
                "which term is at fault."
            )
        given = next(iter(self._read(values).values()))
        self._candidates = self._candidates_needed(given)

        self.parent_moves: ParentMoves | None = None
        if clusters:
            children = model.replace_rvs_by_values(clusters[:1])[0]
            self._children = model.compile_fn(children, **options | {"mode": interpreted()})
            entries = [
                sets for name, sets in governing.items() for _ in range(np.size(point[name]))
            ]
            has_others = len(clusters) + len(others) > 1
            self.parent_moves = ParentMoves(law, clusters[0].owner.op.law, entries, has_others)
            # The compiled chain knows no other term, and steps over thin peaks of an intensity.
            if not (has_others or self._proposals):
                is_level = self.parent_moves.is_level(law.typical(given))
                self._proposals = 0 if is_level else _FEWEST_USUAL

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        """Tell ``pm.sample`` that this step is the one for point patterns.

        Parameters
        ----------
        var : TensorVariable
            A free variable of a model.
        has_grad : bool
            Whether the density has a gradient in it, which this step does not need.

        Returns
        -------
        pymc.step_methods.compound.Competence
            Ideal for a pattern, and incompatible otherwise.

        See Also
        --------
        pymc.sample : Gives each variable to the most competent step.

        Examples
        --------
        >>> pz.BirthDeath.competence(pm.Normal.dist(), True).name
        'INCOMPATIBLE'
        """
        return Competence.IDEAL if is_pattern(var) else Competence.INCOMPATIBLE

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[dict[str, float]]]:
        """Make one step of the chain.

        Parameters
        ----------
        point : dict
            The value of each free variable. It is not changed.

        Returns
        -------
        point : dict
            The new values.
        stats : list of dict
            One entry: the share of proposals accepted, `accept`, and the count, `n_points`.

        See Also
        --------
        pymc.sample : Calls this once for each draw.

        Examples
        --------
        >>> with pm.Model() as model:
        ...     x = pz.PoissonProcess("x", lambda x: x, (0, 2))
        ...     point, stats = pz.BirthDeath(rng=0).step(model.initial_point())
        >>> sorted(stats[0])
        ['accept', 'n_points']
        """
        name = self.vars[0].name
        # These copies are changed in place, so `values` always holds the present state.
        point = point | {key: np.array(point[key], float) for key in (name, *self._governing)}
        values = self._values(point)
        with np.errstate(all="ignore"):
            accepted = self._move_parents(point, values)
            if self._proposals != 0 or not accepted:
                for index, given in self._read(values).items():
                    accepted.append(self._update(point[name][index], given, values))
        n_points = np.isfinite(point[name][..., 0]).sum()
        return point, [{"accept": np.mean(accepted), "n_points": n_points}]

    def reset_tuning(self) -> None:
        """Forget the lengths of moves that tuning has found. ``pm.sample`` calls this.

        See Also
        --------
        BirthDeath.stop_tuning : Keep them from now on.

        Examples
        --------
        >>> with pm.Model():
        ...     x = pz.PoissonProcess("x", lambda x: x, (0, 2))
        ...     pz.BirthDeath().reset_tuning()
        """
        if self.parent_moves is not None:
            self.parent_moves.reset_tuning()

    def stop_tuning(self) -> None:
        """Keep the lengths of moves as they are. ``pm.sample`` calls this.

        See Also
        --------
        BirthDeath.reset_tuning : Start again.

        Examples
        --------
        >>> with pm.Model():
        ...     x = pz.PoissonProcess("x", lambda x: x, (0, 2))
        ...     pz.BirthDeath().stop_tuning()
        """
        if self.parent_moves is not None:
            self.parent_moves.tune = False

    def _values(self, point: Mapping[str, Array]) -> list[Array]:
        return [np.asarray(point[name], dtype) for name, dtype in self._dtypes.items()]

    def _read(self, values: list[Array]) -> dict[tuple[int, ...], Arguments]:
        """The law's arguments at these values, by each pattern's index."""
        batch, *arguments = self._arguments(*values)[: self._n_own]
        return dict(zip(np.ndindex(batch.shape), self._law.each(batch.shape, arguments)))

    def _move_parents(self, point: dict[str, Array], values: list[Array]) -> list[float]:
        """The share of moves accepted, if the pattern is the parents of any children."""
        moves = self.parent_moves
        logp = self._logp
        if moves is None or logp is None:
            return []
        children = np.hstack(moves.law.unstack(self._children(*values))).T.copy()
        if not len(children):
            return []

        def read() -> tuple[Intensity, list[ClusterIntensity]]:
            outputs = self._arguments(*values)
            own = self._law.of_pattern((), outputs[1 : self._n_own], 0)
            batch, *arguments = outputs[self._n_own :]
            each = (moves.law.of_pattern(batch.shape, arguments, i) for i in range(batch.size))
            return self._law.typical(own), [moves.law.typical(given) for given in each]

        variables = [point[key] for key in self._governing]
        numbers = [v[(*index, ...)] for v in variables for index in np.ndindex(v.shape)]
        padded = point[self.vars[0].name]
        return [moves.run(padded, numbers, children, read, lambda: float(logp(*values)), self.rng)]

    def _candidates_needed(self, given: Arguments) -> int:
        """How many candidates a birth needs, for a few to fall on the intensity's peaks."""
        law = self._law
        intensity = law.typical(given)
        peak = max(intensity.peak(), intensity.at(Places(law.region.spread(_PEAK_PROBES))).max())
        peak_over_mean = peak * law.region.volume / max(intensity.total(), 1e-9)
        return int(np.clip(_ON_PEAKS * peak_over_mean, 1, _MOST_CANDIDATES))

    def _update(self, padded: Array, given: Arguments, values: list[Array]) -> float:
        """Update one pattern in place, and return the share of proposals accepted."""
        law = self._law
        logp = self._logp
        x = unpad(padded).T
        terms = None
        if logp is not None:
            terms = CompiledTerms(padded, lambda: float(logp(*values)), not self._poisson)
        sweep = Sweep(x, law.region, self._intensity(given), self._poisson, terms, law.capacity)

        # The number of proposals must not depend on the pattern that they change.
        if self._homogeneous and law.is_poisson:
            expected = sweep.intensity(self._any_place.x)[0] * law.region.volume
        else:
            expected = law.mean_size(given)
        proposals = self._proposals or int(np.clip(expected, _FEWEST_USUAL, _MOST_USUAL))
        accepted = sweep.run(proposals, self._candidates, self.rng)
        padded[:] = pad(sweep.x.T, law.region, law.capacity)
        return accepted

    def _intensity(self, given: Arguments) -> Callable[[Array], Array]:
        """The pattern's intensity under these arguments, as a function of places `(d, n)`."""
        law = self._law
        intensity = law.typical(given)
        # Unless the law is Poisson, the intensity only guides births, and must be positive.
        floor = 0 if self._poisson else TINY
        if self._homogeneous:
            level = intensity.at(self._any_place)
            return lambda x: level * law.region.allows(x) + floor
        return lambda x: intensity.at(Places(x)) + floor


def _latent_patterns(model: pm.Model) -> list[TensorVariable]:
    return [variable for variable in model.free_RVs if is_pattern(variable)]


# PyMC's registry of the step methods that `pm.sample` may choose.
STEP_METHODS.append(BirthDeath)
