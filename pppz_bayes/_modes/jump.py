"""A Metropolis-Hastings step that jumps between the modes of a posterior."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from .._core.checks import Array
from .._model.draws import current_model
from .._model.flat import Layout
from .density import flat_view
from .mixture import Mixture
from .result import Modes

_MAPS = 2


def check_modes(modes: Any, layout: Layout, objective: str = "posterior") -> None:
    """Refuse modes that are not those of this model and objective."""
    if not isinstance(modes, Modes):
        raise TypeError(
            f"Expected the result of pz.find_modes, got {type(modes).__name__}. Pass other "
            "arguments by keyword."
        )
    if modes.objective != objective:
        raise ValueError(
            f"These are modes of the {modes.objective}, and this needs those of the {objective}. "
            f"Use pz.find_modes(objective={objective!r})."
        )
    names = [rv.name for rv in layout.rvs]
    if list(modes._free) != names or modes._components.centre.shape[1] != layout.d:
        raise ValueError(
            f"These modes are of another model: they have {list(modes._free)} "
            f"({modes._components.centre.shape[1]} parameters), and it has {names} ({layout.d}). "
            "Run pz.find_modes on this one."
        )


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
    rng : int or Generator, optional
        ``pm.sample`` replaces it with one from its `random_seed`.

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

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        # PyMC reads the first argument as the variables, and here it is always all of them.
        return super().__new__(cls, model=kwargs.get("model"))

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {"model": self._layout.model}

    def __init__(
        self, modes: Modes, *, model: Any = None, rng: Any = None, compile_kwargs: Any = None
    ) -> None:
        model = current_model(model)
        self._layout = layout = flat_view(model)
        check_modes(modes, layout)
        if not len(modes._components.mode):
            raise ValueError("There is no mode to jump to; see modes.improper. Use pm.sample.")
        self.vars, self.rng = layout.values, get_random_generator(rng)
        self._mixture = Mixture(modes._components, layout.wrap)
        self._log_aim, self._aim = np.log(self._mixture.aim), self._mixture.aim.cumsum()
        z, (logp,) = layout.of_vector([model.logp()])
        self._logp = compile_graph([z], logp, **(compile_kwargs or {}))
        self._logp.trust_input = True

    def _state(self, z: Array) -> tuple[Array, Array, Array, float]:
        """A point, its offsets from each mode, their log shares, and log(target / mixture)."""
        offsets = self._mixture.offsets(z[:, None])
        terms = self._log_aim + self._mixture.log_densities(offsets)[:, 0]
        mixture = np.logaddexp.reduce(terms)
        try:
            logp = float(self._logp(z)) if np.isfinite(z).all() else -np.inf
        except (np.linalg.LinAlgError, ZeroDivisionError):
            logp = -np.inf
        return z, offsets, terms - mixture, logp - mixture

    def _pick(self, cumulative: Array) -> int:
        return min(
            int(cumulative.searchsorted(self.rng.random() * cumulative[-1])), len(cumulative) - 1
        )

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        rng, chances = self.rng, []
        with np.errstate(all="ignore"):
            state = first = self._state(self._layout.flatten(point))
            for move in range(_MAPS + 1):
                _, offsets, shares, excess = state
                target = self._pick(self._aim)
                if move == _MAPS:
                    offset = self._mixture.standard(rng, 1)
                elif (source := self._pick(np.exp(shares).cumsum())) != target:
                    offset = offsets[source]
                else:
                    continue
                # A map keeps the offset, so its Jacobian, the shares and the aims cancel down to
                # the ratio of an independent draw from the mixture.
                proposed = self._state(self._mixture.place(target, offset)[:, 0])
                chances.append(
                    np.exp(min(proposed[3] - excess, 0)) if np.isfinite(proposed[3]) else 0.0
                )
                if rng.random() < chances[-1]:
                    state = proposed
        before, after = (self._mixture.mode[s[2].argmax()] for s in (first, state))
        stats = {"jump_accept": np.mean(chances), "jumped": before != after, "mode": after}
        return point if state is first else point | self._layout.unflatten(state[0]), [stats]
