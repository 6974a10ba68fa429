"""`check_zeros`: the search inside a model, against the full search."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph import Apply
from pytensor.graph.traversal import ancestors

from .._core.budget import Progress
from .._core.checks import Array, Seed, whole
from .._core.doubts import IncompleteWarning, warn, withheld
from .._model.draws import at_draws, current_model, spread_rows
from .._process.distributions.rebuilt import check_meaning
from .._results.doubts import inheriting, keeps_doubts
from .._results.meaning import draws_of
from .._search.find_zeros import find_zeros
from .op import Locate

# Of many separate equations, each draw has this many examined, chosen afresh.
_EQUATIONS = 4
_SAME = 1e-6  # as a share of the window
_CURES = {
    "beyond_n": "had more than n={op.n} zeros (up to {most}). Raise n, unless only the first are "
    "wanted",
    "missed": "had a zero that zeros_of missed. Raise grid from {op.grid}, or narrow the window",
    "unconfirmed": "had a zero that the full search did not confirm. Check that f is smooth and "
    "elementwise, and that its zeros are isolated",
}


class _Audit(NamedTuple):
    """What the full search made of one equation or system, at one draw."""

    zeros: int
    beyond_n: bool
    missed: bool
    unconfirmed: bool


@keeps_doubts
def check_zeros(
    idata: Any,
    *,
    draws: int = 50,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Compare every `zeros_of` in a model with the full search, and warn if they differ.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    draws : int, default 50
        How many draws to examine, evenly spaced. Of separate equations, four at random in each.
    group : str, default "posterior"
        The group of `idata` that holds the draws.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        For the full search, and for the choice of equations.
    progressbar : bool, default True
        Whether to show progress if the work takes long.

    Returns
    -------
    pandas.DataFrame
        A row for each `zeros_of`: its `n` and `grid`, the problems `checked`, the `most` zeros
        in one, and how many had zeros `beyond_n`, `missed` or `unconfirmed`.

    See Also
    --------
    zeros_of : Zeros inside a model.
    find_zeros : The full search.

    Examples
    --------
    >>> with pm.Model():
    ...     a = pm.Uniform("a", 1, 4)
    ...     root = pm.Deterministic("root", pz.zeros_of(lambda x: x**2 - a, (0, 3)))
    ...     idata = pm.sample_prior_predictive(5, random_seed=0)
    ...     pz.check_zeros(idata, group="prior", random_seed=0)["missed"].tolist()
    [0]
    """
    model, dataset = current_model(model), draws_of(idata, group)
    rows = spread_rows(dataset, whole("draws", draws))
    rng = np.random.default_rng(random_seed)
    searches = _searches(model)
    if not searches:
        raise ValueError("No variable of the model uses pz.zeros_of. Pass the right model=.")
    check_meaning(model, [node.outputs[0] for node in searches], dataset)
    table, done = [], 0
    with Progress("Draws", len(rows) * len(searches), progressbar) as bar:
        for node, name in searches.items():
            audits: list[_Audit] = []
            for inputs in at_draws(model, node.inputs, dataset, rows, interpret=True):
                audits += _audit(node.op, [np.array(value) for value in inputs], rng)
                done += 1
                bar.update(done)
            table.append(_report(node.op, name, audits))
    return inheriting(pd.DataFrame(table, pd.Index(searches.values(), name="used_by")), dataset)


def _searches(model: pm.Model) -> dict[Apply, str]:
    """Each `zeros_of` in the model, with the name of the first variable that uses it."""
    searches: dict[Apply, str] = {}
    for variable in [*model.deterministics, *model.basic_RVs, *model.potentials]:
        for ancestor in ancestors([variable]):
            if ancestor.owner and isinstance(ancestor.owner.op, Locate):
                searches.setdefault(ancestor.owner, variable.name)
    return searches


def _audit(op: Locate, inputs: list[Array], rng: np.random.Generator) -> list[_Audit]:
    low, high, *parameters = inputs
    zeros, anchor = op.search(*inputs)
    # A problem is some entries of x: all of them for a system, and else one.
    problems = [np.arange(len(low))] if op.system else rng.permutation(len(low))[:_EQUATIONS, None]
    audits = []
    for entries in problems:

        def f(point: Array, entries: Array = entries) -> Array:
            x = anchor.copy()
            x[entries] = point
            return op.evaluate(x, *parameters)[0][entries]

        with withheld():  # What it finds is reported below.
            window = list(zip(low[entries], high[entries]))
            full = find_zeros(
                f, window, vectorized=False, prove=False, random_seed=rng, progressbar=False
            )
        listed = zeros[entries].T
        listed = listed[~np.isnan(listed[:, 0])]
        tolerance = _SAME * (high - low)[entries]
        audits.append(_compare(listed, full.points[full.isolated], op.n, tolerance))
    return audits


def _compare(listed: Array, true: Array, n: int, tolerance: Array) -> _Audit:
    """Judge the up to `n` zeros that were `listed` by the `true` ones. Both have a row for each."""
    same = (np.abs(true[:, None] - listed) <= tolerance).all(axis=2)
    absent = true[~same.any(axis=1)]
    # With a full list, only a zero that comes before its end was missed.
    end = listed[-1, 0] - tolerance[0] if len(listed) == n else np.inf
    return _Audit(
        zeros=len(true),
        beyond_n=len(true) > n,
        missed=bool((absent[:, 0] < end).any()),
        unconfirmed=not same.any(axis=0).all(),
    )


def _report(op: Locate, name: str, audits: list[_Audit]) -> dict[str, int]:
    most = max(audit.zeros for audit in audits)
    row = {"n": op.n, "grid": op.grid, "checked": len(audits), "most": most}
    for trouble, cure in _CURES.items():
        count = row[trouble] = sum(getattr(audit, trouble) for audit in audits)
        if count:
            advice = cure.format(op=op, most=most)
            warn(
                "zeros_of_differs",
                IncompleteWarning,
                f"In the zeros_of behind {name!r}, {count} of {len(audits)} problems {advice}.",
            )
    return row
