"""The exponents A(x) of densities, quadratic or zonal, with exact sampling and quadrature of exp(A(x))."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import logsumexp

from xsphere.core.arrays import Floats
from xsphere.errors import InputError
from xsphere.spherical.vectors import angle_between

# Half of a hyperbola that opens to the left. It is steeper than 45°, so the integrand cannot grow along it.
_STEP = 1 / 20
_U = np.arange(0.5, 320) * _STEP
_PATH = 1j * np.sinh(_U) - (np.cosh(_U) - 1) / 2
_TANGENT = 1j * np.cosh(_U) - np.sinh(_U) / 2

Terms = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_STEPS = np.pi * 0.6 ** np.arange(48)

_MOST_CELLS = 2_000_000
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True)
class Quadratic:
    linear: Floats
    matrix: Floats

    def __call__(self, points: Floats) -> Floats:
        return ((self.linear + points @ self.matrix) * points).sum(axis=-1)

    def expansion(self, points: Floats, radius: Floats) -> tuple[Floats, float]:
        return self.linear + 2 * points @ self.matrix, np.linalg.eigvalsh(self.matrix)[-1]

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return sample_cells(self, cover(self), count, rng)

    @property
    def coefficients(self) -> Floats:
        """Of x and of xx', flattened."""
        return np.concatenate([self.linear, self.matrix.ravel()])

    @property
    def log_integral(self) -> float:
        return self.moments[0]

    @cached_property
    def moments(self) -> tuple[float, Floats]:
        """The logarithm of the integral, and the expectations of x and xx'.

        The Laplace transform of the integral over the squared radius is a Gaussian integral. It is inverted
        along a path through its saddle point, where nothing cancels at any concentration.
        """
        values, axes = np.linalg.eigh(self.matrix)
        gaps, half = values[-1] - values, self.linear @ axes / 2
        saddle = brentq(
            lambda t: (0.5 / (gaps + t) + (half / (gaps + t)) ** 2).sum() - 1, 0.4, 2 * np.abs(half).sum() + 4
        )
        rates = gaps + saddle
        centre = half / rates
        width = ((0.5 / rates + 2 * centre**2) / rates).sum() ** -0.5
        z = width * _PATH[:, None]
        moved = rates + z
        parts = centre**2 * z**2 / moved - np.log(moved) / 2
        mass = np.exp(z[:, 0] * (1 - centre @ centre) + parts.sum(axis=1)) * _TANGENT
        total, means = mass.sum().imag, half / moved
        first = (mass @ means).imag / total
        second = ((means.T * mass) @ means + np.diag(mass @ (0.5 / moved))).imag / total
        log_integral = values[-1] + saddle + half @ centre + np.log(2 * np.pi**0.5 * width * _STEP * total)
        return float(log_integral), np.concatenate([axes @ first, (axes @ second @ axes.T).ravel()])


def fit_quadratic(
    build: Callable[[Floats], Quadratic], starts: list[Floats], points: Floats, shares: Floats
) -> Floats:
    """The likeliest parameters of `build` that are reached from any of `starts`."""
    terms = np.hstack([points, (points[:, :, None] * points[:, None]).reshape(-1, 9)])
    observed = shares @ terms
    spread = np.linalg.qr((terms - observed) * np.sqrt(shares)[:, None], mode="r")

    def jacobian(at: Floats) -> Floats:
        steps = np.diag(1e-5 * np.maximum(np.abs(at), 1))
        return np.array(
            [(build(at + s).coefficients - build(at - s).coefficients) / (2 * s.sum()) for s in steps]
        )

    def loss(shift: Floats, origin: Floats, basis: Floats) -> tuple[float, Floats]:
        exponent = build(at := origin + basis @ shift)
        log_integral, expected = exponent.moments
        value = float(log_integral - exponent.coefficients @ observed)
        return value, jacobian(at) @ (expected - observed) @ basis

    def climb(at: Floats) -> tuple[float, Floats]:
        for _ in range(6):
            # Whitening by the scores makes the problem equally round at every concentration.
            _, sizes, directions = np.linalg.svd(spread @ jacobian(at).T, full_matrices=False)
            basis = directions.T / np.maximum(sizes, 1e-3 / (1 + np.abs(at).max()))
            found = minimize(loss, np.zeros(len(at)), (at, basis), jac=True, options={"maxiter": 60})
            at = at + basis @ found.x
            if found.nit < 2:
                break
        return found.fun, at

    return min(map(climb, starts), key=lambda found: found[0])[1]


def versine(angle: Floats) -> Floats:
    """1 - cos θ, which keeps its digits near the axis."""
    return 2 * np.sin(angle / 2) ** 2


def frame_about(axis: Floats) -> Floats:
    """Rows: two unit vectors across `axis`, then `axis`."""
    return np.vstack([np.linalg.svd(axis[None])[2][1:], axis])


@dataclass(frozen=True)
class Zonal:
    """A = coefficients · terms(θ), which is monotonic on each side of the angle `turn`."""

    axis: Floats
    terms: Terms
    coefficients: Floats
    turn: float

    def __call__(self, points: Floats) -> Floats:
        return self.coefficients @ self.terms(angle_between(points, self.axis))

    @cached_property
    def log_integral(self) -> float:
        return self.quadrature[0]

    @cached_property
    def edges(self) -> Floats:
        """Of rings that narrow geometrically towards every place where a peak can be."""
        edges = np.concatenate([_STEPS, np.pi - _STEPS, self.turn - _STEPS, [self.turn], self.turn + _STEPS])
        return np.unique(np.clip(edges, 0, np.pi))

    @cached_property
    def quadrature(self) -> tuple[float, Floats, Floats]:
        """The logarithm of the integral, the terms at the nodes and the probability of each node."""
        half = np.diff(self.edges)[:, None] / 2
        angles = (self.edges[:-1, None] + half * (_NODES + 1)).ravel()
        terms = self.terms(angles)
        values = self.coefficients @ terms
        mass = np.exp(values - values.max()) * np.sin(angles) * (half * _WEIGHTS).ravel()
        return float(values.max() + np.log(2 * np.pi * mass.sum())), terms, mass / mass.sum()

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        values, width = self.coefficients @ self.terms(self.edges), np.diff(self.edges)
        rings = Cells(
            np.column_stack([self.edges[:-1], np.zeros_like(width)]),
            np.column_stack([width, np.full_like(width, 2 * np.pi)]),
            np.maximum(values[:-1], values[1:]),
        )
        frame = frame_about(self.axis)
        return sample_cells(lambda points: self(points @ frame), rings, count, rng) @ frame


def fit_coefficients(
    build: Callable[[Floats], Zonal], observed: Floats, start: Floats
) -> tuple[float, Floats]:
    """The greatest mean log-likelihood given the terms' means, and where. It is concave: Newton's method."""
    current = build(start)
    best = start @ observed - current.log_integral
    for _ in range(80):
        _, terms, mass = current.quadrature
        expected = terms @ mass
        centred = terms - expected[:, None]
        covariance = (centred * mass) @ centred.T
        scale = np.sqrt(covariance.diagonal()) + 1e-100
        gap = (observed - expected) / scale
        step = np.linalg.lstsq(covariance / np.outer(scale, scale), gap, rcond=None)[0]
        if step @ gap < 1e-13:
            break
        for length in 0.25 ** np.arange(12):
            trial = build(current.coefficients + length * step / scale)
            if (value := trial.coefficients @ observed - trial.log_integral) > best:
                current, best = trial, value
                break
        else:
            break
    return float(best), current.coefficients


def fit_zonal(
    terms: Terms, turn: Callable[[Floats], float], points: Floats, shares: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    """The likeliest axis and coefficients, searching from the two likeliest of the axes `starts`."""
    mean, zero = shares @ points, np.zeros(len(terms(np.zeros(1))))

    def about(axis: Floats, start: Floats) -> tuple[float, Floats, Floats]:
        axis = axis / np.copysign(np.linalg.norm(axis), axis @ mean)
        observed = terms(angle_between(points, axis)) @ shares
        value, coefficients = fit_coefficients(lambda c: Zonal(axis, terms, c, turn(c)), observed, start)
        return value, axis, coefficients

    def climb(axis: Floats, start: Floats) -> tuple[float, Floats, Floats]:
        across = frame_about(axis)[:2] * angle_between(points, axis).std() / 4
        options = {"initial_simplex": np.eye(3, 2), "xatol": 1e-3, "fatol": 1e-9}
        found = minimize(
            lambda shift: -about(axis + shift @ across, start)[0],
            np.zeros(2),
            method="Nelder-Mead",
            options=options,
        )
        return about(axis + found.x @ across, start)

    ranked = sorted((about(axis, zero) for axis in starts), key=lambda found: -found[0])
    return max((climb(*found[1:]) for found in ranked[:2]), key=lambda found: found[0])[1:]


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
    return float(logsumexp([logsumexp(log_masses) for _, log_masses in weighted_nodes(exponent)]))


def weighted_nodes(exponent: Smooth) -> Iterator[tuple[Floats, Floats]]:
    """Batches of points, with the logarithms of their shares in the integral of exp(A)."""
    corner, size, _ = cover(exponent, depth=30)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    for i, j in np.ndindex(6, 6):
        colatitude, lon = (corner + size * (nodes[[i, j]] + 1) / 2).T
        area = np.sin(colatitude) * size.prod(axis=1) * weights[i] * weights[j] / 4
        points = polar_vectors(colatitude, lon)
        yield points, exponent(points) + np.log(area)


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
