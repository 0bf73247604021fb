"""Sharing the work on pairs out among tasks.

The shares depend on the size of the data alone, so sums are the same on any scheduler.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, Ints
from xsphere.compiled.lanes import WIDTH
from xsphere.geometry.rows import RowGrid
from xsphere.geometry.tree import CapTree, build_tree, in_leaf_order
from xsphere.geometry.vectors import unit_vectors
from xsphere.pairs.rows import GRID_FORMS, Spectra, spectra_of, sum_rows
from xsphere.pairs.slots import Slots
from xsphere.pairs.sums import Survey, sum_pairs, sum_stacks
from xsphere.pairs.terms import ALL_DIRECTIONS, TERM, Term

# Neighbouring leaves have the same partners, which stay in cache if one task takes a few in a row.
_LEAVES_IN_A_ROW = 4
_FEWEST_ROWS_TO_STACK = 4


class Share(NamedTuple):
    number: int
    of: int


WHOLE = Share(0, 1)


class Request(NamedTuple):
    """The sums wanted over the pairs of a grid or of unit vectors, whose `weights` multiply in a pair."""

    layout: RowGrid | Floats
    terms: Sequence[Term]
    slots: Slots
    weights: Floats | None = None
    cones: Floats = ALL_DIRECTIONS


def shares(point_count: int) -> parallel.Tasks:
    count = 1 if point_count < 1000 else 2 * int(np.clip(point_count // 4000, 1, 128))
    return parallel.each([Share(number, count) for number in range(count)])


def leaves_of(tree: CapTree, share: Share) -> Ints:
    # Dealt round like cards, since early leaves have the most partners.
    return np.flatnonzero(np.arange(len(tree.leaves)) // _LEAVES_IN_A_ROW % share.of == share.number)


def pair_sums(request: Request, values: parallel.Tasks) -> parallel.Tasks:
    """For each block of (rows, channels, points) `values`, sums of shape (rows, directions, slots, 2 +
    terms).

    A pair counts if both its points have every channel. The last axis is as `terms.PAIRS` describes.
    """
    layout, shared = request.layout, parallel.share(request)
    if isinstance(layout, RowGrid) and all(term.form in GRID_FORMS for term in request.terms):
        prepare, sum_share, size = _grid_spectra, _grid_share, layout.used.size // 16
    else:
        prepare, sum_share = _sorted_values, _tree_share  # type: ignore[assignment]
        size = layout.used.size if isinstance(layout, RowGrid) else len(layout)
    prepared = parallel.run(prepare, shared, values)
    return parallel.combine(sum, parallel.run(sum_share, shared, prepared[..., None], shares(size)))


def _grid_spectra(request: Request, values: Floats) -> tuple[RowGrid, Spectra]:
    assert isinstance(request.layout, RowGrid)
    return request.layout, spectra_of(request.layout, request.weights, request.terms, values)


def _grid_share(request: Request, prepared: tuple[RowGrid, Spectra], share: Share) -> Floats:
    grid, spectra = prepared
    return sum_rows(
        grid, spectra, np.arange(share.number, len(grid.lat), share.of), request.slots, request.cones
    )


def _sorted_values(request: Request, values: Floats) -> tuple[Survey, Floats, int]:
    """The tree of the points that have values, the channels in its order, and the number of rows."""
    points, present = request.layout, np.asarray(~np.isnan(values).any(axis=1))
    if isinstance(points, RowGrid):
        present &= points.used.ravel()
        points = unit_vectors(points.step * np.arange(points.used.shape[1]), points.lat[:, None]).reshape(
            -1, 3
        )
    used = np.flatnonzero(present.any(axis=0))
    used = used if len(used) else np.zeros(1, np.int64)  # a tree needs one point
    tree = build_tree(points[used])
    weights = in_leaf_order(tree, np.ones(len(used)) if request.weights is None else request.weights[used])
    channels = in_leaf_order(tree, np.where(present[:, used], values[..., used].swapaxes(0, 1), np.nan))
    if len(values) >= _FEWEST_ROWS_TO_STACK:
        channels = np.pad(channels, [(0, 0), (0, -len(values) % WIDTH), (0, 0), (0, 0)])
        channels = np.ascontiguousarray(
            channels.reshape(len(channels), -1, WIDTH, weights.size).swapaxes(2, 3)
        )
    return Survey(tree, weights, request.slots, request.cones), channels, len(values)


def _tree_share(request: Request, prepared: tuple[Survey, Floats, int], share: Share) -> Floats:
    survey, channels, rows = prepared
    leaves = leaves_of(survey.tree, share)
    found: list[Floats] = []
    for form, a, b in request.terms:
        if rows < _FEWEST_ROWS_TO_STACK:
            sums = sum_pairs(survey, leaves, int(form), channels[a], channels[b])
        else:
            stacks = np.moveaxis(sum_stacks(survey, leaves, int(form), channels[a], channels[b]), -1, 1)
            sums = stacks.reshape(-1, *stacks.shape[2:])[:rows]
        found.append(sums[..., TERM:] if found else sums)
    return np.concatenate(found, axis=-1)
