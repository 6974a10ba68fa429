"""The default search beside its peers: in one process, warm, on the same functions."""

import time
import warnings
from importlib.util import find_spec

import numpy as np
from scipy import optimize, special
from scipy.spatial import cKDTree

import pppz_bayes as pz

from benchmarks.harness import geometric_mean, table
from reference.extrema import CROSSINGS, TURNS
from reference.zeros import PAPER, Case, grid, pi, wave

# A method that has taken this long on one function is not timed again.
SECONDS_EACH = 5

LINE = {
    "cos, 10": PAPER["cos"],
    "Airy, 38": Case(lambda x: special.airy(x)[0], (-32, 1), special.ai_zeros(38)[0]),
    "damped, 100": Case(lambda x: np.exp(-x / 50) * np.sin(x), (1, 315), pi * np.arange(1, 101)),
    "chirp, 286": Case(lambda x: np.sin(x**2), (1, 30), np.sqrt(pi * np.arange(1, 287))),
    "sin, 1,000": Case(np.sin, (1, 3142), pi * np.arange(1, 1001)),
    "Bessel, 3,183": Case(special.j0, (0, 10_000), special.jn_zeros(0, 3183)),
    "close pairs, 32": Case(
        lambda x: np.cos(x) - 0.9999,
        (-1, 99),
        [2 * pi * k + s * np.arccos(0.9999) for k in range(16) for s in (-1, 1)],
    ),
}
COMPLEX = {name: PAPER[name] for name in ("multiple", "ten roots", "eta")}
BESSEL, CHEBYSHEV = special.jn_zeros(0, 11), np.cos(pi * (np.arange(12) + 0.5) / 12)
SYSTEMS = {
    "sines, 196": Case(
        lambda v: [np.sin(v[0]) + np.sin(v[1]), np.sin(v[0]) - 2 * np.sin(v[1])],
        [(1, 45)] * 2,
        grid(*[pi * np.arange(1, 15)] * 2),
    ),
    "Bessel, 121": Case(
        lambda v: [special.j0(v[0]), special.j0(v[1]) + special.j0(v[0]) * np.cos(v[1])],
        [(0, 35)] * 2,
        grid(BESSEL, BESSEL),
    ),
    "Chebyshev, 144": Case(
        lambda v: [
            special.eval_chebyt(12, v[0]) - special.eval_chebyt(12, v[1]),
            special.eval_chebyt(12, v[1]),
        ],
        [(-1, 1)] * 2,
        grid(CHEBYSHEV, CHEBYSHEV),
    ),
}


def wave_gradient(v):
    slopes = np.cos(v / 20) / 20 - np.sin(2 * v)
    return [slopes[0] * wave(v[1]), wave(v[0]) * slopes[1]]


GRADIENT = {
    "the paper's product, 205": Case(
        wave_gradient, [(-10, 10)] * 2, grid(TURNS, TURNS) + grid(CROSSINGS, CROSSINGS)
    )
}


def ours(f, window, seed):
    return pz.find_zeros(f, window, random_seed=seed, progressbar=False).points


def chebpy(f, window, seed):
    from chebpy import chebfun

    return chebfun(f, list(window)).roots()


def grid_and_brentq(f, window, seed):
    x = np.linspace(*window, 1001)
    y = f(x)
    return [optimize.brentq(f, x[i], x[i + 1]) for i in np.flatnonzero(y[1:] * y[:-1] < 0)]


def cxroots(f, window, seed):
    from cxroots import Rectangle

    return Rectangle(np.real(window), np.imag(window)).roots(f).roots


def many_starts(f, window, seed):
    low, high = np.transpose(window)
    fits = [optimize.root(f, x) for x in np.random.default_rng(seed).uniform(low, high, (1000, 2))]
    ends = np.array(
        [fit.x for fit in fits if fit.success and (fit.x >= low).all() and (fit.x <= high).all()]
    )
    return np.delete(ends, cKDTree(ends).query_pairs(1e-5, output_type="ndarray")[:, 1], axis=0)


def accuracy(method, case):
    calls = []

    def counted(x):
        calls.append(np.size(x) // np.ndim(case.window))
        return case.f(x)

    points = method(counted, case.window, 1)
    found, true = (
        np.array(v, complex).reshape(len(v), np.ndim(case.window)).view(float)
        for v in (points, case.zeros)
    )
    right = np.sum(cKDTree(found).query(true)[0] < 1e-5) if len(found) else 0
    return {
        "Evaluations": sum(calls),
        "Found": f"{right} of {len(true)}",
        "False": len(found) - right,
    }


def milliseconds(methods, case):
    """Medians over seeds. The methods take turns, so that a slow spell falls on all alike."""
    times = {method: [] for method in methods}
    for seed in range(1, 22):
        for method in methods:
            if sum(times[method]) < SECONDS_EACH:
                start = time.perf_counter()
                method(case.f, case.window, seed)
                times[method].append(time.perf_counter() - start)
    return {method: 1e3 * float(np.median(seconds)) for method, seconds in times.items()}


def compare(cases, peers):
    rows, ratios, methods = [], {peer: [] for peer in peers}, [ours, *peers]
    for name, case in cases.items():
        found = {method: accuracy(method, case) for method in methods}  # This also warms them up.
        ms = milliseconds(methods, case)
        for peer in peers:
            ratios[peer].append(ms[peer] / ms[ours])
        rows += [
            {
                "Function": name,
                "Method": "pppz_bayes" if method is ours else method.__name__,
                "ms": ms[method],
                **found[method],
                "Time / ours": ms[method] / ms[ours],
            }
            for method in methods
        ]
    table(rows)
    for peer, values in ratios.items():
        print(
            f"\n{peer.__name__} takes {geometric_mean(values):.3g} times as long (geometric mean)"
        )


def installed(*peers):
    for peer in peers:
        if not find_spec(peer.__name__):
            print(f"\n{peer.__name__} is not installed, so it is left out: pip install '.[bench]'")
    return [peer for peer in peers if find_spec(peer.__name__)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare(LINE, [*installed(chebpy), grid_and_brentq])
    compare(SYSTEMS, [many_starts])
    compare(GRADIENT, [many_starts])
    compare(COMPLEX, installed(cxroots))
