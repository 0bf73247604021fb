"""The kernel that counts pairs, and sums the products of their weights."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree
from xsphere.pairs.slots import Slots, slot_of
from xsphere.pairs.walk import BLOCK, fill_squares, find_partners

# Up to this many thresholds in reach, one vector pass for each beats a look-up for each pair.
_MOST_SWEEPS = 20
# Look-ups take turns among this many histograms, so that successive increments do not wait on each other.
_HISTOGRAMS = 4


@kernel
def count_pairs(tree: CapTree, chosen: Ints, other: CapTree, same: bool, slots: Slots) -> Ints:
    """Pairs in each wanted slot, between the `chosen` leaves of `tree` and the points of `other`."""
    counts = np.zeros((slots.beyond + 1, _HISTOGRAMS), np.int64)
    partners = np.empty((len(other.leaves), 4), np.int64)
    squares = lanes.aligned(BLOCK)
    for leaf in chosen:
        for row in range(find_partners(tree, leaf, other, same, slots, partners)):
            start, end, low, high = partners[row, 0], partners[row, 1], partners[row, 2], partners[row, 3]
            size = _size(tree, leaf, leaf + 1)
            itself = same and start == leaf
            pairs = size * (size - 1) // 2 if itself else size * _size(other, start, end)
            if low == high:
                counts[low, 0] += pairs
                continue
            fill_squares(tree.leaves, leaf, other.leaves, start, itself, squares)
            if high - low <= _MOST_SWEEPS:
                _sweep(squares, slots.thresholds, low, high, pairs, counts)
            else:
                _look_up(squares, slots, counts)
    return counts.sum(axis=1)[slots.first : slots.beyond]


@kernel
def weigh_pairs(
    tree: CapTree,
    chosen: Ints,
    weights: Floats,
    other: CapTree,
    other_weights: Floats,
    same: bool,
    slots: Slots,
) -> Floats:
    """Like `count_pairs`, but each pair adds the product of its (leaves, LEAF) weights, whose padding is
    0."""
    sums = np.zeros((slots.beyond + 1, _HISTOGRAMS))
    partners = np.empty((len(other.leaves), 4), np.int64)
    squares, other_totals = lanes.aligned(BLOCK), other_weights.sum(axis=1)
    for leaf in chosen:
        total = weights[leaf].sum()
        for row in range(find_partners(tree, leaf, other, same, slots, partners)):
            start, end, low, high = partners[row, 0], partners[row, 1], partners[row, 2], partners[row, 3]
            itself = same and start == leaf
            if low == high and not itself:
                sums[low, 0] += total * other_totals[start:end].sum()
                continue
            fill_squares(tree.leaves, leaf, other.leaves, start, itself, squares)
            if high - low <= _MOST_SWEEPS // 2:
                _sweep_weights(squares, weights[leaf], other_weights[start], slots, low, high, sums)
            else:
                for pair in range(BLOCK):
                    product = weights[leaf, pair // LEAF] * other_weights[start, pair % LEAF]
                    sums[slot_of(slots, squares[pair]), pair % _HISTOGRAMS] += product
    return sums.sum(axis=1)[slots.first : slots.beyond]


@inlined
def _size(tree: CapTree, start: int, end: int) -> int:
    return min(end * LEAF, len(tree.order)) - start * LEAF


@inlined
def _sweep(squares: Floats, thresholds: Floats, low: int, high: int, pairs: int, counts: Ints) -> None:
    counted = 0
    for slot in range(low, high):
        threshold = thresholds[slot]
        even, odd = lanes.no_tally(), lanes.no_tally()
        for start in range(0, BLOCK, 2 * lanes.WIDTH):
            even += lanes.load(squares, start) <= threshold
            odd += lanes.load(squares, start + lanes.WIDTH) <= threshold
        within = int(lanes.total(even) + lanes.total(odd))
        counts[slot, 0] += within - counted
        counted = within
    counts[high, 0] += pairs - counted


@inlined
def _sweep_weights(
    squares: Floats, own: Floats, others: Floats, slots: Slots, low: int, high: int, sums: Floats
) -> None:
    counted = 0.0
    for slot in range(low, min(high + 1, slots.beyond)):
        threshold, products = slots.thresholds[slot], lanes.spread(0.0)
        for i in range(LEAF):
            row = lanes.spread(0.0)
            for j in range(0, LEAF, lanes.WIDTH):
                row += lanes.where(lanes.load(squares, i * LEAF + j) <= threshold, lanes.load(others, j), 0.0)
            products += own[i] * row
        sums[slot, 0] += lanes.total(products) - counted
        counted = lanes.total(products)


@inlined
def _look_up(squares: Floats, slots: Slots, counts: Ints) -> None:
    last = slots.thresholds[slots.beyond - 1]
    for start in range(0, BLOCK, lanes.WIDTH):
        if lanes.bits(lanes.load(squares, start) <= last):
            for lane in range(lanes.WIDTH):
                counts[slot_of(slots, squares[np.uint64(start + lane)]), lane % _HISTOGRAMS] += 1
