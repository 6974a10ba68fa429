"""Where pickles find their classes, whatever the package's layout.

A new pickle names a public class by its public name, and any other class as one of this module.
Pickles of format 1 name the private modules of that release, for which stand-ins answer.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# Each class's module today.
_CLASSES = {
    "Components": "_modes.result",
    "CountEstimate": "_counting.kac",
    "Covariate": "_process.terms.covariate",
    "Distance": "_process.terms.covariate_pickles",
    "Extrema": "_extrema.result",
    "Extremum": "_extrema.result",
    "Improper": "_modes.result",
    "Modes": "_modes.result",
    "Profile": "_modes.profile",
    "PythonFunction": "_process.terms.covariate_pickles",
    "Raster": "_process.terms.covariate_pickles",
    "TimeSeries": "_process.terms.covariate_pickles",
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


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{_CLASSES[name]}"), name)


def answer_for_old_modules() -> None:
    """Let each module of format 1 give out the classes that have left it."""
    for old in _OLD_MODULES:
        name = f"{__package__}.{old}"
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = __getattr__
