"""Sharing the work on pairs out among tasks.

The parts depend on the points alone, so sums are the same on any scheduler.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from xsphere.core import parallel
from xsphere.core.arrays import Floats, Ints
from xsphere.core.lanes import WIDTH
from xsphere.pairs.bins import Bins
from xsphere.pairs.fft import GRID_FORMS, Spectra, spectra_of, sum_rows
from xsphere.pairs.sums import Survey, sum_pairs, sum_stacks
from xsphere.pairs.terms import ALL_DIRECTIONS, TERM, Term
from xsphere.spherical.axes import RowGrid
from xsphere.spherical.tree import CapTree, build_tree, in_leaf_order
from xsphere.spherical.vectors import unit_vectors

# Neighbouring leaves have the same partners, which stay in cache if one task takes a few in a row.
_LEAVES_IN_A_ROW = 4
_FEWEST_ROWS_TO_STACK = 4
# A few seconds of work: Ctrl-C has to wait for the tasks that have started.
_PAIRS_PER_PART, _MOST_SHARES = 2e9, 2**15
_PROBES = 1024

# Rows of a block, and the weights of the points in them.
Weighting = tuple[Ints, Floats]


class Part(NamedTuple):
    number: int
    of: int


WHOLE = Part(0, 1)


class Request(NamedTuple):
    """The sums wanted over the pairs of a grid or of unit vectors, whose `weights` multiply in a pair."""

    layout: RowGrid | Floats
    terms: Sequence[Term]
    bins: Bins
    weights: Floats | None = None
    cones: Floats = ALL_DIRECTIONS


class _Sorted(NamedTuple):
    """The tree of the points that have values, and the channels in its order."""

    survey: Survey
    channels: Floats
    rows: int


def parts_of_work(point_count: int, pairs: float = 0) -> parallel.Tasks:
    count = 1 if point_count < 1000 else 2 * int(np.clip(point_count // 4000, 1, 32))
    count = max(count, min(int(pairs / _PAIRS_PER_PART), _MOST_SHARES))
    return parallel.each([Part(number, count) for number in range(count)])


def pairs_in_reach(points: Floats, others: Floats | None, bins: Bins) -> float:
    """Roughly how many pairs are visited, among `points` or between them and `others`."""
    count = len(points) ** 2 / 2 if others is None else len(points) * len(others)
    if count < 100 * _PAIRS_PER_PART:
        return count
    rng, sets = np.random.default_rng(0), (points, points if others is None else others)
    squares = cdist(*(rng.choice(each, _PROBES) for each in sets), "sqeuclidean")
    return count * float(np.mean(squares <= bins.thresholds[bins.beyond - 1]))


def leaves_of(tree: CapTree, part: Part) -> Ints:
    # Dealt round like cards, since early leaves have the most partners.
    firsts = np.arange(part.number * _LEAVES_IN_A_ROW, len(tree.leaves), part.of * _LEAVES_IN_A_ROW)
    leaves = (firsts[:, None] + np.arange(_LEAVES_IN_A_ROW)).ravel()
    return leaves[leaves < len(tree.leaves)]


def pair_sums(
    request: Request, values: parallel.Tasks, weightings: parallel.Tasks | None = None
) -> parallel.Tasks:
    """For each block of (rows, channels, points) `values`, sums of shape (rows, directions, bins, 2 +
    terms).

    A pair counts if both its points have every channel. The last axis is as `terms.PAIRS` describes.
    Where the weights of scattered points differ from row to row, each block has a list in `weightings`.
    """
    layout, shared = request.layout, parallel.share(request)
    if isinstance(layout, RowGrid) and all(term.form in GRID_FORMS for term in request.terms):
        spectra = parallel.run(_grid_spectra, shared, values)[..., None]
        return parallel.total(
            parallel.run(_grid_part, shared, spectra, parts_of_work(layout.used.size // 16))
        )

    if isinstance(layout, RowGrid):
        parts = parts_of_work(layout.used.size, layout.used.size**2 / 2 * request.bins.thresholds[-2] / 4)
    else:
        parts = parts_of_work(len(layout), pairs_in_reach(layout, None, request.bins))
    groups = parallel.run(_sorted_groups, shared, values, weightings)[..., None]
    return parallel.total(parallel.run(_tree_part, shared, groups, parts))


def _grid_spectra(request: Request, values: Floats) -> tuple[RowGrid, Spectra]:
    assert isinstance(request.layout, RowGrid)
    return request.layout, spectra_of(request.layout, request.weights, request.terms, values)


def _grid_part(request: Request, prepared: tuple[RowGrid, Spectra], part: Part) -> Floats:
    grid, spectra = prepared
    return sum_rows(
        grid, spectra, np.arange(part.number, len(grid.lat), part.of), request.bins, request.cones
    )


def _sorted_groups(
    request: Request, values: Floats, weightings: list[Weighting] | None
) -> list[tuple[Ints, _Sorted]]:
    if not weightings:
        return [(np.arange(len(values)), _sorted_values(request, values))]
    return [(rows, _sorted_values(request._replace(weights=own), values[rows])) for rows, own in weightings]


def _sorted_values(request: Request, values: Floats) -> _Sorted:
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
    return _Sorted(Survey(tree, weights, request.bins, request.cones), channels, len(values))


def _tree_part(request: Request, groups: list[tuple[Ints, _Sorted]], part: Part) -> Floats:
    sums = np.concatenate([_sums_of_group(request, group, part) for _, group in groups])
    return sums[np.argsort(np.concatenate([rows for rows, _ in groups]))]


def _sums_of_group(request: Request, group: _Sorted, part: Part) -> Floats:
    survey, channels, rows = group
    leaves = leaves_of(survey.tree, part)
    found: list[Floats] = []
    for form, a, b in request.terms:
        if rows < _FEWEST_ROWS_TO_STACK:
            sums = sum_pairs(survey, leaves, int(form), channels[a], channels[b])
        else:
            stacks = np.moveaxis(sum_stacks(survey, leaves, int(form), channels[a], channels[b]), -1, 1)
            sums = stacks.reshape(-1, *stacks.shape[2:])[:rows]
        found.append(sums[..., TERM:] if found else sums)
    return np.concatenate(found, axis=-1)
