"""Centres of weighted unit vectors, and the sampling covariance of each.

The place with the least weighted sum of angles to given points, by branch and bound. The angle to a point is
concave beyond 90°, so the sum can have many local minima. Triangles that cover the sphere are quartered until
a lower bound shows that none can hold a better place than the best one seen.
"""

from typing import NamedTuple

import numpy as np

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_memory
from xsphere.core.compiled import inlined, kernel
from xsphere.spherical.arcs import direction_of, east_north
from xsphere.spherical.polyhedra import icosahedron
from xsphere.spherical.vectors import SAME_PLACE, angle_between, distinct_places, lon_lat

_STARTS = 6
_CANDIDATES = 64

_RELATIVE_GAP = 1e-12
_ROUNDING = 1e-14
# The four parts of a triangle, from its corners (0 to 2) and the middles of the sides that follow them.
_QUARTERS = np.array([[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]])
# The greatest value of s (1 - s²), where s is the slope of the angle along a great circle.
_STEEPEST = 2 / 27**0.5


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
    floor = max(float(np.median(angles) * np.sqrt(shares @ shares)), SAME_PLACE)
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


def least_total_angle(points: Floats, weights: Floats) -> Floats:
    """A unit vector whose sum is within one part in 1e12 of the global minimum."""
    places, shares = _without_opposites(points, weights / weights.sum())
    if len(places) == 0:  # every place is as good as any other
        return points[0]
    constant = np.pi / 2 * max(0, 1 - shares.sum())
    solid = icosahedron()
    cells, best, least = solid.vertices[solid.faces], places[0], np.inf
    while len(cells):
        centres = direction_of(cells.sum(axis=1))
        radii = angle_between(cells, centres[:, None]).max(axis=1)
        frames = np.stack([*east_north(*lon_lat(centres)), centres], axis=1)
        sums, bounds = sums_and_bounds(places, shares, frames, radii)
        if sums.min() < least:
            best, least = centres[sums.argmin()], sums.min()
        cells = _quartered(cells[bounds < least - _RELATIVE_GAP * (least + constant) - _ROUNDING])
    # The minimum is often at one of the points, which the centres only approach.
    nearest = places[angle_between(places, best).argmin()]
    return min(nearest, best, key=lambda place: shares @ angle_between(places, place))


def _without_opposites(points: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Equal weights at antipodes add a constant, and a flat sum would leave nothing to prune."""
    both = np.concatenate([points, -points])
    first, place = distinct_places(both)
    net = np.bincount(place, np.concatenate([shares, -shares]))
    kept = net > _ROUNDING * np.bincount(place, np.tile(shares, 2))
    return both[first[kept]], net[kept].astype(np.float64)


def _quartered(cells: Floats) -> Floats:
    require_memory(2000 * len(cells), "The search among nearly equal sites", "Round the coordinates.")
    middles = direction_of(cells + np.roll(cells, -1, axis=1))
    return np.concatenate([cells, middles], axis=1)[:, _QUARTERS].reshape(-1, 3, 3)


@kernel
def sums_and_bounds(points: Floats, shares: Floats, frames: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """The sum at the centre of each cap, and a value that it does not fall below within the cap.

    The bound is Taylor's to second order, less the most that the third can take. Points near the centre
    give only their tangent, as their angle is convex, and those near its antipode only their steepest slope.
    """
    sums, bounds = np.empty(len(radii)), np.empty(len(radii))
    for cap, radius in enumerate(radii):
        frame, sin_radius, cos_radius = frames[cap], np.sin(radius), np.cos(radius)
        total = slack = gx = gy = hxx = hxy = hyy = 0.0
        for i, share in enumerate(shares):
            x, y, cos = _along(frame, 0, points, i), _along(frame, 1, points, i), _along(frame, 2, points, i)
            sin = np.sqrt(x * x + y * y)
            angle = np.arctan2(sin, cos)
            total += share * angle
            smooth = sin > 2 * sin_radius
            if sin == 0 or not (smooth or angle + radius < np.pi / 2):
                slack += share * min(radius, angle)
                continue
            x, y = x / sin, y / sin
            gx, gy = gx - share * x, gy - share * y
            if smooth:
                bend, least_sin = share * cos / sin, sin * cos_radius - abs(cos) * sin_radius
                hxx, hxy, hyy = hxx + bend * y * y, hxy - bend * x * y, hyy + bend * x * x
                slack += share * _STEEPEST * (3 / least_sin**2 - 2) * radius**3 / 6
        sums[cap], bounds[cap] = total, total - slack + _lowest_quadratic(gx, gy, hxx, hxy, hyy, radius)
    return sums, bounds


@inlined
def _along(frame: Floats, axis: int, points: Floats, i: int) -> float:
    return frame[axis, 0] * points[i, 0] + frame[axis, 1] * points[i, 1] + frame[axis, 2] * points[i, 2]


@inlined
def _lowest_quadratic(gx: float, gy: float, hxx: float, hxy: float, hyy: float, reach: float) -> float:
    """The minimum over the square along the Hessian's axes that holds the disc of radius `reach`."""
    turn = np.arctan2(2 * hxy, hxx - hyy) / 2
    cos, sin = np.cos(turn), np.sin(turn)
    mean, spread = (hxx + hyy) / 2, np.hypot((hxx - hyy) / 2, hxy)
    lowest = 0.0
    for slope, bend in ((abs(gx * cos + gy * sin), mean + spread), (abs(gy * cos - gx * sin), mean - spread)):
        step = slope / bend if slope < bend * reach else reach
        lowest += step * (bend * step / 2 - slope)
    return lowest
