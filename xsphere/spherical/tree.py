"""A binary tree of bounding caps over compact leaves of points, for pair sums and neighbour search."""

from typing import Any, NamedTuple

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined

LEAF = 32


class CapTree(NamedTuple):
    """Nodes are in preorder: the left child follows its parent, and a node of k leaves spans 2k - 1 nodes.

    Every leaf is full but the last, whose spare places hold NaN, so loops over a leaf have a fixed length.
    """

    leaves: Floats  # (leaves, 3, LEAF) coordinates
    order: Ints  # the input row of each point, in leaf order
    caps: Floats  # (nodes, 5): the centre, then the sine and cosine of half the angular radius
    spans: Ints  # (nodes, 2): the first leaf, and the one past the last
    leaf_nodes: Ints  # the node of each leaf


def build_tree(points: Floats) -> CapTree:
    """The tree over at least one unit vector."""
    rows = np.empty((len(points), 4))
    rows[:, :3], rows[:, 3] = points, np.arange(len(points))
    nodes = 2 * -(-len(rows) // LEAF) - 1
    caps, spans = np.empty((nodes, 5)), np.empty((nodes, 2), np.int64)
    spans[0] = 0, (nodes + 1) // 2
    _split(rows, caps, spans)
    leaves = np.ascontiguousarray(_in_leaves(rows[:, :3].T).transpose(1, 0, 2))
    return CapTree(leaves, rows[:, 3].astype(np.int64), caps, spans, np.flatnonzero(np.diff(spans) == 1))


def compact_order(points: Floats) -> Ints:
    """An order in which successive points are close."""
    return build_tree(points).order if len(points) > LEAF else np.arange(len(points))


def in_leaf_order(tree: CapTree, values: Floats) -> Floats:
    """Values given along a last axis in input order, as (..., leaves, LEAF)."""
    return _in_leaves(values[..., tree.order])


def _in_leaves(values: Floats) -> Floats:
    *others, count = values.shape
    leaf_count = -(-count // LEAF)
    padded = np.full((*others, leaf_count * LEAF), np.nan)
    padded[..., :count] = values
    return padded.reshape(*others, leaf_count, LEAF)


@inlined
def squared_chords(x: float, y: float, z: float, leaves: Floats, leaf: int, start: int) -> Any:
    """Lanes of squared chords from a point to a leaf's points, beginning at `start`.

    They come from differences and not from dot products, which would lose the metres.
    """
    offset = 3 * LEAF * leaf + start
    dx = lanes.load(leaves, offset) - x
    dy = lanes.load(leaves, offset + LEAF) - y
    dz = lanes.load(leaves, offset + 2 * LEAF) - z
    return dx * dx + dy * dy + dz * dz


@in_place
def _split(rows: Floats, caps: Floats, spans: Ints) -> None:
    """Reorder rows of (x, y, z, input row) by halving each node along its widest axis."""
    for node in range(len(spans)):
        first, last = spans[node, 0], spans[node, 1]
        members = rows[first * LEAF : last * LEAF]
        widest = _bound(members, caps[node])
        if last - first > 1:
            half = (last - first) // 2
            _select(members, half * LEAF, widest)
            spans[node + 1, 0], spans[node + 1, 1] = first, first + half
            spans[node + 2 * half, 0], spans[node + 2 * half, 1] = first + half, last


@inlined
def _bound(rows: Floats, cap: Floats) -> int:
    """Fill in the cap about the middle of the rows' box, and return the box's widest axis."""
    x0 = y0 = z0 = 1.0
    x1 = y1 = z1 = -1.0
    for i in range(len(rows)):
        x0, y0, z0 = min(x0, rows[i, 0]), min(y0, rows[i, 1]), min(z0, rows[i, 2])
        x1, y1, z1 = max(x1, rows[i, 0]), max(y1, rows[i, 1]), max(z1, rows[i, 2])
    x, y, z = x0 + x1, y0 + y1, z0 + z1
    length = np.sqrt(x * x + y * y + z * z)
    x, y, z = (x / length, y / length, z / length) if length > 1e-6 else (0.0, 0.0, 1.0)
    farthest = 0.0
    for i in range(len(rows)):
        farthest = max(farthest, (rows[i, 0] - x) ** 2 + (rows[i, 1] - y) ** 2 + (rows[i, 2] - z) ** 2)
    sine = min(1.0, np.sqrt(farthest) / 2 + 1e-14)  # the margin outweighs rounding in every bound
    cap[0], cap[1], cap[2], cap[3], cap[4] = x, y, z, sine, np.sqrt(1 - sine * sine)
    if x1 - x0 >= max(y1 - y0, z1 - z0):
        return 0
    return 1 if y1 - y0 >= z1 - z0 else 2


@inlined
def _select(rows: Floats, rank: int, axis: int) -> None:
    """Quickselect: bring the `rank` rows that are lowest along `axis` to the front."""
    low, high = 0, len(rows)
    while low < rank < high:
        size = high - low
        a, b, c = rows[low + size // 7, axis], rows[low + size // 2, axis], rows[low + size * 4 // 5, axis]
        pivot = max(min(a, b), min(max(a, b), c))
        split = _partition(rows, low, high, axis, pivot)
        if split == low:  # the pivot is the least value: set all its ties aside
            low = _partition(rows, low, high, axis, np.nextafter(pivot, 2.0))
        elif split <= rank:
            low = split
        else:
            high = split


@inlined
def _partition(rows: Floats, low: int, high: int, axis: int, pivot: float) -> Any:
    # Swapping every row is cheaper than a branch that goes either way at random.
    split = np.uint64(low)
    for i in range(np.uint64(low), np.uint64(high)):
        below = rows[i, np.uint64(axis)] < pivot
        for column in range(4):
            rows[i, column], rows[split, column] = rows[split, column], rows[i, column]
        split += np.uint64(below)
    return np.int64(split)
