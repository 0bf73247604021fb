"""Saying once where an object's data lie, when its own labels do not."""

from collections.abc import Hashable
from typing import Any, Literal, TypeVar

import geopandas as gpd
import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from xsphere.core.checks import listing
from xsphere.errors import InputError, InputTypeError
from xsphere.labeled.coordinates import (
    CHOSEN,
    LAT_ATTRS,
    LATITUDE,
    LON_ATTRS,
    LONGITUDE,
    bounds_name,
    counts_backwards,
    find_coordinate,
    in_degrees,
    is_radians,
    units_of,
)
from xsphere.labeled.crs import (
    LON_LAT,
    axis_attrs,
    find_axes,
    from_greenwich,
    is_lon_lat,
    lon_lat_crs,
    mapped_lon_lat,
    mapping_names,
    mapping_of,
    to_lon_lat,
)
from xsphere.labeled.groups import variable_names
from xsphere.labeled.healpix import (
    healpix_coords,
    healpix_mapping,
    require_healpix,
    require_order,
    whole_grid_of,
)
from xsphere.labeled.locating import as_dataset, locate, table_coordinates
from xsphere.labeled.values import unpacked

T = TypeVar("T", xr.Dataset, xr.DataArray, gpd.GeoDataFrame, gpd.GeoSeries)


def assign_location(
    obj: T,
    *,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    radians: bool = False,
    crs: Any = None,
    area: Hashable | xr.DataArray | None = None,
    healpix: Literal["nested", "ring"] | None = None,
    nside: int | None = None,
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
    area
        The cells' own areas, as a variable's name or a DataArray, in m² unless it states other units. They
        become CF's `cell_measures`.
    healpix, nside
        The order of HEALPix cells that have no longitudes and latitudes. A part of the globe also needs its
        `nside`, and the cells' numbers as the coordinate of their dimension.

    Returns
    -------
    An xarray object of the same kind, or a GeoDataFrame for a table.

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
    if healpix is not None or nside is not None:
        if radians or any(given is not None for given in (lon, lat, crs)):
            raise InputError(
                "HEALPix cells are located by their numbers. Leave out lon, lat, radians and crs."
            )
        result = _with_healpix(obj, require_order("healpix", healpix), nside)
    elif isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        result = _with_points(obj, lon, lat, radians, system)
    else:
        result = _with_coordinates(obj, lon, lat, radians, system)
    if area is not None:
        result = _with_areas(result, area)
    locate(result)  # a mistake shows here, not in some later operation
    return result


def _with_healpix(obj: Any, order: str, nside: int | None) -> Any:
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise InputTypeError("healpix= is for xarray objects. Convert the table with to_xarray() first.")
    dataset = as_dataset(obj)
    mapping = healpix_mapping(whole_grid_of(dataset) if nside is None else require_healpix(nside), order)
    coords = healpix_coords(dataset, mapping.attrs)
    (dim,) = coords["lon"].dims
    result = obj.drop_vars(mapping_names(dataset)).assign_coords(coords | {"crs": mapping}).copy(deep=False)
    for array in result.data_vars.values() if isinstance(result, xr.Dataset) else [result]:
        if dim in array.dims:
            array.encoding.pop("grid_mapping", None)
            array.attrs["grid_mapping"] = "crs"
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
    mapped = crs is not None and not is_lon_lat(crs)
    names = _names(dataset, lon, lat, has_crs=crs is not None, mapped=mapped)
    coords: dict[Hashable, xr.Variable] = {}
    for name in names:
        is_angle = radians or not mapped
        coords |= _in_degrees(dataset, name, radians) if is_angle else {name: _copy(dataset.variables[name])}
    if crs is not None and mapped:
        coords["crs"] = mapping_of(crs)
        x, y = (coords[name] for name in names)
        dims = tuple(dict.fromkeys((*y.dims, *x.dims)))
        lon_lat = mapped_lon_lat(x.set_dims(dims), y.set_dims(dims), coords["crs"])
        for axis, attrs in zip((x, y), axis_attrs(crs), strict=True):
            axis.attrs |= attrs | {"units": axis.attrs.get("units", attrs["units"])}
        taken = {*names, *dataset.dims, *dataset.data_vars}
        names = ("true_lon", "true_lat") if {"lon", "lat"} & taken else ("lon", "lat")
        coords |= {name: xr.Variable(dims, values) for name, values in zip(names, lon_lat, strict=True)}
    elif crs is not None:
        coords |= _from_greenwich(dataset, coords, names, crs)
    for name, attrs in zip(names, (LON_ATTRS, LAT_ATTRS), strict=True):
        coords[name].attrs |= {**attrs, CHOSEN: attrs["standard_name"]}

    result, spatial = obj.copy(deep=False), {dim for name in names for dim in coords[name].dims}
    is_array = isinstance(obj, xr.DataArray)
    data = [result.variable] if is_array else [result.variables[name] for name in result.data_vars]
    for variable in (*data, *result.coords.variables.values()):
        variable.attrs.pop(CHOSEN, None)
    for variable in data if crs is not None else []:
        if spatial <= set(variable.dims):
            variable.attrs.pop("crs", None)
            (variable.encoding if "grid_mapping" in variable.encoding else variable.attrs)["grid_mapping"] = (
                "crs"
            )
    replaced = [] if crs is None else [name for name in mapping_names(dataset) if name != "crs"]
    return result.drop_vars(replaced).assign_coords(coords)


def _from_greenwich(
    dataset: xr.Dataset, coords: dict[Hashable, xr.Variable], names: tuple[Hashable, Hashable], crs: CRS
) -> dict[Hashable, xr.Variable]:
    """The longitudes and latitudes of `crs` and their bounds in plain degrees, and the mapping of those."""
    if from_greenwich(np.array(1.0), np.array(1.0), crs) == (1, 1):
        return {"crs": mapping_of(crs)}
    x, y = (coords[name] for name in names)
    converted: dict[Hashable, xr.Variable] = {"crs": mapping_of(lon_lat_crs(crs))}
    # Only points can take the shift between datums, which would bend a grid's axes.
    if x.dims == y.dims and bounds_name(x) is None:
        return converted | {
            n: v.copy(data=new)
            for n, v, new in zip(names, (x, y), to_lon_lat(x.values, y.values, crs), strict=True)
        }
    for axis, name in enumerate(names):
        for key in {name, bounds_name(coords[name])} & dataset.variables.keys():
            old = coords.get(key, dataset.variables[key])
            converted[key] = xr.Variable(
                old.dims, from_greenwich(old.values, old.values, crs)[axis], old.attrs
            )
    return converted


def _with_areas(obj: Any, area: Hashable | xr.DataArray) -> Any:
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise InputTypeError("area= is for xarray objects. Convert the table with to_dataset() first.")
    if not isinstance(area, xr.DataArray) and area not in variable_names(obj):
        raise InputError(f"area={area!r} is not among {listing(variable_names(obj))}.")
    areas, dims = area if isinstance(area, xr.DataArray) else obj[area], locate(obj).dims
    if dict(areas.sizes) != {dim: obj.sizes[dim] for dim in dims}:
        raise InputError(f"area must lie along {dims} alone, but has sizes {dict(areas.sizes)}. Use isel().")
    name, variable = areas.name or "cell_area", _copy(areas.variable)
    variable.attrs = {"units": "m2"} | variable.attrs | {"standard_name": "cell_area"}
    result = obj.assign_coords({name: variable})
    for array in result.data_vars.values() if isinstance(result, xr.Dataset) else [result]:
        if set(dims) <= set(array.dims):
            array.encoding.pop("cell_measures", None)
            array.attrs["cell_measures"] = f"area: {name}"
    return result


def _copy(variable: xr.Variable) -> xr.Variable:
    return unpacked(variable).to_base_variable().copy(deep=False)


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
    variable = _copy(dataset.variables[name])
    if radians and units_of(variable).startswith("degree"):
        raise InputError(
            f"{name!r} has units {variable.attrs['units']!r}. Leave out radians=True, or delete wrong units."
        )
    if not (radians or is_radians(variable) or counts_backwards(variable)):
        variable.attrs.setdefault("units", "degrees")
        return {name: variable}
    converted, units = {}, "radian" if radians else variable.attrs["units"]
    bounds = bounds_name(variable)
    for key in (name, bounds) if bounds in dataset.variables else (name,):
        old = _copy(dataset.variables[key])
        attrs = {
            k: v for k, v in old.attrs.items() if k != "units" and not k.startswith(("valid_", "actual_"))
        }
        values = in_degrees(key, xr.Variable(old.dims, old.data, {"units": units}))
        converted[key] = xr.Variable(old.dims, values, attrs)
    converted[name].attrs |= {"units": "degrees"} | ({"bounds": bounds} if bounds in converted else {})
    return converted
