"""Circles, each a pole and an angular radius, and triangles. What is undefined is NaN."""

import numpy as np

from xsphere.arrays import Floats
from xsphere.geometry.arcs import direction_of, dot, pole_of, travel
from xsphere.geometry.areas import triangle_areas
from xsphere.geometry.vectors import CHORD_SLACK, SAME_PLACE, angle_between


def bisector_pole(a: Floats, b: Floats) -> Floats:
    """The pole, on the side of `a`, of the great circle that is equally far from `a` and `b`."""
    return direction_of(_chord(b, a))


def circle_through(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats]:
    """The nearer pole, and the radius, of the circle through three distinct points."""
    pole = direction_of(np.cross(_chord(a, b), _chord(a, c)), 0)
    pole *= np.where(dot(pole, a) < -CHORD_SLACK, -1, 1)[..., None]
    shortest = np.minimum(np.minimum(angle_between(a, b), angle_between(b, c)), angle_between(c, a))
    pole[shortest <= SAME_PLACE] = np.nan
    return pole, angle_between(pole, a)


def crossing(p: Floats, q: Floats, r: Floats, s: Floats, side: float) -> Floats:
    """Where the circles (p, r) and (q, s) meet, left (`side` 1) or right (-1) of the way from p to q."""
    # The poles and the crossing make a triangle of known sides. Its half-angle formula keeps small circles.
    apart = angle_between(p, q)
    half = (r + s + apart) / 2
    margins = np.stack([half - r, half - apart, half - s, np.pi - half])
    sines = np.sin(np.where(margins < -CHORD_SLACK, np.nan, margins.clip(0, np.pi)))
    turn = 2 * np.arctan2(np.sqrt(sines[0] * sines[1]), np.sqrt(sines[2] * sines[3]))
    left = pole_of(p, q)
    return travel(p, travel(np.cross(left, p), left, side * turn), r)


def corner_angle(corner: Floats, b: Floats, c: Floats) -> Floats:
    return angle_between(pole_of(corner, b), pole_of(corner, c))


def triangle_excess(a: Floats, b: Floats, c: Floats) -> Floats:
    """The area on the unit sphere. Summing the angles would lose small triangles to rounding."""
    excess = np.abs(triangle_areas(a, b, c))
    longest = np.maximum(np.maximum(angle_between(a, b), angle_between(b, c)), angle_between(c, a))
    return np.where(longest < np.pi - SAME_PLACE, excess, np.nan)


def _chord(a: Floats, b: Floats) -> Floats:
    """b - a, with its part along `a` put right: for close points, rounding is larger than that part."""
    chord = b - a
    return chord - (dot(chord, a) + dot(chord, chord) / 2)[..., None] * a
