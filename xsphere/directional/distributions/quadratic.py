"""Exponents b·x + x'Kx: the Fisher-Bingham family and its members."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize

from xsphere.arrays import Floats
from xsphere.directional.distributions.cells import cover, sample_cells

# Half of a hyperbola that opens to the left. It is steeper than 45°, so the integrand cannot grow along it.
_STEP = 1 / 20
_U = np.arange(0.5, 320) * _STEP
_PATH = 1j * np.sinh(_U) - (np.cosh(_U) - 1) / 2
_TANGENT = 1j * np.cosh(_U) - np.sinh(_U) / 2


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
