"""Finding the parts of a tree that are in reach of one leaf, and the slots that their pairs can take."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree, squared_chords
from xsphere.pairs.slots import Slots, slot_of

# The pairs between two leaves. A buffer of this many numbers stays in the first-level cache.
BLOCK = LEAF * LEAF


@kernel
def find_partners(tree: CapTree, leaf: int, other: CapTree, same: bool, slots: Slots, partners: Ints) -> int:
    """Fill `partners` with rows of (first leaf, end leaf, lowest slot, highest slot), and count the rows.

    A row holds several leaves only if all their pairs share one slot. When `other` is the `same` tree,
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
        low, high = np.int64(slot_of(slots, nearest)), np.int64(slot_of(slots, farthest))
        if low >= slots.beyond or high < slots.first:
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
