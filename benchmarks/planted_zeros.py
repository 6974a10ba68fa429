"""Thousands of random functions with planted zeros. Usage: planted_zeros.py [runs [family ...]]"""

import sys
import warnings

import pppz_bayes as pz

from benchmarks.harness import table
from reference.planted import FAMILIES
from reference.zeros import assert_matches


def row(name, runs):
    silent, warned = [], []
    for seed in range(runs):
        case = FAMILIES[name](seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            zeros = pz.find_zeros(
                case.f, case.window, prove=False, random_seed=seed, progressbar=False
            )
        try:
            assert_matches(zeros.points, case.zeros, case.error)
        except AssertionError:
            (warned if caught else silent).append(seed)
    right = runs - len(silent) - len(warned)
    return {
        "Family": name,
        "Runs": runs,
        "Exactly right": right,
        "Seeds wrong with a warning": warned,
        "Seeds silently wrong": silent,
    }


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    table(row(name, runs) for name in sys.argv[2:] or FAMILIES)
