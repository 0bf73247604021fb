import numpy as np
from scipy.spatial import cKDTree

import xsphere
from tests.benchmarks.test_kriging import stations
from tests.support import cartesian


def test_against_the_bare_query(bench):
    data, grid = stations(100_000), xsphere.grid(0.25)
    tree = cKDTree(cartesian(data.lon.values, data.lat.values))
    targets = cartesian(grid.lon.values, grid.lat.values[:, None]).reshape(-1, 3)
    method = xsphere.InverseDistance(neighbors=12)

    found, seconds = bench.time(lambda: data.sphere.interpolate(to=grid, method=method))
    (chords, rows), peer_seconds = bench.time(lambda: tree.query(targets, 12, workers=2))
    weights = np.arcsin(chords / 2) ** -2
    expected = np.average(data.values[rows], axis=1, weights=weights)
    np.testing.assert_allclose(found.z.values.ravel(), expected, atol=1e-9)
    bench.compare("inverse distance, 10⁵ stations to 0.25°", seconds, "cKDTree.query alone", peer_seconds)
