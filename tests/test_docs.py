"""The code in the manual and in the docstrings runs, and prints what it says."""

import doctest
import inspect
import json
import re
from contextlib import nullcontext
from operator import attrgetter
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpydoc.validate import validate

import pppz_bayes as pz

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PRINTED = re.compile(r"^# > (.*)", re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text())
]
# Of numpydoc's checks: where one sentence says it all, no second paragraph is asked for.
NO_EXTENDED_SUMMARY = {"ES01"}
# A method or property is shown on its class's page, which has the example and the related names.
NO_EXAMPLE_OR_SEE_ALSO = {"EX01", "SA01"}
# Users get these from a search, so the arguments of their constructors are private.
RESULTS = {"Branches", "CountEstimate", "Extrema", "Modes", "Profile", "Tuning", "Zeros"}
NO_PARAMETERS = {"PR01"}


def public_members(name):
    """The methods and properties that this package gives a class, without PyMC's."""
    bases = getattr(getattr(pz, name), "__mro__", ())
    ours = [vars(base) for base in bases if base.__module__.startswith("pppz_bayes")]
    members = {key for own in ours for key, value in own.items() if hasattr(value, "__get__")}
    return [f"{name}.{key}" for key in sorted(members) if not key.startswith("_")]


def faults(name, allowed):
    errors = validate(f"pppz_bayes.{name}")["errors"]
    return [f"{name}: {text}" for code, text in errors if code not in NO_EXTENDED_SUMMARY | allowed]


def with_marks(page):
    """A page that runs a sampler is slow."""
    samples = re.search(r"pm\.sample\(|sample_laplace\(", "".join(BLOCK.findall(page.read_text())))
    return pytest.param(
        page, id=page.name, marks=[pytest.mark.long, pytest.mark.compat] if samples else []
    )


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES])
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    """A line that starts with `# >` is what the block prints. `# warns` asks for a warning."""
    assert PRINTED.search(page.read_text())
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in BLOCK.findall(page.read_text()):
        with pytest.warns(pz.PppzWarning) if "# warns" in block else nullcontext():
            exec(compile(block, page.name, "exec"), names)
        printed = " ".join(capsys.readouterr().out.split())
        for line in PRINTED.findall(block):
            assert " ".join(line.split()) in printed


@pytest.mark.parametrize("name", pz.__all__)
def test_a_public_name_is_listed_and_its_examples_hold(name):
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text()
    for member in [name, *public_members(name)]:
        names = {"pz": pz, "np": np, "pm": pm, "pt": pt}
        docstring = inspect.getdoc(attrgetter(member)(pz))
        example = doctest.DocTestParser().get_doctest(docstring, names, member, None, 0)
        assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("name", pz.__all__)
def test_a_public_name_and_its_methods_pass_numpydocs_validator(name, monkeypatch):
    public = getattr(pz, name)
    if name in ("BirthDeath", "ModeJump"):  # PyMC's __new__ hides a step method's arguments.
        signature = inspect.signature(public.__init__)
        monkeypatch.setattr(public, "__signature__", signature, raising=False)
    found = faults(name, NO_PARAMETERS if name in RESULTS else set())
    for member in public_members(name):
        found += faults(member, NO_EXAMPLE_OR_SEE_ALSO)
    assert not found, "\n".join(found)


def test_the_guide_and_the_gallery_list_every_page():
    guide = (ROOT / "docs" / "index.md").read_text()
    pages = {page.name for page in ROOT.glob("docs/*.md")} - {"index.md", "api.md", "upgrading.md"}
    assert {name for name in pages if f"]({name})" not in guide} == set()
    gallery = (ROOT / "notebooks" / "README.md").read_text()
    assert all(f"]({path.name})" in gallery for path in ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_clean_output(path):
    cells = [c for c in json.loads(path.read_text())["cells"] if c["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert all(cell["execution_count"] for cell in cells) and path.stat().st_size < 600_000
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs)
    assert "site-packages" not in path.read_text()
