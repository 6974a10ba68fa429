"""Interrupts, short budgets and empty input across draws."""

import numpy as np
import pytest

import pppz_bayes as pz
from pppz_bayes._draws import batch

from reference.draws import as_posterior

QUIET = {"random_seed": 0, "progressbar": False}


def test_an_interrupt_in_the_first_chunk_reaches_the_user():
    def f(x, a):
        if np.size(x) > 1400 and np.ptp(a) == 0:  # the first round of one draw's search
            raise KeyboardInterrupt
        return x - a

    with pytest.raises(KeyboardInterrupt):
        pz.sample_zeros(f, (1, 3), as_posterior(chains=1, a=np.array([1.5, 2.0])), **QUIET)


def test_draws_that_outgrow_their_share_of_memory_are_searched_again(monkeypatch):
    monkeypatch.setattr(batch, "_KEPT_AT_ONCE", 3000)
    a = np.array([1.0, 300.0])
    found = pz.sample_zeros(
        lambda x, a: np.sin(a * x), (1, 9), as_posterior(chains=1, a=a), **QUIET
    )
    assert found.posterior["n_zeros"].values.tolist() == [(9 * a // np.pi - a // np.pi).tolist()]


def test_a_pilot_that_finds_nothing_keeps_the_full_effort():
    draws = as_posterior(chains=1, a=np.linspace(1, 2, 100))
    found = pz.sample_zeros(lambda v, a: [v[0] - 9 * a, v[1]], [(0, 1)] * 2, draws, **QUIET)
    assert not found.posterior["n_zeros"].any()


def test_no_draws_are_refused():
    none = as_posterior(chains=1, a=np.ones(3)).isel(draw=slice(0, 0))
    with pytest.raises(ValueError, match="0 draws"):
        pz.sample_zeros(lambda x, a: x - a, (0, 2), none)
