"""The kernel that sums over pairs in a window, with edge corrections that depend on the first point."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree, squared_chords
from xsphere.geometry.triples import Vector, cross, dot, row_of
from xsphere.pairs.slots import Slots, slot_of
from xsphere.pairs.walk import find_partners

# A circle that barely touches the window would otherwise let one pair outweigh all others.
MOST_WEIGHT = 100.0

# Circles shrink by this in cosine, so that none passes exactly through a corner of the window.
_NUDGE = 1e-14

# The sums, along the result's first axis.
PAIRS, WEIGHTED, ELIGIBLE = range(3)


@kernel
def sum_corrected(
    tree: CapTree,
    chosen: Ints,
    weights: Floats,
    depths: Floats,
    other: CapTree,
    other_weights: Floats,
    same: bool,
    slots: Slots,
    pieces: Floats,
    isotropic: bool,
) -> Floats:
    """(3, slots) sums over ordered pairs that begin in the `chosen` leaves, to be accumulated along slots.

    `depths` are squared chords to the window's boundary, which `pieces` make up. The isotropic correction
    divides a pair's weight by the share of its circle that is in the window. The border correction lets
    a point count only up to its depth, by taking its sums out again in the slot after.
    """
    sums = np.zeros((3, slots.beyond + 1))
    partners = np.empty((len(other.leaves), 4), np.int64)
    squares, terms = np.empty(other_weights.size), np.empty(other_weights.size)
    all_others = np.nansum(other_weights)
    for leaf in chosen:
        found = partners[: find_partners(tree, leaf, other, False, slots, partners)]
        for i in range(min(LEAF, len(tree.order) - leaf * LEAF)):
            point = (tree.leaves[leaf, 0, i], tree.leaves[leaf, 1, i], tree.leaves[leaf, 2, i])
            itself = leaf * LEAF + i if same else -1
            count = _neighbors(point, itself, other.leaves, other_weights, found, slots, squares, terms)
            weight, depth = weights[leaf, i], depths[leaf, i]
            if isotropic:
                _divide_by_shares(point, depth, pieces, squares[:count], terms[:count])
            end = slots.beyond if isotropic else np.searchsorted(slots.thresholds[:-1], depth, "right")
            counted = 0.0
            for pair in range(count):
                slot = np.int64(slot_of(slots, squares[pair]))
                term = weight * terms[pair] if slot < end else 0.0
                sums[PAIRS, slot] += 1
                sums[WEIGHTED, slot] += term
                counted += term
            eligible = weight * (all_others - weight if same else all_others)
            sums[ELIGIBLE, 0] += eligible
            sums[ELIGIBLE, end] -= eligible
            sums[WEIGHTED, end] -= counted
    return sums[:, : slots.beyond]


@inlined
def _neighbors(
    point: Vector,
    itself: int,
    leaves: Floats,
    weights: Floats,
    partners: Ints,
    slots: Slots,
    squares: Floats,
    terms: Floats,
) -> int:
    """List the squared chords and weights of the points in reach, and count them."""
    count, limit = 0, slots.thresholds[slots.beyond - 1]
    for row in range(len(partners)):
        for leaf in range(partners[row, 0], partners[row, 1]):
            first = count
            for start in range(0, LEAF, lanes.WIDTH):
                lanes.store(
                    squares, first + start, squared_chords(point[0], point[1], point[2], leaves, leaf, start)
                )
            for j in range(LEAF):
                square = squares[first + j]
                squares[count], terms[count] = square, weights[leaf, j]
                count += (square <= limit) & (leaf * LEAF + j != itself)
    return count


@kernel
def _divide_by_shares(point: Vector, depth: float, pieces: Floats, squares: Floats, terms: Floats) -> None:
    """The inside of a circle runs from where the boundary leaves its disc to where it next enters.

    So its angle is a signed sum of the crossings' azimuths, kept here as a product of complex numbers.
    """
    crossing = np.flatnonzero(squares > depth)
    if len(crossing) == 0:
        return
    crossing = crossing[np.argsort(-squares[crossing])]
    heights = 1 - squares[crossing] / 2 + _NUDGE
    turns = np.ones(len(crossing), np.complex128)
    east = cross((0.0, 0.0, 1.0) if abs(point[2]) < 0.7 else (1.0, 0.0, 0.0), point)
    north = cross(point, east)
    for piece in range(len(pieces)):
        _add_crossings(point, east, north, pieces, piece, heights, turns)
    for pair, turn in zip(crossing, turns):  # noqa: B905
        angle = np.angle(turn)
        terms[pair] *= min(MOST_WEIGHT, 2 * np.pi / (angle if angle > 0 else angle + 2 * np.pi))


@inlined
def _add_crossings(
    point: Vector, east: Vector, north: Vector, pieces: Floats, piece: int, heights: Floats, turns: np.ndarray
) -> None:
    """The piece is centre + u cos t + v sin t. A circle is the places at one height along `point`."""
    axis, start, end = row_of(pieces, piece, 0), row_of(pieces, piece, 1), row_of(pieces, piece, 2)
    first, last, sideways = dot(point, start), dot(point, end), cross(point, axis)
    rises_first, rises_last = dot(sideways, start) > 0, dot(sideways, end) > 0
    if rises_first == rises_last and max(first, last) < heights[0]:
        return
    lift, v = dot(axis, start), cross(axis, start)
    u = cross(v, axis)
    base, a, b = lift * dot(point, axis), dot(point, u), dot(point, v)
    swing = a * a + b * b
    centre = lift * complex(dot(east, axis), dot(north, axis))
    along_u, along_v = complex(dot(east, u), dot(north, u)), complex(dot(east, v), dot(north, v))

    middle = last
    if rises_first != rises_last:
        middle = (
            max(base + np.sqrt(swing), first, last)
            if rises_first
            else min(base - np.sqrt(swing), first, last)
        )
    for before, after in ((first, middle), (middle, last)):
        inward = 1.0 if after > before else -1.0
        for k in range(
            np.searchsorted(heights, min(before, after)), np.searchsorted(heights, max(before, after))
        ):
            c = heights[k] - base
            root = inward * np.sqrt(max(swing - c * c, 0.0))
            place = centre * swing + along_u * (a * c + b * root) + along_v * (b * c - a * root)
            turn = turns[k] * complex(place.real, inward * place.imag)
            turns[k] = turn * (1 / (abs(turn.real) + abs(turn.imag) + 1e-300))
