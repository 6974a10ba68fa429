"""The adaptive algorithm with tuned settings, beside the paper's fixed ones."""

import warnings

import numpy as np

import pppz_bayes as pz

from benchmarks.harness import table
from reference.zeros import PAPER

REAL, COMPLEX = {"K": 10, "Q": 0.5, "N": 1000}, {"K": 15, "Q": 2, "N": 1000}
FIXED = {
    "cos": REAL,
    "wave": REAL,
    "flat": REAL,
    "multiple": COMPLEX,
    "ten roots": COMPLEX | {"K": 10, "N": 10_000},
    "eta": COMPLEX,
}
MULTIPLE, SEEDS = ("flat", "multiple"), 5


def score(name, scale, tuned, seed):
    """Zeros found, false ones and evaluations. A small abs(f) places a multiple zero roughly."""
    case, options = PAPER[name], {"random_seed": seed, "progressbar": False}

    def f(x):
        return scale * case.f(x)

    tuning = pz.tune(f, case.window, **options) if tuned else None
    zeros = pz.find_zeros(
        f,
        case.window,
        method="adaptive",
        tol=1e-10 * scale,
        **options,
        **(tuning.settings if tuned else FIXED[name]),
    )
    found = np.sum(
        abs(zeros.points[:, None] - case.zeros).min(axis=0, initial=9)
        < (0.1 if name in MULTIPLE else 1e-4)
    )
    return found, len(zeros) - found, zeros.n_evals + (tuning.n_evals if tuned else 0)


def row(name, scale):
    cells = {"Example": name, "Scale": f"{scale:g}", "Zeros": SEEDS * len(PAPER[name].zeros)}
    for label, tuned in (("Fixed", False), ("Tuned", True)):
        found, false, evaluations = np.sum(
            [score(name, scale, tuned, seed) for seed in range(SEEDS)], axis=0
        )
        cells[f"{label}: found, false, evaluations a run"] = (
            f"{found}, {false}, {evaluations // SEEDS:,}"
        )
    return cells


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(row(name, scale) for name in FIXED for scale in (1e-6, 1, 1e6))
