"""find_modes on the 27 nonlinear regressions of NIST's Statistical Reference Datasets.

nist.json holds their data, starting values and certified results, from NIST's files
(https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml) as the lmfit package distributes them.
Each prior knows only NIST's two starting values. Name problems as arguments to run only those.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pppz_bayes as pz

from benchmarks.harness import table

PROBLEMS = json.loads(Path(__file__).with_suffix(".json").read_text())


def saturating(b, x):
    return b[0] * (1 - pt.exp(-b[1] * x))


def chwirut(b, x):
    return pt.exp(-b[0] * x) / (b[1] + b[2] * x)


def enso(b, x):
    def wave(period, cosine, sine):
        return cosine * pt.cos(2 * np.pi * x / period) + sine * pt.sin(2 * np.pi * x / period)

    return b[0] + wave(12, b[1], b[2]) + wave(*b[3:6]) + wave(*b[6:9])


def gauss(b, x):
    peaks = (b[i] * pt.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * pt.exp(-b[1] * x) + sum(peaks)


def rational(b, x):
    top, bottom = b[: len(b) // 2 + 1], [1, *b[len(b) // 2 + 1 :]]
    return sum(c * x**k for k, c in enumerate(top)) / sum(c * x**k for k, c in enumerate(bottom))


def lanczos(b, x):
    return sum(b[i] * pt.exp(-b[i + 1] * x) for i in (0, 2, 4))


CURVES = {
    **dict.fromkeys(["BoxBOD", "Misra1a"], saturating),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], chwirut),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], gauss),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], rational),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], lanczos),
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * pt.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * pt.exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * pt.exp(-x * b[3]) + b[2] * pt.exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, weeks, heat: b[0] - b[1] * weeks * pt.exp(-b[2] * heat),
    "Rat42": lambda b, x: b[0] / (1 + pt.exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + pt.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - pt.arctan(b[2] / (x - b[3])) / np.pi,
}


def regression(name):
    """Each prior is normal about the two starts, and as wide as the larger of them."""
    problem = PROBLEMS[name]
    starts, y = np.array(problem["starts"]), np.array(problem["y"])
    y = np.log(y) if name == "Nelson" else y
    with pm.Model() as model:
        b = pm.Normal("b", starts.mean(axis=1), np.abs(starts).max(axis=1))
        mean = CURVES[name]([b[i] for i in range(len(starts))], *np.array(problem["x"]))
        pm.Normal("y", mean, pm.HalfNormal("sigma", y.std()), observed=y)
    return model


def row(name):
    problem, start = PROBLEMS[name], time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options = {"objective": "likelihood", "max_evals": 200_000, "progressbar": False}
        modes = pz.find_modes(regression(name), random_seed=0, **options)
    # Some problems have several equal optima, so any of them may be the certified one.
    errors = [np.abs((p["b"] - problem["certified"]) / problem["sd"]).max() for p in modes.points]
    n = len(problem["y"])
    certified = -n / 2 * (np.log(2 * np.pi * problem["rss"] / n) + 1)
    said = [str(w.message) for w in caught if w.category is UserWarning]
    return {
        "Problem": name,
        "Error, in certified sds": float(min(errors, default=np.nan)),
        "Best log-likelihood less the certified": float(
            max(modes.logp, default=np.nan) - certified
        ),
        "Maxima": len(modes),
        "Evaluations": modes.n_evals,
        "Seconds": time.process_time() - start,
        "Warnings": "; ".join(" ".join(text.split()[:8]) for text in said),
    }


if __name__ == "__main__":
    table(map(row, sys.argv[1:] or PROBLEMS))
