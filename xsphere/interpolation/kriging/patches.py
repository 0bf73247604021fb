"""The variance of simple kriging with all stations, from a few hundred that stand for them.

A variance depends on where the stations are, and hardly on the fine arrangement of those far away. So all
targets in a cell of the quadtree share one dense system, a *patch*: the stations near the cell, and the
others merged into groups that grow with their distance. Groups are split for as long as that would lower the
variance in the cell. Within an even network, each target's nearest stations often do as well, for less.
"""

from typing import NamedTuple

import numpy as np

from xsphere.conditioning.systems import batches, solve_systems
from xsphere.core.arrays import Bools, Floats, Ints
from xsphere.core.compiled import cholesky_in_place, inlined, kernel, solve_in_place
from xsphere.interpolation.kriging.system import mean_within
from xsphere.models.covariances import Covariances, factored
from xsphere.spherical.neighbors import nearest_points
from xsphere.spherical.quadtree import Quadtree, even_offsets, grouped
from xsphere.spherical.tree import build_tree

# The share of a variance that splitting all groups may still promise.
_SETTLED = 0.015
# Below this promise, one more split brings a patch near enough to be left unchecked.
_NEARLY_SETTLED = 3 * _SETTLED
_LARGEST_PATCH = 2500
# Where in a cell the variance is watched.
_PROBES = even_offsets(2)
# How far beyond a cell its patch serves the points of a block, in the cell's radius.
_MARGIN = 0.2
_POINTS_AT_ONCE = 1024
# Within an even network, so many nearest stations serve if they give the patch's variance to within this.
_NEAREST, _SCREENED = 28, 1.03
_TRIED_CELLS, _FEWEST_IF_EVEN = 6, 16
# Ratios of distance: of the first of those stations to the last, and of the last from place to place.
_HOLE, _CLUSTER = 0.55, 1.9

# The largest radius of a group that is seen whole, over its distance.
_OPENING = 0.7
_STRATUM_BITS = 4


class _Patch(NamedTuple):
    nodes: Ints
    among: Floats  # the groups' covariances, without noise
    factor: Floats


class Patches:
    """`points` are in the order of the `tree`."""

    def __init__(self, tree: Quadtree, points: Floats, covariances: Covariances, noise: Floats) -> None:
        self.tree, self.covariances = tree, covariances
        self.centres, self.radii = tree.caps()
        strata = strata_of(points, covariances)
        self.groups = Groups.of(tree.keys, strata, points, noise)
        lowest, highest = np.quantile(points[:, 3:], [0.01, 0.99], axis=0)
        self.covariates = np.array([lowest, points[:, 3:].mean(axis=0), highest])[: 1 + 2 * strata.any()]
        self.echoes = _echoes(points[0], covariances)
        self.vectors = np.ascontiguousarray(points[:, :3])
        self.points, self.noise, self.stations = points, noise, build_tree(self.vectors)
        self.screening: dict[tuple[int, float], bool] = {}
        self.settled: dict[tuple[int, float], Ints] = {}

    def variances(self, targets: Floats, added: float) -> Floats:
        """Of the field without its nugget, at points or averaged over (targets, points, columns) blocks.

        They are accurate in proportion to their sum with what will be `added` to them.
        """
        blocks = targets if targets.ndim == 3 else targets[:, None]
        variances, leaves = np.empty(len(blocks)), self.tree.locate(blocks.mean(axis=1))[0]
        if targets.ndim == 2:
            apart = self._is_plain(leaves, added)
            variances[apart] = self._given_nearest(targets[apart])
        else:
            reach = np.linalg.norm(blocks[..., :3] - self.centres[leaves, None], axis=-1).max(axis=1)
            apart = reach > (1 + _MARGIN) * self.radii[leaves]
            for row in np.flatnonzero(apart):
                patch = self._refined(self._first_groups(blocks[row, :, :3], 0.0), blocks[row], added)
                variances[row] = self._variances(patch, blocks[row, None])[0]
        served = np.flatnonzero(~apart)
        for leaf, rows in grouped(leaves[served]):
            variances[served[rows]] = self._variances(self._of_cell(leaf, added), blocks[served[rows]])
        return variances

    def precisions(self) -> Floats:
        """The diagonal of the inverse of the stations' covariance matrix."""
        tree, precisions = self.tree, np.empty(len(self.points))
        for leaf in tree.leaves[tree.counts[tree.leaves] > 0].tolist():
            (nodes, _, factor), own = self._of_cell(leaf, 0.0), np.arange(*tree.runs[leaf])
            white = solve_in_place(factor, 1.0 * (self.groups.first_stations(nodes)[:, None] == own))
            precisions[own] = np.einsum("gs,gs->s", white, white)
        return precisions

    def _is_plain(self, cells: Ints, added: float) -> Bools:
        """Whether the nearest stations will do throughout each cell, as they do within an even network."""
        distinct, position = np.unique(cells, return_inverse=True)
        levels = [
            level for level in np.unique(self.tree.levels[distinct]).tolist() if self._screens(level, added)
        ]
        plain = np.isin(self.tree.levels[distinct], levels)
        plain[plain] = self._is_even(distinct[plain])
        return plain[position]

    def _screens(self, level: int, added: float) -> bool:
        """Whether the nearest stations give what a patch does, in a few of the even cells of one size."""
        if (level, added) not in self.screening:
            leaves, counts = self.tree.leaves, self.tree.counts
            cells = leaves[(self.tree.levels[leaves] == level) & (counts[leaves] >= _FEWEST_IF_EVEN)]
            cells = cells[np.argsort(counts[cells], kind="stable")][:: 1 + len(cells) // _TRIED_CELLS]
            tried = cells[self._is_even(cells)].tolist()
            self.screening[level, added] = len(tried) > 2 and all(self._agrees(cell, added) for cell in tried)
        return self.screening[level, added]

    def _agrees(self, cell: int, added: float) -> bool:
        probes = self._probes(cell, (even_offsets(3) + 0.2) / 1.4)
        in_patch = self._variances(self._of_cell(cell, added), probes[:, None])
        return bool((self._given_nearest(probes) + added <= _SCREENED * (in_patch + added)).all())

    def _is_even(self, cells: Ints) -> Bools:
        """Whether the stations in and around each cell have no hole and no cluster. Random ones pass."""
        even = self.tree.counts[cells] >= _FEWEST_IF_EVEN
        first, counts = self.tree.runs[cells[even], :1], self.tree.counts[cells[even], None]
        own = (first + counts * np.linspace(0, 1, 6, endpoint=False)).astype(np.int64)
        places = np.concatenate(
            [self.tree.vectors_in(cells[even], even_offsets(3)), self.vectors[own]], axis=1
        )
        chords = nearest_points(self.stations, places.reshape(-1, 3), _NEAREST)[1]
        nearest, farthest = (chords[:, rank].reshape(places.shape[:2]) for rank in (0, -1))
        has_hole = (nearest > _HOLE * farthest).any(axis=1)
        even[even] = ~has_hole & (farthest.max(axis=1) < _CLUSTER * farthest.min(axis=1))
        return even

    def _given_nearest(self, targets: Floats) -> Floats:
        variances = np.empty(len(targets))
        for batch in batches(len(targets), _NEAREST):
            rows = nearest_points(self.stations, targets[batch, :3], _NEAREST)[0]
            points = np.concatenate([self.points.take(rows, axis=0), targets[batch, None]], axis=1)
            packed, unconstrained = self.covariances.among(points), np.empty((*points.shape[:2], 0))
            variances[batch] = solve_systems(packed, rows, self.noise[rows], unconstrained)[1]
        return np.maximum(variances, 0)

    def _probes(self, cell: int, offsets: Floats) -> Floats:
        places = self.tree.vectors_in(np.array([cell]), offsets)[0]
        return np.hstack(
            [np.tile(places, (len(self.covariates), 1)), np.repeat(self.covariates, len(places), axis=0)]
        )

    def _of_cell(self, cell: int, added: float) -> _Patch:
        if (nodes := self.settled.get((cell, added))) is not None:
            return self._patch(nodes)
        probes = self._probes(cell, _PROBES)
        patch = self._refined(self._first_groups(self.centres[cell, None], self.radii[cell]), probes, added)
        self.settled[cell, added] = patch.nodes.astype(np.int32)
        return patch

    def _first_groups(self, foci: Floats, reach: float) -> Ints:
        return self.groups.seen_from(np.vstack([foci, -foci] if self.echoes else [foci]), reach)

    def _refined(self, nodes: Ints, probes: Floats, added: float) -> _Patch:
        while True:
            patch, (owners, pieces) = self._patch(nodes), self.groups.quarters(nodes)
            if not len(pieces) or len(nodes) > _LARGEST_PATCH:
                return patch
            gains = self._gains(patch, owners, pieces, probes, added)
            if (promised := gains.sum(axis=0).max()) <= _SETTLED:
                return patch
            # The least useful stay whole, as long as together they promise little.
            by_group = np.zeros((len(nodes), gains.shape[1]))
            np.add.at(by_group, owners, gains)
            order = np.argsort(by_group.max(axis=1), kind="stable")
            whole = np.empty(len(nodes), bool)
            whole[order] = np.cumsum(by_group[order], axis=0).max(axis=1) <= _SETTLED / 3
            nodes = np.sort(np.append(nodes[whole], pieces[~whole[owners]]))
            if promised <= _NEARLY_SETTLED:
                return self._patch(nodes)

    def _gains(self, patch: _Patch, owners: Ints, pieces: Ints, probes: Floats, added: float) -> Floats:
        """(pieces, probes and then their mean): the share of the variance that would go, if the difference
        between a piece and its group were known too."""
        groups, covariances, count = self.groups, self.covariances, len(pieces)
        wholes, own = groups.points[patch.nodes], groups.points[pieces]
        others = np.vstack([own, probes])
        to_wholes, to_probes = covariances.between(wholes, others), covariances.between(probes, others)
        rounding = 1e-14 * max(patch.among.diagonal().max(), to_probes.max())
        unknown = (
            covariances.variances(own) + patch.among[owners, owners] - 2 * to_wholes[owners, np.arange(count)]
        )
        shared = to_probes[:, :count].T - to_wholes[owners, count:]
        to_wholes[:, :count] -= patch.among.take(owners, axis=1)
        white = solve_in_place(patch.factor, to_wholes)
        of_pieces, of_probes = white[:, :count], white[:, count:]
        unknown = np.maximum(unknown - np.einsum("gp,gp->p", of_pieces, of_pieces), rounding)
        unknown += np.abs(groups.noise[pieces] - groups.noise[patch.nodes[owners]])
        explained = white.T @ of_probes
        shared, errors = shared - explained[:count], to_probes[:, count:] - explained[count:]
        shared = np.column_stack([shared, shared.mean(axis=1)])
        variances = np.maximum(np.append(errors.diagonal(), errors.mean()), 10 * rounding) + added
        return shared**2 / unknown[:, None] / variances

    def _variances(self, patch: _Patch, blocks: Floats) -> Floats:
        points, size = self.groups.points[patch.nodes], blocks.shape[1]
        variances, step = np.empty(len(blocks)), max(1, _POINTS_AT_ONCE // size)
        for start in range(0, len(blocks), step):
            part = blocks[start : start + step]
            to_targets = self.covariances.between(points, part.reshape(-1, part.shape[-1]))
            if size == 1:
                own = self.covariances.variances(part[:, 0])
            else:
                own = mean_within(self.covariances.among(part), size)
                to_targets = to_targets.reshape(len(points), -1, size).mean(axis=2)
            white = solve_in_place(patch.factor, to_targets)
            variances[start : start + step] = own - np.einsum("gt,gt->t", white, white)
        return np.maximum(variances, 0)

    def _patch(self, nodes: Ints) -> _Patch:
        points = self.groups.points[nodes]
        among = self.covariances.between(points, points)
        for jitter in (0.0, 1e-14, 1e-12, 1e-10, 1e-6):  # groups may lie closer than any two stations do
            matrix = among.copy()
            diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
            diagonal += self.groups.noise[nodes] + jitter * diagonal.max()
            if cholesky_in_place(matrix):
                break
        return _Patch(nodes, among, matrix)


def _echoes(point: Floats, covariances: Covariances) -> bool:
    """Whether the field's fine detail shows again at the antipode, as it does in a linear model."""
    pair = np.array([point, point])
    pair[1, :3] += 1e-3 * np.linalg.svd(point[None, :3])[2][1]
    pair[1, :3] /= np.linalg.norm(pair[1, :3])
    opposite = np.hstack([-pair[:, :3], pair[:, 3:]])
    here, there = (np.ptp(covariances.between(pair[:1], other)) for other in (pair, opposite))
    return bool(there > 0.3 * here)


class Groups(NamedTuple):
    """A binary tree in preorder: a node of k stations spans 2k - 1 nodes. Each is a run of `order`."""

    points: Floats
    radii: Floats
    noise: Floats
    runs: Ints
    order: Ints

    @classmethod
    def of(cls, keys: Ints, strata: Ints, points: Floats, noise: Floats) -> "Groups":
        """From stations in the order of their Morton `keys`. Those of different `strata` stay apart."""
        order = np.argsort(strata, kind="stable")
        keys = (strata << (63 - _STRATUM_BITS)) | (keys >> (_STRATUM_BITS - 2))
        centres, radii, merged, runs = _merge(keys[order], points[order], noise[order])
        radii[strata[order[runs[:, 0]]] != strata[order[runs[:, 1] - 1]]] = np.inf
        return cls(centres, radii, merged, runs, order)

    def first_stations(self, nodes: Ints) -> Ints:
        return self.order[self.runs[nodes, 0]]

    def seen_from(self, foci: Floats, reach: float) -> Ints:
        """The largest groups that are small for their distance from all places within `reach` of the
        `foci`."""
        return _select(self, foci, reach)

    def quarters(self, nodes: Ints) -> tuple[Ints, Ints]:
        """Up to four pieces of each group of several stations, after the position of their group in
        `nodes`."""
        return _quarters(self, nodes)


def strata_of(points: Floats, covariances: Covariances) -> Ints:
    """Stations merge only with those of like covariates, whose differences tell of a varying coefficient."""
    strata, scaled = np.zeros(len(points), np.int64), [t for t in factored(covariances) if t.scalings]
    for term in (2 * scaled)[:_STRATUM_BITS]:
        factors = term.factors(points)
        means = np.bincount(strata, factors) / np.maximum(np.bincount(strata), 1)
        strata = 2 * strata + (factors > means[strata])
    return strata


@kernel
def _merge(keys: Ints, points: Floats, noise: Floats) -> tuple[Floats, Floats, Floats, Ints]:
    """The first fields of `Groups`. Each run of stations is halved where its keys first differ."""
    size, width = 2 * len(keys) - 1, points.shape[1]
    centres, radii, merged = np.zeros((size, width)), np.zeros(size), np.empty(size)
    runs = np.empty((size, 2), np.int64)
    runs[0, 0], runs[0, 1] = 0, len(keys)
    for node in range(size):
        first, end = runs[node, 0], runs[node, 1]
        precision = 0.0
        for i in range(first, end):
            precision += 1 / noise[i]
            for column in range(width):
                centres[node, column] += points[i, column] / (end - first)
        merged[node] = 1 / precision
        if end - first == 1:
            continue
        length = np.sqrt(centres[node, 0] ** 2 + centres[node, 1] ** 2 + centres[node, 2] ** 2)
        for axis in range(3):
            centres[node, axis] = centres[node, axis] / length if length > 1e-9 else points[first, axis]
        middle, square = first, 0.0
        for i in range(first, end):
            square = max(square, _squared_chord(points, i, centres, node))
            middle += (keys[i] ^ keys[first]) < (keys[i] ^ keys[end - 1])
        radii[node], middle = np.sqrt(square), middle if middle > first else (first + end) // 2
        right = node + 2 * (middle - first)
        runs[node + 1, 0], runs[node + 1, 1], runs[right, 0], runs[right, 1] = first, middle, middle, end
    return centres, radii, merged, runs


@kernel
def _select(groups: Groups, foci: Floats, reach: float) -> Ints:
    points, radii, runs = groups.points, groups.radii, groups.runs
    chosen, node = [], 0
    while node < len(radii):
        square = np.inf
        for focus in range(len(foci)):
            square = min(square, _squared_chord(foci, focus, points, node))
        count = runs[node, 1] - runs[node, 0]
        if count == 1 or radii[node] < _OPENING * (np.sqrt(square) - reach - radii[node]):
            chosen.append(node)
            node += 2 * count - 1
        else:
            node += 1
    return np.array(chosen)


@kernel
def _quarters(groups: Groups, nodes: Ints) -> tuple[Ints, Ints]:
    radii, runs = groups.radii, groups.runs
    owners, pieces, size = np.empty(4 * len(nodes), np.int64), np.empty(4 * len(nodes), np.int64), 0
    for owner, node in enumerate(nodes):
        first = size
        if radii[node] > 0:
            owners[size], pieces[size], size = owner, node, size + 1
        while first < size < first + 4:
            widest = first
            for i in range(first, size):
                widest = i if radii[pieces[i]] > radii[pieces[widest]] else widest
            if radii[pieces[widest]] == 0:
                break
            left = pieces[widest] = pieces[widest] + 1
            owners[size], pieces[size], size = owner, left + 2 * (runs[left, 1] - runs[left, 0]) - 1, size + 1
    return owners[:size], pieces[:size]


@inlined
def _squared_chord(a: Floats, i: int, b: Floats, j: int) -> float:
    return (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2
