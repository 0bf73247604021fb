"""Sharing a tree's leaves out among tasks.

The shares depend on the number of points alone, so sums are the same on any scheduler.
"""

from typing import NamedTuple

import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, Ints
from xsphere.geometry.tree import CapTree, build_tree, in_leaf_order
from xsphere.pairs.slots import Slots
from xsphere.pairs.sums import sum_pairs

# Neighbouring leaves have the same partners, which stay in cache if one task takes a few in a row.
_LEAVES_IN_A_ROW = 4


class Share(NamedTuple):
    number: int
    of: int


WHOLE = Share(0, 1)


def shares(point_count: int) -> parallel.Tasks:
    count = 1 if point_count < 1000 else 2 * int(np.clip(point_count // 4000, 1, 128))
    return parallel.each([Share(number, count) for number in range(count)])


def leaves_of(tree: CapTree, share: Share) -> Ints:
    # Dealt round like cards, since early leaves have the most partners.
    return np.flatnonzero(np.arange(len(tree.leaves)) // _LEAVES_IN_A_ROW % share.of == share.number)


def pair_sums(points: Floats, values: parallel.Tasks, slots: Slots) -> parallel.Tasks:
    """For each block of (rows, points) `values`, the sums that `sum_pairs` describes."""
    prepared = parallel.run(_tree_with_values, parallel.share(points), values)
    parts = parallel.run(_sum_share, prepared[..., None], parallel.share(slots), shares(len(points)))
    return parallel.combine(sum, parts)


def _tree_with_values(points: Floats, rows: Floats) -> tuple[CapTree, Floats]:
    used = np.flatnonzero(~np.isnan(rows).all(axis=0))
    used = used if len(used) else np.zeros(1, np.int64)  # a tree needs one point
    tree = build_tree(points[used])
    return tree, in_leaf_order(tree, rows[:, used])


def _sum_share(prepared: tuple[CapTree, Floats], slots: Slots, share: Share) -> Floats:
    tree, values = prepared
    return sum_pairs(tree, leaves_of(tree, share), values, slots)
