"""The map of the unit square onto a polygon keeps area."""

import numpy as np
import pytest
import shapely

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
