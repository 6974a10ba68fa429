"""A Metropolis-Hastings step that adds, removes and moves the points of a latent pattern."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from .._core.checks import Array, whole
from .._core.padding import pad, unpad
from .distribution import PatternRV

_MOST_CANDIDATES = 4096


class BirthDeath(BlockedStep):
    """The step method for an unobserved pattern. ``pm.sample`` chooses it by itself.

    Each proposal is a birth, a death or a move, judged by the whole model's density. A birth is
    picked among uniform candidates in proportion to the intensity, so thin peaks are reached.

    Parameters
    ----------
    vars : list, optional
        The pattern. By default, every unobserved pattern of the model.
    proposals : int, optional
        Proposals for each pattern in one step. By default about as many as it has points at the
        start, from 20 to 200.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.PoissonProcess("x", lambda x: x, (0, 2))
    ...     step = pz.BirthDeath([x], proposals=50)
    """

    name = "birth_death"
    default_blocked = False
    stats_dtypes_shapes: dict[str, Any] = {"accept": (np.float64, []), "n_points": (np.int64, [])}

    def __new__(cls, vars: Any = None, **kwargs: Any) -> Any:
        if vars is None:
            vars = [v for v in pm.modelcontext(kwargs.get("model")).free_RVs if _is_pattern(v)]
        return super().__new__(cls, vars, **kwargs)

    def __init__(
        self, vars: Any = None, *, proposals: int | None = None, model: Any = None, rng: Any = None,
        initial_point: Any = None, compile_kwargs: Any = None, blocked: bool = False,
    ) -> None:  # fmt: skip
        model = pm.modelcontext(model)
        vars = [v for v in model.free_RVs if _is_pattern(v)] if vars is None else vars
        self.vars = get_value_vars_from_user_vars(vars, model)
        rv = model.values_to_rvs[self.vars[0]]
        if len(self.vars) > 1 or not _is_pattern(rv):
            raise ValueError(f"BirthDeath updates one point pattern at a time, not {vars}.")
        self.rng = get_random_generator(rng)
        self._law = law = rv.owner.op.law
        self._inputs = [v.name for v in model.value_vars]
        options = {"inputs": model.value_vars, "on_unused_input": "ignore", "point_fn": False}
        options |= compile_kwargs or {}
        self._logp = model.compile_fn(model.logp(), **options)
        self._arguments = model.compile_fn(
            model.replace_rvs_by_values(rv.owner.inputs[1:]), **options
        )

        point = initial_point or model.initial_point()
        batch, *arguments = self._arguments(*(point[name] for name in self._inputs))
        given = law.each(batch.shape, arguments)[0]
        size = max(law.mean_size(given), 1e-9)
        peak = law.intensity(law.height.numeric_rule(law.split(given)[1])[0], given).max(initial=0)
        # Enough candidates that a few fall on the peaks.
        self._candidates = int(np.clip(3 * peak * law.region.volume / size, 1, _MOST_CANDIDATES))
        self._proposals = whole("proposals", proposals or int(np.clip(size, 20, 200)))

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        return Competence.IDEAL if _is_pattern(var) else Competence.INCOMPATIBLE

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        name = self.vars[0].name
        padded = point[name].copy()
        point = {**point, name: padded}
        values = [point[name] for name in self._inputs]
        batch, *arguments = self._arguments(*values)
        accepted = [
            self._sweep(padded[index], given, lambda: float(self._logp(*values)))
            for index, given in zip(np.ndindex(batch.shape), self._law.each(batch.shape, arguments))
        ]
        return point, [{"accept": np.mean(accepted), "n_points": np.isfinite(padded[..., 0]).sum()}]

    def _sweep(self, padded: Array, given: list[Array], logp: Callable[[], float]) -> float:
        """Update one pattern in place, and return the share of proposals accepted."""
        law, region, rng, tries = self._law, self._law.region, self.rng, self._candidates

        def guide(x: Array) -> Array:
            # Any positive function would be valid here; the intensity makes births likely to last.
            return law.intensity(law.height.numeric(x, law.split(given)[1]), given) + 1e-300

        x, current, accepted = unpad(padded), logp(), 0
        candidates = region.uniform(rng, self._proposals * tries)
        weights = guide(np.hstack([candidates, x]))
        weights, own = (
            weights[: candidates.shape[1]].reshape(-1, tries),
            weights[candidates.shape[1] :],
        )
        for k, (kind, u, v) in enumerate(rng.random((self._proposals, 3))):
            n, w = x.shape[1], weights[k]
            # The density is of ordered lists, so a birth and its death both choose a position.
            if kind < 0.4:
                i, total = int(u * (n + 1)), w.cumsum()
                j = min(int(np.searchsorted(total, v * total[-1])), tries - 1)
                new, new_own = (
                    np.insert(x, i, candidates[:, k * tries + j], axis=1),
                    np.insert(own, i, w[j]),
                )
                log_ratio = np.log(region.volume * total[-1] / tries) - np.log(w[j])
            elif n == 0:
                continue
            elif kind < 0.8:
                i = int(u * n)
                new, new_own = np.delete(x, i, axis=1), np.delete(own, i)
                log_ratio = np.log(own[i]) - np.log(region.volume * (w[1:].sum() + own[i]) / tries)
            else:
                i, new, new_own, log_ratio = int(u * n), x.copy(), own.copy(), 0.0
                new[:, i] += region.width[:, 0] * 10 ** (-3 * v - 0.5) * rng.normal(size=region.d)
                if not region.contains(new[:, [i]])[0]:
                    continue
                new_own[i] = guide(new[:, [i]])[0]
            padded[:] = pad(new, region, law.capacity)
            proposed = logp()
            if -rng.exponential() < proposed - current + log_ratio:
                x, own, current, accepted = new, new_own, proposed, accepted + 1
        padded[:] = pad(x, region, law.capacity)
        return accepted / self._proposals


def _is_pattern(var: Any) -> bool:
    return var.owner is not None and isinstance(var.owner.op, PatternRV)


# PyMC's registry of the step methods that `pm.sample` may choose.
STEP_METHODS.append(BirthDeath)
