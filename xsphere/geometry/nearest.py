"""The nearest points of a tree to each of many targets.

A target's neighbours are no farther than those of the target before it, which bounds its search from the
start. On grids, and on points in `compact_order`, that is faster than SciPy's k-d tree.
"""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree, squared_chords
from xsphere.geometry.vectors import CHORD_SLACK, chord_of

# Beyond this many candidates, counting ranks is slower than sorting.
_MOST_RANKED = 512


def nearest_points(tree: CapTree, targets: Floats, count: int, reach: float = np.pi) -> tuple[Ints, Floats]:
    """Input rows of, and chords to, the `count` nearest points within the angle `reach`.

    Both are (targets, count), nearest first, padded with -1 and infinity. Ties go to the earlier row.
    """
    limit = float(chord_of(reach) + CHORD_SLACK) ** 2
    rows, squares = _search(tree, np.ascontiguousarray(targets), count, limit)
    return rows, np.sqrt(squares, out=squares)


@kernel
def _search(tree: CapTree, targets: Floats, count: int, limit: float) -> tuple[Ints, Floats]:
    rows = np.full((len(targets), count), -1, np.int64)
    squares = np.full((len(targets), count), np.inf)
    # Candidates, as rows of squared chord, input row and place in the tree; and a second copy to sort into.
    found = np.empty((2, 3, 2 * count + LEAF + 2 * lanes.WIDTH))
    candidates, spare = found[0], found[1]
    stack = np.empty(128, np.int64)
    size = 0
    for t in range(len(targets)):
        x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
        bound = limit
        if size == count:
            bound = min(limit, _farthest(tree.leaves, candidates, size, x, y, z))
        size = _collect(tree, x, y, z, count, bound, candidates, spare, stack)
        for i in range(size):
            squares[t, i], rows[t, i] = candidates[0, i], int(candidates[1, i])
    return rows, squares


@inlined
def _farthest(leaves: Floats, candidates: Floats, size: int, x: float, y: float, z: float) -> float:
    farthest = 0.0
    for i in range(size):
        leaf, j = divmod(np.uint64(candidates[2, i]), np.uint64(LEAF))
        square = (leaves[leaf, 0, j] - x) ** 2 + (leaves[leaf, 1, j] - y) ** 2 + (leaves[leaf, 2, j] - z) ** 2
        farthest = max(farthest, square)
    return farthest * (1 + 1e-14)


@inlined
def _collect(
    tree: CapTree,
    x: float,
    y: float,
    z: float,
    count: int,
    bound: float,
    candidates: Floats,
    spare: Floats,
    stack: Ints,
) -> int:
    """Walk the tree, nearer child first, and leave the best candidates within `bound` in order."""
    leaves, order, caps, spans, _ = tree
    size, depth, chord = 0, 1, np.sqrt(bound)
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        if _to_centre(caps, node, x, y, z) > (chord + 2 * caps[node, 3]) ** 2:
            continue
        leaf, leaf_count = spans[node, 0], spans[node, 1] - spans[node, 0]
        if leaf_count > 1:
            left, right = node + 1, node + 2 * (leaf_count // 2)
            left_first = _to_centre(caps, left, x, y, z) < _to_centre(caps, right, x, y, z)
            stack[depth], stack[depth + 1] = (right, left) if left_first else (left, right)
            depth += 2
            continue
        within = 0
        for start in range(0, LEAF, lanes.WIDTH):
            squares = squared_chords(x, y, z, leaves, leaf, start)
            lanes.store(spare, start, squares)
            within |= lanes.bits(squares <= bound) << start
        while within:
            j = lanes.lowest_bit(within)
            within &= within - 1
            place = leaf * LEAF + j
            candidates[0, size], candidates[1, size], candidates[2, size] = spare[0, j], order[place], place
            size += 1
        if size >= 2 * count:
            size = _keep_best(candidates, spare, size, count)
            bound = candidates[0, size - 1]
            chord = np.sqrt(bound)
    return _keep_best(candidates, spare, size, count)


@inlined
def _to_centre(caps: Floats, node: int, x: float, y: float, z: float) -> float:
    return (caps[node, 0] - x) ** 2 + (caps[node, 1] - y) ** 2 + (caps[node, 2] - z) ** 2


@inlined
def _keep_best(candidates: Floats, spare: Floats, size: int, count: int) -> int:
    if size > _MOST_RANKED:
        _shell_sort(candidates, size)
    else:
        _rank_sort(candidates, spare, size, count)
    return min(size, count)


@inlined
def _shell_sort(candidates: Floats, size: int) -> None:
    """In place, since an allocation here would slow the search for few neighbours too."""
    gap = size
    while gap > 1:
        gap = max(1, gap * 4 // 11) | 1
        for i in range(gap, size):
            square, row, place = candidates[0, i], candidates[1, i], candidates[2, i]
            j = i
            while j >= gap and (candidates[0, j - gap], candidates[1, j - gap]) > (square, row):
                for part in range(3):
                    candidates[part, j] = candidates[part, j - gap]
                j -= gap
            candidates[0, j], candidates[1, j], candidates[2, j] = square, row, place


@inlined
def _rank_sort(candidates: Floats, spare: Floats, size: int, count: int) -> None:
    """Sort by counting each candidate's rank: quadratic, but vectorised and free of branches."""
    lanes.store(candidates, size, lanes.spread(np.inf))
    stride = candidates.shape[1]
    for i in range(size):
        square, row = candidates[0, i], candidates[1, i]
        ahead = lanes.no_tally()
        for start in range(0, size, lanes.WIDTH):
            others = lanes.load(candidates, start)
            ahead += (others < square) | ((others <= square) & (lanes.load(candidates, stride + start) < row))
        rank = int(lanes.total(ahead))
        spare[0, rank], spare[1, rank], spare[2, rank] = square, row, candidates[2, i]
    for part in range(3):
        for i in range(min(size, count)):
            candidates[part, i] = spare[part, i]
