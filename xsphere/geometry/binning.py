"""Which cell holds each point, as its number or -1 for none."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.axes import columns_of, rows_of
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree, compact_order
from xsphere.geometry.vectors import wrap_longitude


def nearest_centres(centres: Floats, points: Floats, reach: float = np.pi) -> Ints:
    """The row of the nearest centre within the angle `reach`. Centres that are NaN hold nothing."""
    rows = np.flatnonzero(~np.isnan(centres[:, 0]))
    found = np.full(len(points), -1)
    if len(rows) and len(points):
        order = compact_order(points)
        found[order] = nearest_points(build_tree(centres[rows]), points[order], 1, reach)[0][:, 0]
    return np.append(rows, -1)[found]


def latitude_bands(centres: Floats, lat: Floats) -> Ints:
    """Bands meet halfway between at least two distinct `centres`, and include their southern edge."""
    rows = rows_of(centres)
    return _between(rows.edges, rows.index, lat)


def longitude_bands(centres: Floats, lon: Floats) -> Ints:
    """Bands meet halfway between at least two distinct `centres`, and include their western edge."""
    columns = columns_of(centres)
    west = _tidy(columns.edges[0])
    return _between(columns.edges, columns.index, west + _tidy(lon - west) % 360)


def bounded_latitude_bands(bounds: Floats, lat: Floats) -> Ints:
    """Bands with given pairs of edges, in either order. There may be gaps between them."""
    return _within(bounds.min(axis=1), bounds.max(axis=1), lat)


def bounded_longitude_bands(centres: Floats, bounds: Floats, lon: Floats) -> Ints:
    """Bands with given pairs of edges, which may lie on either side of the seam."""
    offsets = wrap_longitude(bounds - centres[:, None])
    west = _tidy(centres + offsets.min(axis=1)) % 360
    return _within(west, west + np.ptp(offsets, axis=1), west.min() + _tidy(lon - west.min()) % 360)


def _within(lows: Floats, highs: Floats, values: Floats) -> Ints:
    distinct, labels = np.unique(lows, return_index=True)
    bands = _between(np.append(distinct, np.inf), labels, values)
    return np.where(_tidy(values) <= _tidy(highs)[bands], bands, -1)


def _between(edges: Floats, labels: Ints, values: Floats) -> Ints:
    edges, values = _tidy(edges), _tidy(values)
    slots = np.searchsorted(edges, values, side="right") - 1
    slots[values == edges[-1]] = len(labels) - 1
    return np.append(labels, -1)[slots]


def _tidy(degrees: Floats) -> Floats:
    """Rounded, so that a point given as 0.3 lies exactly on the edge between 0.25 and 0.35."""
    return np.round(degrees, 10)
