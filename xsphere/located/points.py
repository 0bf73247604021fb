"""Arguments that are located objects, or else one bare point."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import shapely
import xarray as xr

from xsphere.checks import listing, require_floats
from xsphere.errors import InputError
from xsphere.geometry.sphere import EARTH, Sphere, require_sphere
from xsphere.located.crs import sphere_of
from xsphere.located.locations import Located, Locations, locate

Points: TypeAlias = Located | shapely.Point | Sequence[float]
Name: TypeAlias = Hashable | None


def locate_points(
    points: Points, lon: Name = None, lat: Name = None, sphere: Sphere | None = None
) -> Locations:
    """Like `locate`, but one point may also be given as (lon, lat) or as a shapely Point."""
    if isinstance(points, shapely.Point):
        points = (np.nan, np.nan) if points.is_empty else (points.x, points.y)
    if not isinstance(points, tuple | list | np.ndarray):
        return locate(points, lon=lon, lat=lat, sphere=sphere)
    pair = require_floats("A point", points)
    if pair.shape != (2,) or abs(pair[0]) > 720 or abs(pair[1]) > 90:
        raise InputError(
            f"A point is (lon, lat) in degrees, with lat within ±90, not ({listing(pair.ravel())}). "
            "Give several points as a GeoSeries."
        )
    return Locations(pair[0, ...], pair[1, ...], (), xr.Dataset(), require_sphere(sphere or EARTH))


def require_pole(pole: Points) -> tuple[float, float]:
    """The longitude and latitude of the point that a rotation makes the north pole."""
    point = locate_points(pole)
    if point.size != 1 or np.isnan(point.lon + point.lat).any():
        found = point.size if point.size != 1 else "one without a location"
        raise InputError(f"pole must be one point, such as (lon, lat), not {found}.")
    return point.lon.item(), point.lat.item()


def require_same_body(first: Locations, second: Locations) -> None:
    """Refuse two tables whose CRSs name different planets."""
    tables = (first.geometry, second.geometry)
    radii = [sphere_of(t.crs).radius for t in tables if t is not None and t.crs is not None]
    if radii and max(radii) > 1.01 * min(radii):
        raise InputError(f"The points lie on different bodies, of radii {listing(radii)} km. Check each CRS.")
