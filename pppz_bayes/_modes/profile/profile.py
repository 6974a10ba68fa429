"""`profile_likelihood`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy import stats

from ..._core.checks import Array, Seed, probability
from ..._core.doubts import AccuracyWarning, IncompleteWarning, InputWarning, report, warn
from ..._laplace.variables import Names
from ..._results.doubts import HasDoubts, doubts, inheriting, keeps_doubts
from ..caveats import about_the_integral
from ..finder import DEFAULT_EVALS, Finder
from ..peaks.classify import Kind
from ..peaks.steps import stepped_axes
from ..result import Modes
from ..reuse import STALE, are_current, check_modes, doubts_of_the_search, finite_maxima
from ..target.latent import warn_of_latent
from ..target.problem import ModelLike, Problem
from .path import Node
from .prior_bounds import warn_of_prior_bounds
from .profiler import BEYOND, Profiler, merged
from .quantity import read_quantity
from .staircase import contenders, list_steps, staircase


@dataclass(frozen=True, eq=False, repr=False)
class Profile(HasDoubts):
    """What `profile_likelihood` found.

    Attributes
    ----------
    intervals : numpy.ndarray
        ``(k, 2)``, sorted: the whole confidence set. An end may be a bound, or infinite.
    values, logp : numpy.ndarray
        The curve: the highest log-likelihood at each of these values.
    estimate, cutoff : float
        Where the likelihood is highest (perhaps at infinity), and the log-likelihood at the ends
        of the set.
    name : str
        Of the quantity.
    prob : float
        The set's confidence level.

    See Also
    --------
    profile_likelihood : Makes this result.
    plot_profile : Draws it.

    Examples
    --------
    >>> with pm.Model():
    ...     y = pm.Normal("y", pm.Flat("a"), 1, observed=[1.0])
    ...     profile = pz.profile_likelihood("a", random_seed=0)
    >>> profile.intervals.round(2).tolist()
    [[-0.96, 2.96]]
    """

    name: str
    prob: float
    estimate: float
    cutoff: float
    intervals: Array
    values: Array
    logp: Array

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the curve.

        Returns
        -------
        pandas.DataFrame
            The column `logp`, with a row for each value.
        """
        table = pd.DataFrame({"logp": self.logp}, pd.Index(self.values, name=self.name))
        return inheriting(table, self)

    def __repr__(self) -> str:
        parts = " or ".join(f"[{low:.6g}, {high:.6g}]" for low, high in self.intervals)
        headline = (
            f"{self.name} = {self.estimate:.6g}; {100 * self.prob:g}% confidence set: {parts}"
        )
        return "\n".join([headline, *self._doubt_lines()])


Profile.__module__ = "pppz_bayes"  # the name that pickles hold


@keeps_doubts
def profile_likelihood(
    name: str | TensorVariable,
    *,
    model: ModelLike = None,
    modes: Modes | None = None,
    integrate: Names | None = None,
    prob: float = 0.95,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Profile:
    """Find the profile likelihood of one quantity, and its confidence set by the likelihood ratio.

    It follows every local maximum, so the set may have several parts, or reach a bound. The priors
    only say where to start looking and what values are allowed, except those of the variables in
    `integrate`. It warns if a prior's bound cuts the set short.

    Parameters
    ----------
    name : str
        A scalar variable or deterministic, or one entry as ``Modes.labels`` writes it: "b[1]".
    model : pymc.Model or bambi.Model, optional
        By default the model in context.
    modes : Modes, optional
        From ``find_modes(objective="likelihood")``. They are searched for if none are given, and
        again, with a warning, if the model's data have changed since.
    integrate : list of str, optional
        Latent variables to integrate out, as for `find_modes`. By default those that were
        integrated out of `modes`.
    prob : float, default 0.95
        The confidence level.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Show progress once the work has taken two seconds.

    Returns
    -------
    Profile
        Its `intervals` are the confidence set, `estimate` the best value, and `values` and `logp`
        the curve.

    See Also
    --------
    find_modes : The maxima, with standard errors.
    plot_profile : A picture of the result.

    Examples
    --------
    >>> with pm.Model():
    ...     y = pm.Normal("y", pm.Normal("a", 0, 3) ** 2, 0.5, observed=[3.9, 4.1])
    ...     pz.profile_likelihood("a", random_seed=0).intervals.round(2).tolist()
    [[-2.17, -1.82], [1.82, 2.17]]
    """
    drop = stats.chi2.ppf(probability("prob", prob), 1) / 2
    name = str(getattr(name, "name", name))
    if integrate is None and isinstance(modes, Modes):
        integrate = modes._integrated
    problem = Problem(model, "likelihood", integrate)
    inherited = doubts(problem.model)
    quantity = read_quantity(problem, name)
    if modes is not None:
        check_modes(modes, problem.layout, "likelihood")
    finder = Finder(problem, False, {}, np.random.default_rng(random_seed))
    space = finder.space(jacobian=False)
    warn_of_latent(problem, space)
    with np.errstate(all="ignore"):
        z, logp, has_steps = _maxima(finder, modes, progressbar)
        report(about_the_integral(problem.laplace_error(z[:, logp.argmax()], finder.rng)))
        stepped = np.zeros(len(z), bool)
        if has_steps:
            stepped = stepped_axes(space, z[:, logp.argmax()])
        maxima = [Node(quantity(point)[0], level, point) for point, level in zip(z.T, logp)]
        if stepped.any() and (steps := list_steps(space, z, stepped, drop + BEYOND)):
            top = max((step.best for step in steps), key=lambda best: best.logp)
            estimate, gradient = quantity(top.z)
            if not gradient[~stepped].any():
                values, curve = staircase(steps, quantity)
                cutoff = top.logp - drop
                intervals = merged(values.reshape(-1, 2)[curve[::2] > cutoff].tolist())
                ends = [end for step in steps if step.best.logp > cutoff for end in step.ends.T]
                outermost = [end for end in ends if not _is_within(quantity(end)[0], intervals)]
                warn_of_prior_bounds(problem, space, outermost)
                return Profile(
                    name, prob, estimate, cutoff, intervals, values, curve, _doubts=inherited
                )
            maxima = contenders(steps, quantity, drop + BEYOND)
        profiler = Profiler(space, quantity, maxima, drop, stepped, finder.rng)
        intervals = profiler.run(progressbar)
        outermost = [end.z for end in profiler.ends if not _is_within(end.value, intervals)]
        warn_of_prior_bounds(problem, space, outermost)
    values, curve = profiler.curve()
    estimate = float(profiler.estimate)
    return Profile(
        name, prob, estimate, profiler.cutoff, intervals, values, curve, _doubts=inherited
    )


def _is_within(value: float, intervals: Array) -> bool:
    """Well inside the set, as the end of a lower branch may be."""
    low, high = intervals.T
    margin = 0.01 * np.nan_to_num(high - low, posinf=abs(value))
    return bool(((low + margin < value) & (value < high - margin)).any())


def _maxima(finder: Finder, modes: Modes | None, progressbar: bool) -> tuple[Array, Array, bool]:
    """The likelihood's finite maxima `(d, n)`, their `logp`, and whether any is on a step."""
    if modes is not None and not are_current(modes, finder.layout, finder.problem.logp):
        warn("stale_modes", InputWarning, f"{STALE}, so they are searched for again.")
        modes = None
    # Maxima that were found with the Jacobian are not those of the likelihood.
    if modes is None or modes.jacobian:
        finder.search(DEFAULT_EVALS, progressbar)
        kinds = {peak.kind for peak in finder.peaks}
        places = [peak.optimum.z for peak in finder.peaks if peak.kind is not Kind.UNBOUNDED]
        z = np.reshape(places, (-1, finder.layout.d)).T
    else:
        inherited = doubts_of_the_search(modes)
        report(inherited)
        if modes.cut_short and not inherited:  # They were stored before doubts were kept.
            warn(
                "cut_short",
                IncompleteWarning,
                "The search for these modes was cut short, so the set may lack some parts.",
            )
        kinds = {Kind(peak.kind) for peak in modes.improper}
        z = finite_maxima(modes, finder.layout)[0]
    logp = finder.density(z)[0]
    finite = np.isfinite(logp)
    if not finite.any():
        raise ValueError("The likelihood has no finite maximum to start from; see pz.find_modes.")
    if Kind.UNBOUNDED in kinds:
        warn(
            "unbounded",
            AccuracyWarning,
            "The likelihood is unbounded at a spike. The profile is that about its finite maxima.",
        )
    if Kind.STEP in kinds:
        warn(
            "nominal_level",
            AccuracyWarning,
            "The likelihood has steps, as with a hard change point. The chi-squared cut-off does "
            "not hold across them, so the set's confidence level is only nominal.",
        )
    return z[:, finite], logp[finite], Kind.STEP in kinds
