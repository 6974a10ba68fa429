"""Random thin and scattered windows with random intensities, whose likelihood is known.

Each window is made of quadrilaterals that do not overlap. A fine Gauss rule on each, in its own
coordinates, gives the integral with no help from the package.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import shapely

import pppz_bayes as pz

from reference.patterns import Fit


class Ground(NamedTuple):
    quads: Any  # (k, 4, 2): corners in order; a triangle repeats its first
    polygon: Any
    paths: Any  # what the observers walked along or stood at
    reach: float  # the farthest that the window lies from those


def _turned(rng, x):
    angle = rng.uniform(0, np.pi)
    return x @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _ground(quads, outlines, paths, reach):
    return Ground(quads.reshape(-1, 4, 2), shapely.union_all(outlines), paths, reach)


def _along(rng, lines, width):
    """Bands of this half-width in y about lines `(k, vertices, 2)`, all turned by one angle."""
    shift = np.array([0, width])
    below, middle, above = _turned(rng, np.stack([lines - shift, lines, lines + shift]))
    halves = [
        np.stack([middle[:, :-1], middle[:, 1:], side[:, 1:], side[:, :-1]], axis=2)
        for side in (below, above)
    ]
    outlines = shapely.polygons(np.concatenate([below, above[:, ::-1]], axis=1))
    return _ground(np.array(halves), outlines, shapely.linestrings(middle), width)


def transects(rng):
    k = rng.integers(3, 40)
    y = (np.arange(k) + rng.uniform(0.2, 0.8, k)) * 10 / k
    x = np.sort(rng.uniform([0, 6], [4, 10], (k, 2)))
    lines = np.stack([x, y[:, None].repeat(2, axis=1)], axis=2)
    return _along(rng, lines - 5, 2 / k * 10 ** rng.uniform(-2.5, -0.1))


def river(rng):
    x = np.linspace(-5, 5, 60)
    y = rng.uniform(0.2, 1) * np.sin(rng.uniform(0.5, 1.5) * x + rng.uniform(0, 6))
    return _along(rng, np.column_stack([x, y])[None], 10 ** rng.uniform(-2.5, -0.7))


def _about_stations(rng, corners):
    cells = rng.choice(100, rng.integers(5, 50), replace=False)
    centres = np.column_stack(np.divmod(cells, 10)) - 5 + rng.uniform(0.3, 0.7, (len(cells), 2))
    radius = 10 ** rng.uniform(-2.5, -0.6)
    angles = np.arange(corners) * 2 * np.pi / corners
    rims = centres[:, None] + radius * _turned(rng, np.c_[np.cos(angles), np.sin(angles)])
    hubs = np.broadcast_to(centres[:, None], rims.shape)
    fans = np.stack([hubs, hubs, rims, np.roll(rims, 1, axis=1)], axis=2)
    return _ground(fans, shapely.polygons(rims), shapely.points(centres), radius)


def point_counts(rng):
    return _about_stations(rng, 16)


def quadrats(rng):
    return _about_stations(rng, 4)


def _on_quads(quads, u, v):
    """Places `(2, k, n)` and the area element, for coordinates `(k, n)` or `(n,)` from 0 to 1."""
    a, b, c, d = quads.transpose(1, 2, 0)[..., None]
    along = (1 - v) * (b - a) + v * (c - d)
    across = (1 - u) * (d - a) + u * (c - b)
    x = (1 - v) * (a + u * (b - a)) + v * (d + u * (c - d))
    return x, np.abs(along[0] * across[1] - along[1] * across[0])


def _gauss(quads):
    across, across_weights = np.polynomial.legendre.leggauss(12)
    along, along_weights = np.polynomial.legendre.leggauss(int(np.clip(2000 / len(quads), 6, 100)))
    u, v = np.meshgrid((along + 1) / 2, (across + 1) / 2)
    x, area = _on_quads(quads, u.ravel(), v.ravel())
    return x.reshape(2, -1), (area * np.outer(across_weights, along_weights).ravel() / 4).ravel()


# Each gives a log-intensity of the coefficients, the place, its distance from the paths as a share
# of the reach, and a module of functions; and the true coefficients but the first.


def trend(rng, place):
    return lambda b, s, r, m: b[0] + b[1] * s[0] + b[2] * s[1], rng.normal(0, 0.3, 2)


def half_normal(rng, place):
    def f(b, s, r, m):
        return b[0] + b[1] * s[0] - (r * m.exp(-b[2])) ** 2 / 2

    return f, [rng.normal(0, 0.2), np.log(rng.uniform(0.15, 0.6))]


def exponential(rng, place):
    return lambda b, s, r, m: b[0] + b[1] * s[1] + b[2] * r, [
        rng.normal(0, 0.2),
        -rng.uniform(1, 6),
    ]


def hot_spot(rng, place):
    width = rng.uniform(0.6, 2)

    def f(b, s, r, m):
        squared = (s[0] - place[0]) ** 2 + (s[1] - place[1]) ** 2
        return b[0] + b[1] * m.exp(-squared / 2 * m.exp(-2 * b[2]))

    return f, [rng.uniform(2, 3), np.log(width)]


def waves(rng, place):
    k = rng.uniform(1, 4)
    return lambda b, s, r, m: b[0] + b[1] * m.cos(k * s[0] - b[2]), [rng.uniform(0.7, 2), 1.0]


WINDOWS = [transects, river, point_counts, quadrats]
INTENSITIES = [trend, half_normal, exponential, hot_spot, waves]


def random_fit(seed):
    """Its name, and the fit. Twenty seeds in a row give each window with each intensity."""
    rng = np.random.default_rng(seed)
    window, intensity = WINDOWS[seed % len(WINDOWS)], INTENSITIES[seed % len(INTENSITIES)]
    ground = window(rng)
    paths = shapely.STRtree(ground.paths)

    def share_of_reach(x):
        found = paths.query_nearest(shapely.points(x.T), return_distance=True, all_matches=False)
        return found[1] / ground.reach

    nodes, weights = _gauss(ground.quads)
    at_nodes = share_of_reach(nodes)
    f, rest = intensity(rng, nodes[:, rng.integers(len(weights))])
    n = int(10 ** rng.uniform(2.2, 3.5))
    truth = np.r_[0, rest]
    truth[0] = np.log(n / (weights @ np.exp(f(truth, nodes, at_nodes, np))))

    shape = len(ground.quads), 40_000 // len(ground.quads)
    offered, area = _on_quads(ground.quads, *rng.uniform(1e-6, 1 - 1e-6, (2, *shape)))
    offered = offered.reshape(2, -1)
    chance = area.ravel() * np.exp(f(truth, offered, share_of_reach(offered), np))
    x = offered[:, rng.choice(len(chance), n, p=chance / chance.sum())]
    at_points, away = share_of_reach(x), pz.Covariate.distance_to(list(ground.paths))

    def exact(b):
        return f(b, x, at_points, np).sum() - weights @ np.exp(f(b, nodes, at_nodes, np))

    reads_distance = np.any(f(truth, x, at_points, np) != f(truth, x, 0 * at_points, np))

    def log_intensity(b, s):
        return f(b, s, away(s) / ground.reach if reads_distance else None, pt)

    name = f"{window.__name__}, {intensity.__name__}"
    return name, Fit(log_intensity, ground.polygon, x.T, exact, truth)
