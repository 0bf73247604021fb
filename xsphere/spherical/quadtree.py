"""A quadtree on the six faces of a cube, refined where points are dense.

Unlike a tree of the points alone it covers the whole sphere, so that every target has a cell of its own,
whichever other targets come with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import kernel
from xsphere.spherical.neighbors import count_within
from xsphere.spherical.tree import CapTree

# A key is a face, and then two bits for each level. The finest cells are 2 cm wide on the Earth.
_DEPTH = 29
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True)
class Quadtree:
    """Cells are listed from coarse to fine, and the points of each are a run of `order`."""

    axes: Floats  # of the cube, as rows
    order: Ints
    keys: Ints  # of the points, in that order
    levels: Ints
    faces: Ints
    corners: Ints  # (cells, 2), in widths of the cell
    runs: Ints  # (cells, 2): the first point, and the one past the last
    children: Ints  # the first of four, or -1 in a leaf
    leaves: Ints  # in the order of their keys
    leaf_keys: Ints

    @classmethod
    def over(cls, points: Floats, tree: CapTree, most_near: int, least_level: int = 0) -> "Quadtree":
        """A cell is split if over `most_near` of the unit vectors lie within one width of its centre,
        or if it is above the `least_level`. `tree` is over the same points."""
        # A cube on the points' own axes turns with them, and has a region in the middle of a face.
        axes = np.linalg.eigh(points.T @ points)[1].T
        keys = _keys_of(points @ axes.T)[0]
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        faces, corners, firsts = np.arange(6), np.zeros((6, 2), np.int64), np.arange(6) << 2 * _DEPTH
        tiers, count = [], 0
        for level in range(_DEPTH + 1):
            centres = _vectors_at(axes, faces, (corners + 0.5) / 2**level)
            is_crowded = count_within(tree, centres, np.pi / 2 ** (level + 1)) > most_near
            split = (is_crowded & (level < _DEPTH)) | (level < least_level)
            span, count = 4 ** (_DEPTH - level), count + len(faces)
            runs = np.searchsorted(keys, firsts[:, None] + [0, span])
            children = np.where(split, count + 4 * (np.cumsum(split) - 1), -1)
            tiers.append((np.full(len(faces), level), faces, corners, runs, children, firsts))
            if not split.any():
                break
            faces, corners = np.repeat(faces[split], 4), (2 * corners[split, None] + _CORNERS).reshape(-1, 2)
            firsts = (firsts[split, None] + span // 4 * np.arange(4)).ravel()
        levels, faces, corners, runs, children, firsts = map(np.concatenate, zip(*tiers, strict=True))
        leaves = np.flatnonzero(children < 0)
        leaves = leaves[np.argsort(firsts[leaves])]
        return cls(axes, order, keys, levels, faces, corners, runs, children, leaves, firsts[leaves])

    @cached_property
    def counts(self) -> Ints:
        return self.runs[:, 1] - self.runs[:, 0]

    def families(self) -> list[tuple[Ints, Ints]]:
        """For each level from the coarsest down, the cells that are split and their (cells, 4) children."""
        parents = np.flatnonzero(self.children >= 0)
        by_level = (parents[self.levels[parents] == level] for level in range(self.levels[-1]))
        return [(cells, self.children[cells, None] + np.arange(4)) for cells in by_level]

    def vectors_in(self, cells: Ints, offsets: Floats) -> Floats:
        """(cells, offsets, 3) unit vectors, at (any, 2) `offsets` that run from 0 to 1 across a cell."""
        on_face = (self.corners[cells, None] + offsets) / 2.0 ** self.levels[cells, None, None]
        return _vectors_at(self.axes, self.faces[cells, None], on_face)

    def caps(self) -> tuple[Floats, Floats]:
        """Each cell's centre, and the chord to its farthest corner."""
        points = self.vectors_in(np.arange(len(self.levels)), np.vstack([[0.5, 0.5], _CORNERS]))
        return points[:, 0], np.linalg.norm(points[:, 1:] - points[:, :1], axis=-1).max(axis=1)

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The leaf of each point, and its offsets there."""
        keys, on_face = _keys_of(points[:, :3] @ self.axes.T)
        cells = self.leaves[np.searchsorted(self.leaf_keys, keys, side="right") - 1]
        return cells, on_face * 2.0 ** self.levels[cells, None] - self.corners[cells]


def even_offsets(steps: int) -> Floats:
    """A grid over a cell, with its edges."""
    return np.indices((steps + 1, steps + 1)).reshape(2, -1).T / steps


def grouped(numbers: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct number, in rising order, with the positions that hold it."""
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    for number, (start, end) in zip(distinct.tolist(), pairwise([*starts, len(order)]), strict=True):
        yield number, order[start:end]


def _vectors_at(axes: Floats, faces: Ints, on_face: Floats) -> Floats:
    """Faces are divided by equal angles, which keeps the cells of a level nearly alike."""
    across, axis = np.tan((on_face - 0.5) * np.pi / 2), faces // 2
    vectors = (
        (1 - 2 * (faces % 2))[..., None] * axes[axis]
        + across[..., :1] * axes[(axis + 1) % 3]
        + across[..., 1:] * axes[(axis + 2) % 3]
    )
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@kernel
def _keys_of(vectors: Floats) -> tuple[Ints, Floats]:
    """Morton keys, and positions from 0 to 1 across the face, of vectors in the cube's own axes."""
    keys, on_face = np.empty(len(vectors), np.int64), np.empty((len(vectors), 2))
    for i in range(len(vectors)):
        axis = 0 if abs(vectors[i, 0]) >= abs(vectors[i, 1]) else 1
        axis = axis if abs(vectors[i, axis]) >= abs(vectors[i, 2]) else 2
        key = (2 * axis + (vectors[i, axis] < 0)) << 2 * _DEPTH
        for side in range(2):
            position = np.arctan(vectors[i, (axis + side + 1) % 3] / abs(vectors[i, axis])) * 2 / np.pi + 0.5
            on_face[i, side], step = position, min(max(int(position * 2**_DEPTH), 0), 2**_DEPTH - 1)
            for bit in range(_DEPTH):
                key |= ((step >> bit) & 1) << (2 * bit + 1 - side)
        keys[i] = key
    return keys, on_face
