"""A user's names are drawn as they are written, in every plot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import RendererAgg

import pppz_bayes as pz
from pppz_bayes._plots.canvas import as_text

from reference.draws import as_posterior
from tests.process.cases import QUIET

# As mathematics the first cannot be parsed, and the second loses its dollar signs. A legend skips
# a label that starts like the third.
AXIS, OTHER, HIDDEN = "cost_$_per_$", r"$5 to \$6 or $7", "_rare $x$"
PLANE = {AXIS: (0, 1), OTHER: (0, 1)}


@pytest.fixture
def drawn(monkeypatch):
    """A function from axes to the plain text that the renderer is asked to draw."""
    texts = set()

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        if not ismath:
            texts.add(text)

    monkeypatch.setattr(RendererAgg, "draw_text", record)

    def draw(ax):
        texts.clear()
        ax.figure.canvas.draw()
        return set(texts)

    return draw


def test_searches(drawn):
    zeros = pz.find_zeros(lambda v: v - 0.5, PLANE, **QUIET)
    extrema = pz.find_extrema(lambda v: (v[0] - 0.5) ** 2 + (v[1] - 0.5) ** 2, PLANE, **QUIET)
    assert {AXIS, OTHER} <= drawn(pz.plot_zeros(zeros))
    assert {AXIS, OTHER} <= drawn(pz.plot_extrema(extrema))
    assert "number of zeros" in drawn(pz.plot_count(zeros))


@pytest.mark.parametrize("window", [PLANE, {AXIS: (0, 1)}], ids=["plane", "line"])
def test_point_processes(drawn, window):
    table = pd.DataFrame(np.random.default_rng(0).random((20, len(window))), columns=list(window))
    table["kind"] = np.repeat([HIDDEN, "$a$"], 10)
    with pm.Model():
        b = pm.Normal("b", shape=2)
        pz.PoissonProcess("p", lambda s: b, window, observed=table, by="kind")
        idata = as_posterior(b=np.full((20, 2), 2.3))
        for ax in (
            pz.plot_intensity(idata),
            pz.plot_residuals(idata),
            pz.plot_pattern(table, window, by="kind"),
        ):
            assert {*window, HIDDEN, "$a$"} <= drawn(ax)
        assert {HIDDEN, "$a$"} <= drawn(pz.plot_envelope(idata, **QUIET))
    assert set(window) <= drawn(pz.plot_pattern([table, table], window))


def test_results_across_draws(drawn):
    draws = xr.Dataset(
        {"a": (("chain", "draw", "_kind"), np.full((1, 8, 2), 0.5))}, {"_kind": [AXIS, OTHER]}
    )
    result = pz.sample_zeros(lambda x, a: x - a, (0, 1), draws, by="_kind", **QUIET)
    assert {f"_kind {AXIS}", f"_kind {OTHER}"} <= drawn(pz.plot_zeros(result))
    with pm.Model():
        pm.Deterministic(OTHER, pm.Normal("b") * pm.Data(AXIS, [1.0, 2.0]))
        draws = as_posterior(b=np.linspace(1, 2, 8))
        result = pz.sample_zeros(OTHER, (0, 3), draws, wrt=AXIS, level=1, **QUIET)
    assert {AXIS, OTHER} <= drawn(pz.plot_zeros(result))


def test_modes_and_profiles(drawn):
    with pm.Model():
        pm.Normal("y", [pm.Normal(AXIS), pm.Normal(OTHER)], observed=[1.0, 2.0])
        assert {AXIS, OTHER} <= drawn(pz.plot_modes(pz.find_modes(**QUIET), [AXIS, OTHER]))
        assert AXIS in drawn(pz.plot_profile(pz.profile_likelihood(AXIS, **QUIET)))


def test_the_users_own_mathematics_and_settings_are_respected(drawn):
    ax = pz.plot_pattern(np.array([[0.5, 0.5]]), PLANE)
    ax.set_xlabel(r"$\alpha$")
    assert r"$\alpha$" not in drawn(ax)
    with plt.rc_context({"text.parse_math": False}):
        assert {AXIS, OTHER} <= drawn(pz.plot_pattern(np.array([[0.5, 0.5]]), PLANE))
    with plt.rc_context({"text.usetex": True}):
        assert as_text("a_1 $ 5%") == r"a\_1 \$ 5\%"
