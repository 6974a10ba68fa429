"""`find_modes`."""

from __future__ import annotations

import numpy as np

from .._core.checks import Seed, one_of, whole
from .._core.doubts import report
from .._laplace.variables import Names
from .._results.doubts import doubts, keep, keeps_doubts
from . import caveats
from .finder import DEFAULT_EVALS, Finder
from .result import Modes
from .target.latent import warn_of_latent
from .target.problem import ModelLike, Problem
from .target.starts import WindowByName, read_window


@keeps_doubts
def find_modes(
    model: ModelLike = None,
    *,
    objective: str = "posterior",
    integrate: Names | None = None,
    jacobian: bool = False,
    window: WindowByName | None = None,
    max_evals: int = DEFAULT_EVALS,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Modes:
    """Find every local maximum of a model's posterior or likelihood.

    A maximum on a boundary, or on the step of a hard change point, is an estimate and is marked as
    such. A flat ridge and an unbounded spike are not: they are listed in `improper`, with a warning
    if they matter.

    Parameters
    ----------
    model : pymc.Model or bambi.Model, optional
        By default the model in context. Its free variables must be continuous, and have at most
        2,000 entries in all, besides those in `integrate`.
    objective : {"posterior", "likelihood"}, default "posterior"
        What to maximise. The likelihood is that of the observed variables and the potentials.
        Either way the climbs start from the prior.
    integrate : list of str, optional
        Latent variables to integrate out under their priors, by Laplace's method as in lme4:
        random effects, imputed values or a field. They may have 20,000 entries, or 6,000 with a
        `GaussianField`. Each point then holds their most probable values. For REML, name the
        fixed effects too, and give them flat priors.
    jacobian : bool, default False
        Find the maxima of the density that NUTS sees, in the unconstrained space. A scale then
        has none on its boundary.
    window : dict, optional
        ``{name: (low, high)}`` on the natural scale. These variables start from the window in
        place of their prior, and modes outside it are left out.
    max_evals : int, default 1,000,000
        A cap on the search's evaluations of the log density with its gradient.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Show progress once the search has taken two seconds.

    Returns
    -------
    Modes
        The maxima, highest first, with their standard errors and weights, and the evidence.

    See Also
    --------
    profile_likelihood : A confidence set for one quantity.
    sample_multimodal : Draws that visit every mode.
    plot_modes : A picture of the result.

    Examples
    --------
    >>> with pm.Model():
    ...     y = pm.Normal("y", pm.Normal("a", 0, 3) ** 2, 0.5, observed=[3.9, 4.1])
    ...     modes = pz.find_modes(objective="likelihood", random_seed=0)
    >>> sorted(round(float(point["a"]), 6) for point in modes.points)
    [-2.0, 2.0]
    """
    one_of("objective", objective, ["posterior", "likelihood"])
    one_of("jacobian", jacobian, [False, True])
    max_evals = whole("max_evals", max_evals)
    rng = np.random.default_rng(random_seed)
    problem = Problem(model, objective, integrate)
    finder = Finder(problem, bool(jacobian), read_window(window, problem.layout), rng)
    if objective == "likelihood":
        warn_of_latent(problem, finder.space(jacobian=False))
    finder.search(max_evals, progressbar)
    if finder.peaks:
        report(caveats.about_the_integral(problem.laplace_error(finder.peaks[0].optimum.z, rng)))
    masses = finder.weigh()
    modes = finder.result(masses, finder.evidence(masses))
    report(caveats.about_the_maxima(modes, finder.peaks, masses))
    keep(modes, doubts(problem.model))
    return modes
