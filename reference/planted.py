"""Random functions with planted zeros: any multiplicities, gaps and scales."""

import numpy as np

from reference.zeros import Case, polynomial


def _roots(rng, d):
    """Up to seven places in the unit box; about half are close to an earlier one."""
    roots = [rng.uniform(0.03, 0.97, d)]
    while len(roots) < 7 and rng.random() < 0.8:
        step = rng.normal(size=d)
        step *= 10 ** rng.uniform(-6, -2) / np.linalg.norm(step)
        new = roots[rng.integers(len(roots))] + step if rng.random() < 0.5 else rng.random(d)
        if np.abs(new - np.array(roots)).max(axis=1).min() > 5e-7 and (abs(new - 0.5) < 0.5).all():
            roots.append(new)
    return np.array(roots)


def _on_a_line_or_plane(rng, is_complex):
    unit = _roots(rng, 1 + is_complex)
    unit = unit @ [1, 1j] if is_complex else unit[:, 0]
    corner = 1 + 1j if is_complex else 1
    width, height = 10 ** rng.uniform(-6, 6), 10 ** rng.uniform(-40, 40)
    low = width * rng.choice([0, -0.5, 3, -100]) * corner
    orders = rng.choice([1, 1, 1, 2, 2, 3, 4], len(unit))
    shape, tilt = polynomial(unit, orders), rng.normal(0, 2)

    def f(x):
        u = (x - low) / width
        return height * shape(u) * np.exp(tilt * u)

    return Case(f, (low, low + width * corner), low + width * unit, 1e-8 * width)


def line(seed):
    return _on_a_line_or_plane(np.random.default_rng(seed), False)


def plane(seed):
    return _on_a_line_or_plane(np.random.default_rng(seed), True)


def system(seed):
    """Zeros along a bent curve, in two variables of different units."""
    rng = np.random.default_rng(seed)
    roots = _roots(rng, 1)[:4, 0]
    shape = polynomial(roots, rng.choice([1, 1, 1, 2], len(roots)))
    sides, heights = 10 ** rng.uniform(-4, 4, 2), 10 ** rng.uniform(-20, 20, 2)
    bend = rng.uniform(-3, 3)

    def f(v):
        x, y = v[0] / sides[0], v[1] / sides[1]
        return [heights[0] * shape(x), heights[1] * (y - 0.5 - 0.3 * np.sin(bend * x))]

    zeros = np.column_stack([roots, 0.5 + 0.3 * np.sin(bend * roots)]) * sides
    return Case(f, [(0, side) for side in sides], zeros, 1e-8 * sides.max())


FAMILIES = {"line": line, "plane": plane, "system": system}
