"""The map of the unit square onto a polygon keeps area."""

import tracemalloc

import numpy as np
import pytest
import shapely

from pppz_bayes._core.windows import sections
from pppz_bayes._core.windows.polygons import points_in
from pppz_bayes._core.windows.sections import Sections


@pytest.mark.parametrize("seed", range(8))
def test_uniform_points_stay_uniform(seed):
    rng, far = np.random.default_rng(seed), np.array([5e5, 6e6])
    paths = shapely.linestrings(far + rng.uniform(0, 1, (3, 5, 2)) * rng.uniform(300, 1000, 2))
    polygon = shapely.union_all(shapely.buffer(paths, 10 ** rng.uniform(-2, 2)))
    assert Sections(np.array([polygon])).area == pytest.approx(polygon.area, rel=1e-6)
    x = points_in(polygon, rng.random((2, 20_000)))
    assert shapely.intersects_xy(polygon, *x).mean() > 0.9999
    for corner in far + rng.uniform(0, 400, (5, 2)):
        box = shapely.box(*corner, *(corner + 300))
        share = polygon.intersection(box).area / polygon.area
        assert shapely.intersects_xy(box, *x).mean() == pytest.approx(share, abs=0.015)


def coast(n):
    angle = np.linspace(0, 2 * np.pi, n, endpoint=False)
    radius = 8 + 0.3 * np.sin(n // 10 * angle)
    return shapely.Polygon(np.c_[radius * np.cos(angle), radius * np.sin(angle)])


def test_the_map_is_the_same_whether_or_not_its_trapezoids_are_kept(monkeypatch):
    holed = coast(3000).difference(shapely.Point(1, 1).buffer(2))
    polygons = np.array([holed, shapely.reverse(holed), shapely.box(0, 0, 1, 3)])
    rng = np.random.default_rng(0)
    places = rng.integers(3, size=5000), rng.random((2, 5000))
    kept = Sections(polygons)
    monkeypatch.setattr(sections, "_CROSSINGS_AT_ONCE", 1)
    in_blocks = Sections(polygons)
    assert kept._stacks is not None and in_blocks._stacks is None
    assert in_blocks.area == pytest.approx(shapely.area(polygons), rel=1e-12)
    assert in_blocks(*places) == pytest.approx(kept(*places), abs=1e-9)
    monkeypatch.setattr(sections, "MAX_CROSSINGS", 10_000)
    with pytest.raises(ValueError, match="limit of 10,000. Simplify"):
        Sections(polygons)


def test_memory_is_linear_in_the_vertices():
    polygon = coast(40_000)  # It has over a hundred crossings for each.
    tracemalloc.start()
    x = points_in(polygon, np.random.default_rng(0).random((2, 5000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1500 * 40_000 and shapely.intersects_xy(polygon, *x).all()
