"""Imports run down the layers of docs/architecture.md, and never up or sideways."""

import ast
import graphlib
from pathlib import Path

import pytest

import pppz_bayes as pz

ROOT = Path(pz.__file__).parent
# For a package, its parts from the bottom up. Those of one entry do not import each other.
LAYERS = {
    "": [
        "_compat _pickles",
        "_core",
        "_model _numerics _proof _results",
        "_process _search",
        "_counting _extrema _implicit _prediction",
        "_draws _laplace",
        "_branches _modes",
        "_plots",
    ],
    "_core": [
        "checks doubts limits",
        "axes budget records trace",
        "calls",
        "windows",
        "function padding",
        "thinning",
    ],
    "_process": [
        "observed terms",
        "graph surveyed",
        "integral",
        "predictor",
        "laws",
        "audit",
        "distributions",
        "regions step",
    ],
    "_modes": [
        "result target",
        "peaks reuse",
        "search",
        "mass",
        "caveats errors",
        "finder",
        "find_modes profile sampling",
    ],
    "_laplace": [
        "variables",
        "hessian joint",
        "design",
        "conditional pooled",
        "marginal",
        "latent",
        "error",
        "nested",
        "sample_laplace",
    ],
    "_branches": [
        "system",
        "curves result",
        "starting",
        "survey",
        "find_branches quick",
        "across_draws",
        "sample_bifurcations",
    ],
}
MOST_MODULES_IN_A_FOLDER = 13


def imports():
    """Pairs of a module and one that it imports, each as a tuple of names below the package."""
    for path in ROOT.glob("*/**/*.py"):
        module = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if not (isinstance(node, ast.ImportFrom) and node.level):
                continue
            package = module[: -node.level]
            if node.module:
                package += tuple(node.module.split("."))
            if ROOT.joinpath(*package).is_dir():
                for name in node.names:
                    yield module, (*package, name.name)
            else:
                yield module, package


def test_no_folder_is_crowded():
    for init in ROOT.rglob("__init__.py"):
        assert len(list(init.parent.glob("*.py"))) - 1 <= MOST_MODULES_IN_A_FOLDER, init.parent


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_down_the_layers(package):
    level = {name: i for i, layer in enumerate(LAYERS[package]) for name in layer.split()}
    parent = (package,) if package else ()
    depth = len(parent)
    for module, imported in imports():
        if module[:depth] != parent or imported[:depth] != parent:
            continue
        here, there = module[depth], imported[depth]
        if here not in (there, "__init__") and not there.startswith("__"):
            assert level[there] < level[here], f"{'.'.join(module)} imports {'.'.join(imported)}"


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    needs = {}
    for module, imported in imports():
        needs.setdefault(".".join(module), set()).add(".".join(imported))
    assert "_core.windows.tables" in needs["_core.windows.window"]
    # NumPy asks the symbol's class for array functions, which are written in terms of symbols.
    needs["_proof.recording.symbols"].discard("_proof.recording.arrays")
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))
