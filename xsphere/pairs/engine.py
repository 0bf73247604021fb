"""Sharing a tree's leaves out among tasks.

The shares depend on the number of points alone, so sums are the same on any scheduler.
"""

import dask.array as da
import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, Ints
from xsphere.geometry.tree import CapTree, build_tree, in_leaf_order
from xsphere.pairs.counts import count_pairs
from xsphere.pairs.slots import Slots
from xsphere.pairs.sums import sum_pairs

# Neighbouring leaves have the same partners, which stay in cache if one task takes a few in a row.
_LEAVES_IN_A_ROW = 4


def pair_counts(points: Floats, slots: Slots) -> da.Array:
    """The number of unordered pairs in each wanted slot."""
    tree = parallel.run(build_tree, parallel.share(points))
    parts = parallel.run(_count_share, tree, parallel.share(slots), _shares(len(points)))
    return parallel.assemble(parallel.combine(sum, parts), [slots.beyond - slots.first], np.int64)


def pair_sums(points: Floats, values: parallel.Tasks, slots: Slots) -> parallel.Tasks:
    """For each block of (rows, points) `values`, the sums that `sum_pairs` describes."""
    prepared = parallel.run(_tree_with_values, parallel.share(points), values)
    parts = parallel.run(_sum_share, prepared[..., None], parallel.share(slots), _shares(len(points)))
    return parallel.combine(sum, parts)


def _shares(point_count: int) -> parallel.Tasks:
    count = 1 if point_count < 1000 else 2 * int(np.clip(point_count // 4000, 1, 128))
    return parallel.each([(share, count) for share in range(count)])


def _leaves_of(tree: CapTree, share: tuple[int, int]) -> Ints:
    # Dealt round like cards, since early leaves have the most partners.
    number, count = share
    return np.flatnonzero(np.arange(len(tree.leaves)) // _LEAVES_IN_A_ROW % count == number)


def _count_share(tree: CapTree, slots: Slots, share: tuple[int, int]) -> Ints:
    return count_pairs(tree, _leaves_of(tree, share), tree, True, slots)


def _tree_with_values(points: Floats, rows: Floats) -> tuple[CapTree, Floats]:
    used = np.flatnonzero(~np.isnan(rows).all(axis=0))
    used = used if len(used) else np.zeros(1, np.int64)  # a tree needs one point
    tree = build_tree(points[used])
    return tree, in_leaf_order(tree, rows[:, used])


def _sum_share(prepared: tuple[CapTree, Floats], slots: Slots, share: tuple[int, int]) -> Floats:
    tree, values = prepared
    return sum_pairs(tree, _leaves_of(tree, share), values, slots)
