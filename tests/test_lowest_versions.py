"""The lowest versions that pyproject.toml allows can be installed together, and work."""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    stated = project["dependencies"] + project["optional-dependencies"]["geo"]
    return [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in stated]


def test_every_dependency_has_a_lower_bound():
    assert all("==" in pin for pin in lowest_versions())


@pytest.mark.long
@pytest.mark.compat
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="They are those of the lowest Python.")
def test_the_lowest_versions_work(tmp_path):
    venv.create(tmp_path)
    python = tmp_path / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = ["install", "--quiet", "--no-compile", "--prefer-binary", *lowest_versions()]
    subprocess.run([sys.executable, "-m", "pip", "--python", python, *install], check=True)
    flags = f"base_compiledir={tmp_path},cxx=,optimizer_excluding=fusion"  # NumPy, uncompiled
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTENSOR_FLAGS": flags}
    script = ROOT / "tests" / "smoke.py"
    subprocess.run([python, "-P", script], check=True, cwd=tmp_path, env=environment)
