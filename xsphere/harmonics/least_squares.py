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
from xsphere.harmonics import basis

_SCATTERED_ACCURACY = 3e-13


class NormalEquations:
    """The fit at unit vectors `points`, whose `weights` sum to one.

    It minimises the weighted mean square of the misfit, plus `damping` times the mean squared gradient
    in units of that of degree `lmax`.
    """

    def __init__(self, points: Floats, weights: Floats, lmax: int, damping: float, threads: int) -> None:
        lon, lat = lon_lat(points)
        self._angles = np.radians(np.column_stack([90 - lat, lon % 360]))
        self._weights, self._lmax, self._threads = 4 * np.pi * weights, lmax, threads
        eigenvalues = np.arange(lmax + 1.0) * np.arange(1, lmax + 2)
        self._penalty = np.tile(damping * eigenvalues / max(1, eigenvalues[-1]), lmax + 1)
        # An order above zero stands for its negative too. This scale makes the matrix symmetric.
        self._scale = np.repeat(np.where(np.arange(lmax + 1) > 0, np.sqrt(2), 1), lmax + 1)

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
        return basis.to_real(alm.reshape(self._lmax + 1, -1), normalization), float(residual)

    def _product(self, vector: Floats) -> Floats:
        alm = vector.view(complex) / self._scale
        weighted = self._on_grid(alm, self._lmax, self._grid_weights.shape[1:]) * self._grid_weights
        sums = np.zeros_like(alm)
        sht.adjoint_synthesis_2d(map=weighted, alm=sums[None], geometry="GL", **self._options(self._lmax))
        return ((sums + self._penalty * alm) * self._scale).view(float)

    def _summed(self, values: Floats, lmax: int) -> NDArray[Any]:
        """The sum over the points of `values` times each harmonic's conjugate."""
        sums = np.zeros((lmax + 1) ** 2, complex)
        sht.adjoint_synthesis_general(
            map=values[None],
            alm=sums[None],
            loc=self._angles,
            epsilon=_SCATTERED_ACCURACY,
            **self._options(lmax),
        )
        return sums

    def _on_grid(self, alm: NDArray[Any], lmax: int, shape: tuple[int, ...]) -> Floats:
        values = np.empty((1, *shape))
        sht.synthesis_2d(alm=alm[None], map=values, geometry="GL", **self._options(lmax))
        return values

    def _options(self, lmax: int) -> dict[str, Any]:
        starts = np.arange(lmax + 1, dtype=np.uint64) * np.uint64(lmax + 1)
        # Waking threads costs more than a small transform.
        threads = self._threads if lmax >= 64 else 1
        return {"spin": 0, "lmax": lmax, "mmax": lmax, "mstart": starts, "nthreads": threads}
