"""Evenly spread points inside parts of the sphere, to average over them."""

import numpy as np

from xsphere.core.arrays import Floats
from xsphere.errors import InputError
from xsphere.spherical.patches import Patch
from xsphere.spherical.polygons import Edges, PolygonPatch
from xsphere.spherical.vectors import unit_vectors

_MOST_CANDIDATES = 2**23
_GOLDEN_FRACTION = (5**0.5 - 1) / 2
# A polygon gets one rectangle if it lies within this cosine of its middle, and fills this share of it.
_COMPACT, _LEAST_FILLED = 0.5, 0.05
_POINTS_IN_A_PART, _FEWEST_POINTS = 16, 1024


def even_points(patch: Patch, count: int) -> Floats:
    """About `count` points: one Fibonacci lattice, run through the boxes that cover the patch in turn."""
    boxes, areas = patch.cover
    if not patch.area * _MOST_CANDIDATES > count * areas.sum():
        raise InputError(f"A region of {patch.area:.2g} sr is too thin to average over. Widen it.")
    steps = np.arange(round(count * areas.sum() / patch.area)) + 0.5
    ends = np.cumsum(areas)
    along = steps / len(steps) * ends[-1]
    box = np.searchsorted(ends, along)
    west, south, east, north = boxes[box].T
    bottom, top = np.sin(np.radians([south, north]))
    heights = top - (ends[box] - along) / areas[box] * (top - bottom)
    lon = west + steps * _GOLDEN_FRACTION % 1 * (east - west)
    points = unit_vectors(lon, np.degrees(np.arcsin(heights.clip(-1, 1))))
    return points[patch.contains(points)]


class Interior:
    """Of one polygon among thousands, for which a cover of boxes would take too long."""

    def __init__(self, edges: Edges) -> None:
        self.patch, self.area = PolygonPatch(edges), float(edges.areas.sum())
        corners, middle = edges.starts, edges.starts.mean(axis=0)
        self.frame: Floats | None = None
        if self.area < np.pi and (corners @ middle).min() > _COMPACT * np.linalg.norm(middle) > 0:
            middle = middle / np.linalg.norm(middle)
            longest = np.linalg.svd(corners - np.outer(corners @ middle, middle), full_matrices=False)[2][0]
            self.frame = np.array([longest, np.cross(middle, longest), middle])

    def points(self, count: int) -> Floats:
        """About so many, from a lattice on Lambert's equal-area plane if the polygon is compact."""
        if self.frame is None:
            return even_points(self.patch, count)
        # Edges bulge on that plane.
        starts, ends, *_ = self.patch.edges
        rim = np.vstack([starts + share * (ends - starts) for share in (0, 0.25, 0.5, 0.75)]) @ self.frame.T
        rim /= np.linalg.norm(rim, axis=1, keepdims=True)
        flat = rim[:, :2] * np.sqrt(2 / (1 + rim[:, 2:]))
        sides = 1.02 * np.ptp(flat, axis=0)
        if (filled := self.area / sides.prod()) < _LEAST_FILLED:
            return even_points(self.patch, count)
        steps = np.arange(round(count / filled)) + 0.5
        shares = np.column_stack([steps / len(steps), steps * _GOLDEN_FRACTION % 1])
        flat = (flat.min(axis=0) + flat.max(axis=0)) / 2 + (shares - 0.5) * sides
        squares = np.sum(flat**2, axis=1, keepdims=True)
        points = np.hstack([flat * np.sqrt(1 - squares / 4), 1 - squares / 2]) @ self.frame
        return points[self.patch.contains(points)]

    def centres(self, count: int) -> Floats:
        """Of a power of two of compact parts, which have equal areas."""
        points = self.points(size := max(_POINTS_IN_A_PART * count, _FEWEST_POINTS))
        parts = points[None, np.linspace(0, len(points) - 1, size).round().astype(np.int64)]
        while len(parts) < count:
            centred = parts - parts.mean(axis=1, keepdims=True)
            longest = np.linalg.eigh(centred.swapaxes(1, 2) @ centred)[1][..., -1:]
            parts = np.take_along_axis(parts, np.argsort(centred @ longest, axis=1), axis=1)
            parts = parts.reshape(2 * len(parts), -1, 3)
        sums = parts.sum(axis=1)
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)
