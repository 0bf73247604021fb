"""Inputs and independent answers that many tests share. Nothing here uses xsphere."""

import dask
import geopandas as gpd
import numpy as np
import xarray as xr
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

seeds = st.integers(0, 2**32 - 1)


def uniform_lon_lat(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))


def table(lon, lat, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def station_array(lon, lat, values, name="z"):
    """`values` over (station) or (time, station)."""
    values = np.asarray(values)
    coords = {"lon": ("station", np.asarray(lon)), "lat": ("station", np.asarray(lat))}
    if values.ndim == 2:
        coords["time"] = np.arange(len(values))
    return xr.DataArray(values, coords, ("time", "station")[-values.ndim :], name)


def cartesian(lon, lat):
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def angle_matrix(lon_a, lat_a, lon_b, lat_b):
    """Great-circle angles from every a (rows) to every b (columns)."""
    a, b = cartesian(lon_a, lat_a)[:, None], cartesian(lon_b, lat_b)[None]
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1))


def rotated(lon, lat, seed):
    """The points after the random rotation that `seed` picks."""
    x, y, z = Rotation.random(None, seed).apply(cartesian(lon, lat)).T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def no_compute():
    """A context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("computed while building a lazy result")

    return dask.config.set(scheduler=refuse)
