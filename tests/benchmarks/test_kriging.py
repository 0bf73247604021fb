import numpy as np
import pytest

import xsphere
from tests.support import cartesian, station_array, uniform_lon_lat

MODEL = xsphere.Exponential(variance=2, scale=20, nugget=0.1, sphere=xsphere.DEGREES)
GRID = xsphere.grid(1.0)


def stations(count, dates=()):
    lon, lat = uniform_lon_lat(count)
    noise = np.random.default_rng(1).normal(size=(*dates, count))
    return station_array(lon, lat, cartesian(lon, lat) @ [1, 2, 3] + noise)


@pytest.mark.parametrize("neighbors", [32, "all"])
def test_against_pykrige(bench, neighbors):
    pykrige = pytest.importorskip("pykrige")
    data = stations(2500)

    def peer():
        kriging = pykrige.OrdinaryKriging(
            data.lon.values,
            data.lat.values,
            data.values,
            variogram_model="exponential",
            variogram_parameters={"psill": MODEL.variance, "range": 3 * MODEL.scale, "nugget": MODEL.nugget},
            coordinates_type="geographic",
        )
        options = {} if neighbors == "all" else {"backend": "C", "n_closest_points": neighbors}
        return kriging.execute("grid", GRID.lon.values, GRID.lat.values, **options)

    found, seconds = bench.time(lambda: data.sphere.krige(to=GRID, model=MODEL, neighbors=neighbors))
    expected, peer_seconds = bench.time(peer, repeats=1 if neighbors == "all" else 2)
    np.testing.assert_allclose([found.z, found.z_variance], expected, atol=1e-7)
    bench.compare(f"krige 2,500 stations to 1°, {neighbors} neighbours", seconds, "PyKrige", peer_seconds)
