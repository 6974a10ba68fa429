"""Where pickles find their classes, whatever the package's layout.

A new pickle names a public class by its public name, and any other class as one of this module.
Pickles of format 1 name the private modules of that release, for which stand-ins answer.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# For each class: its module in format 1, and its module today.
_CLASSES = {
    "Components": ("_inference.mode_result", "_modes.result"),
    "CountEstimate": ("_search.kac", "_counting.kac"),
    "Extrema": ("_search.results", "_extrema.result"),
    "Extremum": ("_search.results", "_extrema.result"),
    "Improper": ("_inference.mode_result", "_modes.result"),
    "Modes": ("_inference.mode_result", "_modes.result"),
    "Tuning": ("_inference.tuning", "_counting.tuning"),
}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{_CLASSES[name][1]}"), name)


def answer_for_old_modules() -> None:
    """Let each module of format 1 give out the classes that have left it."""
    for old in {"_inference", *(old for old, _ in _CLASSES.values())}:
        name = f"{__package__}.{old}"
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = __getattr__
