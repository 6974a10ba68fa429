"""Where are the zeros of this function, how many are there, and how sure can I be?

Built on A. C. Micheas, *Zeroes and Extrema of Functions via Random Measures*.
"""

import importlib as _importlib
import typing as _typing

from ._core.layout import count, patterns
from ._core.thinning import thin
from ._core.window import Window
from ._search.extrema import find_extrema
from ._search.results import Extrema, Zeros
from ._search.zeros import find_zeros

__version__ = "0.1.0"

# These load PyMC, ArviZ or matplotlib, which take seconds, so they wait for their first use.
_LAZY = {
    "BirthDeath": "_process.birth_death",
    "CoxZeroProcess": "_process.cox",
    "PoissonProcess": "_process.poisson",
    "ZeroProcess": "_process.zero",
    "check_integral": "_inference.criticism",
    "hierarchical_model": "_inference.hierarchical",
    "intensity_envelope": "_report.envelope",
    "tile_log_likelihood": "_inference.criticism",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_LAZY[name]}", __name__), name)
