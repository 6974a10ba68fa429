import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pppz_bayes._core.limits import blocks, refuse_past


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 500), st.integers(0, 50), st.integers(1, 200))
def test_blocks_hold_each_item_once_and_stay_small(n, width, at_once):
    runs = [range(n)[block] for block in blocks(n, width, at_once)]
    assert [i for run in runs for i in run] == list(range(n))
    assert all(len(run) == 1 or len(run) * width <= at_once for run in runs)
    assert runs and (n == 0 or all(runs))


def test_a_refusal_names_the_size_the_limit_and_the_cure():
    refuse_past(1000, 1000, "draws", "Ask for fewer.")
    with pytest.raises(ValueError, match="^1,001 draws are over the limit of 1,000. Ask for fewer"):
        refuse_past(1000, 1001, "draws", "Ask for fewer.")
    with pytest.raises(ValueError, match=r"^1e\+30 tiles"):
        refuse_past(1000, 1e30, "tiles", "Use fewer.")
