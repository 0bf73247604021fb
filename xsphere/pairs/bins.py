"""Distance bins as thresholds on the squared chord, and the bins that two leaves of a tree can reach."""

from typing import NamedTuple

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined
from xsphere.spherical.tree import LEAF, CapTree, squared_chords
from xsphere.spherical.vectors import CHORD_SLACK, chord_of

_MANTISSA_BITS = 52

# Every task keeps sums for each bin, and no curve needs more.
MOST_BINS = 1_000_000

# The pairs between two leaves. A buffer of this many numbers stays in the first-level cache.
BLOCK = LEAF * LEAF


class Bins(NamedTuple):
    """A pair's bin is the number of thresholds below its squared chord.

    Bins from `first` up to, but without, `beyond` are wanted. `table` holds the least bin for each value
    of a squared chord's leading bits, which makes finding a bin one look-up however many there are.
    """

    thresholds: Floats  # ends with infinity
    first: int
    beyond: int
    table: Ints
    shift: int
    base: int


def bins_up_to(angles: Floats) -> Bins:
    """One bin for each angle, holding the pairs above the angle before it and up to itself."""
    return _bins((chord_of(angles) + CHORD_SLACK) ** 2, first=0)


def bins_between(edges: Floats) -> Bins:
    """Bins (low, high]; the first includes its lower edge."""
    thresholds = (chord_of(edges) + CHORD_SLACK) ** 2
    lowest = chord_of(edges[0]) - CHORD_SLACK
    if edges[0] <= np.pi * (1 + 1e-15):
        thresholds[0] = lowest**2 if lowest > 0 else -1.0
    return _bins(thresholds, first=1)


def _bins(thresholds: Floats, first: int) -> Bins:
    # Enough cells an octave that few hold a threshold, over at most 24 octaves below the last.
    shift = _MANTISSA_BITS - min(len(thresholds).bit_length() + 2, 12)
    top = thresholds[-1]
    bottom = max(thresholds[thresholds > 0][0], top * 2.0**-24)
    base, last = (np.array([bottom, top]).view(np.int64) >> shift) + np.array([-1, 1])
    cell_starts = (np.arange(base, last + 1) << shift).view(np.float64)
    cell_starts[0] = 0.0
    table = np.searchsorted(thresholds, cell_starts).astype(np.int64)
    return Bins(np.append(thresholds, np.inf), first, len(thresholds), table, shift, int(base))


@inlined
def bin_of(bins: Bins, square: float) -> np.uint64:
    """The bin of a squared chord; `beyond` for NaN. Unsigned indices spare numba's test for negatives."""
    leading = np.int64(np.float64(square).view(np.uint64) >> np.uint64(bins.shift))
    cell = min(max(int(leading) - bins.base, 0), len(bins.table) - 1)
    bin_number = np.uint64(bins.table[np.uint64(cell)])
    bin_number += np.uint64(square > bins.thresholds[bin_number])
    while square > bins.thresholds[bin_number]:
        bin_number += np.uint64(1)
    return bin_number


@in_place
def find_partners(tree: CapTree, leaf: int, other: CapTree, same: bool, bins: Bins, partners: Ints) -> int:
    """Fill `partners` with rows of (first leaf, end leaf, lowest bin, highest bin), and count the rows.

    A row holds several leaves only if all their pairs share one bin. When `other` is the `same` tree,
    earlier leaves are left out, so that each pair is met once.
    """
    own, caps, spans = tree.caps[tree.leaf_nodes[leaf]], other.caps, other.spans
    found = node = 0
    while node < len(spans):
        start, end = spans[node, 0], spans[node, 1]
        past_subtree = node + 2 * (end - start) - 1
        if same and end <= leaf:
            node = past_subtree
            continue
        nearest, farthest = _reach(own, caps, node)
        low, high = np.int64(bin_of(bins, nearest)), np.int64(bin_of(bins, farthest))
        if low >= bins.beyond or high < bins.first:
            node = past_subtree
        elif end - start == 1 or (low == high and not (same and start <= leaf)):
            partners[found, 0], partners[found, 1], partners[found, 2], partners[found, 3] = (
                start,
                end,
                low,
                high,
            )
            found += 1
            node = past_subtree
        else:
            node += 1
    return found


@inlined
def _reach(cap: Floats, caps: Floats, node: int) -> tuple[float, float]:
    """The least and greatest squared chord between two caps, by the half-angle sum formulas."""
    x, y, z = caps[node, 0], caps[node, 1], caps[node, 2]
    sin_apart = np.sqrt((cap[0] - x) ** 2 + (cap[1] - y) ** 2 + (cap[2] - z) ** 2) / 2
    cos_apart = np.sqrt((cap[0] + x) ** 2 + (cap[1] + y) ** 2 + (cap[2] + z) ** 2) / 2
    sin_radii = cap[3] * caps[node, 4] + cap[4] * caps[node, 3]
    cos_radii = cap[4] * caps[node, 4] - cap[3] * caps[node, 3]
    nearest = max(0.0, 2 * (sin_apart * cos_radii - cos_apart * sin_radii) - 1e-14)
    holds_antipodes = cos_apart * cos_radii <= sin_apart * sin_radii
    farthest = 2.0 if holds_antipodes else 2 * (sin_apart * cos_radii + cos_apart * sin_radii) + 1e-14
    return nearest * nearest, farthest * farthest


@inlined
def fill_squares(
    leaves: Floats, leaf: int, others: Floats, other: int, itself: bool, squares: Floats
) -> None:
    """The `BLOCK` squared chords between two leaves; NaN for what is no pair, or one met already."""
    for i in range(LEAF):
        x, y, z = leaves[leaf, 0, i], leaves[leaf, 1, i], leaves[leaf, 2, i]
        for j in range(0, LEAF, lanes.WIDTH):
            lanes.store(squares, i * LEAF + j, squared_chords(x, y, z, others, other, j))
    if itself:
        for i in range(LEAF):
            for j in range(i + 1):
                squares[i * LEAF + j] = np.nan
