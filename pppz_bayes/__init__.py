"""Where are the zeros of this function, how many are there, and how sure can I be?

Built on A. C. Micheas, *Zeroes and Extrema of Functions via Random Measures*.
"""

import importlib as _importlib
import typing as _typing

from . import _pickles
from ._core.doubts import AccuracyWarning, Doubt, IncompleteWarning, InputWarning, PppzWarning
from ._core.padding import count, patterns
from ._core.thinning import thin
from ._core.windows.window import Window
from ._counting.kac import CountEstimate, expected_count
from ._extrema.find_extrema import find_extrema
from ._extrema.result import Extrema
from ._results.doubts import doubts
from ._search.find_zeros import find_zeros
from ._search.results import Zeros

if _typing.TYPE_CHECKING:
    from ._branches.find_branches import find_branches
    from ._branches.result import Branches
    from ._branches.sample_bifurcations import sample_bifurcations
    from ._counting.count_model import count_model
    from ._counting.posterior import count_posterior
    from ._counting.tuning import Tuning, tune
    from ._draws.sample import sample_extrema, sample_zeros
    from ._draws.summary import summarize_zeros
    from ._implicit.check import check_zeros
    from ._implicit.zeros_of import zeros_of
    from ._laplace.sample_laplace import sample_laplace
    from ._modes.find_modes import find_modes
    from ._modes.profile.profile import Profile, profile_likelihood
    from ._modes.result import Modes
    from ._modes.sampling.jump import ModeJump
    from ._modes.sampling.sample_multimodal import sample_multimodal
    from ._plots.branches import plot_branches
    from ._plots.criticism import plot_envelope, plot_residuals
    from ._plots.patterns import plot_pattern
    from ._plots.posteriors import plot_count, plot_modes, plot_profile
    from ._plots.processes import plot_intensity
    from ._plots.searches import plot_extrema, plot_zeros
    from ._prediction.abundance import sample_abundance
    from ._prediction.check import check_integral
    from ._prediction.envelope import pattern_envelope
    from ._prediction.intensity import intensity_envelope, sample_intensity
    from ._prediction.latent import sample_latent
    from ._prediction.tiles import score_held_out, tile_log_likelihood
    from ._process.distributions.cluster import ClusterProcess
    from ._process.distributions.cox import CoxZeroProcess
    from ._process.distributions.custom import CustomProcess
    from ._process.distributions.distribution import as_pattern
    from ._process.distributions.hawkes import HawkesProcess
    from ._process.distributions.hierarchical import hierarchical_model
    from ._process.distributions.poisson import PoissonProcess
    from ._process.distributions.zero import ZeroProcess
    from ._process.regions.integrate import integrate_intensity
    from ._process.step.birth_death import BirthDeath
    from ._process.terms.covariates.covariate import Covariate
    from ._process.terms.fields.field import GaussianField
    from ._process.terms.sum_over import sum_over

__version__ = "0.4.0"

# These load PyMC, ArviZ or matplotlib, which take seconds, so they wait for their first use.
_LAZY = {
    "BirthDeath": "_process.step.birth_death",
    "Branches": "_branches.result",
    "ClusterProcess": "_process.distributions.cluster",
    "Covariate": "_process.terms.covariates.covariate",
    "CoxZeroProcess": "_process.distributions.cox",
    "CustomProcess": "_process.distributions.custom",
    "GaussianField": "_process.terms.fields.field",
    "HawkesProcess": "_process.distributions.hawkes",
    "ModeJump": "_modes.sampling.jump",
    "Modes": "_modes.result",
    "PoissonProcess": "_process.distributions.poisson",
    "Profile": "_modes.profile.profile",
    "Tuning": "_counting.tuning",
    "ZeroProcess": "_process.distributions.zero",
    "as_pattern": "_process.distributions.distribution",
    "check_integral": "_prediction.check",
    "check_zeros": "_implicit.check",
    "count_model": "_counting.count_model",
    "count_posterior": "_counting.posterior",
    "find_branches": "_branches.find_branches",
    "find_modes": "_modes.find_modes",
    "hierarchical_model": "_process.distributions.hierarchical",
    "integrate_intensity": "_process.regions.integrate",
    "intensity_envelope": "_prediction.intensity",
    "pattern_envelope": "_prediction.envelope",
    "plot_branches": "_plots.branches",
    "plot_count": "_plots.posteriors",
    "plot_envelope": "_plots.criticism",
    "plot_extrema": "_plots.searches",
    "plot_intensity": "_plots.processes",
    "plot_modes": "_plots.posteriors",
    "plot_pattern": "_plots.patterns",
    "plot_profile": "_plots.posteriors",
    "plot_residuals": "_plots.criticism",
    "plot_zeros": "_plots.searches",
    "profile_likelihood": "_modes.profile.profile",
    "sample_abundance": "_prediction.abundance",
    "sample_bifurcations": "_branches.sample_bifurcations",
    "sample_extrema": "_draws.sample",
    "sample_intensity": "_prediction.intensity",
    "sample_laplace": "_laplace.sample_laplace",
    "sample_latent": "_prediction.latent",
    "sample_multimodal": "_modes.sampling.sample_multimodal",
    "sample_zeros": "_draws.sample",
    "score_held_out": "_prediction.tiles",
    "sum_over": "_process.terms.sum_over",
    "summarize_zeros": "_draws.summary",
    "tile_log_likelihood": "_prediction.tiles",
    "tune": "_counting.tuning",
    "zeros_of": "_implicit.zeros_of",
}

__all__ = [
    "AccuracyWarning", "BirthDeath", "Branches", "ClusterProcess", "CountEstimate", "Covariate",
    "CoxZeroProcess", "CustomProcess", "Doubt", "Extrema", "GaussianField", "HawkesProcess",
    "IncompleteWarning", "InputWarning", "ModeJump", "Modes", "PoissonProcess", "PppzWarning",
    "Profile", "Tuning", "Window", "ZeroProcess", "Zeros", "as_pattern", "check_integral",
    "check_zeros", "count", "count_model", "count_posterior", "doubts", "expected_count",
    "find_branches", "find_extrema", "find_modes", "find_zeros", "hierarchical_model",
    "integrate_intensity", "intensity_envelope", "pattern_envelope", "patterns", "plot_branches",
    "plot_count", "plot_envelope", "plot_extrema", "plot_intensity", "plot_modes", "plot_pattern",
    "plot_profile", "plot_residuals", "plot_zeros", "profile_likelihood", "sample_abundance",
    "sample_bifurcations", "sample_extrema", "sample_intensity", "sample_laplace", "sample_latent",
    "sample_multimodal", "sample_zeros", "score_held_out", "sum_over", "summarize_zeros", "thin",
    "tile_log_likelihood", "tune", "zeros_of",
]  # fmt: skip

_pickles.answer_for_old_modules()


def __getattr__(name: str) -> _typing.Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
