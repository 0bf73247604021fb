"""Anisotropic covariances between points, by Paciorek's construction in three dimensions.

Each point has a matrix Σ = I - 2 u uᵀ, a ball flattened along the tangent u of the shortest range. With S the
mean of two points' matrices and h the chord between them, their covariance is

    |Σ₁|^¼ |Σ₂|^¼ |S|^-½ C(√(hᵀ S⁻¹ h)),

which is positive definite for any field of matrices if C is a mixture of Gaussians. S differs from the
identity by rank two, so its determinant and inverse need only dot products.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined
from xsphere.models.covariances import by_axis, empty_triangles
from xsphere.models.tables import RUN, look_up, tabulate
from xsphere.spherical.vectors import chord_of

_CAP = np.cos(np.radians(80))  # the distance from the axis within which anisotropy fades


class _Stretched(Protocol):
    @property
    def variance(self) -> float: ...

    @property
    def angle(self) -> float: ...

    @property
    def factor(self) -> float: ...

    def __hash__(self) -> int: ...

    def _at_chord(self, chord: Floats) -> Floats: ...


@dataclass(frozen=True)
class Ellipsoidal:
    model: _Stretched

    def between(self, a: Floats, b: Floats) -> Floats:
        return self.blocks(a, b, np.array([[len(a), len(b)]])).reshape(len(a), len(b))

    def blocks(self, a: Floats, b: Floats, shapes: Ints) -> Floats:
        out = np.empty(shapes[:, 0] @ shapes[:, 1])
        _fill_blocks(
            *_table_of(self.model), self._described(a), self._described(b), shapes, *_scratch(RUN), out
        )
        return out

    def among(self, groups: Floats) -> Floats:
        out = empty_triangles(groups)
        _fill_among(*_table_of(self.model), self._described(groups), *_scratch(out.shape[1]), out)
        return out

    def variances(self, points: Floats) -> Floats:
        return np.full(len(points), self.model.variance)

    def _described(self, points: Floats) -> Floats:
        """Points (..., n, 3) as rows (..., 8, n): the position, u, 1 - u·u and |Σ|^¼."""
        groups = by_axis(points if points.ndim == 3 else points[None])
        out = np.empty((len(groups), 8, groups.shape[2]))
        angle, full = np.radians(self.model.angle), np.sqrt((1 - 1 / self.model.factor**2) / 2)
        east, north = full * np.cos(angle), -full * np.sin(angle)
        _describe(groups, east, north, out)
        return out if points.ndim == 3 else out[0]


def _scratch(size: int) -> tuple[NDArray[np.uint64], Floats]:
    return np.empty(size, np.uint64), np.empty(size)


@lru_cache(maxsize=32)
def _table_of(model: _Stretched) -> tuple[Floats, float]:
    """A table, and the multiplier that brings hᵀ S⁻¹ h, at most 4 factor², within its keys of 0 to 2."""
    shrink = 1 / (2 * model.factor**2)
    return tabulate(lambda angle: model._at_chord(chord_of(angle) / np.sqrt(shrink)), ()), shrink


@in_place
def _describe(groups: Floats, east: float, north: float, out: Floats) -> None:
    """`east` and `north` are the components of u away from the poles."""
    for group in range(len(groups)):
        for i in range(groups.shape[2]):
            x, y, z = groups[group, 0, i], groups[group, 1, i], groups[group, 2, i]
            ring = x * x + y * y
            # The length of u over the ring's radius. This polynomial joins with two continuous derivatives.
            s = ring / _CAP**2
            size = 1 / np.sqrt(ring) if s >= 1 else (15 - 10 * s + 3 * s * s) / (8 * _CAP)
            ux, uy = size * (-east * y - north * x * z), size * (east * x - north * y * z)
            uz = size * north * ring
            uu = ux * ux + uy * uy + uz * uz
            for row, value in enumerate((x, y, z, ux, uy, uz, 1 - uu, np.sqrt(np.sqrt(1 - 2 * uu)))):
                out[group, row, i] = value


@inlined
def _fill_keys(
    a: Floats, i: int, b: Floats, first: int, shrink: float, keys: Floats, weights: Floats
) -> None:
    """The keys and the determinants' factors from point `i` of `a` to the points of `b` from `first` on."""
    x, y, z, ux, uy, uz, rest, root = a[0, i], a[1, i], a[2, i], a[3, i], a[4, i], a[5, i], a[6, i], a[7, i]
    for j in range(len(keys)):
        k = np.uint64(first + j)
        hx, hy, hz = x - b[0, k], y - b[1, k], z - b[2, k]
        vx, vy, vz, other_rest = b[3, k], b[4, k], b[5, k], b[6, k]
        hh = hx * hx + hy * hy + hz * hz
        hu, hv, uv = hx * ux + hy * uy + hz * uz, hx * vx + hy * vy + hz * vz, ux * vx + uy * vy + uz * vz
        inverse = 1 / (rest * other_rest - uv * uv)
        keys[j] = shrink * (hh + (hu * hu * other_rest + 2 * hu * hv * uv + hv * hv * rest) * inverse)
        weight = root * b[7, k] * np.sqrt(inverse)
        weights[j] = 1.0 if hh == 0 else weight


@in_place
def _fill_blocks(
    table: Floats,
    shrink: float,
    a: Floats,
    b: Floats,
    shapes: Ints,
    rows: NDArray[np.uint64],
    weights: Floats,
    out: Floats,
) -> None:
    i = left = filled = 0
    for block in range(len(shapes)):
        right = left + shapes[block, 1]
        for _ in range(shapes[block, 0]):
            for first in range(left, right, RUN):
                keys = out[filled : filled + min(RUN, right - first)]
                _fill_keys(a, i, b, first, shrink, keys, weights)
                look_up(table, keys, rows)
                for j in range(len(keys)):
                    keys[j] *= weights[j]
                filled += len(keys)
            i += 1
        left = right


@in_place
def _fill_among(
    table: Floats, shrink: float, groups: Floats, rows: NDArray[np.uint64], weights: Floats, out: Floats
) -> None:
    for group in range(len(groups)):
        points, keys = groups[group], out[group]
        for i in range(points.shape[1]):
            first = i * (i + 1) // 2
            _fill_keys(points, i, points, 0, shrink, keys[first : first + i + 1], weights[first:])
        look_up(table, keys, rows)
        for j in range(len(keys)):
            keys[j] *= weights[j]
