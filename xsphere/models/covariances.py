"""Covariances between points, in the shapes that kriging needs.

A point is a unit vector, followed by the values of any covariates.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import imul
from typing import NamedTuple, Protocol

import numpy as np

from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import kernel
from xsphere.models import tables
from xsphere.spherical.sphere import Sphere


class Covariances(Protocol):
    """The continuous part of a model, without its nugget. It can be pickled, and returns new arrays."""

    def between(self, a: Floats, b: Floats) -> Floats:
        """From each of `a` (n, 3+) to each of `b` (m, 3+), as a C-ordered (n, m)."""

    def among(self, groups: Floats) -> Floats:
        """For `groups` (g, k, 3+), each one's lower triangle, row by row with the diagonal: (g, k(k+1)/2)."""

    def variances(self, points: Floats) -> Floats:
        """The covariance of each of `points` (n, 3+) with itself."""


class OfAngle(ABC):
    """`Covariances` that depend on the angle alone, read from a table that each process builds once.

    A subclass must be hashable, and only its own fields are pickled.
    """

    @abstractmethod
    def at(self, angles: Floats) -> Floats: ...

    def kinks(self) -> list[float]:
        return []

    def between(self, a: Floats, b: Floats) -> Floats:
        return self.blocks(a, b, np.array([[len(a), len(b)]])).reshape(len(a), len(b))

    def blocks(self, a: Floats, b: Floats, shapes: Ints) -> Floats:
        out = np.empty(shapes[:, 0] @ shapes[:, 1])
        tables.fill_blocks(_table_of(self), by_axis(a), by_axis(b), shapes, out)
        return out

    def among(self, groups: Floats) -> Floats:
        out = empty_triangles(groups)
        tables.fill_among(_table_of(self), np.ascontiguousarray(groups, np.float64), out)
        return out

    def variances(self, points: Floats) -> Floats:
        return np.full(len(points), self.at(np.zeros(1))[0])


class _OfDistance(Protocol):
    @property
    def sphere(self) -> Sphere: ...

    def _covariance(self, distance: Floats) -> Floats: ...

    def _kinks(self) -> tuple[float, ...]: ...


@dataclass(frozen=True)
class Tabulated(OfAngle):
    """An isotropic model."""

    model: _OfDistance

    def at(self, angles: Floats) -> Floats:
        return self.model._covariance(angles * self.model.sphere.radius)

    def kinks(self) -> list[float]:
        return [kink / self.model.sphere.radius for kink in self.model._kinks()]


@dataclass(frozen=True)
class Added:
    """The sum of independent fields."""

    parts: tuple[Covariances, ...]

    def between(self, a: Floats, b: Floats) -> Floats:
        return _total(part.between(a, b) for part in self.parts)

    def blocks(self, a: Floats, b: Floats, shapes: Ints) -> Floats:
        return _total(blocks_between(part, a, b, shapes) for part in self.parts)

    def among(self, groups: Floats) -> Floats:
        return _total(part.among(groups) for part in self.parts)

    def variances(self, points: Floats) -> Floats:
        return _total(part.variances(points) for part in self.parts)


@dataclass(frozen=True)
class Multiplied:
    """The product of independent fields."""

    parts: tuple[Covariances, ...]

    def between(self, a: Floats, b: Floats) -> Floats:
        return reduce(imul, (part.between(a, b) for part in self.parts))

    def among(self, groups: Floats) -> Floats:
        return reduce(imul, (part.among(groups) for part in self.parts))

    def variances(self, points: Floats) -> Floats:
        return reduce(imul, (part.variances(points) for part in self.parts))


def blocks_between(covariances: Covariances, a: Floats, b: Floats, shapes: Ints) -> Floats:
    """`between` successive points of `a` and of `b`, in blocks of these (blocks, 2) `shapes`, end to end."""
    if hasattr(covariances, "blocks"):  # which spares a call for each
        return covariances.blocks(a, b, shapes)
    ends = np.cumsum(shapes, axis=0)[:-1]
    pairs = zip(np.split(a, ends[:, 0]), np.split(b, ends[:, 1]), strict=True)
    return np.concatenate([covariances.between(*pair).ravel() for pair in pairs])


def by_axis(points: Floats) -> Floats:
    """A copy with all x, then all y, then all z, which is the order in which loops over points vectorise."""
    if points.shape[-1] < 3:
        raise ValueError(f"Expected unit vectors along the last axis, not an array of shape {points.shape}.")
    return np.array(np.swapaxes(points[..., :3], -1, -2), dtype=np.float64, order="C")


def empty_triangles(groups: Floats) -> Floats:
    count, size, _ = groups.shape
    return np.empty((count, size * (size + 1) // 2))


@lru_cache(maxsize=32)
def _table_of(function: OfAngle) -> Floats:
    return tables.tabulate(function.at, function.kinks())


def _total(arrays: Iterable[Floats]) -> Floats:
    """The sum, in the memory of the first."""
    rest = iter(arrays)
    total = next(rest)
    for array in rest:
        total += array
    return total


@dataclass(frozen=True)
class Scaled:
    coefficient: Covariances
    column: int
    origin: float

    def between(self, a: Floats, b: Floats) -> Floats:
        out = self.coefficient.between(a, b)
        _scale_matrix(self._factors(a), self._factors(b), out)
        return out

    def among(self, groups: Floats) -> Floats:
        out = self.coefficient.among(groups)
        _scale_triangles(self._factors(groups), out)
        return out

    def variances(self, points: Floats) -> Floats:
        return self.coefficient.variances(points) * self._factors(points) ** 2

    def _factors(self, points: Floats) -> Floats:
        return np.ascontiguousarray(points[..., self.column], dtype=np.float64) - self.origin


class Factored(NamedTuple):
    """Covariances f(a) C(a, b) f(b), where C depends on position alone and f on the covariates."""

    of_position: Covariances
    scalings: tuple[Scaled, ...] = ()

    def factors(self, points: Floats) -> Floats:
        return math.prod((one._factors(points) for one in self.scalings), start=np.ones(len(points)))


def factored(covariances: Covariances) -> list[Factored]:
    """Terms that add up to `covariances`."""
    if isinstance(covariances, Scaled):
        return [Factored(own, (*rest, covariances)) for own, rest in factored(covariances.coefficient)]
    if not isinstance(covariances, Added):
        return [Factored(covariances)]
    terms = [term for part in covariances.parts for term in factored(part)]
    plain = tuple(term.of_position for term in terms if not term.scalings)
    return [term for term in terms if term.scalings] + ([Factored(Added(plain))] if plain else [])


@kernel
def _scale_matrix(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] *= a[i] * b[j]


@kernel
def _scale_triangles(groups: Floats, out: Floats) -> None:
    for group in range(len(groups)):
        factors = groups[group]
        for i in range(len(factors)):
            row = out[group, i * (i + 1) // 2 :]
            for j in range(i + 1):
                row[j] *= factors[i] * factors[j]
