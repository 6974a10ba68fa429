"""`sample_bifurcations`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._compat import arviz_data, require_storable
from .._core.budget import Progress
from .._core.calls.calling import Call
from .._core.checks import Array, Seed
from .._core.doubts import Doubt, IncompleteWarning, report
from .._core.function import check_executor
from .._core.windows.region import Region
from .._draws.batch import ranks
from .._draws.cases import count_draws, names_in, usable_draws, variable_name
from .._draws.curves.curves import Bound, WrittenCurve
from .._draws.curves.model_curve import ModelCurve
from .._model.draws import current_model, is_bambi
from .._results import storage
from .._results.doubts import inheriting, keeps_doubts
from .._results.meaning import draws_of
from .._search.run import check_size
from .across_draws import AcrossDraws
from .curves.junctions import KINDS
from .result import write_parameter
from .system.family import Family, Parameter, read_problem, slot_among_draws

_TROUBLES = {
    "cut_short": "had a search cut short, so they may have more bifurcations. Raise max_evals",
    "undefined": "are NaN, or make the function undefined everywhere. Their count is NaN",
    "not_isolated": (
        "have zeros that are not isolated at a fixed value of the parameter, as when the model "
        "conserves a total. Their count is NaN"
    ),
    "lost": (
        "lost a branch, so their bifurcations may be incomplete. Look at one of them with "
        "pz.find_branches"
    ),
}
_CODES = {name: name for name in _TROUBLES} | {"lost": "branch_lost"}


@keeps_doubts
def sample_bifurcations(
    f: Callable[..., Any] | str,
    window: Any,
    idata: Any,
    *,
    over: Mapping[str, tuple[float, float]],
    wrt: Any = None,
    fixed: Mapping[str, Any] | None = None,
    group: str = "posterior",
    model: Any = None,
    max_evals: int = 5_000_000,
    vectorized: bool | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Any:
    """Find the tipping points of a fitted model, at every draw of its parameters.

    Each draw's branches are followed as in `find_branches`, and checked by a search for zeros at
    a fresh value of the parameter. No draw is dropped. One that had trouble is flagged in
    `sample_stats`, and counted in a warning.

    Parameters
    ----------
    f : callable or str
        ``f(x, c, a, b)``, written for one state, one value of the parameter and one draw. It takes
        the parameter and the variables of `idata` by name, in any order after the state. Or the
        name of a model variable, with `wrt`; an observed variable stands for its mean.
    window : tuple, list, dict or Window
        Where the state may lie: any real window that `find_zeros` takes, with at most 30 axes.
    idata : InferenceData or DataTree
        The draws, as ``pm.sample`` returns them. There may be at most 1,000,000.
    over : dict
        The parameter's name and its range, as in ``{"c": (0, 1)}``. If `idata` has a variable of
        that name, its draws are not used. For a named `f`, the parameter is a ``pm.Data`` or a
        scalar random variable.
    wrt : str or list of str, optional
        The ``pm.Data`` that is the state of the named variable. Its columns are the window's axes.
    fixed : dict, optional
        One label or value for each other dim, argument or ``pm.Data``, as in `sample_zeros`.
    group : str
        The group of `idata` to read, and the name of the result's group.
    model : pymc.Model, optional
        The model of a named variable. By default, the one in context.
    max_evals : int
        The budget of each search for zeros, at one draw and one value of the parameter.
    vectorized : bool, optional
        Whether `f` takes many states, values and draws on a trailing axis. By default a probe
        finds out.
    executor : concurrent.futures.Executor, optional
        Surveys chunks of draws on its workers. The result does not depend on their number.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Show a bar once the work has taken two seconds.

    Returns
    -------
    InferenceData or DataTree
        It has `n_bifurcations` (chain, draw). By (chain, draw, bifurcation) it has the parameter
        under its own name, sorted and padded with NaN; the `state` there, with a dim `coord` in
        a box; and the `kind`: "fold", "branch point" or "hopf".

    See Also
    --------
    summarize_zeros : The probability and the interval of each tipping point.
    plot_branches : Draws the result.
    find_branches : The same for one function, with all its branches.

    Examples
    --------
    >>> with pm.Model():
    ...     capacity = pm.Uniform("capacity", 700, 900)
    ...     idata = pm.sample_prior_predictive(50, random_seed=0)
    >>> def growth(x, harvest, capacity):
    ...     return x * (1 - x / capacity) - harvest
    >>> result = pz.sample_bifurcations(
    ...     growth, (0, 1000), idata, over={"harvest": (0, 300)}, group="prior", random_seed=0
    ... )
    >>> bool(np.allclose(result.prior["harvest"][..., 0], idata.prior["capacity"] / 4))
    True
    """
    region, parameter = read_problem(window, over)
    require_storable(parameter.name)
    dataset = draws_of(idata, group)
    max_evals = check_size(region, max_evals)
    n = count_draws(dataset)
    check_executor(executor)
    fixed = fixed or {}
    if parameter.name in fixed:
        raise ValueError(f"{parameter.name!r} is in both over and fixed. Leave it out of fixed.")
    name = variable_name(f, wrt)
    if name is None:
        (f, draws), slot = _written(f, dataset, parameter, fixed)
    else:
        f, draws = _named(model, name, dataset, region, names_in(wrt), parameter, fixed)
        slot = parameter.name
        vectorized = None  # The graph is written for one point, and vectorised by PyTensor.
    usable = usable_draws(draws, n)
    # Neighbouring draws are often equal, which would hide a function that mixes them up.
    some = usable[np.linspace(0, len(usable) - 1, 3).astype(int)]
    with Progress("Draws", len(usable), progressbar) as bar, np.errstate(all="ignore"):
        family = Family(Call(f, (), draws), region, parameter, slot, vectorized, some)
        surveys = AcrossDraws(
            family, usable, max_evals, np.random.default_rng(random_seed), executor
        )
        surveys.run(bar.update)
    report(_doubts(surveys.flags))
    coords = {name: dataset[name].values for name in ("chain", "draw")}
    shape = tuple(map(len, coords.values()))
    flags = {name: (tuple(coords), flag.reshape(shape)) for name, flag in surveys.flags.items()}
    groups = {
        group: _bifurcations(surveys, family, coords),
        "sample_stats": xr.Dataset(flags, coords),
        "constant_data": _constants(surveys, family),
    }
    return inheriting(arviz_data(groups), dataset)


def _written(
    f: Any, dataset: xr.Dataset, parameter: Parameter, fixed: Mapping[str, Any]
) -> tuple[Bound, str]:
    """The user's function with its draws, and the keyword by which it takes the parameter."""
    slot = slot_among_draws(parameter.name, f, [*map(str, dataset.data_vars), *fixed])
    f = partial(f, **{slot: parameter.low})  # Each call overrides this value.
    return WrittenCurve(f, dataset, [], fixed, "pz.find_branches").at({}), slot


def _named(
    model: Any,
    name: str,
    dataset: xr.Dataset,
    region: Region,
    wrt: list[Any],
    parameter: Parameter,
    fixed: Mapping[str, Any],
) -> Bound:
    """A model's variable as a function of the state, the parameter and the draws."""
    if is_bambi(model):
        raise TypeError(
            "The curve of a Bambi model can be read along one column only. Write it as a function "
            f"f(x, {parameter.name}, ...), or use pz.sample_zeros with "
            f"by={{{parameter.name!r}: values}}."
        )
    model = current_model(model)
    if parameter.name in wrt:
        raise ValueError(f"{parameter.name!r} is in both over and wrt. Name the state in wrt.")
    middle = (parameter.low + parameter.high) / 2
    is_random = parameter.name in [v.name for v in model.free_RVs]
    if is_random:
        if model[parameter.name].ndim:
            raise ValueError(f"{parameter.name!r} is an array. Name a scalar or a pm.Data in over.")
        shape = dataset.sizes["chain"], dataset.sizes["draw"]
        dataset = dataset.assign({parameter.name: (("chain", "draw"), np.full(shape, middle))})
    else:
        fixed = {**fixed, parameter.name: middle}
    curve = ModelCurve(model, name, dataset, region, wrt, [], fixed, 0)
    bound = curve.at({})
    if is_random and parameter.name not in bound[1]:
        raise ValueError(f"{name!r} does not depend on {parameter.name!r}. Name another in over.")
    usable = usable_draws(bound[1], count_draws(dataset))
    finite = region.finite_about(np.empty((region.d, 0)))
    curve.check(bound, finite, usable[[0, -1]])
    f, draws = curve.along(parameter.name)
    if not draws:
        raise ValueError(f"{name!r} depends on no other random variable. Use pz.find_branches.")
    return f, draws


def _doubts(flags: dict[str, Array]) -> Iterator[Doubt]:
    if flags["undefined"].all():
        raise ValueError(
            "The function is undefined (NaN or infinite) at all the points tried, at every draw. "
            "Check it at one point."
        )
    for name, flag in flags.items():
        if flag.any():
            yield Doubt(
                _CODES[name],
                IncompleteWarning,
                f"{flag.sum():,} of {flag.size:,} draws {_TROUBLES[name]}; "
                f"sample_stats[{name!r}] marks them.",
            )


def _bifurcations(surveys: AcrossDraws, family: Family, coords: dict[str, Array]) -> xr.Dataset:
    region, found = family.window, surveys.found()
    uncounted = surveys.flags["undefined"] | surveys.flags["not_isolated"]
    found = found[~uncounted[found.problem]]
    count = np.bincount(found.problem, minlength=family.problems)
    shape, slots = tuple(map(len, coords.values())), int(count.max(initial=1))

    def padded(column: Array, filler: Any = np.nan) -> xr.Variable:
        filler = np.datetime64("NaT", "us") if column.dtype.kind == "M" else filler
        out = np.full((len(count), slots, *column.shape[1:]), filler, column.dtype)
        out[found.problem, ranks(found.problem)] = column
        dims = ("chain", "draw", "bifurcation", "coord")[: 2 + column.ndim]
        return xr.Variable(dims, out.reshape(*shape, *out.shape[1:]))

    x = surveys.chart.to_user(found.x)
    counts = np.where(uncounted, np.nan, count) if uncounted.any() else count
    result = xr.Dataset(
        {
            "n_bifurcations": (tuple(coords), counts.reshape(shape)),
            family.parameter.name: padded(x[-1]),
            "state": padded(region.shown(x[:-1])),
        },
        # Words are coordinates, not variables, so that ArviZ's statistics pass over them.
        coords | {"bifurcation": np.arange(slots), "kind": padded(KINDS[found.kind], "")},
    )
    return result if region.scalar else result.assign_coords(coord=region.labels)


def _constants(surveys: AcrossDraws, family: Family) -> xr.Dataset:
    """The window, the range and the curves of some draws, so that a plot needs nothing else."""
    paths = surveys.paths()
    constants = xr.Dataset(
        {
            "sheaf_state": (("sheaf_point", "axis"), paths.x[:-1].T),
            "sheaf_value": ("sheaf_point", paths.x[-1]),
            "sheaf_branch": ("sheaf_point", paths.branch),
            "sheaf_stability": ("sheaf_point", paths.stability.astype(np.int8)),
            "sheaf_draw": ("sheaf_point", paths.problem),
        },
        attrs={"central_draw": surveys.central},
    )
    storage.write_region(constants, family.window)
    write_parameter(constants, family.parameter)
    return storage.stamped(constants, "draws")
