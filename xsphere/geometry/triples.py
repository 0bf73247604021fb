"""Vectors as tuples of three numbers, which kernels keep in registers."""

from xsphere.arrays import Floats
from xsphere.compiled import inlined

Vector = tuple[float, float, float]


@inlined
def row_of(pieces: Floats, piece: int, part: int) -> Vector:
    return pieces[piece, part, 0], pieces[piece, part, 1], pieces[piece, part, 2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
