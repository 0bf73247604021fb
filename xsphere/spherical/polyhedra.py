"""Polyhedra with points laid out alike on every face, and the ISEA3H hexagons on Snyder's icosahedron.

ISEA3H: hexagons of aperture 3 on Snyder's equal-area projection of the icosahedron. The projection cuts a
face in three sectors about its centre. It maps each ray from the centre to the straight ray that cuts off the
same share of the sector's area, and chords along the ray in proportion. Both directions have closed forms.
All faces are alike, so the work is done on one: a point of the plane is given by its barycentric coordinates,
and a point of the sphere by the weights with which the face's vertices sum to it.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from xsphere.core.arrays import Bools, Floats, Ints
from xsphere.spherical.arcs import direction_of
from xsphere.spherical.vectors import unit_vectors

_PENTAGONS = 12
_SECTOR_AREA = 4 * np.pi / 60
_EDGE_COSINE = 1 / math.sqrt(5)
_EDGE = math.acos(_EDGE_COSINE)
# Dot products of a face's vertices, and the weight of each in the face's centre.
_GRAM = _EDGE_COSINE + (1 - _EDGE_COSINE) * np.eye(3)
_CENTRE = 1 / math.sqrt(_GRAM.sum())
# With these, a ray that meets the edge at the arc s cuts off the area A, where
# tan(A / 2) = _RISE * tan(s / 2) / (1 + _CORNER_COSINE + _LEAN * tan(s / 2)).
_CORNER_COSINE = _CENTRE * _GRAM[0].sum()
_RISE = _CENTRE * math.sqrt(np.linalg.det(_GRAM)) / math.sin(_EDGE)
_LEAN = _CORNER_COSINE * math.tan(_EDGE / 2)
# The sides of cells are curved, so outlines follow them in steps of at most this angle.
_OUTLINE_STEP = math.radians(0.5)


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


@cache
def tetrahedron() -> Polyhedron:
    return Polyhedron.around(unit_vectors([0, 0, 120, 240], [90, *[-np.degrees(np.arcsin(1 / 3))] * 3]))


@cache
def dodecahedron() -> Polyhedron:
    """With each pentagon cut in five triangles about its centre."""
    solid = icosahedron()
    return Polyhedron.around(np.vstack([_face_centres(solid), solid.vertices]))


@cache
def truncated_icosahedron() -> Polyhedron:
    """With each pentagon and hexagon cut in triangles about its centre."""
    solid = icosahedron()
    ends = solid.vertices[np.column_stack([solid.faces.ravel(), np.roll(solid.faces, 1, axis=1).ravel()])]
    corners = direction_of(2 * ends[:, 0] + ends[:, 1])
    return Polyhedron.around(np.vstack([corners, solid.vertices, _face_centres(solid)]))


def cubed_sphere(frequency: int) -> Floats:
    """The nodes of a cube whose edges are cut at equal angles, pushed outward."""
    square = np.indices((frequency + 1,) * 2).reshape(2, -1).T
    faces = [np.insert(square, axis, side, axis=1) for axis in range(3) for side in (0, frequency)]
    return direction_of(np.tan(np.pi / 2 * (np.unique(np.vstack(faces), axis=0) / frequency - 0.5)))


def _face_centres(solid: Polyhedron) -> Floats:
    return direction_of(solid.vertices[solid.faces].sum(axis=1))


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


def cell_count(resolution: int) -> int:
    return 10 * 3**resolution + 2


def centres(resolution: int) -> Floats:
    """The centres of the twelve pentagons, then those of the hexagons."""
    nodes, solid = _hexagon_nodes(resolution), _solid()
    return np.concatenate(
        [solid.vertices, solid.on_every_face(nodes, _to_sphere(nodes / _frequency(resolution)))]
    )


def areas(resolution: int) -> Floats:
    """In steradians. A pentagon is five sixths of a hexagon."""
    result = np.full(cell_count(resolution), 4 * np.pi / (cell_count(resolution) - 2))
    result[:_PENTAGONS] *= 5 / 6
    return result


def rings(resolution: int) -> tuple[Floats, Ints]:
    """The vertices of the cells' unclosed anticlockwise outlines, and where each outline starts and ends."""
    nodes, solid, outline = _hexagon_nodes(resolution), _solid(), _plane_outline(resolution)
    about_nodes = nodes[:, None] / _frequency(resolution) + outline.reshape(-1, 3)
    hexagons = solid.on_every_face(nodes, _unfolded_to_sphere(about_nodes))
    pentagons = _pentagons(_unfolded_to_sphere(np.array([1, 0, 0]) + outline[0]))
    lengths = np.repeat([pentagons.shape[1], hexagons.shape[1]], [_PENTAGONS, len(hexagons)])
    vertices = np.concatenate([pentagons.reshape(-1, 3), hexagons.reshape(-1, 3)])
    return vertices, np.concatenate([[0], np.cumsum(lengths)])


def containing_centres(points: Floats, resolution: int) -> Floats:
    """The centre of the cell that holds each point: the nearest in the plane, not on the sphere."""
    solid = _solid()
    corners = solid.vertices[solid.faces]
    face = np.argmax(points @ corners.sum(axis=1).T, axis=1)
    plane = _to_plane(np.einsum("ni,nij->nj", points, np.linalg.inv(corners)[face]))
    # A point on an edge of the face is drawn inside, lest it tie with a centre beyond.
    plane += 1e-12 * (1 / 3 - plane)
    nodes = _nearest_nodes(plane * _frequency(resolution), resolution)
    return np.einsum("ni,nij->nj", _to_sphere(nodes / _frequency(resolution)), corners[face])


@cache
def _solid() -> Polyhedron:
    """The standard orientation: symmetric about the equator, with a vertex at 11.25°E, 58.28°N."""
    high = math.degrees(math.atan((1 + math.sqrt(5)) / 2))
    low = 90 - high
    lon = 11.25 + np.array([0, 180, 90, 270, -low, low, 180 - low, 180 + low, 90, 270, 0, 180])
    return Polyhedron.around(unit_vectors(lon, [high, high, low, low, 0, 0, 0, 0, -low, -low, -high, -high]))


def _frequency(resolution: int) -> int:
    return 3 ** ((resolution + 1) // 2)


def _hexagon_nodes(resolution: int) -> Ints:
    """An odd resolution has every third node of the next even one."""
    nodes = face_nodes(_frequency(resolution))
    return nodes[(nodes[:, 0] - nodes[:, 1]) % 3 == 0] if resolution % 2 else nodes


def _nearest_nodes(scaled: Floats, resolution: int) -> Floats:
    if resolution % 2 == 0:
        return _rounded(scaled)
    # In the coordinates of the turned lattice, every whole triple that sums to zero is a node.
    turned = _rounded((scaled - np.roll(scaled, 1, axis=1)) / 3)
    return turned - np.roll(turned, -1, axis=1) + _frequency(resolution) // 3


def _rounded(triples: Floats) -> Floats:
    """The nearest whole triples with the same whole sum."""
    whole = np.rint(triples)
    worst = np.argmax(np.abs(whole - triples), axis=1)
    whole[np.arange(len(whole)), worst] -= np.rint((whole - triples).sum(axis=1))
    return whole


def _plane_outline(resolution: int) -> Floats:
    """Offsets (side, step, 3) round a hexagon. About a face's first vertex, side 0 is toward the face."""
    radius = 1 / math.sqrt(3 ** (resolution + 1))
    bearings = np.radians(60 * np.arange(7) - (0 if resolution % 2 else 30))
    x, y = radius * np.cos(bearings), radius * np.sin(bearings) / math.sqrt(3)
    corners = np.column_stack([-x - y, x - y, 2 * y])
    # An even number of steps puts a vertex on the kink that some sides have in the middle.
    steps = 2 * max(4, math.ceil(radius * _EDGE / _OUTLINE_STEP / 2))
    return np.linspace(corners[:-1], corners[1:], steps, endpoint=False, axis=1)


def _pentagons(side: Floats) -> Floats:
    """Outlines (12, vertices, 3), from the weights of one side of the pentagon at a face's first vertex."""
    solid, outlines = _solid(), []
    for number, vertex in enumerate(solid.vertices):
        face, place = np.argwhere(solid.faces == number)[0]
        first = side @ solid.vertices[np.roll(solid.faces[face], -place)]
        turns = Rotation.from_rotvec(np.outer(np.arange(5) * 2 * np.pi / 5, vertex)).as_matrix()
        outlines.append((first @ turns.swapaxes(1, 2)).reshape(-1, 3))
    return np.array(outlines)


def _unfolded_to_sphere(plane: Floats) -> Floats:
    """`_to_sphere` for points that may lie beyond one edge, where the next face mirrors this one."""
    beyond = plane < 0
    depth = np.minimum(plane.min(axis=-1, keepdims=True), 0)
    weights = _to_sphere(np.where(beyond, -plane, plane + depth).reshape(-1, 3)).reshape(plane.shape)
    # The far vertex of the next face is (a + b) / φ - c.
    mirrored = (weights * beyond).sum(axis=-1, keepdims=True)
    return np.where(beyond, -weights, weights + mirrored * (math.sqrt(5) - 1) / 2)


def _to_sphere(plane: Floats) -> Floats:
    order = np.argsort(plane, axis=1)
    least, middle, most = np.take_along_axis(plane, order, axis=1).T
    reach = 1 - 3 * least
    half_area = np.tan(_SECTOR_AREA / 2 * _ratio(middle - least, most + middle - 2 * least))
    arc = 2 * np.arctan(half_area * (1 + _CORNER_COSINE) / (_RISE - half_area * _LEAN))
    foot = np.column_stack([np.zeros_like(arc), np.sin(arc), np.sin(_EDGE - arc)]) / math.sin(_EDGE)
    to_foot = np.arccos(_CORNER_COSINE * foot.sum(axis=1))
    angle = 2 * np.arcsin(reach * np.sin(to_foot / 2))
    ordered = (np.sin(to_foot - angle)[:, None] * _CENTRE + np.sin(angle)[:, None] * foot) / np.sin(to_foot)[
        :, None
    ]
    return _unsorted(ordered, order)


def _to_plane(weights: Floats) -> Floats:
    order = np.argsort(weights, axis=1)
    least, middle, most = np.take_along_axis(weights, order, axis=1).T
    arc = np.arctan2((middle - least) * math.sin(_EDGE), most - least + (middle - least) * _EDGE_COSINE)
    half_arc = np.tan(arc / 2)
    share = 2 * np.arctan(_RISE * half_arc / (1 + _CORNER_COSINE + _LEAN * half_arc)) / _SECTOR_AREA
    foot_cosine = _CORNER_COSINE * np.cos(arc) + _LEAN * np.sin(arc)
    offsets = weights - _CENTRE
    reach = np.sqrt(((offsets @ _GRAM) * offsets).sum(axis=1) / (2 - 2 * foot_cosine))[:, None]
    foot = np.column_stack([np.zeros_like(share), share, 1 - share])
    return _unsorted((1 - reach) / 3 + reach * foot, order)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _unsorted(ordered: Floats, order: Ints) -> Floats:
    result = np.empty_like(ordered)
    np.put_along_axis(result, order, ordered, axis=1)
    return result
