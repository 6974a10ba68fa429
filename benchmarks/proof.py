"""Proofs: how often, at what cost, and never false.

Usage: proof.py [cost | planted [runs] | programs [runs]]
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np

import pppz_bayes as pz
from pppz_bayes._core.windows.window import as_region

from benchmarks.harness import geometric_mean, table
from reference import extrema, formulas, programs, zeros
from reference.planted import FAMILIES
from reference.proofs import agrees_with_all_zeros, agrees_with_planted, prove

# The search for these takes seconds, which would only flatter the ratio.
SLOW = ("edge of the domain", "on a disc", "off a disc", "on a triangle", "on a ball")
GROUPS = {
    "the paper's zeros": (pz.find_zeros, zeros.PAPER),
    "zeros on a line": (pz.find_zeros, zeros.LINE),
    "zeros in a rectangle or box": (pz.find_zeros, zeros.SPACE),
    "extrema on a line": (pz.find_extrema, extrema.LINE),
    "extrema in a box": (
        pz.find_extrema,
        {name: case for name, case in extrema.SPACE.items() if not name.endswith(SLOW)},
    ),
}


def timed(find, case, **options):
    start = time.process_time()
    result = find(*case[:2], random_seed=0, progressbar=False, **options)
    return time.process_time() - start, result


def nearly_proved(result):
    """Whether the undecided boxes of a list of zeros are below a millionth of the window."""
    boxes, region = getattr(result, "_undecided", None), result._region
    return boxes is not None and ((boxes[1] - boxes[0]) / region.width).prod(axis=0).sum() < 1e-6


def cost_rows():
    warnings.simplefilter("ignore")
    pz.find_zeros(lambda x: x**2, (-1, 1))  # loads what every search needs
    everything = []
    for group, (find, cases) in GROUPS.items():
        runs = [(timed(find, case, prove=False)[0], *timed(find, case)) for case in cases.values()]
        everything += runs
        yield cost_row(group, runs)
    yield cost_row("all", everything)


def cost_row(group, runs):
    without, with_proof, results = zip(*runs)
    return {
        "Problems": group,
        "Number": len(runs),
        "Proved": sum(result.proved for result in results),
        "All but tiny boxes": sum(nearly_proved(r) and not r.proved for r in results),
        "Time over prove=False": geometric_mean(np.divide(with_proof, without)),
        "Most seconds added": float(np.subtract(with_proof, without).max()),
    }


def planted_rows(runs):
    def known(family):
        def check(seed):
            case = family(seed)
            proof, region = prove(case.f, case.window, 0.03), as_region(case.window)
            # The planted places are rounded, as they are scaled to the window.
            error = 1e-13 * np.abs(region.bounds).max()
            return proof, agrees_with_all_zeros(proof, region.coordinates(case.zeros), error)

        return check

    def random(d):
        def check(seed):
            case = formulas.planted(seed, d)
            proof = prove(case.f, case.window, 0.03)
            return proof, agrees_with_planted(proof, case)

        return check

    checks = {f"clusters and multiple zeros: {name}": known(f) for name, f in FAMILIES.items()}
    checks |= {f"random formulas in {d} variable(s)": random(d) for d in (1, 2, 3)}
    for name, check in checks.items():
        results = [check(seed) for seed in range(runs)]
        yield {
            "Family": name,
            "Runs": runs,
            "Proved": sum(proof.complete for proof, _ in results),
            "Zeros verified": sum(proof.points.shape[1] for proof, _ in results),
            "Seeds that disagree": [seed for seed, (_, right) in enumerate(results) if not right],
        }


def program_rows(runs):
    """A record that is wrong, and that a proof would use, is printed."""
    counts = Counter()
    for seed in range(runs):
        kind, text, outcome = programs.outcome(seed)
        counts.update([(kind, outcome), ("all", outcome)])
        if outcome == "outside":
            print(seed, text, flush=True)
    for kind in [*programs.SHARES, "all"]:
        row = {name: counts[kind, name] for name in ("inside", "declined", "caught", "outside")}
        yield {"Programs": kind, "Number": sum(row.values()), **row}


if __name__ == "__main__":
    parts = sys.argv[1:2] or ["cost", "planted", "programs"]
    runs = int(sys.argv[2]) if len(sys.argv) > 2 else None
    if "cost" in parts:
        table(cost_rows())
    if "planted" in parts:
        table(planted_rows(runs or 500))
    if "programs" in parts:
        table(program_rows(runs or 100_000))
