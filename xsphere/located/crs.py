"""From any coordinate reference system to longitude and latitude on its own body."""

import numpy as np
from pyproj import CRS, Transformer

from xsphere.arrays import Floats
from xsphere.errors import InputError
from xsphere.geometry.sphere import EARTH, Sphere

LON_LAT = CRS.from_epsg(4326)


def sphere_of(crs: CRS | None) -> Sphere:
    """`EARTH`, or the sphere of the mean radius of another body."""
    if crs is None or crs.ellipsoid is None:
        return EARTH
    radius = (2 * crs.ellipsoid.semi_major_metre + crs.ellipsoid.semi_minor_metre) / 3000
    return EARTH if abs(radius / EARTH.radius - 1) < 0.01 else Sphere(radius, "km")


def lon_lat_crs(crs: CRS | None) -> CRS:
    """The CRS of a result: degrees east and north on the body that `crs` names."""
    if crs is None or crs.ellipsoid is None or sphere_of(crs) == EARTH:
        return LON_LAT
    own, body = crs.geodetic_crs, crs.ellipsoid
    if own is not None and own.is_geographic and not own.is_derived and not _counts_westward(own):
        return own
    return CRS.from_dict({"proj": "longlat", "a": body.semi_major_metre, "b": body.semi_minor_metre})


def to_lon_lat(x: Floats, y: Floats, crs: CRS | None) -> tuple[Floats, Floats]:
    """Degrees east and north. Coordinates without a CRS are taken to be that already."""
    if crs is None or crs.equals(LON_LAT, ignore_axis_order=True):
        return x, y
    if crs.geodetic_crs is None or crs.is_geocentric:
        raise InputError(
            f"The CRS {crs.name!r} does not place x and y on a globe. Give a geographic or projected CRS."
        )
    geographic = LON_LAT if sphere_of(crs) == EARTH else crs.geodetic_crs
    if geographic.is_derived and geographic.source_crs is not None:  # a rotated pole
        geographic = geographic.source_crs
    x, y = np.broadcast_arrays(x, y)
    lon, lat = Transformer.from_crs(crs, geographic, always_xy=True).transform(x, y)
    return -lon if _counts_westward(geographic) else lon, lat


def _counts_westward(crs: CRS) -> bool:
    return any(axis.direction == "west" for axis in crs.axis_info)
