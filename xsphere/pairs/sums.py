"""The kernel that sums the squared differences of values over pairs."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree
from xsphere.pairs.angles import angles_of
from xsphere.pairs.slots import Slots, slot_of
from xsphere.pairs.walk import BLOCK, fill_squares, find_partners

# The sums, along the result's last axis.
PAIRS, ANGLE, TERM = range(3)

# Up to this many slots in reach, one vector pass for each beats a look-up for each pair.
_MOST_SWEEPS = 12


@kernel
def sum_pairs(tree: CapTree, chosen: Ints, values: Floats, slots: Slots) -> Floats:
    """(rows, wanted slots, 3) sums over the pairs of the `chosen` leaves in which both values are present.

    `values` is (rows, leaves, LEAF). The geometry of two leaves is worked out once for all rows.
    """
    sums = np.zeros((len(values), slots.beyond + 1, 3))
    partners = np.empty((len(tree.leaves), 4), np.int64)
    squares, angles = lanes.aligned(BLOCK), lanes.aligned(BLOCK)
    present, terms = lanes.aligned(BLOCK), lanes.aligned(BLOCK)
    for leaf in chosen:
        for found in range(find_partners(tree, leaf, tree, True, slots, partners)):
            low, high = partners[found, 2], partners[found, 3]
            for other in range(partners[found, 0], partners[found, 1]):
                fill_squares(tree.leaves, leaf, tree.leaves, other, other == leaf, squares)
                for start in range(0, BLOCK, lanes.WIDTH):
                    lanes.store(angles, start, angles_of(lanes.load(squares, start)))
                for row in range(len(values)):
                    _fill_terms(values[row], leaf, other, squares, present, terms)
                    if high - low <= _MOST_SWEEPS:
                        _sweep(present, angles, terms, slots, low, high, sums[row])
                    else:
                        _look_up(present, angles, terms, slots, sums[row])
    return sums[:, slots.first : slots.beyond]


@inlined
def _fill_terms(
    values: Floats, leaf: int, other: int, squares: Floats, present: Floats, terms: Floats
) -> None:
    """Each pair's term, and in `present` its squared chord, or NaN if it lacks a value."""
    for i in range(LEAF):
        for j in range(0, LEAF, lanes.WIDTH):
            difference = lanes.load(values, other * LEAF + j) - values[leaf, i]
            term = difference * difference
            lanes.store(terms, i * LEAF + j, term)
            lanes.store(
                present, i * LEAF + j, lanes.where(term >= 0, lanes.load(squares, i * LEAF + j), np.nan)
            )


@inlined
def _sweep(
    squares: Floats, angles: Floats, terms: Floats, slots: Slots, low: int, high: int, sums: Floats
) -> None:
    before = (0.0, 0.0, 0.0)
    for slot in range(low, min(high + 1, slots.beyond)):
        threshold = slots.thresholds[slot]
        pairs, angle, term = lanes.no_tally(), lanes.spread(0.0), lanes.spread(0.0)
        for start in range(0, BLOCK, lanes.WIDTH):
            within = lanes.load(squares, start) <= threshold
            pairs += within
            angle += lanes.where(within, lanes.load(angles, start), 0.0)
            term += lanes.where(within, lanes.load(terms, start), 0.0)
        so_far = (lanes.total(pairs), lanes.total(angle), lanes.total(term))
        for part in range(3):
            sums[slot, part] += so_far[part] - before[part]
        before = so_far


@inlined
def _look_up(squares: Floats, angles: Floats, terms: Floats, slots: Slots, sums: Floats) -> None:
    last = slots.thresholds[slots.beyond - 1]
    for start in range(0, BLOCK, lanes.WIDTH):
        if lanes.bits(lanes.load(squares, start) <= last):
            for pair in range(start, start + lanes.WIDTH):
                slot = slot_of(slots, squares[pair])
                sums[slot, PAIRS] += 1
                sums[slot, ANGLE] += angles[pair]
                sums[slot, TERM] += terms[pair]
