"""Regression and correlation of paired unit vectors."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.transform import Rotation

from xsphere.arrays import Floats
from xsphere.geometry.arcs import direction_of, east_north
from xsphere.geometry.vectors import SAME_PLACE, angle_between, lon_lat

_PAIRS_PER_BATCH = 2**18
# A singular value this far below the largest is rounding.
_NEGLIGIBLE = 1e-14


class RotationFit(NamedTuple):
    """In radians. `covariance` is that of the small rotation vector that, applied next, gives the truth."""

    matrix: Floats
    pole: Floats
    angle: float
    covariance: Floats
    misfit: float
    freedom: int

    def angle_margin(self, level: float) -> float:
        error = np.sqrt(self.pole @ self.covariance @ self.pole)
        return float(error * stats.t.ppf((1 + level) / 2, self.freedom))

    def pole_ellipse(self, level: float) -> tuple[float, float, float]:
        """The semi-axes in radians, and the major one's bearing in degrees, to first order."""
        if np.isnan(self.pole).any():
            return np.nan, np.nan, np.nan
        local = np.array(east_north(*lon_lat(self.pole)))
        # A further small rotation h moves the pole by (cot(angle / 2) h + h × pole) / 2.
        slopes = (local / np.tan(self.angle / 2) + np.cross(self.pole, local)) / 2
        variances, axes = np.linalg.eigh(slopes @ self.covariance @ slopes.T)
        squares = 2 * stats.f.ppf(level, 2, self.freedom) * np.maximum(variances, 0)
        minor, major = np.minimum(np.sqrt(squares), np.pi)
        return major, minor, np.degrees(np.arctan2(*axes[:, 1])) % 180


def best_rotation(start: Floats, end: Floats, weights: Floats) -> RotationFit:
    """Least squares on chords, with weights as relative precisions. NaN if no one rotation is best."""
    shares = weights / weights.sum()
    left, sizes, right = np.linalg.svd((shares * end.T) @ start)
    handedness = np.sign(np.linalg.det(left @ right))
    if sizes[1] + handedness * sizes[2] <= _NEGLIGIBLE * sizes[0]:
        unknown = np.full((3, 3), np.nan)
        return RotationFit(unknown, unknown[0], np.nan, unknown, np.nan, 0)
    matrix = (left * [1, 1, handedness]) @ right
    moved, freedom = start @ matrix.T, 2 * len(start) - 3
    variance = shares @ ((end - moved) ** 2).sum(axis=1) / freedom
    # The sandwich form: scatter shortens the mean of `end`, and so flattens the sum of squares.
    agreement = (shares * end.T) @ moved
    inverse = np.linalg.inv(np.trace(agreement) * np.eye(3) - agreement)
    covariance = variance * inverse @ (np.eye(3) - (shares * moved.T) @ moved) @ inverse
    vector = Rotation.from_matrix(matrix).as_rotvec()
    misfit = float(np.sqrt(shares @ angle_between(moved, end) ** 2))
    return RotationFit(
        matrix, direction_of(vector), float(np.linalg.norm(vector)), covariance, misfit, freedom
    )


def correlation_test(
    first: Floats, second: Floats, weights: Floats, permutations: int, seed: int
) -> tuple[float, float]:
    """Fisher and Lee's coefficient and its two-sided p-value. NaN if either set lies on a great circle."""
    if len(first) < 3:
        return np.nan, np.nan
    shares = weights / weights.sum()
    first, second = _whitened(first, shares), _whitened(second, shares)
    if np.isnan(first).any() or np.isnan(second).any():
        return np.nan, np.nan
    weighted = shares * first.T

    def coefficient(partners: Floats) -> Floats:
        scatter = (shares * partners.swapaxes(-1, -2)) @ partners
        return np.linalg.det(weighted @ partners) / np.sqrt(np.linalg.det(scatter))

    observed = float(np.clip(coefficient(second), -1, 1))
    rng, batch, as_extreme = np.random.default_rng(seed), max(1, _PAIRS_PER_BATCH // len(first)), 1
    for done in range(0, permutations, batch):
        orders = rng.permuted(np.tile(np.arange(len(first)), (min(batch, permutations - done), 1)), axis=1)
        as_extreme += int((np.abs(coefficient(second[orders])) >= abs(observed) * (1 - 1e-9)).sum())
    return observed, as_extreme / (permutations + 1) if permutations else np.nan


def _whitened(points: Floats, shares: Floats) -> Floats:
    """With unit scatter. The coefficient is the same, but keeps its digits in a tight cluster."""
    _, spreads, axes = np.linalg.svd(np.sqrt(shares)[:, None] * points, full_matrices=False)
    return points @ axes.T * np.linalg.det(axes) / np.where(spreads > SAME_PLACE, spreads, np.nan)
