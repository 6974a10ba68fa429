"""Functions that solve an ODE, integrate or fit a model at each call, with their true points."""

from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special

pi = np.pi


class Costly(NamedTuple):
    f: Any
    window: tuple
    points: Any  # the zeros, or the interior extrema
    error: float


def shooting(**tolerances):
    """y(1), where y'' = -k^2 y from y = 0 and y' = k. That is sin(k)."""

    def f(k):
        k = float(k)
        path = integrate.solve_ivp(lambda t, y: [y[1], -k * k * y[0]], (0, 1), [0, k], **tolerances)
        return path.y[0, -1]

    return f


def bessel(x):
    """Bessel's integral for J0."""
    return integrate.quad(lambda t: np.cos(float(x) * np.sin(t)), 0, pi)[0] / pi


def logistic(rate):
    """The size at time 10 of a population that starts at a hundredth of its capacity."""
    return integrate.odeint(lambda y, t: float(rate) * y * (1 - y), 0.01, [0, 10])[-1, 0]


def drug(time):
    """The amount in the blood, absorbed at the rate 2 and cleared at the rate 0.5."""
    path = integrate.odeint(lambda y, t: [-2 * y[0], 2 * y[0] - y[1] / 2], [1, 0], [0, float(time)])
    return path[-1, 1]


DATA = np.array([4.1, 5.3, 3.8, 6.0, 5.1, 4.4, 5.9, 4.7])


def deviance(mean):
    """Of a normal sample, with its log scale fitted anew, less the least value."""
    squares = np.sum((DATA - float(mean)) ** 2)
    fit = optimize.minimize(lambda s: 2 * len(DATA) * s[0] + squares * np.exp(-2 * s[0]), [0.0])
    return fit.fun - len(DATA) * (np.log(DATA.var()) + 1)


def with_noise(f, level):
    """Noise that is the same whenever a point recurs."""
    return lambda x: f(float(x)) + level * (2 * (np.sin(12345.678 * float(x)) * 43758.5453 % 1) - 1)


HALF_WIDTH = DATA.std() * np.sqrt(np.expm1(3.84 / len(DATA)))
ZEROS = {
    "shooting, tight tolerance": Costly(
        shooting(method="DOP853", rtol=1e-9, atol=1e-12), (1, 11), pi * np.arange(1, 4), 1e-7
    ),
    "shooting, default tolerance": Costly(shooting(), (1, 11), pi * np.arange(1, 4), 1e-2),
    "quadrature": Costly(bessel, (0, 20), special.jn_zeros(0, 6), 1e-10),
    "growth by odeint": Costly(lambda r: logistic(r) - 0.5, (0, 3), [np.log(99) / 10], 1e-6),
    "profile likelihood": Costly(
        lambda m: deviance(m) - 3.84, (2, 8), DATA.mean() + HALF_WIDTH * np.array([-1, 1]), 1e-7
    ),
    "noise of 1e-4": Costly(with_noise(np.cos, 1e-4), (0, 12), pi * np.arange(0.5, 4), 3e-4),
}
EXTREMA = {
    "shooting, tight tolerance": Costly(
        ZEROS["shooting, tight tolerance"].f, (1, 10), pi * np.arange(0.5, 3), 1e-6
    ),
    "shooting, default tolerance": Costly(shooting(), (1, 10), pi * np.arange(0.5, 3), 3e-2),
    "quadrature": Costly(bessel, (1, 15), special.jn_zeros(1, 4), 1e-9),
    "peak by odeint": Costly(drug, (0, 12), [np.log(4) / 1.5], 1e-4),
    "profile likelihood": Costly(deviance, (2, 8), [DATA.mean()], 1e-6),
    "noise of 1e-4": Costly(with_noise(np.cos, 1e-4), (1, 12), pi * np.arange(1, 4), 1e-2),
}


def one_at_a_time(f):
    """The same function as code that can be neither recorded nor vectorised."""
    return lambda x: f(np.float64(float(x)))
