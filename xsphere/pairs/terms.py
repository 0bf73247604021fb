"""What a pair can add to a sum, and the directions that can select it."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats
from xsphere.core.compiled import inlined
from xsphere.pairs.bins import BLOCK
from xsphere.spherical.vectors import CHORD_SLACK, chord_of

# The sums, along a result's last axis: the pairs, their weighted angles, and then each weighted term.
PAIRS, ANGLE, TERM = range(3)

# 2 asin(√u) / √u in powers of u - 1/4, highest first, right to 1e-14 for u in [0, 1/2].
_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda t: 2 * np.arcsin(np.sqrt(t + 0.25)) / np.sqrt(t + 0.25), 16, [-0.25, 0.25]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)

# asin(x) / x in powers of x², right to 2e-13 for angles within `NARROW` radians.
NARROW = 0.3
_ARCSINE = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda u: np.arcsin(np.sqrt(u)) / np.sqrt(u), 6, [0, np.sin(1.01 * NARROW) ** 2]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
_LAG = 128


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


@inlined
def angles_of(squares: Any) -> Any:
    """Beyond a right angle this measures from the antipode, where the series would not converge."""
    far = squares > 2.0
    u = abs(lanes.where(far, 4.0 - squares, squares)) * 0.25
    centred = u - 0.25
    # Even and odd terms as two chains, which the processor runs side by side.
    step = centred * centred
    even, odd = lanes.spread(_SERIES[0]), lanes.spread(0.0)
    for term in range(1, len(_SERIES), 2):
        odd = odd * step + _SERIES[term]
        even = even * step + _SERIES[term + 1]
    near = (even + odd * centred) * lanes.sqrt(u)
    return lanes.where(far, np.pi - near, near)


@inlined
def fill_angles_near(squares: Floats, base: float, angles: Floats) -> None:
    """For angles within `NARROW` of `base`, from the sine of their difference. That needs half the terms."""
    sine, cosine = np.sin(base), np.cos(base)
    # The series runs some pairs behind the slow square root, so that neither waits for the other.
    for pair in range(0, BLOCK + _LAG, lanes.WIDTH):
        if pair < BLOCK:
            square = lanes.load(squares, pair)
            root = lanes.sqrt(abs(square * (1.0 - 0.25 * square)))
            lanes.store(angles, pair, root * cosine + (0.5 * sine * square - sine))
        if pair >= _LAG:
            x = lanes.load(angles, pair - _LAG)
            u = x * x
            step = u * u
            series = (_ARCSINE[0] * step + (_ARCSINE[1] * u + _ARCSINE[2])) * step + (
                _ARCSINE[3] * u + _ARCSINE[4]
            )
            lanes.store(angles, pair - _LAG, (series * step + (_ARCSINE[5] * u + _ARCSINE[6])) * x + base)
