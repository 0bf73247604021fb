"""Winding numbers, by counting the edges that a point's meridian crosses on its way from the pole.

The meridians are those of a tilted frame, in which no edge of real data runs along one or over a pole.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from xsphere.arrays import Bools, Floats, Ints
from xsphere.compiled import kernel
from xsphere.geometry.regions.boundary import Boundary
from xsphere.geometry.regions.patch import ON_EDGE

_TILT = Rotation.from_rotvec([0.5772156649, 0.6931471805, 0.3010299956]).as_matrix()
_EDGES_PER_SLAB = 2
_MOST_ENTRIES = 2**24


class Slabs(NamedTuple):
    """Edges sorted into slabs of longitude, so that a point meets only a few."""

    limits: Floats
    offsets: Ints
    members: Ints
    edges: Floats  # rows of west end, east end, direction and axis


def slabs_of(starts: Floats, ends: Floats) -> Slabs:
    first, last = _longitudes(starts), _longitudes(ends)
    eastward = (last - first) % (2 * np.pi) < np.pi
    west, east = np.where(eastward, first, last), np.where(eastward, last, first)
    edges = np.column_stack([west, east, np.where(eastward, 1, -1), Boundary.of_edges(starts, ends).axes])
    # An edge across the frame's antimeridian is listed once on each side.
    beyond = edges[west > east]
    edges[west > east, 1], beyond[:, 0] = 4.0, -4.0
    edges = np.concatenate([edges, beyond])

    limits = np.sort(first)[::_EDGES_PER_SLAB]
    while True:
        low, high = np.searchsorted(limits, edges[:, :2].T + np.array([[-ON_EDGE], [ON_EDGE]]))
        counts = high - low + 1
        if counts.sum() <= _MOST_ENTRIES or len(limits) < 2:
            break
        limits = limits[::2]
    edge = np.repeat(np.arange(len(edges)), counts)
    slab = np.arange(len(edge)) - (np.cumsum(counts) - counts - low)[edge]
    offsets = np.append(0, np.cumsum(np.bincount(slab, minlength=len(limits) + 1)))
    return Slabs(np.ascontiguousarray(limits), offsets, edge[np.argsort(slab, kind="stable")], edges)


def windings(slabs: Slabs, points: Floats) -> tuple[Ints, Bools]:
    """Each point's winding number less that of the frame's south pole, and whether it is on an edge."""
    return _crossings(slabs, np.ascontiguousarray(points), _longitudes(points))


def _longitudes(points: Floats) -> Floats:
    # Summed by hand, so that a vertex gets the same longitude in both of its edges.
    x, y = (points[:, 0] * a + points[:, 1] * b + points[:, 2] * c for a, b, c in _TILT[:2])
    return np.arctan2(y, x)


@kernel
def _crossings(slabs: Slabs, points: Floats, longitudes: Floats) -> tuple[Ints, Bools]:
    limits, offsets, members, edges = slabs
    numbers, on_edge = np.zeros(len(points), np.int64), np.zeros(len(points), np.bool_)
    for i, lon in enumerate(longitudes):
        slab = np.searchsorted(limits, lon)
        for edge in members[offsets[slab] : offsets[slab + 1]]:
            west, east, direction = edges[edge, 0], edges[edge, 1], edges[edge, 2]
            left = (
                edges[edge, 3] * points[i, 0] + edges[edge, 4] * points[i, 1] + edges[edge, 5] * points[i, 2]
            )
            numbers[i] += int(direction) * ((west <= lon) & (lon < east) & (left * direction > 0))
            on_edge[i] |= (abs(left) <= ON_EDGE) & (west - ON_EDGE <= lon) & (lon <= east + ON_EDGE)
    return numbers, on_edge
