import numpy as np
import pytest

import xsphere
from tests.support import cartesian, station_array, uniform_lon_lat


@pytest.mark.parametrize("bandwidth", [10, 50, 100, 500, 5000])
def test_a_million_points(bench, bandwidth):
    lon, lat = uniform_lon_lat(10**6)
    events, grid = station_array(lon, lat, lon), xsphere.grid(1)
    found, seconds = bench.time(lambda: events.sphere.kernel_density(to=grid, bandwidth=bandwidth), 2)

    kappa, node = (6371 / bandwidth) ** 2, found.density[40, 70]
    peak = kappa / (2 * np.pi * -np.expm1(-2 * kappa)) / 6371**2
    cosines = cartesian(lon, lat) @ cartesian(float(node.lon), float(node.lat))
    assert float(node) == pytest.approx(peak * np.exp(kappa * (cosines - 1)).mean(), abs=1e-11 * peak)
    bench.note(f"kernel density, 10⁶ points to 1°, bandwidth {bandwidth} km", f"{seconds:.3g} s")
