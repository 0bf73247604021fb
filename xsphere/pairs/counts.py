"""The kernels that count weighted pairs, plainly or with edge corrections that depend on the first point."""

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined, kernel
from xsphere.pairs.bins import BLOCK, Bins, bin_of, fill_squares, find_partners
from xsphere.pairs.codes import Scratch, centre_on, count_by_codes, scratch
from xsphere.spherical.tree import LEAF, CapTree, squared_chords
from xsphere.spherical.vectors import Vector, row_of, triple_cross, triple_dot

# Up to this many thresholds in reach, one vector pass for each beats a look-up for each pair.
_MOST_SWEEPS, _MOST_WEIGHTED_SWEEPS = 48, 10
# Look-ups take turns among this many histograms, so that successive increments do not wait on each other.
_HISTOGRAMS = 4

# A circle that barely touches the window would otherwise let one pair outweigh all others.
MOST_WEIGHT = 100.0

# Circles shrink by this in cosine, so that none passes exactly through a corner of the window.
_NUDGE = 1e-14

# The sums, along the result's first axis.
PAIRS, WEIGHTED, ELIGIBLE = range(3)


def count_pairs(tree: CapTree, chosen: Ints, other: CapTree, same: bool, bins: Bins) -> Ints:
    """Pairs in each wanted bin, between the `chosen` leaves of `tree` and the points of `other`."""
    counts = np.zeros((bins.beyond + 1, _HISTOGRAMS), np.int64)
    partners = np.empty((len(other.leaves), 4), np.int64)
    _count(tree, chosen, other, same, bins, partners, lanes.aligned(BLOCK), scratch(), counts)
    return counts.sum(axis=1)[bins.first : bins.beyond]


@in_place
def _count(
    tree: CapTree,
    chosen: Ints,
    other: CapTree,
    same: bool,
    bins: Bins,
    partners: Ints,
    squares: Floats,
    room: Scratch,
    counts: Ints,
) -> None:
    for leaf in chosen:
        centre_on(tree, leaf, room)
        for row in range(find_partners(tree, leaf, other, same, bins, partners)):
            start, end, low, high = partners[row, 0], partners[row, 1], partners[row, 2], partners[row, 3]
            size = _size(tree, leaf, leaf + 1)
            itself = same and start == leaf
            pairs = size * (size - 1) // 2 if itself else size * _size(other, start, end)
            if low == high:
                counts[low, 0] += pairs
                continue
            if pairs == BLOCK and high - low <= _MOST_SWEEPS:
                count_by_codes(tree, leaf, other, start, bins.thresholds, low, high, room, counts)
            else:
                fill_squares(tree.leaves, leaf, other.leaves, start, itself, squares)
                _look_up(squares, bins, counts)


def weigh_pairs(
    tree: CapTree,
    chosen: Ints,
    weights: Floats,
    other: CapTree,
    other_weights: Floats,
    same: bool,
    bins: Bins,
) -> Floats:
    """Like `count_pairs`, but each pair adds the product of its (leaves, LEAF) weights, whose padding is
    0."""
    sums = np.zeros((bins.beyond + 1, _HISTOGRAMS))
    partners = np.empty((len(other.leaves), 4), np.int64)
    squares, other_totals = lanes.aligned(BLOCK), other_weights.sum(axis=1)
    _weigh(tree, chosen, weights, other, other_weights, other_totals, same, bins, partners, squares, sums)
    return sums.sum(axis=1)[bins.first : bins.beyond]


@in_place
def _weigh(
    tree: CapTree,
    chosen: Ints,
    weights: Floats,
    other: CapTree,
    other_weights: Floats,
    other_totals: Floats,
    same: bool,
    bins: Bins,
    partners: Ints,
    squares: Floats,
    sums: Floats,
) -> None:
    for leaf in chosen:
        total = weights[leaf].sum()
        for row in range(find_partners(tree, leaf, other, same, bins, partners)):
            start, end, low, high = partners[row, 0], partners[row, 1], partners[row, 2], partners[row, 3]
            itself = same and start == leaf
            if low == high and not itself:
                sums[low, 0] += total * other_totals[start:end].sum()
                continue
            fill_squares(tree.leaves, leaf, other.leaves, start, itself, squares)
            if high - low <= _MOST_WEIGHTED_SWEEPS:
                _sweep_weights(squares, weights[leaf], other_weights[start], bins, low, high, sums)
            else:
                for pair in range(BLOCK):
                    product = weights[leaf, pair // LEAF] * other_weights[start, pair % LEAF]
                    sums[bin_of(bins, squares[pair]), pair % _HISTOGRAMS] += product


@inlined
def _size(tree: CapTree, start: int, end: int) -> int:
    return min(end * LEAF, len(tree.order)) - start * LEAF


@inlined
def _sweep_weights(
    squares: Floats, own: Floats, others: Floats, bins: Bins, low: int, high: int, sums: Floats
) -> None:
    counted = 0.0
    for bin_number in range(low, min(high + 1, bins.beyond)):
        threshold, products = bins.thresholds[bin_number], lanes.spread(0.0)
        for i in range(LEAF):
            row = lanes.spread(0.0)
            for j in range(0, LEAF, lanes.WIDTH):
                row += lanes.where(lanes.load(squares, i * LEAF + j) <= threshold, lanes.load(others, j), 0.0)
            products += own[i] * row
        sums[bin_number, 0] += lanes.total(products) - counted
        counted = lanes.total(products)


@inlined
def _look_up(squares: Floats, bins: Bins, counts: Ints) -> None:
    last = bins.thresholds[bins.beyond - 1]
    for start in range(0, BLOCK, lanes.WIDTH):
        if lanes.bits(lanes.load(squares, start) <= last):
            for lane in range(lanes.WIDTH):
                counts[bin_of(bins, squares[np.uint64(start + lane)]), lane % _HISTOGRAMS] += 1


@kernel
def sum_corrected(
    tree: CapTree,
    chosen: Ints,
    weights: Floats,
    depths: Floats,
    other: CapTree,
    other_weights: Floats,
    same: bool,
    bins: Bins,
    pieces: Floats,
    isotropic: bool,
) -> Floats:
    """(3, bins) sums over ordered pairs that begin in the `chosen` leaves, to be accumulated along bins.

    `depths` are squared chords to the window's boundary, which `pieces` make up. The isotropic correction
    divides a pair's weight by the share of its circle that is in the window. The border correction lets
    a point count only up to its depth, by taking its sums out again in the bin after.
    """
    sums = np.zeros((3, bins.beyond + 1))
    partners = np.empty((len(other.leaves), 4), np.int64)
    squares, terms = np.empty(other_weights.size), np.empty(other_weights.size)
    all_others = np.nansum(other_weights)
    for leaf in chosen:
        found = partners[: find_partners(tree, leaf, other, False, bins, partners)]
        for i in range(min(LEAF, len(tree.order) - leaf * LEAF)):
            point = (tree.leaves[leaf, 0, i], tree.leaves[leaf, 1, i], tree.leaves[leaf, 2, i])
            itself = leaf * LEAF + i if same else -1
            count = _neighbors(point, itself, other.leaves, other_weights, found, bins, squares, terms)
            weight, depth = weights[leaf, i], depths[leaf, i]
            if isotropic:
                _divide_by_shares(point, depth, pieces, squares[:count], terms[:count])
            end = bins.beyond if isotropic else np.searchsorted(bins.thresholds[:-1], depth, "right")
            counted = 0.0
            for pair in range(count):
                bin_number = np.int64(bin_of(bins, squares[pair]))
                term = weight * terms[pair] if bin_number < end else 0.0
                sums[PAIRS, bin_number] += 1
                sums[WEIGHTED, bin_number] += term
                counted += term
            eligible = weight * (all_others - weight if same else all_others)
            sums[ELIGIBLE, 0] += eligible
            sums[ELIGIBLE, end] -= eligible
            sums[WEIGHTED, end] -= counted
    return sums[:, : bins.beyond]


@inlined
def _neighbors(
    point: Vector,
    itself: int,
    leaves: Floats,
    weights: Floats,
    partners: Ints,
    bins: Bins,
    squares: Floats,
    terms: Floats,
) -> int:
    """List the squared chords and weights of the points in reach, and count them."""
    count, limit = 0, bins.thresholds[bins.beyond - 1]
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
    east = triple_cross((0.0, 0.0, 1.0) if abs(point[2]) < 0.7 else (1.0, 0.0, 0.0), point)
    north = triple_cross(point, east)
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
    first, last, sideways = triple_dot(point, start), triple_dot(point, end), triple_cross(point, axis)
    rises_first, rises_last = triple_dot(sideways, start) > 0, triple_dot(sideways, end) > 0
    if rises_first == rises_last and max(first, last) < heights[0]:
        return
    lift, v = triple_dot(axis, start), triple_cross(axis, start)
    u = triple_cross(v, axis)
    base, a, b = lift * triple_dot(point, axis), triple_dot(point, u), triple_dot(point, v)
    swing = a * a + b * b
    centre = lift * complex(triple_dot(east, axis), triple_dot(north, axis))
    along_u, along_v = (
        complex(triple_dot(east, u), triple_dot(north, u)),
        complex(triple_dot(east, v), triple_dot(north, v)),
    )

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
