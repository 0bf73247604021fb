"""Exact sampling and quadrature of a smooth exp(A(x)), on cells that shrink where its mass lies."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from xsphere.arrays import Floats
from xsphere.errors import InputError

_MOST_CELLS = 2_000_000
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


class Smooth(Protocol):
    def __call__(self, points: Floats) -> Floats: ...

    def expansion(self, points: Floats, radius: Floats) -> tuple[Floats, Floats | float]:
        """g and k such that A(x + d) <= A(x) + g·d + k|d|² wherever |d| <= radius."""


class Cells(NamedTuple):
    """Boxes in (colatitude, longitude), in radians, and a value that A does not exceed in each."""

    corner: Floats
    size: Floats
    ceiling: Floats


def polar_vectors(colatitude: Floats, lon: Floats) -> Floats:
    ring = np.sin(colatitude)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), np.cos(colatitude)], axis=-1)


def sample_cells(
    exponent: Callable[[Floats], Floats], cells: Cells, count: int, rng: np.random.Generator
) -> Floats:
    """Rejection from the cells' ceilings, which is exact however coarse they are."""
    log_mass = cells.ceiling + _log_area(cells.corner, cells.size)
    chance = np.exp(log_mass - log_mass.max())
    kept, missing = [np.empty((0, 3))], count
    while missing > 0:
        cell = rng.choice(len(chance), min(2 * missing + 100, 2**20), p=chance / chance.sum())
        colatitude, lon = (cells.corner[cell] + cells.size[cell] * rng.random((len(cell), 2))).T
        points = polar_vectors(colatitude, lon)
        ratio = np.sin(colatitude) / _widest(cells.corner[cell], cells.size[cell])
        kept.append(points[rng.random(len(cell)) < ratio * np.exp(exponent(points) - cells.ceiling[cell])])
        missing -= len(kept[-1])
    return np.concatenate(kept)[:count]


def log_integral(exponent: Smooth) -> float:
    """The logarithm of the integral of exp(A) over the sphere."""
    corner, size, _ = cover(exponent, depth=30)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    terms = []
    for i, j in np.ndindex(6, 6):
        colatitude, lon = (corner + size * (nodes[[i, j]] + 1) / 2).T
        area = np.sin(colatitude) * size.prod(axis=1) * weights[i] * weights[j] / 4
        terms.append(logsumexp(exponent(polar_vectors(colatitude, lon)) + np.log(area)))
    return float(logsumexp(terms))


def cover(exponent: Smooth, depth: float = 13) -> Cells:
    """Cells across which A varies little, except those with under exp(-depth) of the mass."""
    size = np.full((128, 2), np.pi / 8)
    corner = size * np.array(list(np.ndindex(8, 16)))
    limits = _limits(exponent, corner, size)
    while True:
        floor, ceiling = limits.T
        area = _log_area(corner, size)
        split = (ceiling - floor > 3) & (ceiling + area > logsumexp(floor + area) - depth)
        if not split.any():
            return Cells(corner, size, ceiling)
        if len(corner) + 3 * split.sum() > _MOST_CELLS:
            raise InputError("The distribution's ridge is too narrow to resolve. Lower its concentration.")
        halves = np.repeat(size[split] / 2, 4, axis=0)
        starts = (corner[split, None] + size[split, None] / 2 * _CORNERS).reshape(-1, 2)
        limits = np.concatenate([limits[~split], _limits(exponent, starts, halves)])
        corner, size = np.concatenate([corner[~split], starts]), np.concatenate([size[~split], halves])


def _limits(exponent: Smooth, corner: Floats, size: Floats) -> Floats:
    """The least A at each cell's corners, and a proven bound above it."""
    centre = polar_vectors(*(corner + size / 2).T)
    radius = np.hypot(size[:, 0], size[:, 1] * _widest(corner, size)) / 2
    gradient, curvature = exponent.expansion(centre, radius)
    outward = (gradient * centre).sum(axis=1)
    slope = np.linalg.norm(gradient - outward[:, None] * centre, axis=1)
    # A chord d from x has x·d = -|d|²/2, which turns the outward gradient into curvature.
    ceiling = exponent(centre) + slope * radius + np.maximum(curvature - outward / 2, 0) * radius**2
    floor = np.min([exponent(polar_vectors(*(corner + size * step).T)) for step in _CORNERS], axis=0)
    return np.column_stack([floor, ceiling])


def _widest(corner: Floats, size: Floats) -> Floats:
    return np.sin(np.clip(np.pi / 2, corner[:, 0], corner[:, 0] + size[:, 0]))


def _log_area(corner: Floats, size: Floats) -> Floats:
    """Of the box, were it as wide throughout as at its widest."""
    return np.log(size.prod(axis=1) * _widest(corner, size))
