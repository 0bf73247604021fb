"""Solvers with pivoting, for kernels that are no covariance. Their systems can be singular anywhere."""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from xsphere.arrays import Floats, Ints
from xsphere.checks import require_memory
from xsphere.conditioning.weights import apply_weights
from xsphere.errors import InputError, warn
from xsphere.interpolation.method import Prediction, Solver
from xsphere.interpolation.search import Search
from xsphere.models.covariances import Covariances

_TARGETS_PER_BATCH = 1024
_WORST_CONDITION = 1e12
# The sum of a target's absolute weights is the most by which it can magnify errors in the data.
_MOST_MAGNIFICATION = 1000
_REMEDY = "Spline() with its default form and smoothing is well posed."


class IndefiniteDenseSolver(Solver):
    def __init__(self, points: Floats, kernel: Covariances, noise: Floats) -> None:
        count = len(points)
        require_memory(32 * count**2, f"Solving with all {count:,} stations at once", "Use neighbors=32.")
        self.points, self.kernel = points, kernel
        matrix = np.pad(kernel.between(points, points) + np.diag(noise), (0, 1))
        # A border of the kernel's own size keeps the network's size out of the condition number.
        self.border = matrix[-1, :-1] = matrix[:-1, -1] = np.abs(matrix).max() or 1.0
        factors, pivots, singular = lapack.dgetrf(matrix)
        if singular:
            raise InputError(f"The spline's equations for the {count:,} stations are singular. {_REMEDY}")
        self.factors, self.pivots = factors, pivots
        reciprocal = lapack.dgecon(factors, np.linalg.norm(matrix, 1))[0]
        if reciprocal * _WORST_CONDITION < 1:
            warn(
                f"The spline's equations are ill-conditioned: their reciprocal condition number is "
                f"{reciprocal:.0e}. {_REMEDY}"
            )

    def prepare(self, values: Floats) -> Floats:
        """Each station's coefficient, and then the constant's."""
        # SciPy shifts the pivots in place during the call, and threads share this solver.
        return lapack.dgetrs(self.factors, self.pivots.copy(), np.pad(values, ((0, 1), (0, 0))))[0]

    def predict(self, prepared: Floats, targets: Floats) -> Prediction:
        parts = np.split(targets, range(_TARGETS_PER_BATCH, len(targets), _TARGETS_PER_BATCH))
        sums = np.hstack([prepared[:-1].T @ self.kernel.between(self.points, part) for part in parts])
        return sums + self.border * prepared[-1][:, None], None

    def leave_one_out(self, values: Floats) -> Prediction:
        """Rippa's rule: a station's error is its coefficient over its diagonal entry of the inverse."""
        diagonal = self.prepare(np.eye(len(values))).diagonal()
        return values.T - self.prepare(values)[:-1].T / diagonal, None


class IndefiniteLocalSolver(Solver):
    def __init__(self, points: Floats, kernel: Covariances, noise: Floats, search: Search) -> None:
        self.points, self.kernel, self.noise, self.search = points, kernel, noise, search

    def predict(self, prepared: Floats, targets: Floats, left_out: Ints | None = None) -> Prediction:
        estimates = np.empty((prepared.shape[1], len(targets)))
        for batch, selection in self.search.batches(targets, left_out):
            weights = self._weights(targets[batch], selection.rows)
            if not (np.abs(weights).sum(axis=1) < _MOST_MAGNIFICATION).all():
                warn(
                    "The spline's equations are ill-conditioned for some targets, which magnify errors in "
                    f"the data over {_MOST_MAGNIFICATION:,} times or are left NaN. {_REMEDY}"
                )
            estimates[:, batch] = apply_weights(selection.rows, weights, prepared).T
        return estimates, None

    def leave_one_out(self, values: Floats) -> Prediction:
        return self.predict(values, self.points, np.arange(len(values)))

    def _weights(self, targets: Floats, neighbors: Ints) -> Floats:
        used, count = neighbors >= 0, neighbors.shape[1]
        packed = self.kernel.among(np.concatenate([self.points[neighbors], targets[:, None]], axis=1))
        rows, columns = np.indices((count + 1, count + 1))
        later, own = np.maximum(rows, columns), np.arange(count)
        matrices = packed[:, later * (later + 1) // 2 + np.minimum(rows, columns)]
        # The target's row becomes the right-hand side, and the constraint takes its place.
        sides = np.column_stack([matrices[:, -1, :-1] * used, used[:, 0]])[..., None]
        matrices[:, :-1, :-1] *= used[:, None] & used[:, :, None]
        matrices[:, own, own] += np.where(used, self.noise[neighbors], 1)
        matrices[:, -1, :-1] = matrices[:, :-1, -1] = used
        matrices[:, -1, -1] = ~used[:, 0]
        return np.ascontiguousarray(_solved(matrices, sides)[:, :-1, 0])


def _solved(matrices: Floats, sides: Floats) -> Floats:
    """NaN for the systems that are singular."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.solve(matrices, sides), np.float64)
    solutions, regular = np.full_like(sides, np.nan), np.linalg.slogdet(matrices).sign != 0
    solutions[regular] = np.linalg.solve(matrices[regular], sides[regular])
    return solutions
