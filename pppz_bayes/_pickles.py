"""Where pickles find their classes, whatever the package's layout.

A new pickle names a public class by its public name, and any other class as one of this module.
Pickles of format 1, and those of windows and covariates, name the private modules of their
release. Stand-ins answer for the ones that have moved.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Each class's module today.
_CLASSES = {
    "Components": "_numerics.mixture",
    "CountEstimate": "_counting.kac",
    "Covariate": "_process.terms.covariates.covariate",
    "Distance": "_process.terms.covariates.pickles",
    "Extrema": "_extrema.result",
    "Extremum": "_extrema.result",
    "Improper": "_modes.result",
    "Modes": "_modes.result",
    "Profile": "_modes.profile.profile",
    "PythonFunction": "_process.terms.covariates.pickles",
    "Raster": "_process.terms.covariates.pickles",
    "TimeSeries": "_process.terms.covariates.pickles",
    "Tuning": "_counting.tuning",
}
# The modules of earlier formats that have since lost a class.
_OLD_MODULES = (
    "_inference",
    "_inference.mode_result",
    "_inference.tuning",
    "_process.covariate",
    "_process.covariate_sources",
    "_search.kac",
    "_search.results",
)
# The modules that pickles may name and that have moved whole, with their places today.
_MOVED_MODULES = {
    "_core.batching": "_core.calls.batching",
    "_core.calling": "_core.calls.calling",
    "_core.constraints": "_core.windows.constraints",
    "_core.crs": "_core.axes.crs",
    "_core.frame": "_core.axes.frame",
    "_core.region": "_core.windows.region",
    "_core.stretch": "_core.windows.stretch",
    "_core.symbolic": "_core.calls.symbolic",
    "_core.window": "_core.windows.window",
    "_process.terms.covariate": "_process.terms.covariates.covariate",
    "_process.terms.covariate_geometry": "_process.terms.covariates.geometry",
    "_process.terms.covariate_grids": "_process.terms.covariates.grids",
    "_process.terms.covariate_sources": "_process.terms.covariates.sources",
    "_search.unseen": "_results.completeness",
}
# Classes of those modules that have another name today.
_RENAMED = {"Evidence": "HitCounts"}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{_CLASSES[name]}"), name)


def _moved(module: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that inspect every module must not load PyMC.
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{module}"), _RENAMED.get(name, name))


def answer_for_old_modules() -> None:
    """Let each module of an earlier release give out what has left it."""
    answers: dict[str, Any] = dict.fromkeys(_OLD_MODULES, __getattr__)
    answers |= {old: partial(_moved, new) for old, new in _MOVED_MODULES.items()}
    for old, answer in answers.items():
        name = f"{__package__}.{old}"
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = answer
