"""Centres of weighted unit vectors, and the sampling covariance of each."""

from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats
from xsphere.directional.siting_search import least_total_angle
from xsphere.geometry.vectors import SAME_PLACE, angle_between

_STARTS = 6
_CANDIDATES = 64


class Estimate(NamedTuple):
    """A centre (..., 3), two tangents (..., 2, 3), and the covariance of its error along them."""

    centre: Floats
    tangents: Floats
    covariance: Floats

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(np.trace(self.covariance)))


def northern(axes: Floats) -> Floats:
    """The same end of each axis, whichever was given: northern, or on the equator eastern."""
    clean = np.where(np.abs(axes) > SAME_PLACE, axes, 0)
    return axes * np.sign(np.sign(clean) @ [1.0, 2.0, 4.0])[..., None]


def orientation_matrix(points: Floats, weights: Floats) -> Floats:
    return (points * (weights / weights.sum(axis=-1, keepdims=True))[..., None]).swapaxes(-1, -2) @ points


def principal_axes(points: Floats, weights: Floats) -> Floats:
    """The orientation matrix's eigenvectors as rows, the greatest last."""
    return np.linalg.eigh(orientation_matrix(points, weights))[1].T


def tangents_at(centre: Floats) -> Floats:
    """Two tangents that make a right-handed frame with `centre`."""
    first = np.cross(np.eye(3)[np.abs(centre).argmin(axis=-1)], centre)
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(centre, first)], axis=-2)


def mean_of(points: Floats, weights: Floats, axial: bool) -> Estimate:
    """The mean direction or principal axis of each sample (..., n, 3). NaN where there is none."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    if axial:
        values, vectors = np.linalg.eigh(orientation_matrix(points, shares))
        gaps = values[..., 2:] - values[..., :2]
        gaps = np.where(gaps[..., 1:] > SAME_PLACE, gaps, np.nan)
        centre = np.where(np.isnan(gaps[..., 1:]), np.nan, northern(vectors[..., 2]))
        tangents = vectors[..., :2].swapaxes(-1, -2)
        influence = (points @ vectors[..., :2]) * (points @ centre[..., None]) / gaps[..., None, :]
    else:
        total = (shares[..., None] * points).sum(axis=-2)
        length = np.linalg.norm(total, axis=-1, keepdims=True)
        length = np.where(length > SAME_PLACE, length, np.nan)
        centre = total / length
        tangents = tangents_at(centre)
        influence = points @ tangents.swapaxes(-1, -2) / length[..., None]
    return Estimate(centre, tangents, _covariance(influence, shares))


def median_of(points: Floats, weights: Floats, axial: bool) -> Floats:
    """The place of least summed distance. For axes it is the best of several descents."""
    if not axial:
        return least_total_angle(points, weights)
    candidates = np.vstack([principal_axes(points, weights), points[:: -(-len(points) // _CANDIDATES)]])
    starts = candidates[np.argsort(_axial_costs(candidates, points, weights))[:_STARTS]]
    ends = np.array([_descend(start, points, weights) for start in starts])
    return northern(ends[_axial_costs(ends, points, weights).argmin()])


def median_estimate(points: Floats, weights: Floats, axial: bool) -> Estimate:
    """The median with its sandwich covariance (Fisher 1985)."""
    centre, shares = median_of(points, weights, axial), weights / weights.sum()
    tangents = tangents_at(centre)
    angles, headings = _polar(centre, tangents, points, axial)
    # A point that happens to lie beside the median would otherwise dominate the curvature.
    floor = max(np.median(angles) * np.sqrt(shares @ shares), SAME_PLACE)
    bends = shares / np.tan(np.maximum(angles, floor)) * (angles > SAME_PLACE)
    curvature = bends.sum() * np.eye(2) - (headings.T * bends) @ headings
    if angles.max() > SAME_PLACE and np.linalg.eigvalsh(curvature)[0] <= SAME_PLACE * abs(bends).sum():
        return Estimate(centre, tangents, np.full((2, 2), np.nan))
    return Estimate(centre, tangents, _covariance(headings @ np.linalg.pinv(curvature), shares))


def dispersion_of(points: Floats, weights: Floats, mean: Floats, axial: bool) -> float:
    """1 - R/n from chords, which keeps its digits in a tight cluster. Axes turn towards `mean`."""
    squares = ((facing(mean, points, axial) - mean) ** 2).sum(axis=1)
    return float(np.average(np.where(squares < 1e-30, 0, squares), weights=weights) / 2)


def fisher_radius(dispersion: float, size: float, level: float) -> float:
    """The angle of Fisher's (1953) cone of confidence."""
    with np.errstate(over="ignore"):
        versine = dispersion / (1 - dispersion) * np.expm1(min(-np.log1p(-level) / (size - 1), 700))
    return float(2 * np.arcsin(np.sqrt(np.minimum(versine / 2, 1))))


def facing(centre: Floats, points: Floats, axial: bool) -> Floats:
    """Directions as they are; of axes, the end nearer to `centre`."""
    return np.where((points @ centre)[:, None] < 0, -points, points) if axial else points


def _covariance(influence: Floats, shares: Floats) -> Floats:
    terms = influence * shares[..., None]
    unbiased = 1 - (shares**2).sum(axis=-1)[..., None, None]
    return terms.swapaxes(-1, -2) @ terms / np.where(unbiased > 0, unbiased, np.nan)


def _axial_costs(axes: Floats, points: Floats, weights: Floats) -> Floats:
    return np.array([weights @ angle_between(facing(axis, points, True), axis) for axis in axes])


def _polar(centre: Floats, tangents: Floats, points: Floats, axial: bool) -> tuple[Floats, Floats]:
    """Angles from `centre`, and unit headings, which are zero at the centre and its antipode."""
    points = facing(centre, points, axial)
    across = points @ tangents.T
    sines = np.sqrt((across**2).sum(axis=1))
    return np.arctan2(sines, points @ centre), across / np.where(sines > SAME_PLACE, sines, np.inf)[:, None]


def _descend(place: Floats, points: Floats, weights: Floats) -> Floats:
    """Weiszfeld's iteration, with Vardi and Zhang's rule for stopping on, or leaving, a data point."""
    for _ in range(500):
        angles, headings = _polar(place, np.eye(3) - np.outer(place, place), points, axial=True)
        away, pull = angles > SAME_PLACE, weights @ headings
        force = np.sqrt(pull @ pull)
        if (excess := force - weights[~away].sum()) <= 1e-9 * weights.sum():
            break
        step = excess / (weights[away] / angles[away]).sum()
        place = np.cos(step) * place + np.sin(step) * pull / force
        place /= np.sqrt(place @ place)
    return place
