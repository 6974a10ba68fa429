"""`sample_laplace` beside long runs of NUTS, on the models of reference/fields.py.

Arguments name some of the models. NUTS's results are kept in the temporary directory and used
again; delete them after changing a model.
"""

import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._core.windows.region import kronecker
from pppz_bayes._core.windows.window import as_region

from benchmarks.harness import table
from reference.fields import HARD, USUAL

KEPT = Path(tempfile.gettempdir()) / "pppz_bayes_nuts"
QUIET = {"random_seed": 1, "progressbar": False}


def quantities(idata, window):
    """Each variable but the fields' coefficients, the abundance, and 20 log-intensities."""
    found = {name: v for name, v in idata.posterior.data_vars.items() if "_coeff" not in name}
    region = as_region(window)
    places = region.low + region.width * kronecker(region.d, 100)
    places = places[:, region.contains(places)][:, :20].T.squeeze()
    with warnings.catch_warnings(action="ignore"):
        found["abundance"] = pz.sample_abundance(idata)
        found["log-intensity"] = np.log(pz.sample_intensity(idata, at=places))
    return xr.Dataset(found)


def by_nuts(name, window):
    path = KEPT / f"{name}.nc"
    if not path.exists():
        options = {"nuts_sampler": "nutpie", "target_accept": 0.9, "chains": 2, "cores": 1}
        idata = pm.sample(2000, tune=500, compute_convergence_checks=False, **options, **QUIET)
        KEPT.mkdir(exist_ok=True)
        quantities(idata, window).to_netcdf(path)
    return xr.load_dataset(path)


def worst(errors):
    sizes = {name: float(np.abs(error).max()) for name, error in errors.data_vars.items()}
    name = max(sizes, key=sizes.get)
    return f"{sizes[name]:.2f} ({name})"


def compare(build):
    with pm.Model():
        window = build()
        exact = by_nuts(build.__name__, window)
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            idata = pz.sample_laplace(2000, **QUIET)
        seconds = time.process_time() - start
        ours = quantities(idata, window)
    over, ess = ["chain", "draw"], az.ess(exact)
    return {
        "Model": build.__name__.replace("_", " "),
        "Worst mean, in sd": worst((ours.mean(over) - exact.mean(over)) / exact.std(over)),
        "Worst sd, relative": worst(ours.std(over) / exact.std(over) - 1),
        "Warned": "yes" if any("pm.sample" in str(w.message) for w in caught) else "no",
        "Seconds": seconds,
        "NUTS's least ESS": min(float(ess[name].min()) for name in exact.data_vars),
    }


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    names = sys.argv[1:]
    table(compare(build) for build in USUAL + HARD if not names or build.__name__ in names)
