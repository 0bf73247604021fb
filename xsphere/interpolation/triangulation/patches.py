"""Finding each target's triangle, and the linear and cubic interpolants on it."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined, kernel
from xsphere.geometry.triples import Vector, cross, dot

# A target within this angle of an edge, 64 nm on the Earth, is on it.
_ON_EDGE = 1e-14


@kernel
def locate(points: Floats, triangles: Ints, neighbors: Ints, targets: Floats) -> tuple[Ints, Floats]:
    """The corners of each target's triangle, or -1 outside the hull, and its barycentric coordinates.

    Each walk starts where the last one ended, so targets should come in a compact order.
    """
    corners, shares = np.full((len(targets), 3), -1), np.zeros((len(targets), 3))
    here, state = 0, 1
    for t in range(len(targets) if len(triangles) else 0):
        target, beyond, passed = _row(targets, t), here, 0
        while passed < 3 and beyond >= 0:
            state = (state * 1103515245 + 12345) & 0x7FFFFFFF  # edges in random order: no walk can circle
            here, passed = beyond, 0
            while passed < 3:
                i = ((state >> 16) + passed) % 3
                a, b = _row(points, triangles[here, (i + 1) % 3]), _row(points, triangles[here, (i + 2) % 3])
                edge = _minus(b, a)
                volume = dot(_minus(target, a), cross(a, edge))
                if volume < 0 and volume**2 > _ON_EDGE**2 * dot(edge, edge):
                    beyond = neighbors[here, i]
                    break
                shares[t, i] = max(volume, 0.0)
                passed += 1
        total = shares[t, 0] + shares[t, 1] + shares[t, 2]
        if passed == 3 and total > 0:
            for i in range(3):
                corners[t, i], shares[t, i] = triangles[here, i], shares[t, i] / total
    return corners, shares


@kernel
def linear(corners: Ints, shares: Floats, values: Floats) -> Floats:
    """(dates, targets) values that are linear on the flat triangle beneath each spherical one."""
    result = np.full((values.shape[1], len(corners)), np.nan)
    for t in range(len(corners)):
        a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
        for date in range(values.shape[1] if a >= 0 else 0):
            base = values[a, date]
            result[date, t] = (
                base + shares[t, 1] * (values[b, date] - base) + shares[t, 2] * (values[c, date] - base)
            )
    return result


@kernel
def cubic(points: Floats, corners: Ints, shares: Floats, values: Floats, gradients: Floats) -> Floats:
    """(dates, targets) values of Renka's C¹ blend of three cubics, each from a corner through the target."""
    result = np.full((values.shape[1], len(corners)), np.nan)
    weights = np.empty((3, 4))  # of each corner's value and gradient
    for t in range(len(corners)):
        if corners[t, 0] < 0:
            continue
        weights[:] = 0
        total = shares[t, 0] * shares[t, 1] + shares[t, 1] * shares[t, 2] + shares[t, 2] * shares[t, 0]
        for i in range(3):
            blend = shares[t, (i + 1) % 3] * shares[t, (i + 2) % 3]
            if blend > 0:
                _add_ray(weights, points, corners[t], shares[t], i, blend / total)
            elif total == 0:
                weights[i, 0] = shares[t, i]
        for date in range(values.shape[1]):
            base, rise = values[corners[t, 0], date], 0.0
            for i in range(3):
                rise += weights[i, 0] * (values[corners[t, i], date] - base)
                for axis in range(3):
                    rise += weights[i, 1 + axis] * gradients[corners[t, i], date, axis]
            result[date, t] = base + rise
    return result


@inlined
def _add_ray(weights: Floats, points: Floats, corners: Ints, shares: Floats, i: int, blend: float) -> None:
    """Add the cubic along the arc from corner i through the target to its foot on the opposite edge.

    Along that edge the value is a cubic and the slope across it is linear, so both its triangles agree.
    """
    j, k = (i + 1) % 3, (i + 2) % 3
    apex, a, b = _row(points, corners[i]), _row(points, corners[j]), _row(points, corners[k])
    beneath = _mixed(shares[j], a, shares[k], b)
    foot, target = _unit(beneath), _mixed(shares[i], apex, 1.0, beneath)
    edge_pole, edge = _arc(a, b)
    ray_pole, ray = _arc(apex, foot)
    s, u = _arc(a, foot)[1] / edge, _arc(apex, _unit(target))[1] / ray

    # What the value at the foot counts for, and its slopes along and across the edge.
    value, slope = blend * u * u * (3 - 2 * u), blend * ray * u * u * (u - 1)
    along = slope * dot(ray_pole, edge_pole)
    across = slope * dot(cross(ray_pole, foot), edge_pole)

    on_b = value * s * s * (3 - 2 * s) + along * 6 * s * (1 - s) / edge
    from_a = (value * edge * s * (1 - s) + along * (1 - 3 * s)) * (1 - s)
    from_b = (value * edge * s * (s - 1) + along * (3 * s - 2)) * s
    from_apex = blend * ray * u * (1 - u) ** 2
    _add(weights, i, blend - value, _mixed(from_apex, cross(ray_pole, apex), 0.0, apex))
    _add(weights, j, value - on_b, _mixed(from_a, cross(edge_pole, a), across * (1 - s), edge_pole))
    _add(weights, k, on_b, _mixed(from_b, cross(edge_pole, b), across * s, edge_pole))


@inlined
def _add(weights: Floats, corner: int, value: float, gradient: Vector) -> None:
    weights[corner, 0] += value
    for axis in range(3):
        weights[corner, 1 + axis] += gradient[axis]


@inlined
def _arc(a: Vector, b: Vector) -> tuple[Vector, float]:
    """The pole on the left of the arc, and its angle."""
    normal = cross(a, _minus(b, a))
    return _unit(normal), np.arctan2(np.sqrt(dot(normal, normal)), dot(a, b))


@inlined
def _row(points: Floats, row: int) -> Vector:
    return points[row, 0], points[row, 1], points[row, 2]


@inlined
def _mixed(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _unit(a: Vector) -> Vector:
    scale = 1 / np.sqrt(dot(a, a))
    return scale * a[0], scale * a[1], scale * a[2]
