"""How time and memory grow with ten times the zeros, or ten times the observed points."""

import numpy as np
import pymc as pm

import pppz_bayes as pz

from benchmarks.harness import peak_megabytes, table, timed


def on_a_line(n):
    return lambda seed: pz.find_zeros(
        np.sin,
        (1, np.pi * n + 1),
        max_evals=10**8,
        prove=False,
        random_seed=seed,
        progressbar=False,
    )


def in_a_plane(n):
    window = [(1, np.pi * round(n**0.5) + 1)] * 2
    return lambda seed: pz.find_zeros(
        np.sin, window, max_evals=10**8, prove=False, random_seed=seed, progressbar=False
    )


def gradients(n):
    with pm.Model() as model:
        centre = pm.Normal("centre")
        pz.hierarchical_model(
            lambda x: x - centre, (-9, 9), np.random.default_rng(0).normal(size=n)
        )
    gradient, point = model.compile_dlogp(), model.initial_point()
    return lambda seed: [gradient(point) for _ in range(100)]


def fast_fit(n):
    """Of a Cox process with the same intensity's shape and basis, whatever the number of points."""
    rng, window = np.random.default_rng(0), [(0, 1), (0, 1)]
    points = np.concatenate([rng.random((n // 2, 2)), rng.beta(4, 6, (n // 2, 2))])
    with pm.Model() as model:
        level, field = pm.Normal("level", 8, 3), pz.GaussianField("field", window, m=25)
        pz.PoissonProcess("points", lambda s: level + field(s), window, observed=points)
    return lambda seed: pz.sample_laplace(model=model, random_seed=seed, progressbar=False)


def row(name, make, n):
    small, large = ((timed(run)[0], peak_megabytes(run)) for run in (make(n), make(10 * n)))
    return {
        "Work": name,
        "Size": f"{n:,} to {10 * n:,}",
        "Seconds at the larger": large[0],
        "Time grows": large[0] / small[0],
        "MB at the larger": large[1],
        "Memory grows": large[1] / small[1],
    }


if __name__ == "__main__":
    work = [
        ("zeros on a line", on_a_line, 3000),
        ("zeros in a plane", in_a_plane, 1000),
        ("observed points, 100 gradients", gradients, 10_000),
        ("observed points, `sample_laplace`", fast_fit, 5000),
    ]
    table(row(*each) for each in work)
