"""`check_zeros`: the search inside a model, against the full search."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors

from .._compat import group_of
from .._core.budget import Progress
from .._core.checks import Array, Seed, warn, whole
from .._model.draws import at_draws, current_model, spread_rows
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


def check_zeros(
    idata: Any,
    *,
    draws: int = 50,
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Compare every `zeros_of` in a model with the full search, and warn if they differ.

    Parameters
    ----------
    idata : ArviZ data
    draws : int
        How many draws to examine, evenly spaced. Of separate equations, four at random in each.
    group : str
    model : pymc.Model, optional
        By default the model in context.
    random_seed, progressbar
        As in `find_zeros`.

    Returns
    -------
    pandas.DataFrame
        A row for each `zeros_of`: its `n` and `grid`, the problems `checked`, the `most` zeros
        in one, and how many had zeros `beyond_n`, `missed` or `unconfirmed`.

    Examples
    --------
    >>> with pm.Model():
    ...     a = pm.Uniform("a", 1, 4)
    ...     root = pm.Deterministic("root", pz.zeros_of(lambda x: x**2 - a, (0, 3)))
    ...     idata = pm.sample_prior_predictive(5, random_seed=0)
    ...     pz.check_zeros(idata, group="prior", random_seed=0)["missed"].tolist()
    [0]
    """
    model, dataset = current_model(model), group_of(idata, group)
    rows, rng = spread_rows(dataset, whole("draws", draws)), np.random.default_rng(random_seed)
    users: dict[Any, str] = {}
    for v in [*model.deterministics, *model.basic_RVs, *model.potentials]:
        for node in (u.owner for u in ancestors([v])):
            if node and isinstance(node.op, Locate):
                users.setdefault(node, v.name)
    if not users:
        raise ValueError("No variable of the model uses pz.zeros_of. Pass the right model=.")
    table = []
    with Progress("Draws", len(rows) * len(users), progressbar) as bar:
        for i, (node, name) in enumerate(users.items()):
            audits: list[tuple[int, bool, bool, bool]] = []
            for j, inputs in enumerate(at_draws(model, node.inputs, dataset, rows, interpret=True)):
                audits += _audit(node.op, [np.array(v) for v in inputs], rng)
                bar.update(i * len(rows) + j + 1)
            table.append(_report(node.op, name, np.array(audits)))
    return pd.DataFrame(table, pd.Index(users.values(), name="used_by"))


def _audit(op: Locate, inputs: list[Array], rng: Any) -> list[tuple[int, bool, bool, bool]]:
    low, high, *parameters = inputs
    zeros, anchor = op.search(*inputs)
    parts = [np.arange(op.k)] if op.system else rng.permutation(op.k)[:_EQUATIONS, None]
    audits = []
    for own in parts:

        def f(point: Array, own: Array = own) -> Array:
            x = anchor.copy()
            x[own] = point
            return op.evaluate(x, *parameters)[0][own]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # What it finds is reported below.
            window = list(zip(low[own], high[own]))
            full = find_zeros(f, window, vectorized=False, random_seed=rng, progressbar=False)
        true, ours = full.points[full.isolated], zeros[own].T[~np.isnan(zeros[own[0]])]
        same = (np.abs(true[:, None] - ours) <= _SAME * (high - low)[own]).all(axis=2)
        absent = true[~same.any(axis=1), 0]
        # With a full list, only a zero that comes before its end was missed.
        end = ours[-1, 0] - _SAME * (high - low)[own[0]] if len(ours) == op.n else np.inf
        unconfirmed = not same.any(axis=0).all()
        audits.append((len(true), len(true) > op.n, bool((absent < end).any()), unconfirmed))
    return audits


def _report(op: Locate, name: str, audits: Array) -> dict[str, int]:
    most, counts = int(audits[:, 0].max()), dict(zip(_CURES, audits[:, 1:].sum(axis=0).tolist()))
    for trouble, count in counts.items():
        if count:
            cure = _CURES[trouble].format(op=op, most=most)
            warn(f"In the zeros_of behind {name!r}, {count} of {len(audits)} problems {cure}.")
    return {"n": op.n, "grid": op.grid, "checked": len(audits), "most": most, **counts}
