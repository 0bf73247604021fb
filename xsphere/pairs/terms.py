"""What a pair can add to a sum, and the directions that can select it."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from xsphere.arrays import Floats
from xsphere.compiled import inlined, lanes
from xsphere.geometry.vectors import CHORD_SLACK, chord_of

# The sums, along a result's last axis: the pairs, their weighted angles, and then each weighted term.
PAIRS, ANGLE, TERM = range(3)


class Form(IntEnum):
    """A function of a pair's values in one channel, a, or in two, a and b."""

    DIFFERENCE_PRODUCT = 0  # Δa Δb
    MEAN = 1  # (a₁ + a₂) / 2
    ABSOLUTE = 2  # |Δa|
    ROOT = 3  # √|Δa|
    RELATIVE = 4  # (Δa / mean)²


class Term(NamedTuple):
    form: Form
    a: int = 0
    b: int = 0


@inlined
def term_of(form: int, a1: Any, a2: Any, b1: Any, b2: Any) -> Any:
    """Lanes of the term; NaN where a value is missing."""
    if form == Form.DIFFERENCE_PRODUCT:
        return (a1 - a2) * (b1 - b2)
    if form == Form.MEAN:
        return (a1 + a2) * 0.5
    gap = abs(a1 - a2)
    if form == Form.ABSOLUTE:
        return gap
    if form == Form.ROOT:
        return lanes.sqrt(gap)
    relative = lanes.where(gap > 0, 2 * gap / (a1 + a2), gap)  # two zeros do not differ
    return relative * relative


ALL_DIRECTIONS = np.empty((0, 5))


def cones_of(azimuths: Floats, tolerance: float, bandwidth: float) -> Floats:
    """One row for each direction, for `in_cone`. All are radians."""
    limits = [np.cos(tolerance), np.sin(tolerance), (chord_of(bandwidth) + CHORD_SLACK) ** 2]
    return np.column_stack([np.cos(azimuths), np.sin(azimuths), np.tile(limits, (len(azimuths), 1))])


@inlined
def in_cone(cone: Floats, x1: float, y1: float, z1: float, x2: Any, y2: Any, z2: Any, squares: Any) -> Any:
    """Which pairs have the cone's bearing at their midpoint, either way round.

    A pair with no bearing there (at one place, at antipodes, or astride a pole) is in every cone.
    """
    mx, my, mz = x2 + x1, y2 + y1, z2 + z1
    north = (z2 - z1) * lanes.sqrt(mx * mx + my * my + mz * mz)
    east = mx * (y2 - y1) - my * (x2 - x1)
    along, across = abs(north * cone[0] + east * cone[1]), abs(east * cone[0] - north * cone[1]) - CHORD_SLACK
    within_band = (across <= 0) | (squares * across * across <= cone[4] * (north * north + east * east))
    return (across * cone[2] <= (along + CHORD_SLACK) * cone[3]) & within_band
