"""Great-circle arcs between unit vectors. Angles are radians, and what is undefined is NaN."""

import numpy as np
from scipy.special import cosdg, sindg

from xsphere.arrays import Floats
from xsphere.geometry.vectors import SAME_PLACE, angle_between, unit_vectors


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def direction_of(vectors: Floats, shortest: float = SAME_PLACE) -> Floats:
    """`vectors` at unit length, or NaN where they are too short to have a direction."""
    length = np.sqrt(dot(vectors, vectors))
    return vectors / np.where(length > shortest, length, np.nan)[..., None]


def pole_of(a: Floats, b: Floats) -> Floats:
    """The pole on the left of the way from `a` to `b`."""
    # Twice a × b, from perpendicular factors: nothing cancels for close or nearly opposite points.
    return direction_of(np.cross(a + b, b - a), 2 * SAME_PLACE)


def heading(a: Floats, b: Floats) -> Floats:
    """The unit tangent at `a` that points to `b`."""
    return np.cross(pole_of(a, b), a)


def travel(start: Floats, tangent: Floats, angle: Floats) -> Floats:
    return np.cos(angle)[..., None] * start + np.sin(angle)[..., None] * tangent


def east_north(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """The local axes at points in degrees. At a pole they are the limits along the given meridian."""
    east = np.stack([-sindg(lon), cosdg(lon), np.zeros_like(lon)], axis=-1)
    return east, np.cross(unit_vectors(lon, lat), east)


def bearing_to(lon: Floats, lat: Floats, end: Floats) -> Floats:
    """Degrees clockwise from north, in [0, 360)."""
    tangent = heading(unit_vectors(lon, lat), end)
    east, north = east_north(lon, lat)
    degrees = np.degrees(np.arctan2(dot(tangent, east), dot(tangent, north))) % 360
    return np.where(degrees == 360, 0.0, degrees)


def destination_of(lon: Floats, lat: Floats, bearing: Floats, angle: Floats) -> Floats:
    east, north = east_north(lon, lat)
    tangent = sindg(bearing)[..., None] * east + cosdg(bearing)[..., None] * north
    return travel(unit_vectors(lon, lat), tangent, angle)


def point_along(a: Floats, b: Floats, fraction: Floats) -> Floats:
    angle = angle_between(a, b)
    stays = (angle < 2 * SAME_PLACE) & ~np.isnan(fraction)
    return np.where(stays[..., None], a, travel(a, heading(a, b), fraction * angle))


def angle_to_arc(points: Floats, a: Floats, b: Floats) -> Floats:
    """The angle to the closest point of the shorter arc from `a` to `b`."""
    pole = pole_of(a, b)
    abreast = (dot(np.cross(pole, a), points - a) >= 0) & (dot(np.cross(b, pole), points - b) >= 0)
    to_end = np.minimum(angle_between(points, a), angle_between(points, b))
    angle = np.where(abreast, np.abs(np.pi / 2 - angle_between(points, pole)), to_end)
    return np.where(np.isnan(pole[..., 0]) & (dot(a, b) < 0), np.nan, angle)


def pole_rotation(lon: float, lat: float, spin: float) -> Floats:
    """The matrix that takes (lon, lat) to the north pole, and the old north pole to longitude `spin`."""
    east, north = east_north(np.asarray(lon), np.asarray(lat))
    cosine, sine = cosdg(spin), sindg(spin)
    return np.stack([cosine * north + sine * east, sine * north - cosine * east, unit_vectors(lon, lat)])
