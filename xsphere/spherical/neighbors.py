"""Searches in a tree: the nearest points, those within an angle, and the order that spreads points out.

A target's neighbours are no farther than those of the target before it, which bounds its search from the
start. On grids, and on points in `compact_order`, that is faster than SciPy's k-d tree.

The points of a tree within an angle of each of many targets. Counting is a pass of its own, so that a caller
can refuse a result that would not fit.
"""

from typing import Any

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined, kernel
from xsphere.spherical.tree import LEAF, CapTree, build_tree, squared_chords
from xsphere.spherical.vectors import CHORD_SLACK, chord_of

# Beyond this many candidates, counting ranks is slower than sorting.
_MOST_RANKED = 512


def nearest_points(tree: CapTree, targets: Floats, count: int, reach: float = np.pi) -> tuple[Ints, Floats]:
    """Input rows of, and chords to, the `count` nearest points within the angle `reach`.

    Both are (targets, count), nearest first, padded with -1 and infinity. Ties go to the earlier row.
    """
    limit = float(chord_of(reach) + CHORD_SLACK) ** 2
    rows, squares = np.full((len(targets), count), -1), np.full((len(targets), count), np.inf)
    # Candidates, as rows of squared chord, input row and place in the tree; and a second copy to sort into.
    candidates, spare = np.empty((2, 3, 2 * count + LEAF + 2 * lanes.WIDTH))
    _search(
        tree, np.ascontiguousarray(targets), limit, candidates, spare, np.empty(128, np.int64), rows, squares
    )
    return rows, np.sqrt(squares, out=squares)


@in_place
def _search(
    tree: CapTree,
    targets: Floats,
    limit: float,
    candidates: Floats,
    spare: Floats,
    stack: Ints,
    rows: Ints,
    squares: Floats,
) -> None:
    count = rows.shape[1]
    size = 0
    for t in range(len(targets)):
        x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
        bound = limit
        if size == count:
            bound = min(limit, _farthest(tree.leaves, candidates, size, x, y, z))
        size = _collect(tree, x, y, z, count, bound, candidates, spare, stack)
        for i in range(size):
            squares[t, i], rows[t, i] = candidates[0, i], candidates[1, i]


@inlined
def _farthest(leaves: Floats, candidates: Floats, size: int, x: float, y: float, z: float) -> float:
    farthest = 0.0
    for i in range(size):
        place = np.int64(candidates[2, i])
        farthest = max(farthest, _to_point(leaves, place, x, y, z))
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
def _to_point(leaves: Floats, place: Any, x: float, y: float, z: float) -> float:
    leaf, j = np.uint64(place) // np.uint64(LEAF), np.uint64(place) % np.uint64(LEAF)
    return (leaves[leaf, 0, j] - x) ** 2 + (leaves[leaf, 1, j] - y) ** 2 + (leaves[leaf, 2, j] - z) ** 2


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
        rank = np.int64(lanes.total(ahead))
        spare[0, rank], spare[1, rank], spare[2, rank] = square, row, candidates[2, i]
    for part in range(3):
        for i in range(min(size, count)):
            candidates[part, i] = spare[part, i]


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
            gap = np.sqrt(_to_centre(caps, node, x, y, z))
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


def maximin_order(points: Floats, count: int | None = None) -> Ints:
    """The first `count` rows in that order, or all. It starts from the point nearest their mean."""
    tree = build_tree(points)
    first = int(np.argmax(points[tree.order] @ points.sum(axis=0)))
    # Squared chords to the nearest chosen point; -1 once chosen.
    gaps = np.full(len(tree.leaves) * LEAF, -1.0)
    gaps[: len(points)] = 5.0
    widest, (holder, visited) = np.full(len(tree.spans), 5.0), np.zeros((2, len(tree.spans)), np.int64)
    chosen = np.full(len(points) if count is None else min(count, len(points)), first)
    _farthest_first(tree, gaps, widest, holder, visited, chosen)
    return tree.order[chosen]


@in_place
def _farthest_first(
    tree: CapTree, gaps: Floats, widest: Floats, holder: Ints, visited: Ints, chosen: Ints
) -> None:
    """Each node keeps its widest gap, which both finds the next point and bounds whom that affects."""
    leaves, caps, spans = tree.leaves, tree.caps, tree.spans
    for step in range(len(chosen) - 1):
        place = chosen[step]
        own_leaf, j = divmod(place, LEAF)
        x, y, z = leaves[own_leaf, 0, j], leaves[own_leaf, 1, j], leaves[own_leaf, 2, j]
        gaps[place] = -1.0
        node = branches = 0
        while node < len(spans):
            leaf, end = spans[node, 0], spans[node, 1]
            clear = max(0.0, np.sqrt(_to_centre(caps, node, x, y, z)) - 2 * caps[node, 3])
            if clear * clear >= widest[node] and not leaf <= own_leaf < end:
                node += 2 * (end - leaf) - 1
                continue
            if end - leaf > 1:
                visited[branches] = node
                branches += 1
            else:
                widest[node] = -2.0
                for other in range(leaf * LEAF, end * LEAF):
                    square = _to_point(leaves, other, x, y, z)
                    gap = gaps[other] = square if square < gaps[other] else gaps[other]
                    if gap > widest[node]:
                        widest[node], holder[node] = gap, other
            node += 1
        for branch in range(branches - 1, -1, -1):
            node = visited[branch]
            left, right = node + 1, node + 2 * ((spans[node, 1] - spans[node, 0]) // 2)
            child = left if widest[left] >= widest[right] else right
            widest[node], holder[node] = widest[child], holder[child]
        chosen[step + 1] = holder[0]
