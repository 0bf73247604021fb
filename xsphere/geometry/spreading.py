"""The order in which each next point is the farthest from all before it, so that any first few are even."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import kernel
from xsphere.geometry.tree import LEAF, CapTree, build_tree


def maximin_order(points: Floats, count: int | None = None) -> Ints:
    """The first `count` rows in that order, or all. It starts from the point nearest their mean."""
    tree = build_tree(points)
    first = int(np.argmax(points[tree.order] @ points.sum(axis=0)))
    return tree.order[_farthest_first(tree, first, len(points) if count is None else min(count, len(points)))]


@kernel
def _farthest_first(tree: CapTree, first: int, count: int) -> Ints:
    """Each node keeps its widest gap, which both finds the next point and bounds whom that affects."""
    leaves, caps, spans = tree.leaves, tree.caps, tree.spans
    gaps = np.full(len(leaves) * LEAF, -1.0)  # squared chords to the nearest chosen point; -1 once chosen
    gaps[: len(tree.order)] = 5.0
    widest, holder = np.full(len(spans), 5.0), np.zeros(len(spans), np.int64)
    chosen, visited = np.empty(count, np.int64), np.empty(len(spans), np.int64)
    for step in range(count):
        place = chosen[step] = holder[0] if step else first
        own_leaf, j = divmod(place, LEAF)
        x, y, z = leaves[own_leaf, 0, j], leaves[own_leaf, 1, j], leaves[own_leaf, 2, j]
        gaps[place] = -1.0
        node = branches = 0
        while node < len(spans):
            leaf, end = spans[node, 0], spans[node, 1]
            clear = np.sqrt((caps[node, 0] - x) ** 2 + (caps[node, 1] - y) ** 2 + (caps[node, 2] - z) ** 2)
            clear = max(0.0, clear - 2 * caps[node, 3])
            if clear * clear >= widest[node] and not leaf <= own_leaf < end:
                node += 2 * (end - leaf) - 1
                continue
            if end - leaf > 1:
                visited[branches] = node
                branches += 1
            else:
                widest[node] = -2.0
                for j in range(LEAF):
                    square = (
                        (leaves[leaf, 0, j] - x) ** 2
                        + (leaves[leaf, 1, j] - y) ** 2
                        + (leaves[leaf, 2, j] - z) ** 2
                    )
                    gap = gaps[leaf * LEAF + j] = (
                        square if square < gaps[leaf * LEAF + j] else gaps[leaf * LEAF + j]
                    )
                    if gap > widest[node]:
                        widest[node], holder[node] = gap, leaf * LEAF + j
            node += 1
        for branch in range(branches - 1, -1, -1):
            node = visited[branch]
            left, right = node + 1, node + 2 * ((spans[node, 1] - spans[node, 0]) // 2)
            child = left if widest[left] >= widest[right] else right
            widest[node], holder[node] = widest[child], holder[child]
    return chosen
