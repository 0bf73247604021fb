"""The areas of triangles and boxes on the unit sphere."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from xsphere.arrays import Floats
from xsphere.geometry.arcs import dot


def triangle_areas(a: Floats, b: Floats, c: Floats) -> Floats:
    """Van Oosterom and Strackee's formula: positive if anticlockwise.

    It is taken from differences, so it keeps its digits when `b` and `c` are near ±`a`. Summed over the
    edges (`b`, `c`) of closed rings, it is the integral of the winding number less its value at -`a`.
    """
    u, v = (x - np.sign(dot(a, x))[..., None] * a for x in (b, c))
    return 2 * np.arctan2(dot(a, np.cross(u, v)), dot(a + b, a + c))


def band_heights(south: ArrayLike, north: ArrayLike) -> Floats:
    """The span of sin(latitude) between parallels in degrees. Times a width in radians, it is an area."""
    return 2 * cosdg(np.add(north, south) / 2) * sindg(np.subtract(north, south) / 2)
