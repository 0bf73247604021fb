"""Exponents that depend only on the angle θ from an axis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from xsphere.arrays import Floats
from xsphere.directional.distributions.cells import Cells, sample_cells
from xsphere.geometry.vectors import angle_between

Terms = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_STEPS = np.pi * 0.6 ** np.arange(48)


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
