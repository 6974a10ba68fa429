"""Building a survey of 200 transects and 2,000 points, beside compiling its gradient."""

import time

import numpy as np
import pymc as pm
import shapely

import pppz_bayes as pz

from benchmarks.harness import table

WIDTH, TURN = 0.02, np.array([[0.8, 0.6], [-0.6, 0.8]])


def survey(rng, lines=200, points=2000):
    starts = np.column_stack([np.zeros(lines), np.arange(lines) / 10])
    paths = shapely.linestrings(np.stack([starts, starts + [20, 0]], axis=1) @ TURN)
    off = rng.normal(0, 0.4 * WIDTH, 2 * points)
    off = off[np.abs(off) < WIDTH][:points]
    x = starts[rng.integers(lines, size=points)] + np.c_[rng.uniform(0, 20, points), off]
    return list(paths), list(shapely.buffer(paths, WIDTH, cap_style="flat")), x @ TURN


def row(name, log_intensity):
    paths, strips, points = survey(np.random.default_rng(0))
    start = time.process_time()
    away = pz.Covariate.distance_to(paths)
    with pm.Model() as model:
        b = pm.Normal("b", 0, 5, shape=3)
        pz.PoissonProcess(
            "p",
            lambda s: log_intensity(b, s),
            {"x": (-15, 20), "y": (-2, 30)},
            surveyed=strips,
            detection=lambda s: pm.math.exp(-((away(s) / WIDTH / pm.math.exp(b[1])) ** 2) / 2),
            observed=points,
        )
    built = time.process_time()
    model.compile_dlogp()(model.initial_point())
    compiled = time.process_time()
    return {
        "Intensity": name,
        "Seconds to build": built - start,
        "Seconds to compile": compiled - built,
        "Ratio": (built - start) / (compiled - built),
    }


if __name__ == "__main__":
    pz.PoissonProcess.dist(lambda t: t, (0, 1))  # Load the code before any timing.
    models = {"level": lambda b, s: b[0], "trend": lambda b, s: b[0] + b[2] * s["x"] / 10}
    table(row(*pair) for pair in models.items())
