"""From the rings of longitude-latitude polygons to directed great-circle edges.

A ring bounds two parts of the sphere. One that jumps across the antimeridian means the smaller. Any other
means what it encloses on a flat map, so the ocean and the whole globe can be polygons too.
"""

from typing import NamedTuple

import numpy as np

from xsphere.arrays import Bools, Floats, Ints
from xsphere.geometry.areas import triangle_areas
from xsphere.geometry.vectors import SAME_PLACE, unit_vectors

# No edge or vertex of real data passes exactly through this direction or its antipode.
GENERIC = unit_vectors(31.4159265358, 27.1828182845)

_STEPS_ALONG_A_PARALLEL = 3600
_DEGREES_TOLERANCE = 1e-9


class Edges(NamedTuple):
    """Edges of positive length with the inside on their left. `areas` has one entry a ring, negative for
    holes."""

    starts: Floats
    ends: Floats
    ring: Ints
    areas: Floats


def edges_of_rings(lon_lat: Floats, ring: Ints, is_hole: Bools) -> Edges:
    """`lon_lat` (n, 2) lists closed rings one after another, and `ring` numbers each vertex's."""
    lon_lat, ring = _with_implied_vertices(lon_lat, ring)
    joined = np.flatnonzero(ring[:-1] == ring[1:])
    points, ring = unit_vectors(*lon_lat.T), ring[joined]
    starts, ends = points[joined], points[joined + 1]

    apexes = _apexes(starts, ring, len(is_hole))
    fans = np.bincount(ring, triangle_areas(apexes[ring], starts, ends), len(is_hole))
    # The fan gives the area up to whole spheres; the flat map settles how many.
    flat = _flat_areas(lon_lat[joined], lon_lat[joined + 1], ring, len(is_hole))
    areas = fans + 4 * np.pi * np.round((flat - fans) / (4 * np.pi))

    backwards = ((areas < 0) != is_hole)[ring, None]
    starts, ends = np.where(backwards, ends, starts), np.where(backwards, starts, ends)
    kept = (starts != ends).any(axis=1)
    return Edges(starts[kept], ends[kept], ring[kept], np.where(is_hole, -1, 1) * np.abs(areas))


def _apexes(starts: Floats, ring: Ints, count: int) -> Floats:
    """A small ring's fan begins on the ring, to keep its digits; a large one's where no edge is opposite."""
    first = np.zeros((count, 3))
    first[ring[::-1]] = starts[::-1]
    is_large = np.bincount(ring, np.einsum("ij,ij->i", starts, first[ring]) < 0.9, count) > 0
    return np.where(is_large[:, None], GENERIC, first)


def _flat_areas(starts: Floats, ends: Floats, ring: Ints, count: int) -> Floats:
    """The signed area of rings with straight edges on the map; zero for those that jump."""
    (east, north), middle = np.radians(ends - starts).T, np.radians(starts[:, 1] + ends[:, 1]) / 2
    along_pole = np.abs(middle) >= np.pi / 2 - SAME_PLACE
    jumps = np.bincount(ring, (np.abs(east) > np.pi + SAME_PLACE) & ~along_pole, count) > 0
    return np.where(jumps, 0, np.bincount(ring, -east * np.sin(middle) * np.sinc(north / (2 * np.pi)), count))


def _with_implied_vertices(lon_lat: Floats, ring: Ints) -> tuple[Floats, Ints]:
    """Follow the flat map where great circles say nothing: between antipodes, and once round a parallel."""
    if len(ring) == 0:
        return lon_lat, ring
    steps = np.diff(lon_lat, axis=0, append=lon_lat[-1:])
    is_edge = np.append(ring[:-1] == ring[1:], False)
    points = unit_vectors(*lon_lat.T)
    antipodal = is_edge & (np.abs(points + np.roll(points, -1, axis=0)).max(axis=1) < SAME_PLACE)

    # A full turn is a parallel only as the side of a frame: a ring about a pole may also close with one.
    along_meridian = is_edge & (np.abs(steps[:, 0]) < _DEGREES_TOLERANCE) & (steps[:, 1] != 0)
    is_frame = (np.bincount(ring, along_meridian) >= 2)[ring]
    full_turn = is_edge & (np.abs(np.abs(steps[:, 0]) - 360) < _DEGREES_TOLERANCE) & is_frame
    full_turn &= (np.abs(lon_lat[:, 1]) < 90) & (np.abs(steps[:, 1]) < _DEGREES_TOLERANCE)

    counts = np.select([full_turn, antipodal], [_STEPS_ALONG_A_PARALLEL, 2], 1)
    vertex = np.repeat(np.arange(len(ring)), counts)
    share = (np.arange(len(vertex)) - (np.cumsum(counts) - counts)[vertex]) / counts[vertex]
    return lon_lat[vertex] + share[:, None] * steps[vertex], ring[vertex]
