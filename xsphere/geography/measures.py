"""Area, length and centroid of each shape in a table, with great-circle edges."""

from typing import NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from xsphere.arrays import Bools, Floats, Ints
from xsphere.errors import InputError
from xsphere.geometry.regions.boundary import Boundary
from xsphere.geometry.sphere import Sphere, require_sphere
from xsphere.geometry.vectors import SAME_PLACE, angle_between, unit_vectors
from xsphere.located.crs import lon_lat_crs, sphere_of
from xsphere.located.regions import centroids, patch_of
from xsphere.located.results import squared, stamp
from xsphere.located.shapes import parts_of, polygon_edges, shapes_in, vertices_of

Shapes: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries


def area(obj: Shapes, *, sphere: Sphere | None = None) -> pd.Series:
    """The area of each row, in the sphere's units squared: zero for points and lines.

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
