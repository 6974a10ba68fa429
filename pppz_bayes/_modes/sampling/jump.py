"""A Metropolis-Hastings step that jumps between the modes of a posterior."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
from pymc.pytensorf import compile as compile_graph
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from ..._core.checks import Array, Seed
from ..._core.doubts import InputWarning, warn
from ..._model.draws import current_model
from ..._numerics.mixture import Mixture
from ..result import Modes
from ..reuse import STALE, are_current, check_modes
from ..target.density import flat_view, log_density
from ..target.problem import ModelLike, Point

# The proposals in a step that map the point between Gaussians, before one independent draw.
_MAPS = 2


class JumpState(NamedTuple):
    z: Array
    offsets: Array  # (components, d, 1), whitened
    log_shares: Array  # of each component in the mixture's density here
    log_ratio: float  # the log of the target's density over the mixture's


class ModeJump(BlockedStep):
    """A step method that jumps between modes. Use it after NUTS, as `sample_multimodal` does.

    A step tries twice to map the point from its mode's Gaussian onto another's, and once to draw
    it afresh from a heavy-tailed mixture. The Metropolis correction leaves the posterior exactly
    invariant, however poor the Gaussians or their weights.

    Its statistics are `jump_accept` (the mean acceptance probability), `jumped` (whether the mode
    changed) and `mode` (an index into ``modes.points``, or -1 beside an improper maximum).

    Parameters
    ----------
    modes : Modes
        From `find_modes`, on the same model.
    model : pymc.Model, optional
        By default the model in context.
    rng : int or numpy.random.Generator, optional
        ``pm.sample`` replaces it with one from its `random_seed`.
    compile_kwargs : dict, optional
        For PyTensor, as in ``pm.sample``.

    See Also
    --------
    sample_multimodal : NUTS and this step, set up for you.
    find_modes : The search for the modes.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
    ...     steps = [pm.NUTS(), pz.ModeJump(pz.find_modes(random_seed=0))]
    """

    name = "mode_jump"
    default_blocked = True
    _state_class = StepMethodState
    stats_dtypes_shapes: dict[str, Any] = {
        "jump_accept": (np.float64, []),
        "jumped": (bool, []),
        "mode": (np.int64, []),
    }

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # PyMC reads the first argument as the variables, and here it is always all of them.
        return super().__new__(cls, model=kwargs.get("model"))

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {"model": self._layout.model}

    def __init__(
        self,
        modes: Modes,
        *,
        model: ModelLike = None,
        rng: Seed = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        layout = flat_view(current_model(model))
        self._layout = layout
        check_modes(modes, layout)
        if not len(modes._components.mode):
            raise ValueError("There is no mode to jump to; see modes.improper. Use pm.sample.")
        self.vars = layout.values
        self.rng = get_random_generator(rng)
        self._mixture = Mixture(modes._components, layout.wrap)
        self._log_chances = np.log(self._mixture.aim)
        self._cumulative_chances = self._mixture.aim.cumsum()
        inputs, logp = log_density(layout, "posterior")
        self._compiled_logp = compile_graph(
            inputs, logp, on_unused_input="ignore", **(compile_kwargs or {})
        )
        self._compiled_logp.trust_input = True
        if not are_current(modes, layout, self._logp):
            warn(
                "stale_modes",
                InputWarning,
                f"{STALE}, so the jumps may miss the present ones. Search again.",
            )

    def _logp(self, z: Array, jacobian: bool = True) -> float:
        if not np.isfinite(z).all():
            return -np.inf
        try:
            return float(self._compiled_logp(z, np.array(float(jacobian))))
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return -np.inf

    def _state(self, z: Array) -> JumpState:
        offsets = self._mixture.offsets(z[:, None])
        terms = self._log_chances + self._mixture.log_densities(offsets)[:, 0]
        mixture = np.logaddexp.reduce(terms)
        return JumpState(z, offsets, terms - mixture, self._logp(z) - mixture)

    def _pick(self, cumulative: Array) -> int:
        index = cumulative.searchsorted(self.rng.random() * cumulative[-1])
        return min(int(index), len(cumulative) - 1)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Try the jumps from one point.

        Parameters
        ----------
        point : dict
            The values of the model's value variables.

        Returns
        -------
        point : dict
            Where the chain is afterwards.
        stats : list of dict
            This step's statistics.
        """
        rng = self.rng
        chances = []
        with np.errstate(all="ignore"):
            first = self._state(self._layout.flatten(point))
            state = first
            for move in range(_MAPS + 1):
                target = self._pick(self._cumulative_chances)
                if move == _MAPS:
                    offset = self._mixture.standard(rng, 1)
                elif (source := self._pick(np.exp(state.log_shares).cumsum())) != target:
                    offset = state.offsets[source]
                else:
                    continue
                # A map keeps the offset, so its Jacobian, the shares and the targets' chances
                # cancel down to the ratio of an independent draw from the mixture.
                proposed = self._state(self._mixture.place(target, offset)[:, 0])
                chance = np.exp(min(proposed.log_ratio - state.log_ratio, 0))
                chances.append(chance if np.isfinite(proposed.log_ratio) else 0.0)
                if rng.random() < chances[-1]:
                    state = proposed
        before = self._mixture.mode[first.log_shares.argmax()]
        after = self._mixture.mode[state.log_shares.argmax()]
        stats = {"jump_accept": np.mean(chances), "jumped": before != after, "mode": after}
        if state is not first:
            point = point | self._layout.unflatten(state.z)
        return point, [stats]
