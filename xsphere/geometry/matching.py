"""Searches between two sets of unit vectors on all cores. Rows of NaN take no part.

Where `among` is None, points are matched with the other points of their own set.
"""

from typing import NamedTuple

import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, Ints
from xsphere.checks import require_memory
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import CapTree, build_tree
from xsphere.geometry.vectors import angle_between, angle_of
from xsphere.geometry.within import count_within, points_within

_TARGETS_PER_BLOCK = 2**14
_POINTS_PER_SCOUT = 1000


class _Indexed(NamedTuple):
    points: Floats
    rows: Ints  # the points that have a location, in the numbering of the tree
    tree: CapTree


def nearest_matches(points: Floats, among: Floats | None, count: int, reach: float) -> tuple[Ints, Floats]:
    """Rows of `among` and angles, both (points, count), padded with -1 and NaN."""
    require_memory(
        64 * len(points) * count, f"Finding {count:,} neighbours of {len(points):,} points", "Lower k."
    )
    rows, angles = np.full((len(points), count), -1), np.full((len(points), count), np.nan)
    if prepared := _prepare(points, among):
        index, blocks = prepared
        targets = parallel.each([(block, points[block]) for block in blocks])
        count = min(count, len(index.rows))
        tasks = parallel.run(_nearest_block, parallel.share(index), targets, count, reach, among is None)
        for block, found in zip(blocks, parallel.compute(tasks), strict=True):
            rows[block, :count], angles[block, :count] = found
    return rows, angles


def pairs_within(points: Floats, among: Floats | None, reach: float) -> tuple[Ints, Ints, Floats]:
    """The row in `points`, the row in `among` and the angle of each pair, sorted by rows."""
    prepared = _prepare(points, among)
    if prepared is None:
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    index, blocks = prepared
    # Counting every pair of a hopeless request takes minutes, so a few points speak for the rest first.
    scouts = points[np.concatenate(blocks)[_POINTS_PER_SCOUT - 1 :: _POINTS_PER_SCOUT]]
    _require_room(int(_count_block(index, scouts, reach).sum()) * _POINTS_PER_SCOUT // 2)
    shared, targets = parallel.share(index), parallel.each([points[block] for block in blocks])
    block_counts = parallel.compute(parallel.run(_count_block, shared, targets, reach))
    counts = np.zeros(len(points), np.int64)
    counts[np.concatenate(blocks)] = np.concatenate(block_counts)
    total = int(counts.sum())
    _require_room(total)

    tasks = parallel.run(_within_block, shared, targets, parallel.each(block_counts), reach)
    rows, angles, ends = np.empty(total, np.int64), np.empty(total), np.cumsum(counts)
    for block, sizes, found in zip(blocks, block_counts, parallel.compute(tasks), strict=True):
        places = np.repeat(ends[block] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        rows[places], angles[places] = found
    owners = np.repeat(np.arange(len(points)), counts)
    kept = owners != rows if among is None else slice(None)
    return owners[kept], rows[kept], angles[kept]


def _require_room(pairs: int) -> None:
    require_memory(100 * pairs, f"Listing {pairs:,} pairs or more", "Shorten the radius, or use nearest.")


def _prepare(points: Floats, among: Floats | None) -> tuple[_Indexed, list[Ints]] | None:
    """The tree to search, and the rows of `points` in compact blocks; None if either set is empty."""
    sets = [points] if among is None else [points, among]
    if any(np.isnan(vectors[:, 0]).all() for vectors in sets):
        return None
    indexed = parallel.compute(parallel.run(_index, parallel.each(sets)))
    order = indexed[0].rows[indexed[0].tree.order]
    return indexed[-1], np.array_split(order, -(-len(order) // _TARGETS_PER_BLOCK))


def _index(points: Floats) -> _Indexed:
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    return _Indexed(points, rows, build_tree(points if len(rows) == len(points) else points[rows]))


def _nearest_block(
    index: _Indexed, block: tuple[Ints, Floats], count: int, reach: float, skip_own: bool
) -> tuple[Ints, Floats]:
    own, targets = block
    found, chords = nearest_points(index.tree, targets, count + skip_own, reach)
    rows = np.where(found < 0, -1, index.rows[found])
    if skip_own:
        # Among repeated points, a point's own row need not come first, or at all.
        dropped = rows == own[:, None]
        dropped[:, -1] |= ~dropped.any(axis=1)
        rows, chords = rows[~dropped].reshape(-1, count), chords[~dropped].reshape(-1, count)
    angles = np.where(rows < 0, np.nan, angle_of(chords))
    far = np.nonzero(angles > 3)  # a chord says little near the antipode
    angles[far] = angle_between(targets[far[0]], index.points[rows[far]])
    return rows, angles


def _count_block(index: _Indexed, targets: Floats, reach: float) -> Ints:
    return count_within(index.tree, targets, reach)


def _within_block(index: _Indexed, targets: Floats, counts: Ints, reach: float) -> tuple[Ints, Floats]:
    rows = index.rows[points_within(index.tree, targets, reach, counts)]
    return rows, angle_between(np.repeat(targets, counts, axis=0), index.points.take(rows, axis=0))
