"""Points against regions, regions around points, and the area, length and centroid of shapes."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, Ints
from xsphere.core.checks import require_count, require_floats, require_memory
from xsphere.errors import InputError
from xsphere.labeled.chunking import target_blocks, target_chunks
from xsphere.labeled.crs import lon_lat_crs, sphere_of
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.regions import (
    RegionLike,
    centroids,
    parts_of,
    patch_of,
    polygon_edges,
    shapes_in,
    vertices_of,
)
from xsphere.labeled.results import cf_result, described, on_target, squared, stamp
from xsphere.spherical.outlines import polygons_from_rings
from xsphere.spherical.patches import Boundary, Patch
from xsphere.spherical.sphere import Sphere, require_sphere
from xsphere.spherical.vectors import SAME_PLACE, angle_between, unit_vectors

Shapes: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries


@cf_result
def contains(region: RegionLike, points: Located) -> pd.Series | xr.DataArray:
    """Whether each of `points` lies in the region or on its edge. A table of polygons is their union.

    Parameters
    ----------
    region
        A `Cap`, `Band`, `Box` or `Region`, or polygons.
    points
        Any located object.

    Returns
    -------
    A Series for a table, and a DataArray for xarray data.

    Examples
    --------
    >>> import geopandas, shapely
    >>> box = geopandas.GeoSeries([shapely.box(179, 0, -179, 1)])
    >>> contains(box, geopandas.GeoSeries.from_xy([180, 0], [0.5, 0.5])).tolist()
    [True, False]
    """
    return _at_points(
        _inside, patch_of(region), locate(points), "contains", bool, described("inside the region")
    )


@cf_result
def inside(
    obj: Located, region: RegionLike, *, lon: str | None = None, lat: str | None = None
) -> pd.Series | xr.DataArray:
    """Whether each point lies in the region or on its edge. It is `contains`, with the points first.

    Parameters
    ----------
    region
        A `Cap`, `Band`, `Box` or `Region`, or polygons.

    Returns
    -------
    A Series for a table, and a DataArray for xarray data.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> geopandas.GeoSeries.from_xy([0, 0], [10, 50]).sphere.inside(xsphere.Band(-30, 30)).tolist()
    [True, False]
    """
    locations = locate(obj, lon=lon, lat=lat)
    return _at_points(_inside, patch_of(region), locations, "inside", bool, described("inside the region"))


@cf_result
def boundary_distance(
    obj: Located,
    region: RegionLike,
    *,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> pd.Series | xr.DataArray:
    """The distance from each point, inside or outside, to the region's boundary: to the coast, for land.

    Parameters
    ----------
    region
        A `Cap`, `Band`, `Box` or `Region`, or polygons.

    Returns
    -------
    A Series for a table, and a DataArray for xarray data.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> points = geopandas.GeoSeries.from_xy([0, 0], [10, 50])
    >>> boundary_distance(points, xsphere.Band(-30, 30), sphere=xsphere.DEGREES).round(9).tolist()
    [20.0, 20.0]
    """
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    attrs = described("distance to the boundary", locations.sphere.units)
    scaled = patch_of(region).boundary, locations.sphere.radius
    return _at_points(_distance, scaled, locations, "boundary_distance", np.float64, attrs)


def buffer(
    obj: Located,
    radius: ArrayLike,
    *,
    vertices: int = 128,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> gpd.GeoSeries:
    """A polygon around each point, cut at the antimeridian and closed over a pole.

    Parameters
    ----------
    radius
        In the sphere's units: one for all points, or one each.
    vertices
        How many points of the circle each polygon joins. 128 leave out 0.04% of a small cap's area.

    Returns
    -------
    A GeoSeries of polygons in longitude and latitude.

    Examples
    --------
    >>> import geopandas
    >>> buffer(geopandas.GeoSeries.from_xy([0, 180], [0, 0]), 500).geom_type.tolist()
    ['Polygon', 'MultiPolygon']
    """
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    vertices, count = require_count("vertices", vertices, least=3), locations.size
    require_memory(
        200 * count * vertices, f"{count:,} polygons of {vertices} vertices", "Use fewer vertices."
    )
    radii = require_floats("radius", radius).ravel()
    if len(radii) not in (1, count) or (radii <= 0).any():
        raise InputError(f"radius must be above zero, and one number or one for each of the {count} points.")
    angles = np.broadcast_to(radii / locations.sphere.radius, count)
    east, north = locations.flat_lon_lat()

    polygons = np.where(angles >= np.pi, shapely.box(-180, -90, 180, 90), shapely.Polygon())
    polygons[np.isnan(east + north)] = shapely.Polygon()
    drawn = np.flatnonzero((angles < np.pi) & ~np.isnan(east + north))
    east, north = east[drawn], north[drawn]
    circles = Boundary(
        unit_vectors(east, north),
        unit_vectors(east, north - np.degrees(angles[drawn])),
        np.full(len(drawn), 2 * np.pi),
    )
    corners = circles.divided(np.full(len(drawn), vertices)).starts
    polygons[drawn] = polygons_from_rings(corners, vertices * np.arange(len(drawn) + 1))
    return gpd.GeoSeries(polygons, getattr(locations.geometry, "index", None), lon_lat_crs(locations.crs))


def _at_points(
    function: Callable[..., Any],
    shared: Any,
    locations: Locations,
    name: str,
    dtype: DTypeLike,
    attrs: dict[str, str],
) -> pd.Series | xr.DataArray:
    require_memory(16 * locations.size, f"A result at {locations.size:,} points", "Use a part of them.")
    chunks = target_chunks(locations, {}, ())
    values = parallel.assemble(
        parallel.run(function, parallel.share(shared), target_blocks(locations, chunks)), chunks, dtype
    )
    record = stamp(name, locations.sphere) | attrs
    return on_target(
        {name: xr.DataArray(values, dims=locations.dims, attrs=record)}, locations, record, lazy=False
    )[name]


def _inside(patch: Patch, lon_lat: tuple[Floats, Floats]) -> Bools:
    points = unit_vectors(*lon_lat)
    return patch.contains(points.reshape(-1, 3)).reshape(points.shape[:-1])


def _distance(scaled: tuple[Boundary, float], lon_lat: tuple[Floats, Floats]) -> Floats:
    boundary, radius = scaled
    points = unit_vectors(*lon_lat)
    located = ~np.isnan(points[..., 0])
    distances = np.full(located.shape, np.nan)
    distances[located] = radius * boundary.distance(points[located])
    return distances


def area(obj: Shapes, *, sphere: Sphere | None = None) -> pd.Series:
    """The area of each row, in the sphere's units squared: zero for points and lines.

    Parameters
    ----------
    obj
        A table of geometries, in any CRS.

    Returns
    -------
    A Series with the table's index.

    Examples
    --------
    >>> import geopandas, shapely, xsphere
    >>> boxes = geopandas.GeoSeries([shapely.box(179, 0, -179, 1)])
    >>> area(boxes, sphere=xsphere.UNIT).round(6).tolist()
    [0.000609]
    """
    geometry, sphere = _shapes_on_sphere(obj, sphere)
    values = _polygon_measures(geometry, with_cuts=True).areas * sphere.radius**2
    return _series(values, geometry, "area", sphere, squared(sphere.units))


def length(obj: Shapes, *, sphere: Sphere | None = None) -> pd.Series:
    """The length of each row's lines and boundaries. A polygon's cuts at ±180° and the poles do not count.

    Parameters
    ----------
    obj
        A table of geometries, in any CRS.

    Returns
    -------
    A Series with the table's index.

    Examples
    --------
    >>> import geopandas, shapely, xsphere
    >>> routes = geopandas.GeoSeries([shapely.LineString([(170, 0), (-170, 0), (-170, 5)])])
    >>> length(routes, sphere=xsphere.DEGREES).round(9).tolist()
    [25.0]
    """
    geometry, sphere = _shapes_on_sphere(obj, sphere)
    angles = _polygon_measures(geometry, with_cuts=False).lengths + _line_measures(geometry)[0]
    return _series(angles * sphere.radius, geometry, "length", sphere, sphere.units)


def centroid(obj: Shapes) -> gpd.GeoSeries:
    """The place above each row's centre of mass; empty if that is the sphere's centre.

    As in shapely, polygons outweigh lines, and lines outweigh points.

    Parameters
    ----------
    obj
        A table of geometries, in any CRS.

    Returns
    -------
    A GeoSeries of points in longitude and latitude.

    Examples
    --------
    >>> import geopandas, shapely
    >>> ring = geopandas.GeoSeries([shapely.Polygon([(0, 80), (120, 80), (-120, 80)])])
    >>> centroid(ring).y.round(9).tolist()
    [90.0]
    """
    geometry = shapes_in(obj)
    polygons = _polygon_measures(geometry, with_cuts=True)
    masses, moments = polygons.areas, polygons.moments
    for lesser_masses, lesser_moments in (_line_measures(geometry), _point_measures(geometry)):
        moments = np.where(masses[:, None] > 0, moments, lesser_moments)
        masses = np.where(masses > 0, masses, lesser_masses)
    return gpd.GeoSeries(centroids(moments, masses), geometry.index, lon_lat_crs(geometry.crs))


class _PolygonMeasures(NamedTuple):
    areas: Floats
    lengths: Floats
    moments: Floats


def _polygon_measures(geometry: gpd.GeoSeries, *, with_cuts: bool) -> _PolygonMeasures:
    """Sums over rings, all rows at once. Cuts cancel in areas and moments, but not in lengths."""
    edges, row_of_ring = polygon_edges(geometry)
    arcs, row, count = Boundary.of_edges(edges.starts, edges.ends), row_of_ring[edges.ring], len(geometry)
    measures = _PolygonMeasures(
        _by_row(row_of_ring, edges.areas, count),
        _by_row(row, arcs.lengths, count),
        _by_row(row, arcs.moments, count),
    )
    # Rings that may overlap or retrace each other need their union, one row at a time.
    shapes = np.asarray(geometry.array)
    tangled = ~shapely.is_valid(shapes) | (
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    )
    if not with_cuts:
        tangled[row[_on_a_cut(edges.starts) & _on_a_cut(edges.ends)]] = True
    for index in np.intersect1d(np.flatnonzero(tangled), row):
        patch = patch_of(gpd.GeoSeries(parts_of(geometry.iloc[[index]], 2).shapes, crs=geometry.crs))
        measures.areas[index], measures.lengths[index] = patch.area, patch.boundary.lengths.sum()
        measures.moments[index] = patch.boundary.moments.sum(axis=0)
    return measures


def _on_a_cut(points: Floats) -> Bools:
    """Maps are cut at 180° or, with longitudes from 0 to 360, at 0°."""
    return np.abs(points[:, 1]) < SAME_PLACE


def _line_measures(geometry: gpd.GeoSeries) -> tuple[Floats, Floats]:
    lines = parts_of(geometry, 1)
    vertices, line = vertices_of(lines.shapes, geometry)
    points, joined = unit_vectors(*vertices.T), np.flatnonzero(line[:-1] == line[1:])
    starts, ends, row = points[joined], points[joined + 1], lines.row[line[joined]]
    angles = angle_between(starts, ends)
    if (angles > np.pi - SAME_PLACE).any():
        raise InputError(
            f"The line in row {geometry.index[row[angles.argmax()]]!r} joins antipodes, and every great "
            "circle does that. Add a vertex between them."
        )
    moments = np.tan(angles / 2)[:, None] * (starts + ends)
    return _by_row(row, angles, len(geometry)), _by_row(row, moments, len(geometry))


def _point_measures(geometry: gpd.GeoSeries) -> tuple[Floats, Floats]:
    points = parts_of(geometry, 0)
    vectors = unit_vectors(*vertices_of(points.shapes, geometry)[0].T)
    return _by_row(points.row, np.ones(len(vectors)), len(geometry)), _by_row(
        points.row, vectors, len(geometry)
    )


def _by_row(row: Ints, values: Floats, count: int) -> Floats:
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, row, values)
    return sums


def _shapes_on_sphere(obj: Shapes, sphere: Sphere | None) -> tuple[gpd.GeoSeries, Sphere]:
    geometry = shapes_in(obj)
    return geometry, sphere_of(geometry.crs) if sphere is None else require_sphere(sphere)


def _series(
    values: Floats, geometry: gpd.GeoSeries, name: str, sphere: Sphere, units: str | None
) -> pd.Series:
    series = pd.Series(np.where(geometry.array.isna(), np.nan, values), geometry.index, name=name)
    series.attrs = stamp(name, sphere, units=units)
    return series
