"""The smallest convex part of the sphere that holds some points."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.errors import InputError
from xsphere.geometry.triangulation import hull_mesh
from xsphere.geometry.vectors import SAME_PLACE, distinct_places


def hull_rows(points: Floats) -> Ints:
    """Rows of the points on the hull's boundary, anticlockwise. An arc gives two, and a single place one."""
    rows, _ = distinct_places(points)
    if len(rows) < 2:
        return rows
    if len(rows) > 2:
        triangles, neighbors = hull_mesh(points[rows])
        if len(triangles):
            return rows[_boundary(triangles, neighbors)]
    return rows[_ends_of_arc(points[rows])]


def _boundary(triangles: Ints, neighbors: Ints) -> list[int]:
    triangle, corner = np.nonzero(neighbors < 0)
    if not len(triangle):
        raise InputError(
            "No hemisphere holds all the points, so their convex hull is the whole sphere. "
            "Take the hull of each regional group instead."
        )
    tails, heads = (triangles[triangle, (corner + step) % 3].tolist() for step in (1, 2))
    following = dict(zip(tails, heads, strict=True))
    ring = [min(tails)]
    while (row := following.pop(ring[-1])) != ring[0]:
        ring.append(row)
    return ring


def _ends_of_arc(points: Floats) -> Ints:
    """The ends of the arc that holds points of one great circle: those beside the widest gap."""
    axes = np.linalg.svd(points, full_matrices=False).Vh
    angles = np.arctan2(points @ axes[1], points @ axes[0])
    order = np.argsort(angles)
    gaps = np.diff(angles[order], append=angles.min() + 2 * np.pi)
    if gaps.max() < np.pi + SAME_PLACE:
        raise InputError(
            f"The points span {360 - np.degrees(gaps.max()):g}° of one great circle, so no one hemisphere "
            "holds them. Take the hull of points that span less than 180°."
        )
    return order.take([gaps.argmax() + 1, gaps.argmax()], mode="wrap")
