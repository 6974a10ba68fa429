"""What the first call costs in a new process, with PyTensor's cache empty and full."""

import os
import subprocess
import sys
import tempfile

from benchmarks.harness import table, timed

STEPS = {
    "import": "",
    "import, find_zeros": "pz.find_zeros(np.cos, (-15, 15))",
    "import with PyMC": "pz.ZeroProcess",
    "and a hierarchical model's gradient": "m = pz.hierarchical_model(np.cos, (0, 9), [1.5]); "
    "m.compile_dlogp()(m.initial_point())",
    "and find_modes": "import pymc as pm\nwith pm.Model(): pm.Normal('x'); pz.find_modes()",
}


def row(name, code):
    with tempfile.TemporaryDirectory() as cache:
        command = [
            sys.executable,
            "-W",
            "ignore",
            "-c",
            f"import numpy as np, pppz_bayes as pz\n{code}",
        ]
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        first, second = (
            timed(lambda seed: subprocess.run(command, env=environment, check=True), 1, warm=False)[
                0
            ]
            for _ in range(2)
        )
    return {"New process": name, "Seconds, cache empty": first, "Cache full": second}


if __name__ == "__main__":
    table(row(*step) for step in STEPS.items())
