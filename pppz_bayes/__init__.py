"""Where are the zeros of this function, how many are there, and how sure can I be?

Built on A. C. Micheas, *Zeroes and Extrema of Functions via Random Measures*.
"""

import importlib as _importlib
import typing as _typing

from ._core.layout import count, patterns
from ._core.thinning import thin
from ._core.window import Window
from ._search.extrema import find_extrema
from ._search.kac import expected_count
from ._search.results import Extrema, Zeros
from ._search.zeros import find_zeros

if _typing.TYPE_CHECKING:
    from ._inference.across_draws import sample_extrema, sample_zeros
    from ._inference.count_model import count_model
    from ._inference.counting import count_posterior
    from ._inference.criticism import check_integral, tile_log_likelihood
    from ._inference.hierarchical import hierarchical_model
    from ._inference.mode_jump import ModeJump
    from ._inference.mode_result import Modes
    from ._inference.modes import find_modes
    from ._inference.multimodal import sample_multimodal
    from ._inference.tuning import tune
    from ._process.birth_death import BirthDeath
    from ._process.cox import CoxZeroProcess
    from ._process.poisson import PoissonProcess
    from ._process.zero import ZeroProcess
    from ._report.envelope import intensity_envelope
    from ._report.plot_posteriors import plot_count, plot_modes
    from ._report.plot_processes import plot_intensity, plot_pattern
    from ._report.plot_searches import plot_extrema, plot_zeros
    from ._report.summary import summarize_zeros

__version__ = "0.1.0"

# These load PyMC, ArviZ or matplotlib, which take seconds, so they wait for their first use.
_LAZY = {
    "BirthDeath": "_process.birth_death",
    "CoxZeroProcess": "_process.cox",
    "ModeJump": "_inference.mode_jump",
    "Modes": "_inference.mode_result",
    "PoissonProcess": "_process.poisson",
    "ZeroProcess": "_process.zero",
    "check_integral": "_inference.criticism",
    "count_model": "_inference.count_model",
    "count_posterior": "_inference.counting",
    "find_modes": "_inference.modes",
    "hierarchical_model": "_inference.hierarchical",
    "intensity_envelope": "_report.envelope",
    "plot_count": "_report.plot_posteriors",
    "plot_extrema": "_report.plot_searches",
    "plot_intensity": "_report.plot_processes",
    "plot_modes": "_report.plot_posteriors",
    "plot_pattern": "_report.plot_processes",
    "plot_zeros": "_report.plot_searches",
    "sample_extrema": "_inference.across_draws",
    "sample_multimodal": "_inference.multimodal",
    "sample_zeros": "_inference.across_draws",
    "summarize_zeros": "_report.summary",
    "tile_log_likelihood": "_inference.criticism",
    "tune": "_inference.tuning",
}

__all__ = [
    "BirthDeath", "CoxZeroProcess", "Extrema", "ModeJump", "Modes", "PoissonProcess", "Window",
    "ZeroProcess", "Zeros", "check_integral", "count", "count_model", "count_posterior",
    "expected_count", "find_extrema", "find_modes", "find_zeros", "hierarchical_model",
    "intensity_envelope", "patterns", "plot_count", "plot_extrema", "plot_intensity", "plot_modes",
    "plot_pattern", "plot_zeros", "sample_extrema", "sample_multimodal", "sample_zeros",
    "summarize_zeros", "thin", "tile_log_likelihood", "tune",
]  # fmt: skip


def __getattr__(name: str) -> _typing.Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
