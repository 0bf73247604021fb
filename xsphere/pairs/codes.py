"""Exact counts of the pairs between two full leaves, from squared chords in 16 bits.

A code is a squared chord, shifted and scaled to the thresholds in reach, worked out in single
precision, truncated and clipped. The scale keeps its error below half a step, so only two codes can lie on
the wrong side of a threshold. The few pairs that have those get a second look in double precision.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import inlined
from xsphere.core.lanes import WIDTH
from xsphere.pairs.bins import BLOCK
from xsphere.spherical.tree import LEAF, CapTree, squared_chords

_STEPS = 64_000
_FEW_THRESHOLDS = 3
# Terms whose sizes add up to this, each rounded up to seven times in single precision, err by less than
# `_ERROR`.
_LARGEST_TERMS, _ERROR = 2.0**19, 0.45
# And so do a few in double precision, of squares up to this size.
_LARGEST_SQUARE = 1e13


class Scratch(NamedTuple):
    """`own` and `others` are rows of x, y, z and a square, from the centre of the own leaf."""

    own: NDArray[np.float32]
    others: NDArray[np.float32]
    codes: NDArray[np.int16]


def scratch() -> Scratch:
    own, others = lanes.aligned(3 * LEAF).view(np.float32), lanes.aligned(2 * LEAF).view(np.float32)
    return Scratch(own, others, lanes.aligned(BLOCK // 4).view(np.int16))


@inlined
def count_by_codes(
    tree: CapTree,
    leaf: int,
    other: CapTree,
    partner: int,
    thresholds: Floats,
    low: int,
    high: int,
    room: Scratch,
    counts: Ints,
) -> None:
    """Add the pairs, which all lie in the bins from `low` to `high`, to the first column of `counts`."""
    node, first, last = tree.leaf_nodes[leaf], thresholds[low], thresholds[high - 1]
    across = 4 * (tree.caps[node, 3] + other.caps[other.leaf_nodes[partner], 3])
    middle, terms = (first + last) / 2, 3 * across * (np.sqrt(abs(last)) + across)
    scale = 1 / max((last - first) * (1 / _STEPS), terms * (1 / _LARGEST_TERMS), last * (1 / _LARGEST_SQUARE))
    _fill_offsets(other.leaves, partner, tree.caps, node, -2 * scale, scale, middle, room.others)
    _fill_codes(room.own, room.others, np.float32(scale), room.codes)

    # Caps are loose, so the codes' own range spares some of many thresholds.
    least, greatest = _range_of(room.codes) if high - low > _FEW_THRESHOLDS else (-(2**15), 2**15)
    counted = 0
    for bin_number in range(low, high):
        threshold = thresholds[bin_number]
        doubtful = np.int16((threshold - middle) * scale - _ERROR)
        if doubtful + 1 < least:
            continue
        if doubtful > greatest:
            counts[bin_number, 0] += BLOCK - counted
            return
        within, is_clear = _count_below(room.codes, doubtful)
        if not is_clear:
            within += _second_look(tree.leaves, leaf, other.leaves, partner, room.codes, doubtful, threshold)
        counts[bin_number, 0] += within - counted
        counted = within
    counts[high, 0] += BLOCK - counted


@inlined
def centre_on(tree: CapTree, leaf: int, room: Scratch) -> None:
    """Before the first count for each leaf."""
    _fill_offsets(tree.leaves, leaf, tree.caps, tree.leaf_nodes[leaf], 1.0, 1.0, 0.0, room.own)


@inlined
def _fill_offsets(
    leaves: Floats,
    leaf: int,
    caps: Floats,
    node: int,
    factor: float,
    scale: float,
    shift: float,
    rows: NDArray[np.float32],
) -> None:
    x, y, z = caps[node, 0], caps[node, 1], caps[node, 2]
    for j in range(0, LEAF, WIDTH):
        start = 3 * LEAF * leaf + j
        dx, dy, dz = (
            lanes.load(leaves, start) - x,
            lanes.load(leaves, start + LEAF) - y,
            lanes.load(leaves, start + 2 * LEAF) - z,
        )
        lanes.store(rows, j, dx * factor)
        lanes.store(rows, LEAF + j, dy * factor)
        lanes.store(rows, 2 * LEAF + j, dz * factor)
        lanes.store(rows, 3 * LEAF + j, (dx * dx + dy * dy + dz * dz - shift) * scale)


@inlined
def _fill_codes(
    own: NDArray[np.float32], others: NDArray[np.float32], scale: np.float32, codes: NDArray[np.int16]
) -> None:
    """|u - w|² = |u|² + |w|² - 2 u·w, where the others' rows are scaled already."""
    for j in range(0, LEAF, 2 * WIDTH):
        lanes.store(own, 4 * LEAF + j, lanes.load(own, 3 * LEAF + j) * scale)
    for j in range(0, LEAF, 2 * WIDTH):
        x, y, z = lanes.load(others, j), lanes.load(others, LEAF + j), lanes.load(others, 2 * LEAF + j)
        square = lanes.load(others, 3 * LEAF + j)
        for i in range(LEAF):
            code = square + own[4 * LEAF + i] + x * own[i] + y * own[LEAF + i] + z * own[2 * LEAF + i]
            lanes.store_truncated(codes, i * LEAF + j, code)


@inlined
def _range_of(codes: NDArray[np.int16]) -> tuple[int, int]:
    least = greatest = codes[0]
    for pair in range(BLOCK):
        least, greatest = min(least, codes[pair]), max(greatest, codes[pair])
    return int(least), int(greatest)


@inlined
def _count_below(codes: NDArray[np.int16], doubtful: np.int16) -> tuple[int, bool]:
    """And whether no code is `doubtful` or one more. The casts keep the loop in 16 bits."""
    count, closest = np.int16(0), np.uint16(2)
    for pair in range(BLOCK):
        count = np.int16(count + np.int16(codes[pair] < doubtful))
        closest = min(closest, np.uint16(codes[pair] - doubtful))
    return int(count), bool(closest == 2)


@inlined
def _second_look(
    leaves: Floats,
    leaf: int,
    others: Floats,
    partner: int,
    codes: NDArray[np.int16],
    doubtful: np.int16,
    threshold: float,
) -> int:
    """How many of the doubtful pairs are within the threshold."""
    count = 0
    for i in range(LEAF):
        found = lanes.next_two(codes, i * LEAF, doubtful)
        while found:
            j = lanes.lowest_bit(found)
            squares = squared_chords(
                leaves[leaf, 0, i], leaves[leaf, 1, i], leaves[leaf, 2, i], others, partner, j - j % WIDTH
            )
            count += lanes.bits(squares <= threshold) >> j % WIDTH & 1
            found &= found - 1
    return count
