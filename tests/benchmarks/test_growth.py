"""Each kind of operation at a usual size and at ten times that: how time and memory grow."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import cartesian, station_array, uniform_lon_lat

pytestmark = pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")
MODEL = xsphere.Exponential(variance=1, scale=2000, nugget=0.1)


def stations(size):
    lon, lat = uniform_lon_lat(size)
    return station_array(
        lon, lat, cartesian(lon, lat) @ [1, 2, 3] + np.random.default_rng(1).normal(size=size)
    )


def field(size):
    grid = xsphere.grid(180 / round((size / 2) ** 0.5))
    return xr.DataArray(
        np.random.default_rng(0).normal(size=(grid.lat.size, grid.lon.size)), grid.coords, ("lat", "lon"), "z"
    )


def interpolation(method):
    return lambda data: data.sphere.interpolate(to=field(data.size), method=method)


# The input, its usual size, the operation, and the factor by which the algorithm's work grows.
WORKLOADS = {
    "K, all distances": (stations, 10_000, xsphere.ripley_k, 100),
    "variogram, all distances": (stations, 5_000, xsphere.variogram, 100),
    "variogram of a grid": (field, 50_000, xsphere.variogram, 32),
    "nearest-neighbour G": (stations, 30_000, xsphere.nearest_neighbor_g, 10),
    "Voronoi cell areas": (stations, 20_000, xsphere.cell_area, 10),
    "kriging": (stations, 10_000, interpolation(xsphere.Kriging(model=MODEL)), 10),
    "inverse distance": (stations, 30_000, interpolation("inverse_distance"), 10),
    "spline": (stations, 10_000, interpolation(xsphere.Spline(smoothing=0.01)), 10),
    "cubic triangulation": (stations, 20_000, interpolation(xsphere.Triangulation(degree=3)), 10),
    "cross-validation": (
        stations,
        10_000,
        lambda d: d.sphere.cross_validate(method=xsphere.Kriging(model=MODEL)),
        10,
    ),
    "harmonic analysis": (field, 500_000, xsphere.to_harmonics, 32),
    "Laplacian": (field, 200_000, xsphere.laplacian, 32),
    "simulation at points": (stations, 10_000, lambda d: xsphere.simulate(MODEL, to=d, seed=0), 10),
    "kernel density": (
        stations,
        100_000,
        lambda d: d.sphere.kernel_density(to=xsphere.grid(2), bandwidth=300),
        10,
    ),
}


@pytest.mark.parametrize("name", WORKLOADS)
def test_ten_times_the_size(bench, name):
    make, size, operation, expected = WORKLOADS[name]
    seconds, peaks = [], []
    for data, repeats in [(make(size), 3), (make(10 * size), 1)]:
        seconds.append(bench.time(lambda data=data: operation(data), repeats)[1])
        tracemalloc.start()
        result = operation(data)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.sizes
    growth = f"time x{seconds[1] / seconds[0]:.2g} (work x{expected}), memory x{peaks[1] / peaks[0]:.2g}"
    bench.note(f"{name}, {size:,} to {10 * size:,} points", f"{seconds[1]:.3g} s; {growth}")
