"""Point patterns whose exact likelihood is known, each with the log-intensity that a user
writes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import shapely
import xarray as xr
from scipy import optimize, special

import pppz_bayes as pz

TAU = 2 * np.pi


class Fit(NamedTuple):
    log_intensity: Any  # of the coefficients b and a point
    window: Any
    observed: Any
    exact: Any  # the log-likelihood of b
    start: Any
    options: dict = {}


def model_of(fit, **options):
    with pm.Model() as model:
        b = pm.Normal("b", 0, 10, shape=len(fit.start))
        options = {"observed": fit.observed, **fit.options, **options}
        pz.PoissonProcess("p", lambda s: fit.log_intensity(b, s), fit.window, **options)
    return model


def exact_posterior(fit):
    """Its mode, and the root of its covariance there."""

    def cost(b):
        return (b**2).sum() / 200 - fit.exact(b)

    b, root = np.array(fit.start, float), 1e-2 * np.eye(len(fit.start))
    for _ in range(3):
        b = b + root @ optimize.minimize(lambda z, b, r: cost(b + r @ z), 0 * b, (b, root)).x
        steps = 0.05 * root.T
        hessian = [
            [cost(b + i + j) - cost(b + i - j) - cost(b - i + j) + cost(b - i - j) for i in steps]
            for j in steps
        ]
        values, vectors = np.linalg.eigh(np.array(hessian) / 0.01)
        root = root @ vectors / np.sqrt(np.abs(values))
    return b, root


def mode_of(model, b, root):
    """The model's mode, in the units `root` about `b`."""
    both = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")

    def cost(z):
        logp, slope = both({"b": b + root @ z})
        return -logp, -root.T @ slope

    return optimize.minimize(cost, 0 * b, jac=True, options={"gtol": 1e-3}).x


def error_in_sds(fit, **options):
    """How far the model's mode is from the exact one."""
    b, root = exact_posterior(fit)
    z = mode_of(model_of(fit, **options), b, root)
    return np.abs(root @ z / np.linalg.norm(root, axis=1)).max()


def thinned(rng, log_intensity, top, low, high):
    low, high = np.atleast_1d(low), np.atleast_1d(high)
    x = rng.uniform(low, high, (rng.poisson(np.exp(top) * np.prod(high - low)), len(low))).squeeze()
    return x[rng.random(len(x)) < np.exp(log_intensity(x.T) - top)]


def spectral_line(rng):
    """Astronomy: a line a ten-thousandth of the band wide, at an unknown energy."""
    x = np.r_[rng.uniform(1, 11, 2000), rng.normal(6.4, 1e-3, 25)]

    def f(b, e, m=pt):
        z = (e - 6.4 - b[3] / 1000) * m.exp(-b[2])
        return m.log(m.exp(b[0]) + m.exp(b[1] - b[2] - z * z / 2) / TAU**0.5)

    def exact(b):
        return f(b, x, np).sum() - 10 * np.exp(b[0]) - np.exp(b[1])

    return Fit(f, (1, 11), x, exact, [5.3, 3.2, -6.9, 0])


def pulsar(rng):
    """Astronomy: 400 photons over 20,000 turns."""
    t = thinned(rng, lambda t: -4.5 + 1.5 * np.cos(TAU * t), -3, 0, 20_000)

    def f(b, t, m=pt):
        return b[0] + b[1] * m.cos(TAU * t) + b[2] * m.sin(TAU * t)

    def exact(b):
        return f(b, t, np).sum() - 20_000 * np.exp(b[0]) * special.i0(np.hypot(*b[1:]))

    return Fit(f, (0, 20_000), t, exact, [-4.5, 1.5, 0])


def tides(rng):
    """Oceanography: a cycle of unknown phase, with fewer events than turns."""
    t = thinned(rng, lambda t: -1 + np.cos(TAU * t - 1), 0, 0, 700)

    def f(b, t, m=pt):
        return b[0] + b[1] * m.cos(TAU * t - b[2])

    def exact(b):
        return f(b, t, np).sum() - 700 * np.exp(b[0]) * special.i0(b[1])

    return Fit(f, (0, 700), t, exact, [-1, 1, 1])


def failures(rng):
    """Reliability: a power-law process whose intensity is infinite at the start."""
    t = 5000 * rng.random(150) ** (1 / 0.3)

    def f(b, t, m=pt):
        return b[0] + b[1] + (m.exp(b[1]) - 1) * m.log(t)

    def exact(b):
        return f(b, t, np).sum() - np.exp(b[0]) * 5000 ** np.exp(b[1])

    return Fit(f, (0, 5000), t, exact, [2.4, -1.2])


def aftershocks(rng):
    """Seismology: Omori's law after three known shocks."""
    shocks, c = np.array([10.0, 170, 300]), 0.005
    t = (shocks + c * (rng.random((120, 3)) ** (-1 / 0.3) - 1)).ravel()
    t = np.r_[t[t < 365], rng.uniform(0, 365, 60)]

    def f(b, t, m=pt):
        decay = (t > shocks) * (abs(t - shocks) + m.exp(b[2])) ** -b[3]
        return m.log(m.exp(b[0]) + m.exp(b[1]) * decay.sum(axis=-1))

    def exact(b):
        ends = (365 - shocks + np.exp(b[2])) ** (1 - b[3]) - np.exp(b[2] * (1 - b[3]))
        return (
            f(b, t[:, None], np).sum() - 365 * np.exp(b[0]) - np.exp(b[1]) * ends.sum() / (1 - b[3])
        )

    return Fit(f, (0, 365), t, exact, [-1.8, 2, -5.3, 1.3])


def opening_hours(rng):
    """Retail: arrivals jump at nine and five on weekdays, for two years of dates."""

    def is_open(t):
        return (t % 7 < 5) & (t % 1 > 9 / 24) & (t % 1 < 17 / 24)

    t, start = thinned(rng, lambda t: -1 + 3.0 * is_open(t), 2, 0, 728), pd.Timestamp("2021-01-04")
    hours = 104 * 5 / 3

    def exact(b):
        return (b[0] + b[1] * is_open(t)).sum() - np.exp(b[0]) * (728 + hours * np.expm1(b[1]))

    dates = start + pd.to_timedelta(t, unit="D")
    return Fit(lambda b, t: b[0] + b[1] * is_open(t), (start, "2023-01-02"), dates, exact, [-1, 3])


def road_kill(rng):
    """Ecology: carcasses within metres of a road that crosses 20 km."""
    road, along = shapely.LineString([(-1, 4), (21, 15)]), rng.uniform(0, 20, 300)
    near = np.column_stack([along, 4.5 + along / 2 + rng.laplace(0, 0.01, 300)])
    x, distance = np.vstack([near, rng.uniform(0, 20, (200, 2))]), pz.Covariate.distance_to(road)
    d = np.abs(x[:, 1] - 4.5 - x[:, 0] / 2) / 1.25**0.5

    def exact(b):
        mass = 400 * np.exp(b[0]) + 20 * 1.25**0.5 * 2 * np.exp(b[1] + b[2])
        return np.logaddexp(b[0], b[1] - d * np.exp(-b[2])).sum() - mass

    def f(b, s):
        return pt.logaddexp(b[0], b[1] - distance(s) * pt.exp(-b[2]))

    return Fit(f, [(0, 20)] * 2, x, exact, [-0.7, 6.6, -4.7])


def lake_shore(rng):
    """Limnology: nests on a thin ring about a lake, with a trend."""
    ring = shapely.Point(0, 0).buffer(1000, 256).difference(shapely.Point(0, 0).buffer(998, 256))
    angle = rng.vonmises(0, 2, 500)
    x = pd.DataFrame({"Y": 999 * np.sin(angle), "X": 999 * np.cos(angle)})

    def exact(b):
        return 500 * b[0] + b[1] * x["X"].sum() / 999 - ring.area * np.exp(b[0]) * special.i0(b[1])

    return Fit(lambda b, s: b[0] + b[1] * s["x"] / 999, ring, x, exact, [-4, 2])


def _raster(values):
    y, x = (np.arange(n) + 0.5 for n in values.shape)
    return xr.DataArray(values[::-1], {"y": y[::-1], "x": x})


def land_cover(rng):
    """Forestry: three classes of cover and a wetness index, each pixel unlike its neighbours."""
    kinds, wet = rng.integers(3, size=(150, 200)), rng.normal(size=(150, 200))
    counts = rng.poisson(np.exp(np.array([-4, -3, -2.5])[kinds] + 0.8 * wet))
    x = np.argwhere(counts).repeat(counts[counts > 0], axis=0)[:, ::-1] + rng.random(
        (counts.sum(), 2)
    )
    cover, wetness = (pz.Covariate(_raster(v), method="nearest") for v in (kinds, wet))

    def exact(b):
        log = b[kinds] + b[3] * wet
        return (counts * log - np.exp(log)).sum()

    def f(b, s):
        return b[cover(s).astype("int64")] + b[3] * wetness(s)

    return Fit(f, [(0, 200), (0, 150)], x, exact, [-4, -3, -2.5, 0.8])


def wildfires(rng):
    """Fire science: a rough raster read linearly, by seasons, on a polygon."""
    from scipy.interpolate import RegularGridInterpolator

    fuel = _raster(rng.normal(size=(42, 42)))
    read = RegularGridInterpolator((fuel.x.values, fuel.y.values), fuel.T.values)
    area = shapely.box(1, 1, 41, 41).difference(shapely.box(10, 10, 25, 30))
    x = thinned(
        rng, lambda s: -3 + read(s[:2].T) + np.cos(TAU * s[2]), 1.5, [1, 1, 0], [41, 41, 12]
    )
    x = x[shapely.contains_xy(area, *x[:, :2].T)]
    fine = np.stack(np.meshgrid(*[1 + (np.arange(800) + 0.5) / 20] * 2), axis=-1).reshape(-1, 2)
    values, counts = np.unique(
        read(fine[shapely.contains_xy(area, *fine.T)]).round(3), return_counts=True
    )
    sums, covariate = (
        [len(x), read(x[:, :2]).sum(), np.cos(TAU * x[:, 2]).sum()],
        pz.Covariate(fuel),
    )

    def exact(b):
        return b @ sums - 12 * special.i0(b[2]) * counts @ np.exp(b[0] + b[1] * values) / 400

    def f(b, s):
        return b[0] + b[1] * covariate(s) + b[2] * pt.cos(TAU * s["t"])

    return Fit(f, [area, (0, 12)], x, exact, [-3, 1, 1])


def outbreak(rng):
    """Epidemiology: a burst of cases in space and time, at an unknown place."""
    x = np.vstack([rng.uniform(0, 100, (400, 3)), rng.normal([30, 60, 45], 0.5, (60, 3))])

    def f(b, s, m=pt):
        squared = (s[0] - 30 - b[3]) ** 2 + (s[1] - 60) ** 2 + (s[2] - 45) ** 2
        bump = m.exp(b[1] - 3 * b[2] - squared * m.exp(-2 * b[2]) / 2) / TAU**1.5
        return m.log(m.exp(b[0]) + bump)

    def exact(b):
        return f(b, x.T, np).sum() - 1e6 * np.exp(b[0]) - np.exp(b[1])

    return Fit(f, [(0, 100)] * 3, x, exact, [-7.8, 4.1, -0.7, 0])


def retweets(rng):
    """Social media: self-exciting events."""
    events = list(rng.uniform(0, 300, 40))
    for parent in events:
        events += [t for t in parent + rng.exponential(0.02, rng.poisson(0.6)) if t < 300]
    events = np.sort(events)

    def f(b, t, m=pt):
        echo = m.where(t > events, m.exp(b[1] + b[2] - m.exp(b[2]) * m.maximum(t - events, 0)), 0)
        return m.log(m.exp(b[0]) + echo.sum(axis=-1))

    def exact(b):
        children = np.exp(b[1]) * -np.expm1(-np.exp(b[2]) * (300 - events)).sum()
        return f(b, events[:, None], np).sum() - 300 * np.exp(b[0]) - children

    return Fit(f, (0, 300), events, exact, [-2, -0.5, 3.9])


def species(rng):
    """Botany: two species with their own slopes, in one table."""
    y = {"oak": rng.beta(3, 1, 200), "ash": rng.beta(1, 2, 90)}
    table = pd.concat(
        pd.DataFrame({"kind": k, "x": rng.random(len(v)), "y": v}) for k, v in y.items()
    )
    counts, sums = np.array([90, 200]), np.array([y["ash"].sum(), y["oak"].sum()])

    def exact(b):
        return counts @ b[:2] + sums @ b[2:] - np.exp(b[:2]) @ special.exprel(b[2:])

    window = {"x": (0, 1), "y": (0, 1)}
    return Fit(
        lambda b, s: b[:2] + b[2:] * s["y"], window, table, exact, [5, 3, -2, 3], {"by": "kind"}
    )


FITS = {
    make.__name__: make
    for make in (
        spectral_line, pulsar, tides, failures, aftershocks, opening_hours, road_kill, lake_shore,
        land_cover, wildfires, outbreak, retweets, species,
    )
}  # fmt: skip
