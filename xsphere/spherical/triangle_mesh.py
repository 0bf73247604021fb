"""The quaternary triangular mesh: an octahedron's faces, cut in four at their midpoints again and again.

A cell's address is the number of its face, 0 to 3 eastward from Greenwich in the north and 4 to 7 in the
south, and then a digit for each level: 0 for the middle triangle, and 1 to 3 for those at the corners.
"""

import numpy as np

from xsphere.core.arrays import Floats, Ints
from xsphere.spherical.arcs import direction_of, dot
from xsphere.spherical.vectors import unit_vectors

FINEST_LEVEL = 24  # sides of under a metre on the Earth

# Among the three corners, and then the midpoints of the sides opposite them.
_CHILDREN = np.array([[3, 4, 5], [0, 5, 4], [5, 1, 3], [4, 3, 2]])
_WEST = np.arange(0, 360, 90)
_FACES = np.concatenate(
    [
        unit_vectors(np.column_stack([_WEST, _WEST, _WEST + 90]), [90, 0, 0]),
        unit_vectors(np.column_stack([_WEST, _WEST + 90, _WEST]), [-90, 0, 0]),
    ]
)


def triangles(level: int) -> Floats:
    """(cells, 3, 3) anticlockwise corners, in the order of their addresses."""
    corners = _FACES
    for _ in range(level):
        corners = _with_midpoints(corners)[:, _CHILDREN].reshape(-1, 3, 3)
    return corners


def containing(points: Floats, level: int) -> tuple[Ints, Floats]:
    """The number of the cell that holds each point, and its corners."""
    numbers = np.argmax(points @ _FACES.sum(axis=1).T, axis=1)
    corners = _FACES[numbers]
    for _ in range(level):
        nodes = _with_midpoints(corners)
        start, end = nodes[:, [4, 5, 3]], nodes[:, [5, 3, 4]]
        beyond = dot(np.cross(start, end - start), points[:, None] - start) < 0
        child = np.where(beyond.any(axis=1), 1 + beyond.argmax(axis=1), 0)
        numbers, corners = 4 * numbers + child, np.take_along_axis(nodes, _CHILDREN[child, :, None], axis=1)
    return numbers, corners


def addresses(numbers: Ints, level: int) -> np.ndarray:
    digits = numbers[:, None] >> 2 * np.arange(level, -1, -1)
    digits[:, 1:] &= 3
    return (digits + ord("0")).astype(np.uint32).view(f"U{level + 1}")[:, 0]


def _with_midpoints(corners: Floats) -> Floats:
    return np.concatenate([corners, direction_of(corners[:, [1, 2, 0]] + corners[:, [2, 0, 1]])], axis=1)
