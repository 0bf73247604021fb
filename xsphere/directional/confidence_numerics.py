"""Ellipses of confidence about a centre, by large-sample theory and by the pivotal bootstrap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from xsphere.arrays import Floats
from xsphere.directional import summary_numerics as centres
from xsphere.directional.summary_numerics import Estimate
from xsphere.geometry.vectors import SAME_PLACE

_POINTS_PER_BATCH = 500_000


class Ellipse(NamedTuple):
    """Semi-axes are angles along the two `tangents`, the major first. π stands for the whole sphere."""

    centre: Floats
    tangents: Floats
    semi_axes: Floats

    def ring(self, vertices: int = 180) -> Floats:
        """Anticlockwise about the centre."""
        turn = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
        turn *= np.sign(np.cross(*self.tangents) @ self.centre)
        offsets = (np.column_stack([np.cos(turn), np.sin(turn)]) * self.semi_axes) @ self.tangents
        angles = np.linalg.norm(offsets, axis=1, keepdims=True)
        return np.cos(angles) * self.centre + np.sinc(angles / np.pi) * offsets


def fisher_cap(points: Floats, weights: Floats, size: float, level: float, axial: bool) -> Ellipse:
    mean = centres.mean_of(points, weights, axial)
    radius = centres.fisher_radius(centres.dispersion_of(points, weights, mean.centre, axial), size, level)
    return Ellipse(mean.centre, mean.tangents, np.full(2, radius))


def mean_cap(points: Floats, weights: Floats, size: float, level: float, axial: bool) -> Ellipse:
    """The F quantile allows for the estimated spread, and tends to the textbook's -log(1 - level)."""
    mean = centres.mean_of(points, weights, axial)
    sine = mean.standard_error * np.sqrt(stats.f.ppf(level, 2, 2 * (size - 1)))
    return Ellipse(mean.centre, mean.tangents, np.full(2, np.pi if sine >= 1 else np.arcsin(sine)))


def median_ellipse(points: Floats, weights: Floats, size: float, level: float, axial: bool) -> Ellipse:
    hotelling = 2 * (size - 1) / (size - 2) * stats.f.ppf(level, 2, size - 2) if size > 2 else np.inf
    return _ellipse(centres.median_estimate(points, weights, axial), hotelling)


def bootstrap_ellipse(
    points: Floats, weights: Floats, level: float, axial: bool, resamples: int, rng: np.random.Generator
) -> Ellipse:
    mean = centres.mean_of(points, weights, axial)
    pivots = pivot(resampled_means(points, weights, axial, resamples, rng), mean.centre, axial)
    return _ellipse(mean, np.sort(pivots)[int(np.ceil(level * (resamples + 1) - 1e-9)) - 1])


def resampled_means(
    points: Floats, weights: Floats, axial: bool, resamples: int, rng: np.random.Generator
) -> Estimate:
    batches = [
        centres.mean_of(points[rows], weights[rows], axial) for rows in _draws(len(points), resamples, rng)
    ]
    return Estimate(*(np.concatenate(part) for part in zip(*batches, strict=True)))


def precision_of(estimate: Estimate) -> Floats:
    """The inverse covariance. A sample with no spread in some direction is very sure of it."""
    covariance = np.nan_to_num(estimate.covariance)
    ridge = 1e-12 * np.trace(covariance, axis1=-2, axis2=-1) + SAME_PLACE**2
    return np.linalg.inv(covariance + ridge[..., None, None] * np.eye(2))


def pivot(estimate: Estimate, place: Floats, axial: bool) -> Floats:
    """The squared arc from each centre to `place`, in standard errors. Infinite without a centre."""
    across = (estimate.tangents @ place[..., None])[..., 0]
    sine, cosine = np.linalg.norm(across, axis=-1), (estimate.centre * place).sum(axis=-1)
    angle = np.arctan2(sine, np.abs(cosine) if axial else cosine)
    heading = np.where(sine[..., None] > 0, across / np.maximum(sine, 1e-300)[..., None], [1.0, 0.0])
    squares = angle**2 * np.einsum("...i,...ij,...j", heading, precision_of(estimate), heading)
    return np.where(np.isnan(squares), np.inf, squares)


def _draws(count: int, resamples: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    batch = max(1, _POINTS_PER_BATCH // count)
    for done in range(0, resamples, batch):
        yield rng.integers(count, size=(min(batch, resamples - done), count))


def _ellipse(estimate: Estimate, critical: float) -> Ellipse:
    if not (np.isfinite(estimate.covariance).all() and np.isfinite(critical)):
        return Ellipse(estimate.centre, estimate.tangents, np.full(2, np.pi))
    variances, directions = np.linalg.eigh(estimate.covariance)
    semi_axes = np.sqrt(critical * variances[::-1].clip(0))
    return Ellipse(estimate.centre, directions.T[::-1] @ estimate.tangents, semi_axes)
