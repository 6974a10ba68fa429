"""Textbook MLEs beside pm.find_MAP and glmer. Usage: mixed_models [textbook glmer groups]

All times are processor seconds. The compiler's cache starts empty. For glmer, set RSCRIPT to an
Rscript that has lme4.
"""

import os
import subprocess
import sys
import tempfile
import warnings

from benchmarks.harness import table

TEXTBOOK = ["birthwt", "housing", "biochemists", "penicillin", "pastes", "orthodont", "bacteria"]
GLMER = """
library(lme4)
formula <- r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)
seconds <- system.time(fit <- glmer(formula, VerbAgg, binomial))
cat(seconds[1] + seconds[2], format(as.numeric(logLik(fit)), digits = 10))
"""


def measured(run):
    """The seconds that `run()` takes, with those of a compiler that it starts; and its result."""
    before = sum(os.times()[:4])
    result = run()
    return sum(os.times()[:4]) - before, result


def fit(model, integrate):
    import pppz_bayes as pz

    options = {"objective": "likelihood", "progressbar": False, "random_seed": 0}
    return measured(lambda: pz.find_modes(model, integrate=integrate, **options))


def beside_find_map(problems):
    """Ours runs first, so that whatever it compiles can only help the peer."""
    import pymc as pm

    def find_map(model):
        return measured(lambda: pm.find_MAP(model=model, progressbar=False))[0]

    for name in TEXTBOOK:
        model, integrate = getattr(problems, name)()
        ours, modes = fit(model, integrate)
        theirs = find_map(model)
        yield {
            "Model": name,
            "Log-likelihood": f"{modes.logp[0]:.4f}",
            "Evaluations": modes.n_evals,
            "Seconds": ours,
            "/ find_MAP": ours / theirs,
            "/ find_MAP from its cache": ours / find_map(model),
        }


def beside_glmer(problems):
    ours, modes = fit(*problems.verbagg())
    printed = subprocess.check_output([os.environ.get("RSCRIPT", "Rscript"), "-e", GLMER])
    theirs, logp = map(float, printed.split())
    yield {
        "Evaluations": modes.n_evals,
        "Seconds": ours,
        "glmer's": theirs,
        "Ratio": ours / theirs,
        "Log-likelihood less glmer's": float(modes.logp[0] - logp),
    }


def by_groups(problems):
    for schools in (50, 500, 5000):
        seconds, modes = fit(*problems.pupils(schools))
        yield {"Latent values": 4 * schools, "Evaluations": modes.n_evals, "Seconds": seconds}


PARTS = {"textbook": beside_find_map, "glmer": beside_glmer, "groups": by_groups}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={cache}"  # before PyTensor loads
        from reference import textbook

        for part in sys.argv[1:] or PARTS:
            table(PARTS[part](textbook))
