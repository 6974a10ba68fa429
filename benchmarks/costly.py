"""Calls of costly functions, beside chebpy's; and whether so few calls miss anything.

python -m benchmarks.costly calls
python -m benchmarks.costly misses 4
"""

import sys
import warnings
from functools import cache

import numpy as np

import pppz_bayes as pz

from benchmarks.harness import table
from benchmarks.peers import chebpy, installed
from reference import costly, counted, extrema, planted, zeros

QUIET = {"progressbar": False}
# chebpy never converges on a noisy function, so it is stopped here.
MOST_CALLS = 2500
FAMILIES = ["secular", "teeth", "decades", "robin", "clustered_line"]


def ours(f, window, turns):
    if not turns:
        return pz.find_zeros(f, window, random_seed=0, **QUIET).points
    found = pz.find_extrema(f, window, random_seed=0, **QUIET)
    return found.points[~found.on_boundary]


def by_chebpy(f, window, turns):
    from chebpy import chebfun

    f = cache(f)  # Its grids are nested, so it is charged once for each point.

    def at_each(x):
        if np.size(x) > MOST_CALLS:
            raise TimeoutError
        return np.vectorize(f, otypes=[float])(x)

    fit = chebfun(at_each, list(window))
    return (fit.diff() if turns else fit).roots()


def measured(method, case, turns):
    calls = []

    def f(x):
        calls.append(x)
        return case.f(x)

    try:
        points = method(f, case.window, turns)
    except TimeoutError:
        return f"no convergence in {len(calls):,}"
    if len(points) != len(case.points):
        return f"{len(calls):,}; {len(points)} points for {len(case.points)}"
    return f"{len(calls):,}; error {np.abs(points - case.points).max():.0e}"


def calls():
    methods = [ours, *[by_chebpy] * len(installed(chebpy))]
    table(
        {"Function": name, "Sought": "extrema" if turns else "zeros"}
        | {method.__name__: measured(method, case, turns) for method in methods}
        for turns, cases in enumerate([costly.ZEROS, costly.EXTREMA])
        for name, case in cases.items()
    )


def problems(seeds):
    """The search, the function, the window and the true count of each problem on a real line."""
    known = zeros.PAPER | zeros.LINE
    for case in [*known.values(), *map(planted.line, range(5 * seeds))]:
        if isinstance(case.window, tuple) and np.isrealobj(case.window):
            yield pz.find_zeros, case.f, case.window, len(case.zeros)
    for case in extrema.LINE.values():
        yield pz.find_extrema, case.g, case.window, sum(map(len, case[2:6]))
    for family in FAMILIES:
        for seed in range(seeds):
            yield pz.find_zeros, *getattr(counted, family)(np.random.default_rng(seed))


def misses(seeds=4):
    """Each function is hidden from the recorder, and made to take one point at a time."""
    runs = few = wrong = 0
    for seed, (find, f, window, count) in enumerate(problems(int(seeds))):
        found = find(costly.one_at_a_time(f), window, random_seed=seed, **QUIET)
        runs += 1
        few += found.n_evals <= 1000
        if len(found) != count and not pz.doubts(found):
            wrong += 1
            print(f"problem {seed}: {len(found)} points for {count}, in {found.n_evals:,} calls")
    table([{"Problems": runs, "Within 1,000 calls": few, "Wrong in silence": wrong}])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, *arguments = sys.argv[1:] or ["calls"]
    {"calls": calls, "misses": misses}[name](*arguments)
