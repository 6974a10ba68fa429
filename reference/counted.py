"""Random functions whose number of zeros is known by other means. Each gives (f, window, count)."""

import numpy as np

from reference.zeros import polynomial


def trigonometric(level):
    """Crossings of a level, in standard deviations. The count is that of a polynomial's roots."""

    def family(rng):
        n = rng.integers(30, 90)
        a, b = rng.normal(size=(2, n)) / np.sqrt(n)
        k = np.arange(1, n + 1)
        half = (a - 1j * b) / 2
        roots = np.roots(np.r_[half[::-1], -level, half.conj()])

        def f(x):
            angle = np.multiply.outer(x, k)
            return np.cos(angle) @ a + np.sin(angle) @ b - level

        return f, (0, 2 * np.pi), int(np.sum(abs(abs(roots) - 1) < 1e-7))

    return family


def complex_polynomial(rng):
    roots = rng.uniform(-1, 1, 2 * rng.integers(15, 70)).view(complex)
    return polynomial(roots), (-1 - 1j, 1 + 1j), len(roots)


def system(d):
    """A grid of zeros with uneven gaps, sheared, with the equations mixed."""

    def family(rng):
        sizes = rng.integers(*{2: (4, 10), 3: (3, 6)}[d], d)
        axes = [polynomial(rng.uniform(-0.75, 0.75, n)) for n in sizes]
        shear, mix = rng.uniform(-0.2, 0.2, d), np.linalg.qr(rng.normal(size=(d, d)))[0]

        def f(v):
            u = [v[0], *(v[i] + shear[i] * np.sin(3 * v[i - 1]) for i in range(1, d))]
            return np.tensordot(mix, np.array([p(x) for p, x in zip(axes, u)]), 1)

        return f, [(-1, 1)] * d, int(sizes.prod())

    return family


def _clusters(rng, kind):
    n = rng.integers(6, 20)

    def draw(size, spread):
        return spread * rng.uniform(-1, 1, (size, 2)) @ [1, kind]

    return np.concatenate(
        [centre + draw(rng.integers(1, 5), 10 ** rng.uniform(-5, -1.5)) for centre in draw(n, 0.9)]
    )


def clustered_line(rng):
    roots = _clusters(rng, 0)
    return polynomial(roots), (-1, 1), len(roots)


def clustered_plane(rng):
    roots = _clusters(rng, 1j)
    return polynomial(roots), (-1 - 1j, 1 + 1j), len(roots)


def secular(rng):
    """A rank-one update of a diagonal matrix: one zero beside each pole, often very close."""
    poles = rng.uniform(0, 9, rng.integers(5, 25))
    weights = 10 ** rng.uniform(-5.5, -2, len(poles))
    return lambda x: 1 + sum(w / (p - x) for w, p in zip(weights, poles)), (0, 10), len(poles)


def cancelled(rng):
    """A transfer function in which each zero nearly cancels a pole."""
    poles = rng.uniform(-0.9, 0.9, 2 * rng.integers(3, 12)).view(complex)
    zeros = poles + 10 ** rng.uniform(-5.5, -2, len(poles)) * np.exp(7j * rng.random(len(poles)))
    top, bottom = polynomial(zeros), polynomial(poles)
    return lambda z: top(z) / bottom(z), (-1 - 1j, 1 + 1j), len(poles)


def teeth(rng):
    """A phase that wraps ever faster: a zero and a jump in each turn."""
    turns, power, level = rng.uniform(30, 300), rng.uniform(1, 3), rng.uniform(0.1, 0.9)
    return lambda x: (turns * x**power) % 1 - level, (0, 1), int(turns - level) + 1


def decades(rng):
    """Zeros spread evenly over twelve decades of a wide window."""
    logs = rng.uniform(-6, 6, rng.integers(3, 20))
    return lambda x: np.prod([np.tanh(np.log10(x) - v) for v in logs], 0), (0, 1e7), len(logs)


def on_faces(rng):
    """Species that are absent or in balance: most equilibria lie on the window's boundary."""
    d = int(rng.integers(2, 5))
    A, r = np.eye(d) + rng.uniform(0, 0.6, (d, d)), rng.uniform(0.5, 1, d)
    subsets = (np.flatnonzero(s) for s in np.ndindex(*[2] * d))
    states = (np.linalg.solve(A[np.ix_(s, s)], r[s]) for s in subsets)
    count = sum(((v >= 0) & (v <= 2)).all() for v in states)
    return lambda v: v * (r - (A @ v).T).T, [(0, 2)] * d, int(count)


def robin(rng):
    """A rod's modes with a Robin end: one on each branch of the tangent, often near its pole."""
    n, length, h = int(rng.integers(3, 60)), rng.uniform(0.5, 5), 10 ** rng.uniform(-1, 4)
    return lambda k: k * np.tan(length * k) - h, (0, n * np.pi / length), n


def switches(rng):
    """Mixed bistable switches: each variable is at 0, at its threshold or at 1."""
    d = int(rng.integers(2, 5))
    mixing, a = np.eye(d) + rng.uniform(-0.2, 0.2, (d, d)), rng.uniform(0.1, 0.9, d)
    return lambda v: mixing @ (v * (1 - v) * (v.T - a).T), [(0, 1)] * d, 3**d


# With each family, evaluations for each true zero: from far too few to ample.
FAMILIES = {
    "trigonometric, level 0": (trigonometric(0), (4, 10, 25, 2000)),
    "trigonometric, level 1": (trigonometric(1), (4, 10, 25, 2000)),
    "trigonometric, level 2": (trigonometric(2), (10, 25, 60, 4000)),
    "complex polynomials": (complex_polynomial, (60, 150, 500, 20_000)),
    "2-D systems": (system(2), (60, 150, 500, 20_000)),
    "3-D systems": (system(3), (80, 200, 700, 20_000)),
    "clusters on a line": (clustered_line, (10, 25, 60, 4000)),
    "clusters in the plane": (clustered_plane, (100, 300, 1500, 8000)),
    "secular equations": (secular, (100, 400, 2000, 50_000)),
    "teeth": (teeth, (30, 100, 400, 10_000)),
    "zeros on faces": (on_faces, (300, 1500, 8000, 200_000)),
    # The model of unseen zeros was not fitted to those below.
    "cancelled poles": (cancelled, (500, 2000, 8000, 100_000)),
    "twelve decades": (decades, (100, 400, 2000, 50_000)),
    "Robin eigenvalues": (robin, (30, 100, 400, 10_000)),
    "switches": (switches, (100, 400, 2000, 50_000)),
}
