import numpy as np
import pandas as pd
import pytest
from dask.system import CPU_COUNT
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import xsphere
from tests.support import cartesian, station_array, uniform_lon_lat

WORKLOADS = {
    "100,000 points, 50 distances to 180°": (100_000, 50, 180),
    "300,000 points, 50 distances to 1,000 km": (300_000, 50, np.degrees(1000 / 6371)),
    "23,412 earthquakes, 50 distances": (None, 50, 180),
    "23,412 earthquakes, 1,000 distances": (None, 1000, 180),
}


def corrfunc(lon, lat, degrees):
    from Corrfunc.mocks import DDtheta_mocks

    # It counts ordered pairs, and each point with itself.
    counts = DDtheta_mocks(1, CPU_COUNT, np.append(0, degrees), lon % 360, lat.copy())["npairs"]
    return (counts.cumsum() - len(lon)) // 2


def kd_tree(lon, lat, degrees):
    tree = KDTree(cartesian(lon, lat))
    return (tree.count_neighbors(tree, 2 * np.sin(np.radians(degrees) / 2)) - len(lon)) // 2


def distance_matrix(lon, lat, degrees):
    """Stål's method, with a binary search in place of his comparison of every pair with every distance."""
    return np.searchsorted(np.sort(pdist(cartesian(lon, lat))), 2 * np.sin(np.radians(degrees) / 2), "right")


@pytest.mark.parametrize("workload", WORKLOADS)
@pytest.mark.parametrize("peer", [corrfunc, kd_tree, distance_matrix])
def test_against_peers(bench, data_file, workload, peer):
    size, count, reach = WORKLOADS[workload]
    if peer is corrfunc:
        pytest.importorskip("Corrfunc")
    elif size == 100_000 or (size and peer is distance_matrix):
        pytest.skip("takes this peer minutes, or more memory than there is")
    if size:
        lon, lat = uniform_lon_lat(size)
    else:
        quakes = pd.read_csv(data_file("usgs_earthquakes_1965-2016_m5.5.csv"))
        lon, lat = quakes.Longitude.to_numpy(), quakes.Latitude.to_numpy()
    # Off round numbers, where the catalogue has ties that each library rounds its own way.
    degrees = np.linspace(0, reach * (1 - 1.234567e-7), count + 1)[1:]
    points = station_array(lon, lat, np.zeros(len(lon)))
    (found, seconds), (expected, peer_seconds) = bench.side_by_side(
        lambda: points.sphere.ripley_k(distances=degrees, sphere=xsphere.DEGREES),
        lambda: peer(lon, lat, degrees),
    )
    np.testing.assert_array_equal(found.pairs, expected)
    bench.compare(f"K of {workload}", seconds, peer.__name__, peer_seconds)


def test_ten_million_points(bench):
    points = station_array(*uniform_lon_lat(10**7), np.zeros(10**7))
    for reach in (25, 50, 100):
        found, seconds = bench.time(
            lambda r=reach: points.sphere.ripley_k(distances=np.linspace(0, r, 51)[1:]), 1
        )
        assert found.k[-1] / found.k_csr[-1] == pytest.approx(1, abs=1e-3)
        bench.note(f"K of 10⁷ points to {reach} km", f"{seconds:.3g} s for {int(found.pairs[-1]):.2g} pairs")
    code = "import xsphere; from tests.support import *; n = 10**7; "
    code += "station_array(*uniform_lon_lat(n), np.zeros(n)).sphere.ripley_k(distances=np.arange(1, 51))"
    bench.note("K of 10⁷ points to 50 km", f"{bench.peak_memory(code):.2g} GB at the peak")
