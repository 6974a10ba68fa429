"""A frozen function keeps the values that its names had."""

from functools import partial

from pppz_bayes._core.calls.closures import frozen


def test_functions_made_in_a_loop_keep_their_own_values():
    made = []
    for k in range(3):

        def times_k(x):
            return k * x  # noqa: B023

        made.append(frozen(partial(lambda shift, x: times_k(x) + shift, 1)))
    assert [f(10) for f in made] == [1, 11, 21]


def test_globals_are_kept_through_a_helper_that_calls_itself():
    names = {"base": 2}
    exec("def power(n): return base * power(n - 1) if n else 1", names)
    power = frozen(names["power"])
    names["base"] = 3
    assert (power(4), names["power"](4)) == (16, 81)


def test_a_counter_stays_shared():
    calls = 0

    def counted():
        nonlocal calls
        calls += 1

    names = {"calls": 0}
    exec("def counted():\n global calls; calls += 1", names)
    frozen(counted)()
    frozen(names["counted"])()
    assert (calls, names["calls"]) == (1, 1)
