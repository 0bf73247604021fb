"""Regions as users name them: caps, bands, boxes, and shapely polygons in any CRS."""

from typing import Any, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import (
    listing,
    require_bounds,
    require_count,
    require_memory,
    require_number,
    require_positive,
    require_seed,
)
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.labeled.coordinates import impossible_coordinates
from xsphere.labeled.crs import LON_LAT, sphere_of, to_lon_lat
from xsphere.labeled.locating import geometry_of
from xsphere.spherical.outlines import shape_of
from xsphere.spherical.patches import BoxPatch, CapPatch, Patch
from xsphere.spherical.polygons import Edges, PolygonPatch, edges_of_rings
from xsphere.spherical.sphere import EARTH, Sphere, require_sphere
from xsphere.spherical.vectors import lon_lat

_SMALL_BOX = 10  # degrees


class Region:
    """A part of the sphere: the union of polygons, whose edges are taken as great-circle arcs.

    Cuts at the antimeridian and the poles, shared borders and overlaps are not part of its boundary.
    `Cap`, `Band` and `Box` are regions too. Wherever a region is asked for, polygons do as well.

    Parameters
    ----------
    polygons
        A GeoDataFrame or GeoSeries in any CRS, or a shapely geometry in longitude and latitude.

    Examples
    --------
    >>> import shapely, xsphere
    >>> octant = Region(shapely.Polygon([(0, 0), (90, 0), (0, 90)]), sphere=xsphere.UNIT)
    >>> round(octant.area, 6), round(octant.complement().area, 6), round(octant.length, 6)
    (1.570796, 10.995574, 4.712389)
    """

    def __init__(self, polygons: "RegionLike", *, sphere: Sphere | None = None) -> None:
        own = polygons.sphere if isinstance(polygons, Region) else sphere_of(shapes_in(polygons).crs)
        self._define(patch_of(polygons), own if sphere is None else sphere)

    def _define(self, patch: Patch, sphere: Sphere, text: str | None = None) -> None:
        self._patch, self._sphere, self._text = patch, require_sphere(sphere), text

    def __repr__(self) -> str:
        return self._text or f"<Region of {self.area:,.6g} {self.sphere.units}²>"

    @property
    def sphere(self) -> Sphere:
        return self._sphere

    @property
    def area(self) -> float:
        """In the sphere's units, squared."""
        return float(self._patch.area * self.sphere.radius**2)

    @property
    def length(self) -> float:
        """The length of the boundary."""
        return float(self._patch.boundary.lengths.sum() * self.sphere.radius)

    @property
    def centroid(self) -> shapely.Point:
        """The place above the centre of mass; empty if that is the sphere's centre."""
        moment = self._patch.boundary.moments.sum(axis=0)
        return centroids(moment[None], np.array([self._patch.area]))[0]

    @property
    def geometry(self) -> shapely.Geometry:
        """A valid shapely geometry in longitude and latitude, cut at the antimeridian, for drawing."""
        return shape_of(self._patch)

    def complement(self) -> "Region":
        """The rest of the sphere."""
        rest = Region.__new__(Region)
        rest._define(self._patch.complement(), self.sphere, self._text and f"{self._text}.complement()")
        return rest

    def sample(self, count: int, *, seed: int | None = None) -> gpd.GeoDataFrame:
        """`count` independent points, uniform over the region."""
        count = require_count("count", count, least=0)
        require_memory(250 * count, f"A table of {count:,} points", "Draw fewer.")
        return points_table(self._patch.sample(count, require_seed(seed)))


class Cap(Region):
    """Everything within `radius`, in the sphere's units, of a place.

    Parameters
    ----------
    lon, lat
        Its centre, in degrees.
    radius
        Along the surface, in the sphere's units.

    Examples
    --------
    >>> round(Cap(0, 90, 1000).area)
    3135148
    """

    def __init__(self, lon: float, lat: float, radius: float, *, sphere: Sphere = EARTH) -> None:
        lon, lat, radius = (
            require_number("lon", lon),
            require_number("lat", lat),
            require_positive("radius", radius),
        )
        if abs(lat) > 90:
            raise InputError(f"lat must lie within ±90°, not {lat:g}. Longitude comes first.")
        patch = CapPatch(lon, lat, radius / require_sphere(sphere).radius)
        self._define(patch, sphere, f"Cap({lon:g}, {lat:g}, {radius:g})")


class Box(Region):
    """Everything between two meridians and two parallels. East below west crosses the antimeridian.

    Parameters
    ----------
    west, south, east, north
        Its edges, in degrees.

    Examples
    --------
    >>> round(Box(179, 0, -179, 1).area)
    24727
    """

    def __init__(
        self, west: float, south: float, east: float, north: float, *, sphere: Sphere = EARTH
    ) -> None:
        bounds = require_bounds((west, south, east, north))
        self._define(BoxPatch(*bounds), sphere, f"Box({west:g}, {south:g}, {east:g}, {north:g})")


class Band(Region):
    """Everything between two parallels.

    Parameters
    ----------
    south, north
        The latitudes of its edges, in degrees.

    Examples
    --------
    >>> round(Band(-30, 30).area / EARTH.area, 9)
    0.5
    """

    def __init__(self, south: float, north: float, *, sphere: Sphere = EARTH) -> None:
        self._define(
            BoxPatch(*require_bounds((-180, south, 180, north))), sphere, f"Band({south:g}, {north:g})"
        )


RegionLike: TypeAlias = Region | gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry


def patch_of(region: RegionLike) -> Patch:
    """The part of the unit sphere that a region or polygons cover."""
    if isinstance(region, Region):
        return region._patch
    geometry = shapes_in(region)
    present = geometry[~(geometry.is_empty | geometry.array.isna())]
    others = present.geom_type[shapely.get_dimensions(np.asarray(present.array)) != 2]
    if len(others) or not len(present):
        raise InputTypeError(
            f"A region is made of polygons, but this has {listing(others.unique()) or 'none'}. "
            "Make some from points with buffer() or convex_hull()."
        )
    return PolygonPatch(polygon_edges(present)[0])


def centroids(moments: Floats, masses: Floats) -> np.ndarray:
    """The points above (n, 3) first moments; empty where they vanish against their masses."""
    points = shapely.points(*lon_lat(moments))
    points[~(np.linalg.norm(moments, axis=1) > 1e-12 * masses)] = shapely.Point()
    return points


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
    lon_lat, ring = vertices_of(rings, geometry)
    _warn_of_wide_boxes(lon_lat, ring)
    return edges_of_rings(lon_lat, ring, is_hole), polygons.row[polygon]


def _warn_of_wide_boxes(lon_lat: Floats, ring: Ints) -> None:
    """A rectangle over 180° wide is read as crossing the antimeridian. Only a small one surely does."""
    corners = lon_lat[(np.bincount(ring) == 5)[ring]].reshape(-1, 5, 2)
    width, height = np.ptp(corners, axis=1).T
    is_box = (np.diff(corners, axis=1) == 0).any(axis=2).all(axis=1)
    is_wide = (width > 180 + 1e-9) & (width < 360 - 1e-9) & (np.maximum(360 - width, height) > _SMALL_BOX)
    for box in corners[is_box & is_wide][:1]:
        (west, south), (east, north) = box.min(axis=0), box.max(axis=0)
        warn(
            f"The edges of a rectangle from longitude {west:g} to {east:g} go the short way round, outside "
            f"that span. Use xsphere.Box({west:g}, {south:g}, {east:g}, {north:g}) for the span itself, or "
            f"xsphere.Box({east:g}, {south:g}, {west:g}, {north:g}) for the rest."
        )


def points_table(points: Floats) -> gpd.GeoDataFrame:
    """Unit vectors as a table of points."""
    return gpd.GeoDataFrame(geometry=gpd.points_from_xy(*lon_lat(points)), crs=LON_LAT)
