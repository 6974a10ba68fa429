"""What counts as a zero, at points that are given rather than searched for."""

import numpy as np
import pytest

from pppz_bayes._core.function import Function
from pppz_bayes._core.records import Evaluated
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._search.field import VectorField
from pppz_bayes._search.verify import verify_zeros


def verdict(f, point, seed=0):
    x, problem = np.array(point, float).reshape(-1, 1), np.zeros(1, int)
    field = VectorField(Function(f, as_region((-4, 4) if len(x) == 1 else [(-4, 4)] * len(x))))
    with np.errstate(all="ignore"):
        points = Evaluated(x, problem, field(x, problem))
        return verify_zeros(field, points, np.random.default_rng(seed))


ZEROS = {
    "simple, between two floats": (np.sin, np.pi),
    "touching": (lambda x: (x * x - 2) ** 2, 2**0.5),
    "inside rounding noise": (lambda x: x * x - 2.2 * x + 1.21, 1.1 + 3e-9),
    "a kink": (lambda x: abs(x * x - 3), 3**0.5),
    "a cusp": (lambda x: abs(x * x - 2) ** 0.5, 2**0.5),
    "single precision": (lambda x: np.cos(np.float32(x)), np.pi / 2),
    "a system": (lambda v: [v[0] ** 2 - 2, np.sin(v[1])], [2**0.5, np.pi]),
}
NOT_ZEROS = {
    "a near miss": (lambda x: (x - 1) ** 2 + 1e-20, 1),
    "a tail": (lambda x: np.exp(-40 * x * x), 3.5),
    "beside a simple zero": (np.sin, np.pi + 1e-10),
    "one equation of two": (lambda v: [v[0] - 1, v[1] ** 2 + 1e-9], [1, 0]),
}


@pytest.mark.parametrize("scale", [2.0**-200, 1, 2.0**200])
@pytest.mark.parametrize("name", [*ZEROS, *NOT_ZEROS])
def test_the_verdict_is_right_at_any_scale(name, scale):
    f, point = (ZEROS | NOT_ZEROS)[name]
    assert verdict(lambda x: scale * np.array(f(x), float), point).is_zero[0] == (name in ZEROS)


def test_a_pole_and_a_jump_are_named():
    pole, jump = verdict(np.tan, np.pi / 2), verdict(lambda x: np.where(x < 1, -1.0, 1.0), 1)
    assert pole.is_pole[0] and not pole.is_zero[0]
    assert jump.is_jump[0] and not jump.is_zero[0] and not jump.is_pole[0]


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_the_order_is_the_power_of_the_distance(order):
    for root in np.random.default_rng(order).uniform(-3, 3, 5):
        found = verdict(lambda x, root=root: (x - root) ** order * np.exp(x), root)
        assert found.is_zero[0] and found.order[0] == pytest.approx(order, abs=0.2)
