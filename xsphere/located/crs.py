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


def lon_lat_crs(sphere: Sphere) -> CRS:
    """Degrees east and north on a body whose radius is in km."""
    return LON_LAT if sphere == EARTH else CRS.from_dict({"proj": "longlat", "R": 1000 * sphere.radius})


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
    counts_westward = any(axis.direction == "west" for axis in geographic.axis_info)
    return -lon if counts_westward else lon, lat
