"""The areas of cells on the unit sphere, from their edges, their vertices or their centres."""

from itertools import pairwise

import numpy as np
from ducc0.misc import GL_thetas, GL_weights

from xsphere.arrays import Floats
from xsphere.geometry.arcs import direction_of, dot
from xsphere.geometry.areas import band_heights, triangle_areas
from xsphere.geometry.axes import columns_of, rows_of
from xsphere.geometry.vectors import wrap_longitude


def row_heights(lat: Floats, bounds: Floats | None) -> Floats:
    """The `band_heights` of each row, and zero for one that repeats a parallel."""
    if bounds is not None:
        return band_heights(*np.clip([bounds.min(axis=1), bounds.max(axis=1)], -90, 90))
    rows = rows_of(lat)
    count = len(rows.centres)
    # Gaussian latitudes are known even when rounded to two decimals.
    if np.abs(rows.centres + 90 - np.degrees(GL_thetas(count))).max() <= min(0.006, 9 / count):
        return rows.spread(GL_weights(count, 1) / (2 * np.pi), len(lat))
    return rows.spread(band_heights(rows.edges[:-1], rows.edges[1:]), len(lat))


def column_widths(lon: Floats, bounds: Floats | None) -> Floats:
    """The width of each column in radians, and zero for one that repeats a meridian."""
    if bounds is None:
        columns = columns_of(lon)
        return columns.spread(np.radians(np.diff(columns.edges)), len(lon))
    west, east = bounds.min(axis=1), bounds.max(axis=1)
    # Bounds such as (359, 1) go the other way round: one of several columns never spans half the globe.
    wraps = (east - west > 180) & (len(lon) > 2)
    widths = np.radians(np.where(wraps, 360 - (east - west), east - west))
    # A cyclic column may instead be stored as two halves, which both count.
    if len(lon) > 2 and np.nansum(widths) > 2 * np.pi + np.nanmin(widths) / 2:
        columns = columns_of(lon)
        return columns.spread(widths[columns.index], len(lon))
    return widths


def box_areas(lon_bounds: Floats, lat_bounds: Floats) -> Floats:
    """The areas of separate boxes, such as a stacked or reduced grid's, each under half the globe wide."""
    width = np.abs(wrap_longitude(lon_bounds[..., 1] - lon_bounds[..., 0]))
    return np.radians(width) * np.abs(band_heights(*np.moveaxis(np.clip(lat_bounds, -90, 90), -1, 0)))


def polygon_areas(vertices: Floats) -> Floats:
    """The areas of cells with great-circle sides, from (..., vertex, 3) in either winding.

    A cell with fewer vertices than others may be padded by repeats or by NaN.
    """
    first, *others = np.moveaxis(vertices, -2, 0)
    others = [np.where(np.isnan(vertex), first, vertex) for vertex in others]
    return np.abs(sum(triangle_areas(first, b, c) for b, c in pairwise(others)))


def quadrilaterals(centres: Floats) -> Floats:
    """The four corners of each cell of a curvilinear grid of (row, column, 3) centres."""
    padded = with_margin(centres)
    corners = direction_of(padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, 1:] + padded[1:, :-1])
    return np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], axis=2)


def with_margin(centres: Floats) -> Floats:
    """A curvilinear grid continued by one cell on every side, across the seam if it has one."""
    for _ in range(2):
        if closes(centres):
            before, after = centres[-1], centres[0]
        else:
            before, after = _beyond(centres[0], centres[1]), _beyond(centres[-1], centres[-2])
        centres = np.concatenate([before[None], centres, after[None]]).swapaxes(0, 1)
    return centres


def closes(centres: Floats) -> bool:
    """Whether the first row of a curvilinear grid follows on from its last."""
    seam, step = (np.linalg.norm(centres[0] - centres[row], axis=-1) for row in (-1, 1))
    return len(centres) > 3 and bool(np.mean((seam < 1.5 * step) & (seam > step / 2)) > 0.5)


def _beyond(last: Floats, inner: Floats) -> Floats:
    """One more step along the great circle from `inner` through `last`."""
    return 2 * dot(last, inner)[..., None] * last - inner
