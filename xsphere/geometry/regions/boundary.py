"""The edge of a patch, as short arcs of great or small circles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel, lanes
from xsphere.geometry.tree import LEAF, CapTree, build_tree, compact_order, squared_chords
from xsphere.geometry.triples import Vector, cross, dot, row_of
from xsphere.geometry.vectors import angle_between, chord_of

_FEWEST_PIECES = 64


@dataclass(frozen=True)
class Boundary:
    """Arcs that begin at `starts` and turn anticlockwise about `axes` by `sweeps`, the inside on their
    left."""

    axes: Floats
    starts: Floats
    sweeps: Floats

    @classmethod
    def of_edges(cls, starts: Floats, ends: Floats) -> "Boundary":
        """The shorter great-circle arcs between distinct points."""
        axes = np.cross(starts, ends - starts)
        return cls(axes / np.linalg.norm(axes, axis=1, keepdims=True), starts, angle_between(starts, ends))

    def __len__(self) -> int:
        return len(self.sweeps)

    def __getitem__(self, chosen: Ints) -> "Boundary":
        return Boundary(self.axes[chosen], self.starts[chosen], self.sweeps[chosen])

    def at(self, share: float | Floats) -> Floats:
        """The point `share` of the way along each arc."""
        turn = (share * self.sweeps)[:, None]
        forward = np.cross(self.axes, self.starts)
        return self.starts + np.sin(turn) * forward + 2 * np.sin(turn / 2) ** 2 * np.cross(self.axes, forward)

    @property
    def lengths(self) -> Floats:
        return self.sweeps * np.linalg.norm(np.cross(self.axes, self.starts), axis=1)

    @property
    def moments(self) -> Floats:
        """Each arc's share of the integral of position over the inside, by Stokes' theorem."""
        height = np.einsum("ij,ij->i", self.axes, self.starts)[:, None]
        across = np.cross(self.axes, self.at(1.0) - self.starts)
        return ((1 - height**2) * self.sweeps[:, None] * self.axes + height * across) / 2

    def reversed(self) -> "Boundary":
        return Boundary(-self.axes, self.at(1.0), self.sweeps)

    def divided(self, counts: Ints) -> "Boundary":
        """Each arc in `counts` equal pieces."""
        arc = np.repeat(np.arange(len(self)), counts)
        number = np.arange(len(arc)) - np.repeat(np.cumsum(counts) - counts, counts)
        return Boundary(self.axes[arc], self[arc].at(number / counts[arc]), (self.sweeps / counts)[arc])

    def distance(self, points: Floats) -> Floats:
        """The angle from each point to the nearest arc; infinite if there is none."""
        distances = np.full(len(points), np.inf)
        if len(self):
            order = compact_order(points)
            distances[order] = _distances(*self.index, points[order])
        return distances

    @cached_property
    def index(self) -> tuple[CapTree, Floats, float]:
        """Pieces for kernels to search: a tree of their middles; their axes, starts and ends in the tree's
        order; and the longest chord from a middle to an end."""
        longest = self.lengths.sum() / max(len(self), _FEWEST_PIECES)
        pieces = self.divided(np.ceil(np.maximum(self.lengths / longest, self.sweeps)).astype(np.int64))
        tree = build_tree(pieces.at(0.5))
        corners = np.stack([pieces.axes, pieces.starts, pieces.at(1.0)], axis=1)[tree.order]
        return tree, corners, float(chord_of(pieces.lengths.max() / 2)) + 1e-14


@kernel
def _distances(tree: CapTree, pieces: Floats, margin: float, points: Floats) -> Floats:
    distances = np.empty(len(points))
    caps, spans = tree.caps, tree.spans
    nearest = 0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        # The piece that was nearest to the point before is a good first bound.
        best = _to_piece(pieces, nearest, x, y, z)
        reach, node = 2 * np.sin(best / 2) + margin, 0
        while node < len(spans):
            leaf, leaf_count = spans[node, 0], spans[node, 1] - spans[node, 0]
            to_centre = (caps[node, 0] - x) ** 2 + (caps[node, 1] - y) ** 2 + (caps[node, 2] - z) ** 2
            if to_centre > (reach + 2 * caps[node, 3]) ** 2:
                node += 2 * leaf_count - 1
                continue
            node += 1
            if leaf_count > 1:
                continue
            for start in range(0, LEAF, lanes.WIDTH):
                close = lanes.bits(squared_chords(x, y, z, tree.leaves, leaf, start) <= reach * reach)
                while close:
                    piece = leaf * LEAF + start + lanes.lowest_bit(close)
                    close &= close - 1
                    angle = _to_piece(pieces, piece, x, y, z)
                    if angle < best:
                        best, nearest, reach = angle, piece, 2 * np.sin(angle / 2) + margin
        distances[i] = best
    return distances


@inlined
def _to_piece(pieces: Floats, piece: int, x: float, y: float, z: float) -> float:
    point = (x, y, z)
    axis, start, end = row_of(pieces, piece, 0), row_of(pieces, piece, 1), row_of(pieces, piece, 2)
    forward = cross(axis, point)
    if dot(forward, start) <= 0 <= dot(forward, end):  # abreast of the arc
        return abs(_angle(axis, point) - _angle(axis, start))
    return min(_angle(point, start), _angle(point, end))


@inlined
def _angle(a: Vector, b: Vector) -> float:
    normal = cross(a, b)
    return np.arctan2(np.sqrt(dot(normal, normal)), dot(a, b))
