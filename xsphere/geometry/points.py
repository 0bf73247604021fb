"""Distances, bearings and new points, point by point.

Points are any located object, or one point as (lon, lat) or a shapely Point. `lon` and `lat` name the
coordinates of the first argument.
"""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsphere.core.checks import require_number
from xsphere.labeled.locating import Name, Points, require_pole
from xsphere.labeled.locations import Located
from xsphere.labeled.pointwise import Aligned, Positions, Values
from xsphere.labeled.results import cf_result
from xsphere.spherical import arcs
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import angle_between


@cf_result
def distance(
    obj: Points, to: Points, *, sphere: Sphere | None = None, lon: Name = None, lat: Name = None
) -> Values:
    """The great-circle distance from each point to its match in `to`, in the sphere's units.

    Parameters
    ----------
    to
        One point; a table with the same index; or xarray data, whose dimensions broadcast.

    Returns
    -------
    A Series for a table, and a DataArray for xarray data.

    Examples
    --------
    >>> distance(gpd.GeoSeries.from_xy([179], [0]), (-179, 0)).round(2).tolist()
    [222.39]
    """
    points = Aligned(obj, to, lon=lon, lat=lat, sphere=sphere)
    return points.values("distance", points.apply(angle_between) * points.sphere.radius, points.sphere.units)


@cf_result
def bearing(obj: Points, to: Points, *, lon: Name = None, lat: Name = None) -> Values:
    """The direction in which the arc to `to` sets out, in degrees clockwise from north, in [0, 360).

    It is NaN towards the point itself or its antipode. At a pole, north is the way that the point's own
    meridian leads on.

    Parameters
    ----------
    to
        One point; a table with the same index; or xarray data, whose dimensions broadcast.

    Returns
    -------
    A Series for a table, and a DataArray for xarray data.

    Examples
    --------
    >>> float(bearing((179, 0), (-179, 0)))
    90.0
    """
    points = Aligned(obj, to, lon=lon, lat=lat, sphere=None)
    return points.values("bearing", points.apply(arcs.bearing_to, degrees=True), "degrees")


@cf_result
def destination(
    obj: Points,
    *,
    bearing: ArrayLike,
    distance: ArrayLike,
    sphere: Sphere | None = None,
    lon: Name = None,
    lat: Name = None,
) -> Positions:
    """Where a great circle leads from each point.

    Parameters
    ----------
    bearing, distance
        Degrees clockwise from north, and the sphere's units: one number, or one for each point.

    Returns
    -------
    A GeoSeries for a table. For xarray data, a Dataset whose coordinates are the new points.

    Examples
    --------
    >>> round(float(destination((179, 0), bearing=90, distance=222.39).lon), 3)
    -179.0
    """
    points = Aligned(obj, lon=lon, lat=lat, sphere=sphere)
    course = points.number("bearing", bearing), points.number("distance", distance) / points.sphere.radius
    return points.positions(points.apply(arcs.destination_of, *course, degrees=True))


@cf_result
def along_arc(
    obj: Points, to: Points, *, fraction: ArrayLike, lon: Name = None, lat: Name = None
) -> Positions:
    """The point part of the way along the shorter arc to `to`. Antipodes have no such arc, and give none.

    Parameters
    ----------
    fraction
        0 at the start and 1 at the end; other values go on along the great circle. One number, one for
        each point, or for xarray data a DataArray with a dimension of its own.
    to
        One point; a table with the same index; or xarray data, whose dimensions broadcast.

    Returns
    -------
    A GeoSeries for a table. For xarray data, a Dataset whose coordinates are the new points.

    Examples
    --------
    >>> along_arc((0, 0), (0, 80), fraction=xr.DataArray([0.25, 0.5], dims="step")).lat.values.round(6)
    array([20., 40.])
    """
    points = Aligned(obj, to, lon=lon, lat=lat, sphere=None)
    return points.positions(points.apply(arcs.point_along, points.number("fraction", fraction)))


@cf_result
def midpoint(obj: Points, to: Points, *, lon: Name = None, lat: Name = None) -> Positions:
    """The point half-way along the shorter arc to `to`.

    Parameters
    ----------
    to
        One point; a table with the same index; or xarray data, whose dimensions broadcast.

    Returns
    -------
    A GeoSeries for a table. For xarray data, a Dataset whose coordinates are the new points.

    Examples
    --------
    >>> round(float(midpoint((0, 60), (180, 60)).lat), 6)
    90.0
    """
    return along_arc(obj, to, fraction=0.5, lon=lon, lat=lat)


@cf_result
def antipode(obj: Points, *, lon: Name = None, lat: Name = None) -> Positions:
    """The point opposite each point.

    Returns
    -------
    A GeoSeries for a table. For xarray data, a Dataset whose coordinates are the new points.

    Examples
    --------
    >>> round(float(antipode((10, 50)).lon), 6)
    -170.0
    """
    points = Aligned(obj, lon=lon, lat=lat, sphere=None)
    return points.positions(points.apply(np.negative))


def rotate(
    obj: Located,
    *,
    pole: Points,
    spin: float = 0.0,
    inverse: bool = False,
    lon: Name = None,
    lat: Name = None,
) -> Located:
    """The same data, in longitudes and latitudes about a new north pole.

    Only the locations change: a grid becomes curvilinear, and components of vectors are not turned.

    Parameters
    ----------
    pole
        The point that becomes the north pole.
    spin
        The new longitude of the old north pole. With the default, this is CF's rotated-pole system.
    inverse
        Undo the rotation that the same `pole` and `spin` make.

    Returns
    -------
    An object of the same kind, with new locations.

    Examples
    --------
    >>> rotate(gpd.GeoSeries.from_xy([10], [50]), pole=(10, 50)).y.round(6).tolist()
    [90.0]
    """
    matrix = arcs.pole_rotation(*require_pole(pole), require_number("spin", spin))
    return moved_by(obj, matrix.T if inverse else matrix, lon, lat)


def moved_by(obj: Located, matrix: np.ndarray, lon: Name, lat: Name) -> Located:
    """The same data, at the places that an orthogonal matrix takes their own to."""
    points = Aligned(obj, lon=lon, lat=lat, sphere=None)
    moved = points.positions(points.apply(partial(np.dot, b=matrix.T)))
    if isinstance(obj, gpd.GeoDataFrame):
        table = obj.set_geometry(moved.rename(obj.geometry.name), crs=moved.crs)
        return table if lon is None else table.assign(**{str(lon): moved.x, str(lat): moved.y})
    if isinstance(obj, xr.Dataset | xr.DataArray):
        return points.unplaced(obj).assign_coords(moved.coords)
    return moved


@cf_result
def unit_vectors(obj: Points, *, lon: Name = None, lat: Name = None) -> pd.DataFrame | xr.DataArray:
    """The points as vectors: x points to (0, 0), y to (90, 0) and z to the north pole.

    A table gives the columns x, y and z. xarray data gives a DataArray with a last dimension `component`.

    Returns
    -------
    A DataFrame for a table, and a DataArray for xarray data.

    Examples
    --------
    >>> unit_vectors((0, 90)).sel(component="z").item()
    1.0
    """
    points = Aligned(obj, lon=lon, lat=lat, sphere=None)
    vectors = points.apply(np.asarray)
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return points.frame("unit_vectors", {name: (vectors[:, i], "1") for i, name in enumerate("xyz")})
    parts = [points.values("unit_vectors", part, "1") for part in vectors.T]
    return xr.concat(parts, "component").assign_coords(component=list("xyz")).transpose(..., "component")
