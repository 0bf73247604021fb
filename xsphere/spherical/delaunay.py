"""The Delaunay triangulation on the sphere, and the convex hull.

Seen stereographically from one of the points, circles stay circles, so the triangulation is the planar one
with that point at infinity. Points are inserted one by one, and edges flipped. Sides of lines are decided
exactly and an edge flips only when that is certainly right, so ties and close points cannot tangle the mesh.
"""

from typing import NamedTuple

import numpy as np

from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import require_memory
from xsphere.core.compiled import inlined, kernel
from xsphere.errors import InputError
from xsphere.spherical.tree import compact_order
from xsphere.spherical.vectors import CHORD_SLACK, SAME_PLACE, distinct_places

_INFINITY = 0  # the vertex from which the others are projected


class Mesh(NamedTuple):
    triangles: Ints  # (triangles, 3) rows of the points, anticlockwise seen from outside
    neighbors: Ints  # (triangles, 3) the triangle across the edge opposite each corner, or -1


def triangulate(points: Floats) -> Mesh:
    """The Delaunay triangles within the points' spherical hull. Of repeated points the first is used."""
    rows, _ = distinct_places(points)
    if len(rows) < 3:
        raise InputError(f"Triangles need at least three distinct points, but there are {len(rows)}.")
    triangles, neighbors = hull_mesh(points[rows])
    if not len(triangles):
        raise InputError(
            f"All {len(rows)} distinct points lie on one great circle, so they form no triangle. "
            "Add a point off that circle."
        )
    return Mesh(rows[triangles], neighbors)


def hull_mesh(points: Floats) -> Mesh:
    """`closed_mesh` without the triangles that are flat, or lie behind a regional set."""
    triangles, neighbors = closed_mesh(points)
    a, b, c = points[triangles.T]
    u, v = b - a, c - a
    size = np.sqrt(np.einsum("ij,ij->i", u, u) + np.einsum("ij,ij->i", v, v))
    kept = np.einsum("ij,ij->i", a, np.cross(u, v)) > CHORD_SLACK * size
    return Mesh(triangles[kept], np.where(kept, np.cumsum(kept) - 1, -1)[neighbors[kept]])


def closed_mesh(points: Floats) -> Mesh:
    """The 2n - 4 faces of the polyhedron on three or more distinct points: one for each empty circle."""
    require_memory(600 * len(points), f"Triangulating {len(points):,} points", "Use a part of them.")
    order = _insertion_order(points)
    plane = _projected(points[order])
    if len(points) > 3:
        u, v = plane[2] - plane[1], plane[3:] - plane[1]
        widest = 3 + int(np.argmax(np.abs(u[0] * v[:, 1] - u[1] * v[:, 0])))
        order[[3, widest]], plane[[3, widest]] = order[[widest, 3]], plane[[widest, 3]]
        corners, twins = _insert_all(plane)
    else:
        corners, twins = np.array([0, 1, 2, 0, 2, 1]), np.array([3, 5, 4, 0, 2, 1])
    return Mesh(order[corners].reshape(-1, 3), twins.reshape(-1, 3) // 3)


def _insertion_order(points: Floats) -> Ints:
    """An outlying point, then ever denser samples, each in compact order: walks are short and flips few."""
    order = compact_order(points)
    rounds = np.random.default_rng(0).geometric(7 / 8, len(points)).astype(np.int8)
    rounds[np.argmin((points @ points.mean(axis=0))[order])] = 100
    return order[np.argsort(-rounds, kind="stable")]


def _projected(points: Floats) -> Floats:
    """Stereographic coordinates from the first point. They come from differences, which keep the metres."""
    eye = points[_INFINITY]
    across = np.cross(eye, np.eye(3)[np.argmin(np.abs(eye))])
    across /= np.linalg.norm(across)
    offsets = points - eye
    squares = np.einsum("ij,ij->i", offsets, offsets)
    squares[_INFINITY] = 1
    return offsets @ np.column_stack([across, np.cross(across, eye)]) / squares[:, None]


@kernel
def _insert_all(plane: Floats) -> tuple[Ints, Ints]:
    """Half-edge 3t + i holds the corner i of triangle t that it faces, and its twin in the next triangle."""
    corners, twins = np.empty(6 * len(plane) - 12, np.int64), np.empty(6 * len(plane) - 12, np.int64)
    while _side(plane, 1, 2, 3) == 0:
        _nudge(plane, 3)
    a, b = (1, 2) if _side(plane, 1, 2, 3) > 0 else (2, 1)
    for half_edge, corner in enumerate((a, b, 3, 0, 3, b, 0, a, 3, 0, b, a)):
        corners[half_edge] = corner
    for half_edge, twin in enumerate((3, 6, 9, 0, 11, 7, 1, 5, 10, 2, 8, 4)):
        twins[half_edge] = twin
    pending = np.empty(len(corners), np.int64)
    start = 0
    for point in range(4, len(plane)):
        start = _locate(plane, corners, twins, start, point)
        fresh = 6 * point - 12
        _split(corners, twins, start, fresh, point)
        pending[0], pending[1], pending[2], count = start, fresh, fresh + 3, 3
        while count:
            half_edge = pending[count - 1]
            twin = twins[half_edge]
            if _must_flip(plane, point, corners[half_edge + 1], corners[half_edge + 2], corners[twin]):
                _flip(corners, twins, half_edge, twin)
                pending[count] = twin - twin % 3
                count += 1
            else:
                count -= 1
    return corners, twins


@inlined
def _next(half_edge: int) -> int:
    return half_edge - 2 if half_edge % 3 == 2 else half_edge + 1


@inlined
def _join(twins: Ints, half_edge: int, twin: int) -> None:
    twins[half_edge], twins[twin] = twin, half_edge


@inlined
def _locate(plane: Floats, corners: Ints, twins: Ints, first: int, point: int) -> int:
    """Walk to the first half-edge of the triangle that holds `point`, or of an infinite one that faces it."""
    for half_edge in range(first, first + 3):
        if corners[half_edge] == _INFINITY:
            first = twins[half_edge] - twins[half_edge] % 3
            break
    state = point
    while min(corners[first], corners[first + 1], corners[first + 2]) != _INFINITY:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF  # edges in random order, so no walk can circle
        half_edge, touching = first + (state >> 16) % 3, 0
        for _ in range(3):
            side = _side(plane, corners[_next(half_edge)], corners[_next(_next(half_edge))], point)
            if side < 0:
                first = twins[half_edge] - twins[half_edge] % 3
                break
            half_edge, touching = _next(half_edge), touching + (side == 0)
        else:
            if touching < 2:
                break
            _nudge(plane, point)
    return first


@inlined
def _nudge(plane: Floats, point: int) -> None:
    """Break an exact tie by a few units in the last place."""
    step = 4e-16 * (1 + abs(plane[point, 0]) + abs(plane[point, 1]))
    plane[point, 0] += step
    plane[point, 1] += np.e * step


@inlined
def _split(corners: Ints, twins: Ints, first: int, fresh: int, point: int) -> None:
    """Make one triangle three, each with `point` as its first corner."""
    a, b, c = corners[first], corners[first + 1], corners[first + 2]
    corners[first] = point
    corners[fresh], corners[fresh + 1], corners[fresh + 2] = point, c, a
    corners[fresh + 3], corners[fresh + 4], corners[fresh + 5] = point, a, b
    _join(twins, fresh, twins[first + 1])
    _join(twins, fresh + 3, twins[first + 2])
    _join(twins, first + 1, fresh + 2)
    _join(twins, fresh + 1, fresh + 5)
    _join(twins, fresh + 4, first + 2)


@inlined
def _flip(corners: Ints, twins: Ints, first: int, twin: int) -> None:
    """Turn (p, a, b) and (d, b, a) into (p, a, d) and (p, d, b)."""
    p, b, d, other = corners[first], corners[first + 2], corners[twin], twin - twin % 3
    beyond_ad, beyond_db, beyond_bp = twins[_next(twin)], twins[_next(_next(twin))], twins[first + 1]
    corners[first + 2] = d
    corners[other], corners[other + 1], corners[other + 2] = p, d, b
    _join(twins, first, beyond_ad)
    _join(twins, other, beyond_db)
    _join(twins, other + 1, beyond_bp)
    _join(twins, first + 1, other + 2)


@inlined
def _must_flip(plane: Floats, p: int, a: int, b: int, d: int) -> bool:
    """Whether (p, a, b) is flat, or its circle certainly holds d."""
    if a == _INFINITY:
        return _side(plane, p, d, b) > 0
    if b == _INFINITY:
        return _side(plane, p, a, d) > 0
    if _side(plane, p, a, b) == 0:
        return True
    if d == _INFINITY:
        return False
    x, y = plane[a, 0], plane[a, 1]
    px, py, bx, by = plane[p, 0] - x, plane[p, 1] - y, plane[b, 0] - x, plane[b, 1] - y
    dx, dy = plane[d, 0] - x, plane[d, 1] - y
    pp, bb, dd = px * px + py * py, bx * bx + by * by, dx * dx + dy * dy
    depth = pp * (dy * bx - dx * by) + dd * (by * px - bx * py) + bb * (py * dx - px * dy)
    size = pp * (abs(dx * by) + abs(dy * bx)) + dd * (abs(bx * py) + abs(by * px))
    if abs(depth) > 2e-15 * (size + bb * (abs(px * dy) + abs(py * dx))):
        return bool(depth > 0)
    # Four points almost in a line: the areas above were all rounding, though the answer may be clear.
    by_p, by_d = pp * _exact_side(plane, a, b, d), dd * _exact_side(plane, a, p, b)
    by_b = bb * _exact_side(plane, a, d, p)
    return bool(by_p + by_d + by_b > 2e-15 * (abs(by_p) + abs(by_d) + abs(by_b)))


@inlined
def _side(plane: Floats, a: int, b: int, c: int) -> float:
    """Positive if c is left of the line from a to b, and zero only if it is exactly on it."""
    left = (plane[a, 0] - plane[c, 0]) * (plane[b, 1] - plane[c, 1])
    right = (plane[a, 1] - plane[c, 1]) * (plane[b, 0] - plane[c, 0])
    if abs(left - right) > 5e-16 * (abs(left) + abs(right)):
        return float(left - right)
    return _exact_side(plane, a, b, c)


@kernel
def _exact_side(plane: Floats, a: int, b: int, c: int) -> float:
    """Sum exact products of short pieces, keeping each rounding error (Shewchuk's expansions)."""
    parts, count = np.empty(64), 0
    for i, j, sign in ((a, b, 1), (b, c, 1), (c, a, 1), (b, a, -1), (c, b, -1), (a, c, -1)):
        for x in _pieces(plane[i, 0]):
            for y in _pieces(plane[j, 1]):
                carry, kept = sign * x * y, 0
                for k in range(count):
                    total = carry + parts[k]
                    taken = total - carry
                    parts[kept] = (carry - (total - taken)) + (parts[k] - taken)
                    carry, kept = total, kept + (parts[kept] != 0)
                parts[kept] = carry
                count = kept + (carry != 0)
    return float(parts[:count].sum())


@inlined
def _pieces(x: float) -> tuple[float, float, float]:
    high = np.float64(np.float32(x))
    middle = np.float64(np.float32(x - high))
    return high, middle, x - high - middle


def hull_rows(points: Floats) -> Ints:
    """Rows of the points on the hull's boundary, anticlockwise. An arc gives two, and a single place one."""
    rows, _ = distinct_places(points)
    if len(rows) < 2:
        return rows
    if len(rows) > 2:
        triangles, neighbors = hull_mesh(points[rows])
        if len(triangles):
            return rows[_boundary(triangles, neighbors)]
    return rows[_ends_of_arc(points[rows])]


def _boundary(triangles: Ints, neighbors: Ints) -> list[int]:
    triangle, corner = np.nonzero(neighbors < 0)
    if not len(triangle):
        raise InputError(
            "No hemisphere holds all the points, so their convex hull is the whole sphere. "
            "Take the hull of each regional group instead."
        )
    tails, heads = (triangles[triangle, (corner + step) % 3].tolist() for step in (1, 2))
    following = dict(zip(tails, heads, strict=True))
    ring = [min(tails)]
    while (row := following.pop(ring[-1])) != ring[0]:
        ring.append(row)
    return ring


def _ends_of_arc(points: Floats) -> Ints:
    """The ends of the arc that holds points of one great circle: those beside the widest gap."""
    axes = np.linalg.svd(points, full_matrices=False).Vh
    angles = np.arctan2(points @ axes[1], points @ axes[0])
    order = np.argsort(angles)
    gaps = np.diff(angles[order], append=angles.min() + 2 * np.pi)
    if gaps.max() < np.pi + SAME_PLACE:
        raise InputError(
            f"The points span {360 - np.degrees(gaps.max()):g}° of one great circle, so no one hemisphere "
            "holds them. Take the hull of points that span less than 180°."
        )
    return order.take([gaps.argmax() + 1, gaps.argmax()], mode="wrap")
