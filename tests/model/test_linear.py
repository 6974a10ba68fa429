"""What is linear in a graph, against the graph's own values."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pppz_bayes._compat import interpreted
from pppz_bayes._model.linear import Linearity

X, Y, C = (pt.dvector(name) for name in "xyc")
# Each graph, the sources that are its terms, and whether it is affine in X and Y together.
GRAPHS = [
    (2 * X - Y / pt.exp(C), {X, Y}, True),
    (pt.stack([X[0], Y.sum(), X @ C]), {X, Y}, True),
    (pt.exp(C), set(), True),
    (X * Y, {X, Y}, False),
    (X / Y, {X}, False),
    (X + pt.exp(X + Y), {X}, False),
    (pt.switch(Y > 0, X, 0), {X}, False),
    (X.astype("float32"), {X}, False),
    (pt.linalg.solve(pt.diag(Y), X), {X}, False),
]


@pytest.mark.parametrize("graph, terms, is_affine", GRAPHS)
def test_terms_and_affinity(graph, terms, is_affine):
    found = Linearity([graph], [X, Y])[graph]
    assert (found.terms, found.is_affine) == (terms, is_affine)
    f = pytensor.function([X, Y, C], graph, mode=interpreted(), on_unused_input="ignore")
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 2, 20))
    c = rng.normal(size=20)
    bend = f(*a, c) + f(*b, c) - 2 * f(*(a + b) / 2, c)
    assert (np.abs(bend).max() < 1e-12) == is_affine


def test_a_divisor_multiplies_but_is_not_a_term():
    assert list(Linearity([X / Y], [X, Y]).products()) == [({X}, {Y})]
