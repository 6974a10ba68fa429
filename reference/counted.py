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


# With each family, evaluations for each true zero: from starved to ample.
FAMILIES = {
    "trigonometric, level 0": (trigonometric(0), (4, 10, 25, 2000)),
    "trigonometric, level 1": (trigonometric(1), (4, 10, 25, 2000)),
    "trigonometric, level 2": (trigonometric(2), (10, 25, 60, 4000)),
    "complex polynomials": (complex_polynomial, (60, 150, 500, 20_000)),
    "2-D systems": (system(2), (60, 150, 500, 20_000)),
    "3-D systems": (system(3), (80, 200, 700, 20_000)),
    "clusters on a line": (clustered_line, (10, 25, 60, 4000)),
    "clusters in the plane": (clustered_plane, (100, 300, 1500, 8000)),
}
