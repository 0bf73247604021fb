"""Kriging with all stations: one factorisation, then targets in batches."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xsphere.arrays import Floats
from xsphere.checks import require_memory
from xsphere.errors import InputError
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.interpolation.method import Solver, Stations
from xsphere.models.evaluation import Covariances

_TARGETS_PER_BATCH = 1024
_PANEL = 128
# A station that the others predict to this share of its variance leaves no digits to solve with.
_LEAST_PIVOT = 1e-13


class _Prepared(NamedTuple):
    values: Floats
    coefficients: Floats  # of each station's covariance with the target
    mean: Floats


class DenseSolver(Solver):
    """Ordinary kriging in terms of `whitener`, the inverse Cholesky factor of the stations' covariance."""

    def __init__(
        self, stations: Stations, covariances: Covariances, nugget: float, *, exact: bool, variance: bool
    ) -> None:
        self.points, self.covariances, self.exact, self.variance = (
            stations.points,
            covariances,
            exact,
            variance,
        )
        self.target_noise = nugget if exact else 0.0
        self.tree = build_tree(self.points)
        self.whitener = _whitener(stations.points, covariances, nugget / stations.repeats)
        self.white_ones = self.whitener.sum(axis=1)
        self.mean_variance = 1 / (self.white_ones @ self.white_ones)
        self.solved_ones = self.white_ones @ self.whitener

    def prepare(self, values: Floats) -> _Prepared:
        white = self.whitener @ values
        mean = self.mean_variance * (self.white_ones @ white)
        return _Prepared(values, (white - np.outer(self.white_ones, mean)).T @ self.whitener, mean)

    def predict(self, prepared: _Prepared, targets: Floats) -> tuple[Floats, Floats]:
        estimates, variances = np.empty((len(prepared.mean), len(targets))), np.zeros(len(targets))
        for start in range(0, len(targets), _TARGETS_PER_BATCH):
            batch = slice(start, start + _TARGETS_PER_BATCH)
            to_targets = self.covariances.between(self.points, targets[batch])
            estimates[:, batch] = prepared.coefficients @ to_targets + prepared.mean[:, None]
            if self.variance:
                variances[batch] = self._variances(targets[batch], to_targets)
        if self.exact:
            station = nearest_points(self.tree, targets, 1, SAME_PLACE)[0][:, 0]
            hit = station >= 0
            estimates[:, hit], variances[hit] = prepared.values[station[hit]].T, 0.0
        return estimates, variances

    def _variances(self, targets: Floats, to_targets: Floats) -> Floats:
        variances = self.covariances.variances(targets) + self.target_noise
        variances += self.mean_variance * (1 - self.solved_ones @ to_targets) ** 2
        # A triangular multiply by panels: NumPy's product releases the GIL, and SciPy's trmm does not.
        for start in range(0, len(self.points), _PANEL):
            end = start + _PANEL
            white = self.whitener[start:end, :end] @ to_targets[:end]
            variances -= np.einsum("st,st->t", white, white)
        return np.maximum(variances, 0)


def _whitener(points: Floats, covariances: Covariances, noise: Floats) -> Floats:
    require_memory(
        16 * len(points) ** 2,
        f"Kriging with all {len(points):,} stations at once",
        "Solve locally instead, for instance with neighbors=32.",
    )
    matrix = covariances.between(points, points)
    matrix[np.diag_indices_from(matrix)] += noise
    diagonal = matrix.diagonal().copy()
    # LAPACK works in place on the transpose, where the lower factor is the upper one.
    factor, failed = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True, clean=True)
    if failed or (factor.diagonal() ** 2 < _LEAST_PIVOT * diagonal).any():
        raise InputError(
            f"The covariance matrix of the {len(points):,} stations is singular to working precision: the "
            "model is too smooth for stations this close. Add a nugget, such as "
            f"{diagonal.max() * 1e-8:.1g}, choose a rougher model, or solve locally with neighbors=32."
        )
    return lapack.dtrtri(factor, lower=False, overwrite_c=True)[0].T
