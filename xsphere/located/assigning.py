"""Saying once where an object's data lie, when its own labels do not."""

from collections.abc import Hashable
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from xsphere.errors import InputError, InputTypeError
from xsphere.located.coordinates import (
    CHOSEN,
    LAT_ATTRS,
    LATITUDE,
    LON_ATTRS,
    LONGITUDE,
    bounds_name,
    find_coordinate,
    in_degrees,
    is_radians,
    units_of,
)
from xsphere.located.crs import LON_LAT
from xsphere.located.locations import as_dataset, locate, table_coordinates
from xsphere.located.mappings import find_axes, mapped_lon_lat

T = TypeVar("T", xr.Dataset, xr.DataArray, gpd.GeoDataFrame, gpd.GeoSeries)


def assign_location(
    obj: T,
    *,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    radians: bool = False,
    crs: Any = None,
) -> T:
    """A copy of `obj` with its locations marked, so that every operation and `to=` understands them.

    Parameters
    ----------
    obj
        An xarray object gets CF coordinates in degrees. A table gets point geometries.
    lon, lat
        The variables or columns that hold longitude and latitude, or x and y of `crs`.
    radians
        Whether they are in radians. They and their cell bounds are converted to degrees.
    crs
        Their coordinate reference system, in any form that `pyproj.CRS` takes. If it is rotated or projected,
        an xarray object gains longitudes and latitudes beside x and y.

    Examples
    --------
    >>> mesh = xr.Dataset({"a": ("cell", [np.pi]), "b": ("cell", [np.pi / 4])})
    >>> assign_location(mesh, lon="a", lat="b", radians=True).b.values
    array([45.])
    """
    if not isinstance(radians, bool | np.bool_):
        raise InputTypeError(f"radians must be True or False, not {radians!r}.")
    try:
        system = None if crs is None else CRS.from_user_input(crs)
    except CRSError as error:
        raise InputError(f"crs={crs!r} is no coordinate reference system: {error}") from None
    if radians and system is not None and not system.is_geographic:
        raise InputError(f"The CRS {system.name!r} is not in angles. Leave out radians=True.")
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        result = _with_points(obj, lon, lat, radians, system)
    else:
        result = _with_coordinates(obj, lon, lat, radians, system)
    locate(result)  # a mistake shows here, not in some later operation
    return result


def _with_points(
    table: Any, lon: Hashable | None, lat: Hashable | None, radians: bool, crs: CRS | None
) -> Any:
    x, y = table_coordinates(table, lon, lat)
    if crs is None and lon is None and not radians:
        crs = table.crs
    points = gpd.points_from_xy(*(np.degrees([x, y]) if radians else (x, y)), crs=crs or LON_LAT)
    points[np.isnan(x + y)] = None
    if isinstance(table, gpd.GeoSeries):
        return gpd.GeoSeries(points, table.index, name=table.name)
    return table.set_geometry(points, crs=points.crs)


def _with_coordinates(
    obj: Any, lon: Hashable | None, lat: Hashable | None, radians: bool, crs: CRS | None
) -> Any:
    dataset = as_dataset(obj)
    mapped = crs is not None and (crs.is_derived or not crs.is_geographic)
    names = _names(dataset, lon, lat, has_crs=crs is not None, mapped=mapped)
    coords: dict[Hashable, xr.Variable] = {}
    for name in names:
        coords |= (
            _in_degrees(dataset, name, radians) if radians or not mapped else {name: dataset.variables[name]}
        )
    if crs is not None:
        coords["crs"] = xr.Variable((), 0, crs.to_cf())
    if mapped:
        x, y = (coords[name] for name in names)
        dims = tuple(dict.fromkeys((*y.dims, *x.dims)))
        lon_lat = mapped_lon_lat(x.set_dims(dims), y.set_dims(dims), coords["crs"])
        taken = {*names, *dataset.dims, *dataset.data_vars}
        names = ("true_lon", "true_lat") if {"lon", "lat"} & taken else ("lon", "lat")
        coords |= {name: xr.Variable(dims, values) for name, values in zip(names, lon_lat, strict=True)}
    for name, attrs in zip(names, (LON_ATTRS, LAT_ATTRS), strict=True):
        coords[name].attrs |= {**attrs, CHOSEN: attrs["standard_name"]}

    result = obj.copy(deep=False)
    own = [result.variable, *result.coords.variables.values()] if isinstance(obj, xr.DataArray) else None
    for variable in own or result.variables.values():
        variable.attrs.pop(CHOSEN, None)
        if crs is not None:
            for labels in (variable.attrs, variable.encoding):
                if "grid_mapping" in labels:
                    labels["grid_mapping"] = "crs"
    return result.assign_coords(coords)


def _names(
    dataset: xr.Dataset, lon: Hashable | None, lat: Hashable | None, *, has_crs: bool, mapped: bool
) -> tuple[Hashable, Hashable]:
    unnamed = lon is None and lat is None
    if mapped and unnamed:
        return find_axes(dataset)
    try:
        return find_coordinate(dataset, LONGITUDE, lon), find_coordinate(dataset, LATITUDE, lat)
    except InputError:
        if has_crs and unnamed:
            return find_axes(dataset)
        raise


def _in_degrees(dataset: xr.Dataset, name: Hashable, radians: bool) -> dict[Hashable, xr.Variable]:
    """A coordinate and its cell bounds, as new variables in degrees."""
    variable = dataset.variables[name]
    if radians and units_of(variable).startswith("degree"):
        raise InputError(
            f"{name!r} has units {variable.attrs['units']!r}. Leave out radians=True, or delete wrong units."
        )
    if not (radians or is_radians(variable)):
        copy = variable.to_base_variable().copy(deep=False)
        copy.attrs.setdefault("units", "degrees")
        return {name: copy}
    converted = {}
    bounds = bounds_name(variable)
    for key in (name, bounds) if bounds in dataset.variables else (name,):
        old = dataset.variables[key]
        attrs = {
            k: v for k, v in old.attrs.items() if k != "units" and not k.startswith(("valid_", "actual_"))
        }
        values = in_degrees(key, xr.Variable(old.dims, old.data, {"units": "radian"}))
        converted[key] = xr.Variable(old.dims, values, attrs)
    converted[name].attrs |= {"units": "degrees"} | ({"bounds": bounds} if bounds in converted else {})
    return converted
