"""Damped least squares for spherical harmonics at scattered points, by conjugate gradients.

The normal matrix holds weighted sums of products of two harmonics. Such a product has degree 2 lmax at most,
so the weights can be replaced, exactly, by their own expansion to that degree on a small Gaussian grid.
An iteration then costs two transforms of that grid, however many points there are.
"""

from typing import Any

import numpy as np
from ducc0 import fft, misc, sht
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from xsphere.arrays import Floats
from xsphere.geometry.vectors import lon_lat
from xsphere.harmonics import basis, engine


class NormalEquations:
    """The fit at unit vectors `points`, whose `weights` sum to one.

    It minimises the weighted mean square of the misfit, plus `damping` times the mean squared gradient
    in units of that of degree `lmax`.
    """

    def __init__(self, points: Floats, weights: Floats, lmax: int, damping: float, threads: int) -> None:
        self._lon, self._lat = lon_lat(points)
        self._weights, self._lmax, self._threads = 4 * np.pi * weights, lmax, threads
        eigenvalues = np.arange(lmax + 1.0) * np.arange(1, lmax + 2)
        self._penalty = (damping * eigenvalues / max(1, eigenvalues[-1]))[basis.degrees_of(lmax)]
        # An order above zero stands for its negative too. This scale makes the matrix symmetric.
        self._scale = np.where(np.arange(basis.count_of(lmax)) > lmax, np.sqrt(2), 1)

        rings, slots = 2 * lmax + 1, fft.good_size(4 * lmax + 1, True)
        density = self._on_grid(self._summed(self._weights, 2 * lmax), 2 * lmax, (rings, slots))
        self._grid_weights = density * misc.GL_weights(rings, slots)[:, None]

    def solve(
        self, values: Floats, normalization: str, tolerance: float, max_iterations: int
    ) -> tuple[Floats, float]:
        """Real coefficients over (degree, order), and the relative residual of the equations."""
        # The mean is not damped. Taking it out makes the tolerance the same in kelvin as in Celsius.
        mean = np.average(values, weights=self._weights)
        spread = np.abs(values - mean).max() or 1.0
        right = (self._summed(self._weights * (values - mean) / spread, self._lmax) * self._scale).view(float)
        shape, diagonal = (right.size, right.size), np.repeat(1 + self._penalty, 2)
        solution, _ = cg(
            LinearOperator(shape, self._product, dtype=float),
            right,
            rtol=tolerance,
            maxiter=max_iterations,
            M=LinearOperator(shape, lambda vector: vector / diagonal, dtype=float),
        )
        residual = np.linalg.norm(right - self._product(solution)) / (np.linalg.norm(right) or 1.0)
        alm = spread * solution.view(complex) / self._scale
        alm[0] += mean * np.sqrt(4 * np.pi)
        return basis.to_real(alm, normalization), float(residual)

    def _product(self, vector: Floats) -> Floats:
        alm = vector.view(complex) / self._scale
        weighted = self._on_grid(alm, self._lmax, self._grid_weights.shape[1:]) * self._grid_weights
        sums = sht.adjoint_synthesis_2d(map=weighted, **self._options(self._lmax))[0]
        return ((sums + self._penalty * alm) * self._scale).view(float)

    def _summed(self, values: Floats, lmax: int) -> NDArray[Any]:
        return engine.sum_over_points(values, self._lon, self._lat, lmax, threads=self._threads_at(lmax))

    def _on_grid(self, alm: NDArray[Any], lmax: int, shape: tuple[int, ...]) -> Floats:
        return sht.synthesis_2d(alm=alm[None], map=np.empty((1, *shape)), **self._options(lmax))

    def _options(self, lmax: int) -> dict[str, Any]:
        return {"spin": 0, "lmax": lmax, "geometry": "GL", "nthreads": self._threads_at(lmax)}

    def _threads_at(self, lmax: int) -> int:
        """Waking threads costs more than a small transform."""
        return self._threads if lmax >= 64 else 1
