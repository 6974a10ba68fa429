"""Imports run down the layers of docs/architecture.md, and never up or sideways."""

import ast
import graphlib
from pathlib import Path

import pytest

import pppz_bayes as pz

ROOT = Path(pz.__file__).parent
PACKAGES = [
    "_compat _pickles",
    "_core",
    "_model _proof",
    "_search _process",
    "_extrema _counting _implicit _prediction",
    "_laplace _draws",
    "_modes _branches",
    "_plots",
]
PROCESS_FOLDERS = [
    "observed",
    "surveyed",
    "terms",
    "graph",
    "integral",
    "height",
    "distributions",
    "step",
]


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


@pytest.mark.parametrize("parent, layers", [((), PACKAGES), (("_process",), PROCESS_FOLDERS)])
def test_imports_run_down_the_layers(parent, layers):
    level = {name: i for i, layer in enumerate(layers) for name in layer.split()}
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
    assert "_core.tables" in needs["_core.window"]
    # NumPy asks the symbol's class for array functions, which are written in terms of symbols.
    needs["_proof.recording.symbols"].discard("_proof.recording.arrays")
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))
