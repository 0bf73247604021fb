"""Where an object's data lie, whatever its layout."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xsphere.arrays import Floats
from xsphere.checks import listing, require_floats, require_memory
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import EARTH, Sphere, require_sphere
from xsphere.geometry.vectors import unit_vectors
from xsphere.located.coordinates import LAT_ATTRS, LATITUDE, LON_ATTRS, LONGITUDE, find_coordinate
from xsphere.located.crs import sphere_of, to_lon_lat
from xsphere.located.screening import screened

Located: TypeAlias = xr.Dataset | xr.DataArray | gpd.GeoDataFrame | gpd.GeoSeries

STATION = "station"
_ARRAY = "(the array)"


@dataclass(frozen=True)
class Locations:
    """The points of a table or grid, and the labels that a result on them takes.

    `lon` and `lat` are degrees, NaN where there is no location. They broadcast to `shape`, so a
    rectilinear grid holds one row and one column. `geometry` is set when the points came from a table.
    """

    lon: Floats
    lat: Floats
    dims: tuple[Hashable, ...]
    coords: xr.Dataset
    sphere: Sphere
    geometry: gpd.GeoSeries | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.lon.shape, self.lat.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_rectilinear(self) -> bool:
        """Whether latitude alone varies along one of two dimensions, and longitude along the other."""
        return len(self.dims) == 2 and self.lon.size * self.lat.size == self.size

    def vectors(self) -> Floats:
        """Unit vectors, one row a point in C order, NaN where there is no location."""
        require_memory(
            40 * self.size, f"Locating {self.size:,} points", "Use a coarser grid or a part of it."
        )
        return unit_vectors(self.lon, self.lat).reshape(-1, 3)

    def block(self, where: tuple[slice, ...]) -> tuple[Floats, Floats]:
        """The longitudes and latitudes of one block, still to be broadcast."""
        lon, lat = (
            values[
                tuple(slice(None) if n == 1 else part for n, part in zip(values.shape, where, strict=True))
            ]
            for values in (self.lon, self.lat)
        )
        return lon, lat


def locate(
    obj: Located, *, lon: Hashable | None = None, lat: Hashable | None = None, sphere: Sphere | None = None
) -> Locations:
    """The locations of `obj`, on `sphere` or else on the body that its CRS names."""
    if sphere is not None:
        require_sphere(sphere)
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return _locate_table(obj, lon, lat, sphere)
    return _locate_dataset(as_dataset(obj), lon, lat, sphere)


def as_dataset(obj: object) -> xr.Dataset:
    """A Dataset as it is, or the coordinates of a DataArray with a stand-in for its values."""
    if isinstance(obj, xr.Dataset):
        return obj
    if isinstance(obj, xr.DataArray):
        return obj.coords.to_dataset().assign({_ARRAY: (obj.dims, np.broadcast_to(False, obj.shape))})
    remedy = f" {PLAIN_FRAME_REMEDY}" if isinstance(obj, pd.DataFrame | pd.Series) else ""
    raise InputTypeError(
        f"Expected a Dataset, DataArray, GeoDataFrame or GeoSeries, not {type(obj).__name__}.{remedy}"
    )


PLAIN_FRAME_REMEDY = (
    "Make a GeoDataFrame with xsphere.read_stations(path), or with "
    "geopandas.GeoDataFrame(frame, geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326)."
)


def geometry_of(table: gpd.GeoDataFrame | gpd.GeoSeries) -> gpd.GeoSeries:
    if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name not in table.columns:
        raise InputError("The GeoDataFrame has no active geometry column. Choose one with set_geometry().")
    return table.geometry


def _locate_dataset(
    dataset: xr.Dataset, lon_name: Hashable | None, lat_name: Hashable | None, sphere: Sphere | None
) -> Locations:
    names = [find_coordinate(dataset, LONGITUDE, lon_name), find_coordinate(dataset, LATITUDE, lat_name)]
    lon, lat = (dataset.variables[name] for name in names)
    # A data variable's order of dimensions is the one that the user sees.
    spatial = dict.fromkeys((*lat.dims, *lon.dims))
    seen = next((v.dims for v in dataset.data_vars.values() if set(spatial) <= set(v.dims)), spatial)
    dims = tuple(dim for dim in seen if dim in spatial)

    dataset = dataset.set_coords(names)
    kept = [key for key, c in dataset.coords.items() if key in names or (c.dims and set(c.dims) <= set(dims))]
    coords = dataset.drop_vars(set(dataset.variables) - set(kept)).drop_attrs(deep=False)
    east, north = (require_floats(str(name), dataset.variables[name].set_dims(dims).values) for name in names)
    return Locations(*screened(east, north), dims, coords, sphere or EARTH)


def _locate_table(
    table: gpd.GeoDataFrame | gpd.GeoSeries,
    lon_name: Hashable | None,
    lat_name: Hashable | None,
    sphere: Sphere | None,
) -> Locations:
    geometry = geometry_of(table)
    if lon_name is None and lat_name is None:
        lon, lat = to_lon_lat(*_point_coordinates(geometry), geometry.crs)
    else:
        lon, lat = _coordinate_column(table, "lon", lon_name), _coordinate_column(table, "lat", lat_name)
    lon, lat = screened(lon, lat, table.index)
    coords = _index_coords(table.index).assign_coords(
        lon=(STATION, lon, LON_ATTRS), lat=(STATION, lat, LAT_ATTRS)
    )
    return Locations(lon, lat, (STATION,), coords, sphere or sphere_of(geometry.crs), geometry)


def _point_coordinates(geometry: gpd.GeoSeries) -> tuple[Floats, Floats]:
    shapes = np.asarray(geometry.array)
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    others = present & (shapely.get_type_id(shapes) != shapely.GeometryType.POINT)
    if others.any():
        raise InputTypeError(
            f"Expected points, but found {listing(geometry.geom_type[others].unique())}. "
            "Reduce each shape to a point first, for instance with representative_point() or explode()."
        )
    xy = np.full((2, len(shapes)), np.nan)
    xy[:, present] = shapely.get_coordinates(shapes[present]).T
    return xy[0], xy[1]


def _coordinate_column(
    table: gpd.GeoDataFrame | gpd.GeoSeries, keyword: str, name: Hashable | None
) -> Floats:
    columns = getattr(table, "columns", [])
    if name not in columns:
        raise InputError(
            f"{keyword}={name!r} is not among the columns {listing(columns)}. "
            "Give both lon= and lat=, or neither to use the geometry."
        )
    return require_floats(str(name), table[name])


def _index_coords(index: pd.Index) -> xr.Dataset:
    """A table's index as coordinates that netCDF can hold."""
    if isinstance(index, pd.MultiIndex):
        levels = index.to_frame(index=False)
        return xr.Dataset(coords={f"{STATION}_{name}": (STATION, levels[name].to_numpy()) for name in levels})
    if isinstance(index.dtype, pd.api.extensions.ExtensionDtype):
        return xr.Dataset(coords={STATION: index.to_numpy()})
    return xr.Dataset(coords={STATION: index.rename(STATION)})
