"""Polyhedra with triangular faces, and points laid out alike on every face."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

from xsphere.arrays import Bools, Floats, Ints
from xsphere.geometry.vectors import unit_vectors


@dataclass(frozen=True)
class Polyhedron:
    """Unit `vertices`, and `faces` that list three of them anticlockwise as seen from outside."""

    vertices: Floats
    faces: Ints

    @classmethod
    def around(cls, vertices: Floats) -> "Polyhedron":
        # Sorted, so that the order of a lattice's points does not depend on the version of Qhull.
        faces = np.unique(np.sort(ConvexHull(vertices).simplices, axis=1), axis=0).astype(np.int64)
        clockwise = np.linalg.det(vertices[faces]) < 0
        faces[clockwise] = faces[clockwise, ::-1]
        return cls(vertices, faces)

    def on_every_face(self, nodes: Ints, weights: Floats) -> Floats:
        """Sums of each face's vertices with `weights`, which has a first axis like that of `nodes`.

        `nodes` come from `face_nodes`. One on an edge is taken from only one of the two faces that share it.
        """
        sums = [weights[_owned(nodes, face)] @ self.vertices[face] for face in self.faces]
        return np.concatenate(sums)


@cache
def icosahedron() -> Polyhedron:
    """The icosahedron with a vertex at each pole and one on the prime meridian."""
    ring = np.degrees(np.arctan(0.5))
    lon = [0, *range(0, 360, 72), *range(36, 360, 72), 0]
    return Polyhedron.around(unit_vectors(lon, [90, *[ring] * 5, *[-ring] * 5, -90]))


@cache
def octahedron() -> Polyhedron:
    return Polyhedron.around(unit_vectors([0, 0, 90, 180, 270, 0], [90, 0, 0, 0, 0, -90]))


def face_nodes(frequency: int) -> Ints:
    """Whole barycentric coordinates that sum to `frequency`, without the face's three vertices."""
    low, high = np.triu_indices(frequency + 1)
    nodes = np.column_stack([frequency - high, high - low, low])
    return nodes[nodes.max(axis=1) < frequency]


def subdivided(solid: Polyhedron, frequency: int) -> Floats:
    """The vertices, then the nodes of flat faces whose edges are cut in `frequency` parts, pushed outward."""
    nodes = face_nodes(frequency)
    points = solid.on_every_face(nodes, nodes / frequency)
    return np.concatenate([solid.vertices, points / np.linalg.norm(points, axis=1, keepdims=True)])


def _owned(nodes: Ints, face: Ints) -> Bools:
    """Two faces run along their shared edge in opposite directions: it belongs to the one that ascends."""
    descends = np.roll(face, -1) > np.roll(face, -2)
    return np.count_nonzero(nodes[:, descends] == 0, axis=1) == 0
