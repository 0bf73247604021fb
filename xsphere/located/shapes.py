"""Shapely geometries in any CRS as paths and rings in longitude and latitude."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from xsphere.arrays import Floats, Ints
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.regions.rings import Edges, edges_of_rings
from xsphere.geometry.vectors import lon_lat
from xsphere.located.crs import LON_LAT, to_lon_lat
from xsphere.located.locations import geometry_of
from xsphere.located.screening import impossible_coordinates


class Parts(NamedTuple):
    """Single geometries of one dimension, and the row that each came from."""

    shapes: NDArray[np.object_]
    row: Ints


def shapes_in(obj: Any) -> gpd.GeoSeries:
    """The geometries of a table, or one shapely geometry in longitude and latitude."""
    if isinstance(obj, shapely.Geometry):
        return gpd.GeoSeries([obj])
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return geometry_of(obj)
    raise InputTypeError(
        f"Expected a GeoDataFrame, a GeoSeries or a shapely geometry, not {type(obj).__name__}. For a "
        "region, xsphere.Cap, Band, Box and xsphere.datasets.land() will also do."
    )


def parts_of(geometry: gpd.GeoSeries, dimension: int) -> Parts:
    """The points (0), lines (1) or polygons (2) among the rows, however deeply they are collected."""
    shapes, row = np.asarray(geometry.array), np.arange(len(geometry))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, parent = shapely.get_parts(shapes, return_index=True)
        row = row[parent]
    kept = (shapely.get_dimensions(shapes) == dimension) & ~shapely.is_empty(shapes)
    return Parts(shapes[kept], row[kept])


def vertices_of(shapes: NDArray[np.object_], geometry: gpd.GeoSeries) -> tuple[Floats, Ints]:
    """The (n, 2) longitudes and latitudes of parts of `geometry`, and the part that each belongs to."""
    xy, part = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = to_lon_lat(xy[:, 0], xy[:, 1], geometry.crs)
    if (bad := impossible_coordinates(lon, lat) | np.isnan(lon + lat)).any():
        raise InputError(
            f"A shape has a vertex at longitude {lon[bad][0]:g}, latitude {lat[bad][0]:g}, which is not on "
            "the globe. Check its CRS and the order of its axes."
        )
    return np.column_stack([lon, np.clip(lat, -90, 90)]), part


def polygon_edges(geometry: gpd.GeoSeries) -> tuple[Edges, Ints]:
    """The edges of all polygons, and the row of each of their rings."""
    polygons = parts_of(geometry, 2)
    rings, polygon = shapely.get_rings(polygons.shapes, return_index=True)
    is_hole = np.diff(polygon, prepend=-1) == 0
    return edges_of_rings(*vertices_of(rings, geometry), is_hole), polygons.row[polygon]


def points_table(points: Floats) -> gpd.GeoDataFrame:
    """Unit vectors as a table of points."""
    return gpd.GeoDataFrame(geometry=gpd.points_from_xy(*lon_lat(points)), crs=LON_LAT)
