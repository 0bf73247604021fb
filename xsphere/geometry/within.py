"""The points of a tree within an angle of each of many targets.

Counting is a pass of its own, so that a caller can refuse a result that would not fit.
"""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree, squared_chords
from xsphere.geometry.vectors import CHORD_SLACK, chord_of


def count_within(tree: CapTree, targets: Floats, reach: float) -> Ints:
    """How many points lie within the angle `reach` of each target, the limit included."""
    return _scan(tree, np.ascontiguousarray(targets), _chord_limit(reach), np.empty(0, np.int64))


def points_within(tree: CapTree, targets: Floats, reach: float, counts: Ints) -> Ints:
    """The input rows of the points that `count_within` counted: target by target, each in rising order."""
    rows = np.empty(counts.sum(), np.int64)
    _scan(tree, np.ascontiguousarray(targets), _chord_limit(reach), rows)
    # One sort of the whole block is quicker than a short one for each target.
    offsets = np.repeat(np.arange(len(targets)) * len(tree.order), counts)
    return np.sort(rows + offsets) - offsets


def _chord_limit(reach: float) -> float:
    return float(chord_of(reach) + CHORD_SLACK)


@kernel
def _scan(tree: CapTree, targets: Floats, chord: float, rows: Ints) -> Ints:
    """Count each target's points, and list them in `rows` unless that is empty."""
    leaves, order, caps, spans, _ = tree
    counts = np.zeros(len(targets), np.int64)
    size = 0
    for t in range(len(targets)):
        x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
        before, node = size, 0
        while node < len(spans):
            first, last = spans[node, 0], spans[node, 1]
            gap = np.sqrt((caps[node, 0] - x) ** 2 + (caps[node, 1] - y) ** 2 + (caps[node, 2] - z) ** 2)
            if gap + 2 * caps[node, 3] < chord:
                members = order[first * LEAF : last * LEAF]
                if len(rows):
                    for i in range(len(members)):
                        rows[size + i] = members[i]
                size += len(members)
            elif gap <= chord + 2 * caps[node, 3]:
                if last - first > 1:
                    node += 1
                    continue
                hits = _leaf_hits(x, y, z, leaves, first, chord * chord)
                while hits:
                    if len(rows):
                        rows[size] = order[first * LEAF + lanes.lowest_bit(hits)]
                    hits &= hits - 1
                    size += 1
            node += 2 * (last - first) - 1
        counts[t] = size - before
    return counts


@inlined
def _leaf_hits(x: float, y: float, z: float, leaves: Floats, leaf: int, limit: float) -> int:
    """One bit for each of the leaf's points whose squared chord is within `limit`."""
    hits = 0
    for start in range(0, LEAF, lanes.WIDTH):
        hits |= lanes.bits(squared_chords(x, y, z, leaves, leaf, start) <= limit) << start
    return hits
