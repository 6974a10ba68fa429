"""The code in the manual and in the docstrings runs, and prints what it says."""

import doctest
import json
import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PRINTED = re.compile(r"^# > (.*)", re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    """A line that starts with `# >` is what the block prints."""
    assert PRINTED.search(page.read_text())
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), names)
        printed = " ".join(capsys.readouterr().out.split())
        for line in PRINTED.findall(block):
            assert " ".join(line.split()) in printed


@pytest.mark.parametrize("name", pz.__all__)
def test_a_public_name_is_listed_and_its_example_holds(name):
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text()
    example = doctest.DocTestParser().get_doctest(
        getattr(pz, name).__doc__, {"pz": pz, "np": np, "pm": pm, "pt": pt}, name, None, 0
    )
    assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_clean_output(path):
    cells = [c for c in json.loads(path.read_text())["cells"] if c["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert all(cell["execution_count"] for cell in cells) and path.stat().st_size < 600_000
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs)
    assert "site-packages" not in path.read_text()
