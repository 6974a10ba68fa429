"""A Hawkes process by its definition, and the calibration of ours against its own draws."""

import numpy as np
import pymc as pm
from scipy import stats

import pppz_bayes as pz

from reference.draws import as_posterior


def delay(scale, exponent=None):
    return stats.expon(scale=scale) if exponent is None else stats.lomax(exponent - 1, scale=scale)


def simulate(rng, rate, children, law, end):
    """Unsorted times."""
    generations = [rng.uniform(0, end, rng.poisson(rate * end))]
    while len(parents := generations[-1]):
        born = parents.repeat(rng.poisson(children, len(parents)))
        born = born + law.rvs(len(born), random_state=rng)
        generations.append(born[born < end])
    return np.concatenate(generations)


def triggered(at, times, children, law):
    age = np.subtract.outer(at, times)
    return children * np.where(age > 0, law.pdf(np.abs(age)), 0).sum(axis=-1)


def log_likelihood(times, rate, children, law, end):
    born = children * law.cdf(end - times).sum()
    return np.log(rate + triggered(times, times, children, law)).sum() - rate * end - born


def calibration(runs, seed, exponent=None, now=40, end=55, candidates=1500, draws=99):
    """Each run draws parameters from their prior, and from them a record and its future.

    The posterior weighs fresh prior draws by our density. Returns the rank of each true parameter,
    and of the true future count in our forecast, as shares; all are uniform if we are right.
    """
    rng = np.random.default_rng(seed)
    kernel = {} if exponent is None else {"kernel": "power", "exponent": exponent}

    def prior(n):
        columns = rng.normal(-0.5, 0.4, n), rng.beta(4, 5, n), rng.lognormal(-0.7, 0.5, n)
        return dict(zip(("level", "children", "scale"), columns))

    def process(window, level, **options):
        return pz.HawkesProcess("p", lambda t: level, window, capacity=1000, **kernel, **options)

    # The record is an unobserved pattern here, so that one compiled density serves every run.
    with pm.Model() as model:
        holes = {name: pm.Flat(name, initval=0.5) for name in prior(1)}
        pattern = process((0, now), **holes)
    logp = model.compile_fn(model.logp(), inputs=model.value_vars, point_fn=False)
    ranks = {name: [] for name in [*holes, "forecast"]}
    for _ in range(runs):
        true = {name: v[0] for name, v in prior(1).items()}
        law = delay(true["scale"], exponent)
        times = simulate(rng, np.exp(true["level"]), true["children"], law, end)
        record = times[times < now]
        tried = prior(candidates)
        padded = pz.as_pattern(record, pattern).data
        logs = np.array([logp(*row, padded) for row in zip(*tried.values())])
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        for name in holes:
            ranks[name].append(weights[tried[name] < true[name]].sum())
        rows = rng.choice(candidates, draws, p=weights)
        with pm.Model():
            variables = {name: pm.HalfNormal(name) for name in holes}
            process((0, end), surveyed=(0, now), observed=record, **variables)
            posterior = as_posterior(1, **{name: v[rows] for name, v in tried.items()})
            future = pz.sample_latent(posterior, random_seed=rng, progressbar=False)["unseen"]
        counts = pz.count(future).values.ravel()
        n = len(times) - len(record)
        rank = (counts < n).sum() + rng.random() * ((counts == n).sum() + 1)
        ranks["forecast"].append(rank / (draws + 1))
    return {name: np.array(values) for name, values in ranks.items()}
