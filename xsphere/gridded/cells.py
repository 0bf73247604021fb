"""The areas of cells on the unit sphere, from their edges, their vertices or their centres."""

import numpy as np
from ducc0.misc import GL_thetas, GL_weights
from scipy.special import cosdg, sindg

from xsphere.arrays import Floats
from xsphere.geometry.axes import columns_of, rows_of
from xsphere.geometry.vectors import wrap_longitude


def row_heights(lat: Floats, bounds: Floats | None) -> Floats:
    """The span of sin(latitude) of each row. Times a width in radians, it is a box's area."""
    if bounds is not None:
        return _sine_span(*np.clip([bounds.min(axis=1), bounds.max(axis=1)], -90, 90))
    rows = rows_of(lat)
    count = len(rows.centres)
    # Gaussian latitudes are known even when rounded to two decimals.
    if np.abs(rows.centres + 90 - np.degrees(GL_thetas(count))).max() <= min(0.006, 9 / count):
        return rows.spread(GL_weights(count, 1) / (2 * np.pi), len(lat))
    return rows.spread(_sine_span(rows.edges[:-1], rows.edges[1:]), len(lat))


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
    return np.radians(width) * np.abs(_sine_span(*np.moveaxis(np.clip(lat_bounds, -90, 90), -1, 0)))


def polygon_areas(vertices: Floats) -> Floats:
    """The areas of cells with great-circle sides, from (..., vertex, 3) in either winding.

    A cell with fewer vertices than others may be padded by repeats or by NaN.
    """
    first = vertices[..., :1, :]
    sides = np.where(np.isnan(vertices), 0, vertices - first)
    total = np.zeros(vertices.shape[:-2])
    a = first[..., 0, :]
    for k in range(1, vertices.shape[-2] - 1):
        ab, ac = sides[..., k, :], sides[..., k + 1, :]
        # Van Oosterom and Strackee's formula, with differences so that small cells keep their digits.
        volume = np.einsum("...i,...i", a, np.cross(ab, ac))
        total += 2 * np.arctan2(volume, 4 - (_square(ab) + _square(ac) + _square(ab - ac)) / 2)
    return np.abs(total)


def quadrilaterals(centres: Floats) -> Floats:
    """The four corners of each cell of a curvilinear grid of (row, column, 3) centres."""
    padded = with_margin(centres)
    corners = _normalised(padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, 1:] + padded[1:, :-1])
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
    seam, step = _square(centres[0] - centres[-1]), _square(centres[0] - centres[1])
    return len(centres) > 3 and bool(np.mean((seam < 2.25 * step) & (seam > step / 4)) > 0.5)


def _beyond(last: Floats, inner: Floats) -> Floats:
    """One more step along the great circle from `inner` through `last`."""
    return 2 * (last * inner).sum(axis=-1, keepdims=True) * last - inner


def _sine_span(south: Floats, north: Floats) -> Floats:
    return 2 * cosdg((north + south) / 2) * sindg((north - south) / 2)


def _square(vectors: Floats) -> Floats:
    return np.einsum("...i,...i", vectors, vectors)


def _normalised(vectors: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return vectors / np.sqrt(_square(vectors))[..., None]
