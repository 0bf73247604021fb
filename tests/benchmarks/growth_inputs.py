"""Inputs of any size for the growth benchmark. A size counts points, cells, vertices or coefficients."""

import functools
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import xsphere
from tests.support import cartesian, station_array, table, uniform_lon_lat

MODEL = xsphere.Exponential(variance=1, scale=2000, nugget=0.1)
CAP = xsphere.Cap(10, 50, 4000)
KENT = xsphere.distributions.Kent(lon=10, lat=50, kappa=20, beta=4)


def noise(*shape, seed=1):
    return np.random.default_rng(seed).normal(size=shape)


def count(size):
    return size


def stations(size):
    lon, lat = uniform_lon_lat(size)
    return station_array(lon, lat, cartesian(lon, lat) @ [1, 2, 3] + noise(size))


def records(size):
    """So many dates at 40 stations, with gaps."""
    values = noise(size, 40) + noise(40)
    return station_array(*uniform_lon_lat(40), np.where(noise(size, 40, seed=2) < 1.5, values, np.nan))


def two_variables(size):
    a = stations(size)
    return xr.Dataset({"a": a, "b": a + noise(size, seed=2)})


def points(size):
    """A table with values, two kinds of point and 12 months."""
    data, rows = stations(size), np.arange(size)
    return table(data.lon.values, data.lat.values, z=data.values, kind=rows % 2, month=rows % 12)


def groups(size):
    """A table in groups of 100."""
    return points(size).assign(group=np.arange(size) // 100)


def cluster(size):
    return KENT.sample(size, seed=0).assign(kind=np.arange(size) % 2)


def crowded(size):
    """Stations of which nine in ten lie in a thousandth of the sphere."""
    data = stations(size)
    shrink = np.where(np.arange(size) % 10, 0.02, 1)
    return data.assign_coords(lon=data.lon * shrink, lat=data.lat * shrink)


def in_cap(size):
    inside = CAP.sample(size, seed=0).geometry
    return station_array(inside.x.values, inside.y.values, noise(size))


def two_sets(size):
    lon, lat = uniform_lon_lat(size)
    return station_array(lon, lat, lon), station_array(lon + 30 + noise(size), lat, lon)


def track(size):
    time = np.linspace(0, 1, size)
    return table(300 * time - 150 + noise(size) / 10, 40 * np.sin(9 * time), time=time)


def field(size, **options):
    grid = xsphere.grid(180 / round((size / 2) ** 0.5), **options)
    return xr.DataArray(noise(grid.lat.size, grid.lon.size), grid.coords, ("lat", "lon"), "z")


def series(size):
    """That many values, as a stack of fields of 5 degrees."""
    one = field(2592)
    return one * xr.DataArray(noise(size // one.size), dims="time")


def replicates(size):
    """Five fields of that many cells."""
    grid = field(size)
    return xsphere.simulate(MODEL, to=grid, realizations=5, seed=0).rename(realization="time")


def winds(size):
    z = field(size)
    return xr.Dataset(dict.fromkeys(["z", "u", "v", "vorticity", "divergence"], z - z.sphere.mean()))


def coefficients(size):
    return xsphere.to_harmonics(field(size))


def circle(size):
    return xr.DataArray(noise(size), {"lon": np.arange(size) * 360 / size})


def outline(size):
    """One wavy polygon with that many vertices."""
    turn = np.linspace(0, 2 * np.pi, size, endpoint=False)
    radius = 40 + 5 * np.sin(25 * turn)
    return gpd.GeoSeries([shapely.Polygon(np.c_[radius * np.cos(turn), radius * np.sin(turn)])], crs=4326)


def cells(size):
    return xsphere.lattice("fibonacci", count=size, cells=True)


def polygons(size):
    return cells(size).geometry


def lines(size):
    lon, lat = uniform_lon_lat(4 * size)
    return gpd.GeoSeries(shapely.linestrings(np.c_[lon, lat].reshape(size, 4, 2)), crs=4326)


def both(first, second):
    """Two inputs that grow together."""
    return lambda size: (first(size), second(size))


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


def long_values(size):
    days = pd.date_range("1900", periods=size // 100)
    return pd.DataFrame({"id": [f"S{row % 100}" for row in range(size)], "date": days.repeat(100), "t": 1.5})


def listed(size):
    return xsphere.to_geodataframe(stations(size)).assign(id=[f"S{row}" for row in range(size)])


def station_file(suffix, **options):
    def write(size):
        data, path = stations(size), Path(_folder().name, f"{size}.{suffix}")
        rows = pd.DataFrame({"id": [f"S{row}" for row in range(size)], "lat": data.lat, "lon": data.lon})
        rows = rows.assign(z=data).round(4)
        if suffix == "xlsx":
            rows.to_excel(path, index=False)
        else:
            rows.to_csv(path, index=False, **options)
        return path

    return write
