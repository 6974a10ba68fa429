"""Functions whose extrema are known in closed form."""

from typing import Any, NamedTuple

import numpy as np
import shapely

import pppz_bayes as pz

from reference.zeros import SQUARE, WAVE_TURNS, WAVE_ZEROS, assert_matches, grid, pi, wave


class Case(NamedTuple):
    g: Any
    window: Any
    minimum: Any = ()
    maximum: Any = ()
    saddle: Any = ()
    degenerate: Any = ()
    error: float = 1e-7


def assert_extrema(result, case, kinds=("minimum", "maximum", "saddle", "degenerate")):
    assert set(result.kinds) <= set(kinds)
    for kind in kinds:
        assert_matches(result.points[result.kinds == kind], getattr(case, kind), case.error)


def vincent(v):
    """216 maxima in three variables, whose basins differ 10,000-fold in volume."""
    return np.sin(10 * np.log(v)).mean(axis=0)


VINCENT_PEAKS = np.exp((pi / 2 + 2 * pi * np.arange(-2, 4)) / 10)
TURNS, CROSSINGS = (v[abs(v) < 10] for v in (WAVE_TURNS, WAVE_ZEROS))
CORNERS = grid([-2, 2], [-2, 2])
DISC = pz.Window(SQUARE, where=lambda v: v[0] ** 2 + v[1] ** 2 <= 1)
RING = pz.Window(SQUARE, where=lambda v: v[0] ** 2 + v[1] ** 2 >= 1)
BALL = pz.Window([(-1.2, 1.2)] * 3, where=lambda v: (v**2).sum(axis=0) <= 1)
k = np.arange(1, 160)

LINE = {
    "cos": Case(np.cos, (-1, 8), [-1, pi, 8], [0, 2 * pi]),
    "stationary ends": Case(np.cos, (0, 3 * pi), [pi, 3 * pi], [0, 2 * pi]),
    "slope": Case(lambda x: 2 * x, (0, 1), [0], [1]),
    "kink": Case(lambda x: abs(x - 1), (0, 3), [1], [0, 3]),
    "lopsided kink": Case(
        lambda x: np.maximum(1 - x, 50 * (x - 1)), (0, 3), [1], [0, 3], error=1e-10
    ),
    "kink on a slope": Case(lambda x: abs(x - 1) + 2 * x, (0, 3), [0], [3]),
    "cusp": Case(lambda x: -(abs(x - 0.3) ** 0.5), (-1, 1), [-1, 1], [0.3], error=1e-10),
    "many kinks": Case(
        lambda x: abs(np.sin(x)), (1, 20), [1, *pi * k[:6]], [*pi * (k[:6] - 0.5), 20]
    ),
    "inflection": Case(lambda x: (x - 0.2) ** 3, (-1, 1), [-1], [1], degenerate=[0.2], error=1e-5),
    "fifth power": Case(lambda x: (x - 0.2) ** 5, (-1, 1), [-1], [1], degenerate=[0.2], error=1e-5),
    "flat": Case(lambda x: (x - 0.2) ** 4, (-1, 1), [0.2], [-1, 1], error=1e-5),
    "flat in noise": Case(lambda x: 3 + (x - 0.2) ** 4, (-1, 1), [0.2], [-1, 1], error=1e-3),
    "close pair": Case(lambda x: x**3 - 3e-6 * x, (-1, 2), [-1, 1e-3], [-1e-3, 2]),
    "large offset": Case(lambda x: 1e6 + np.cos(x), (-1, 8), [-1, pi, 8], [0, 2 * pi], error=1e-5),
    "tiny": Case(lambda x: 1e-60 * np.cos(x), (-1, 8), [-1, pi, 8], [0, 2 * pi]),
    "far away": Case(
        lambda x: np.cos(x - 1e6),
        (1e6 - 1, 1e6 + 4),
        [1e6 - 1, 1e6 + pi],
        [1e6, 1e6 + 4],
        error=1e-6,
    ),
    "crowding": Case(
        lambda x: np.cos(1 / x), (0.001995, 1), 1 / pi / k[::2], [0.001995, *1 / pi / k[1::2], 1]
    ),
    "edge of the domain": Case(lambda x: np.sqrt(1 - x**2), (-2, 2), [-1, 1], [0]),
    "constraint": Case(
        np.cos, pz.Window((-4, 4), where=lambda x: abs(x) >= 1), [-pi, pi], [-4, -1, 1, 4]
    ),
    "jump": Case(lambda x: np.where(x < 1, x, x - 2), (0, 2), [0, 1], [1, 2]),
    "bell": Case(lambda x: np.exp(-(x**2)), (-9, 8), [-9, 8], [0]),
}

SPACE = {
    "bowl": Case(lambda v: (v[0] - 0.5) ** 2 + 3 * v[1] ** 2, SQUARE, [[0.5, 0]], CORNERS),
    "saddle": Case(
        lambda v: v[0] ** 2 - v[1] ** 2, SQUARE, [[0, -2], [0, 2]], [[-2, 0], [2, 0]], [[0, 0]]
    ),
    "plane": Case(lambda v: v[0] + 2 * v[1], SQUARE, [[-2, -2]], [[2, 2]]),
    "double well": Case(
        lambda v: (v[0] ** 2 - 1) ** 2 + v[1] ** 2,
        SQUARE,
        [[-1, 0], [1, 0]],
        [*CORNERS, [0, -2], [0, 2]],
        [[0, 0]],
    ),
    "flat bowl": Case(
        lambda v: (v[0] - 0.5) ** 4 + v[1] ** 2, SQUARE, [[0.5, 0]], CORNERS, error=1e-4
    ),
    "flat saddle": Case(
        lambda v: v[0] ** 2 - v[1] ** 4,
        SQUARE,
        [[0, -2], [0, 2]],
        [[-2, 0], [2, 0]],
        [[0, 0]],
        error=1e-3,
    ),
    "pyramid": Case(lambda v: abs(v[0] - 0.3) + 2 * abs(v[1] + 1), SQUARE, [[0.3, -1]], CORNERS),
    "cone": Case(lambda v: -np.hypot(v[0] - 0.3, v[1]), SQUARE, CORNERS, [[0.3, 0]]),
    "crease": Case(
        lambda v: abs(v[0] - v[1]) + (v[0] + v[1] - 1) ** 2,
        SQUARE,
        [[0.5, 0.5]],
        [[-2, -2], [2, 2]],
        error=1e-6,
    ),
    "plane on a disc": Case(
        lambda v: 3 * v[0] + 4 * v[1], DISC, [[-0.6, -0.8]], [[0.6, 0.8]], error=1e-6
    ),
    "bowl off a disc": Case(
        lambda v: (v[0] - 0.3) ** 2 + (v[1] - 0.4) ** 2, RING, [[0.6, 0.8]], CORNERS, error=1e-6
    ),
    "plane on a triangle": Case(
        lambda v: v[0] + 3 * v[1], shapely.Polygon([(0, 0), (3, 1), (1, 2)]), [[0, 0]], [[1, 2]]
    ),
    "edge of the domain": Case(
        lambda v: v[0] + 0 * np.sqrt(1 - v[0] ** 2 - v[1] ** 2),
        SQUARE,
        [[-1, 0]],
        [[1, 0]],
        error=1e-6,
    ),
    "plane on a ball": Case(
        lambda v: v[0] + 2 * v[1] + 2 * v[2],
        BALL,
        [[-1 / 3, -2 / 3, -2 / 3]],
        [[1 / 3, 2 / 3, 2 / 3]],
        error=1e-6,
    ),
    "mixed units": Case(
        lambda v: (v[0] / 1e5 - 1) ** 2 + (v[1] * 1e4 - 1) ** 2,
        [(0, 3e5), (0, 3e-4)],
        [[1e5, 1e-4]],
        grid([0, 3e5], [0, 3e-4]),
        error=1e-3,
    ),
    "complex argument": Case(
        lambda s: abs(s - 0.5j) ** 2, (-1 - 1j, 1 + 1j), [0.5j], [-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]
    ),
    "bell": Case(lambda v: np.exp(-(v[0] ** 2) - v[1] ** 2), SQUARE, CORNERS, [[0, 0]]),
    "three variables": Case(
        lambda v: (v**2).sum(axis=0), [(-1, 2)] * 3, [[0, 0, 0]], grid(*[[-1, 2]] * 3)
    ),
}
WAVE_PRODUCT = Case(lambda v: wave(v[0]) * wave(v[1]), [(-10, 10)] * 2)
