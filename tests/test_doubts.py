"""Warnings have classes and codes, and results keep them."""

import ast
import dataclasses
import pickle
import re
import threading
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._results.doubts import keep

from reference.draws import as_posterior
from tests import stored
from tests.doubting import doubted

ROOT = Path(__file__).parent.parent


def codes_in_the_manual():
    """Each code with its class."""
    found = {}
    for section in (ROOT / "docs" / "doubts.md").read_text().split("\n## ")[1:]:
        codes = re.findall(r"^\| `(\w+)` \| .+ \| .+ \|$", section, re.MULTILINE)
        found |= dict.fromkeys(codes, section.partition(":")[0])
    return found


def nodes_under(folder):
    for path in (ROOT / folder).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text()))


def texts_in(nodes):
    return {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}


def calls_of(names, folder):
    calls = [node for node in nodes_under(folder) if isinstance(node, ast.Call)]
    return [call for call in calls if ast.unparse(call.func) in names]


def test_every_code_has_its_cure_in_the_manual_under_its_class():
    manual = codes_in_the_manual()
    calls = calls_of({"warn", "Doubt"}, "pppz_bayes")
    assert len(calls) > 80
    for call in calls:
        code, category = call.args[:2]
        if isinstance(code, ast.Constant):
            assert manual.get(code.value) == category.id, code.value
    assert set(manual) - texts_in(nodes_under("pppz_bayes")) == set()


def test_a_test_asks_for_every_code():
    asked = set()
    for path in (ROOT / "tests").rglob("test_*.py"):
        if "doubted(" in (text := path.read_text()):
            asked |= texts_in(ast.walk(ast.parse(text)))
    assert set(codes_in_the_manual()) - asked == set()


def test_one_function_warns_and_none_touches_the_filters():
    assert len(calls_of({"warnings.warn"}, "pppz_bayes")) == 1
    touching = {f"warnings.{name}" for name in ("catch_warnings", "simplefilter", "filterwarnings")}
    assert not calls_of(touching, "pppz_bayes")


def test_a_warning_is_given_once_and_points_at_the_users_line():
    with pytest.warns(pz.IncompleteWarning) as caught:
        zeros = pz.find_zeros(np.sin, (0, 9000), max_evals=200, prove=False, random_seed=0)
    (doubt,) = pz.doubts(zeros)
    assert [(str(w.message), w.filename) for w in caught] == [(doubt.message, __file__)]
    assert doubt.message in repr(zeros)
    assert "cut_short" in zeros._repr_html_()


def test_one_class_can_be_silenced_alone():
    with warnings.catch_warnings(action="ignore", category=pz.InputWarning):
        pz.PoissonProcess.dist(lambda t: 0.0, (0, 1), shape=2, size=2)
        with pytest.raises(pz.IncompleteWarning):
            stored.doubtful()


def test_arviz_data_keeps_its_doubts_in_a_file_a_group_and_a_selection(tmp_path):
    draws = as_posterior(a=np.array([1.0, np.nan, 2, 3]))
    with doubted("undefined") as found:
        result = pz.sample_zeros(lambda x, a: x - a, (0, 5), draws, random_seed=0)
    result.to_netcdf(tmp_path / "draws.nc")
    copies = [
        az.from_netcdf(tmp_path / "draws.nc"),
        pickle.loads(pickle.dumps(result)),
        result.posterior,
        result.sel(draw=[0]),
    ]
    assert all(pz.doubts(copy) == tuple(found) for copy in copies)
    assert pz.doubts(draws) == ()


@pytest.mark.parametrize("alias", [{"f": lambda t: 1.0}, {"shape": 2, "size": 3}])
def test_both_names_of_an_argument_are_a_doubt_of_the_model(alias):
    with pm.Model() as model, doubted("both_names") as found:
        process = pz.PoissonProcess("p", lambda t: 0.0, (0, 1), **alias)
    assert pz.doubts(model) == pz.doubts(process) == tuple(found)


def test_a_doubt_is_given_even_if_the_call_then_fails():
    with doubted("both_names"), pytest.raises(ValueError, match="capacity"):
        pz.PoissonProcess.dist(lambda t: 0.0, (0, 1), shape=2, size=2, capacity=-1)


def test_threads_keep_their_doubts_apart():
    both_started = threading.Barrier(2, timeout=30)
    results = {}

    def search(max_evals):
        calls = []

        def f(x):
            if not calls:
                calls.append(both_started.wait())
            return np.sin(x)

        results[max_evals] = pz.find_zeros(f, (1, 900), max_evals=max_evals, prove=False)

    threads = [threading.Thread(target=search, args=(n,)) for n in (200, 10**6)]
    with doubted("cut_short"):
        filters = list(warnings.filters)
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert warnings.filters == filters
    assert [len(pz.doubts(results[n])) for n in (200, 10**6)] == [1, 0]


def test_what_cannot_hold_doubts_is_refused():
    with pytest.raises(TypeError, match="holds no doubts"):
        pz.doubts(np.zeros(3))


def test_older_files_open_with_no_doubts_and_newer_ones_with_theirs():
    for version in (1, 2, 3):
        dataset = xr.load_dataset(stored.FIXTURES / f"zeros_v{version}.nc")
        old = pickle.loads((stored.FIXTURES / f"results_v{version}.pickle").read_bytes())
        assert pz.doubts(pz.Zeros.from_xarray(dataset)) == ()
        assert all(pz.doubts(old[name]) == () for name in ("zeros", "extrema", "modes", "kac"))
    dataset = xr.load_dataset(stored.FIXTURES / "doubtful_v4.nc")
    pickled = pickle.loads((stored.FIXTURES / "doubtful_v4.pickle").read_bytes())
    for result in (pz.Zeros.from_xarray(dataset), *pickled):
        assert len(pz.doubts(result)) == 1


def test_tables_carry_the_doubts_of_their_results():
    with doubted("cut_short"):
        zeros = pz.find_zeros(np.sin, (0, 9000), max_evals=200, prove=False, random_seed=0)
    with pm.Model(), doubted("cut_short"):
        pm.Cauchy("y", pm.Normal("a"), 1, observed=1.0)
        modes = pz.find_modes(max_evals=30, random_seed=0)
    found = pz.doubts(zeros)
    branches = pz.find_branches(lambda x, c: c - x**2, (-2, 2), over={"c": (-1, 1)}, random_seed=0)
    assert branches.to_dataframe().attrs == {}
    branches = dataclasses.replace(branches, _doubts=found)
    profile = pz.Profile("a", 0.95, 0.0, -2.0, np.zeros((1, 2)), [0.0], [0.0], _doubts=found)
    for result in (zeros, modes, branches, profile):
        assert pz.doubts(result.to_dataframe()) == pz.doubts(result) != ()
    assert pz.doubts(branches.bifurcations) == found


@pytest.mark.parametrize(
    "search",
    [
        lambda idata: pz.sample_zeros(lambda x, a: x - a, (-3, 3), idata),
        lambda idata: pz.sample_extrema(lambda x, a: (x - a) ** 2, (-3, 3), idata.posterior),
        lambda idata: pz.sample_bifurcations(
            lambda x, c, a: x**2 - c + a, (-3, 3), idata, over={"c": (0, 4)}, random_seed=0
        ),
    ],
)
def test_searches_keep_the_doubts_of_their_draws_without_warning_again(search):
    idata = as_posterior(a=np.linspace(1, 2, 4))
    doubt = pz.Doubt("poor_laplace", pz.AccuracyWarning, "The draws may be wrong.")
    keep(idata, [doubt])
    result = search(idata)
    assert pz.doubts(result) == pz.doubts(pz.summarize_zeros(result)) == (doubt,)
