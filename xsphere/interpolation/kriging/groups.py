"""Stations merged into groups of every size. A group is one station with the precision of all its members."""

from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel
from xsphere.models.covariances import Covariances
from xsphere.models.varying import factored

# The largest radius of a group that is seen whole, over its distance.
_OPENING = 0.7
_STRATUM_BITS = 4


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
