"""Imports run down the layers of docs/architecture.md, and never up or sideways."""

import ast
from pathlib import Path

import pppz_bayes as pz

ROOT = Path(pz.__file__).parent
LAYERS = [
    "_core",
    "_model",
    "_search _process",
    "_extrema _modes _counting _implicit",
    "_draws",
    "_plots",
]
LEVEL = {package: i for i, layer in enumerate(LAYERS) for package in layer.split()}


def test_imports_run_one_way():
    for path in ROOT.glob("*/**/*.py"):
        parts = path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                other = node.module.split(".")[0]
                assert LEVEL.get(other, -1) < LEVEL[parts[0]], f"{path} imports {other}"
