"""Jupp and Kent's spline: the path that, unrolled on a plane, is the cubic smoothing spline of the data
unwrapped with it. Points of the plane are complex numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import minimize_scalar

from xsphere.arrays import Floats, Ints
from xsphere.compiled import kernel
from xsphere.errors import InputError
from xsphere.geometry.arcs import direction_of, dot, east_north, point_along
from xsphere.geometry.vectors import angle_between, lon_lat

Plane = NDArray[np.complex128]

# The sphere rolls along arcs of about this angle at most.
_LONGEST_STEP = 0.02
_SETTLED = 1e-9
_MOST_ROUNDS = 200
# Cross-validation stops after these rounds, so that its own tolerance cannot keep the path moving.
_CHOOSING_ROUNDS = 3


class Unrolled(NamedTuple):
    """A chain of arcs, and its track on the plane. `frames` are the plane's axes as x + iy at each point."""

    points: Floats
    frames: Plane
    track: Plane


class Observed(NamedTuple):
    """Each observation's node among the increasing `times`, and its share of the weight."""

    times: Floats
    nodes: Ints
    shares: Floats


def smoothed_path(
    times: Floats, points: Floats, weights: Floats, at: Floats, bandwidth: float | None
) -> tuple[Floats, Floats, float]:
    """Positions and angular speeds `at` some times, and the bandwidth. Times run from 0 to 1."""
    observed, path = _first_path(times, points, weights)
    # Far below the shortest gap, the spline interpolates to rounding.
    width = max(bandwidth or 0, 1e-4 * np.diff(np.unique(times)).min())
    for done in range(_MOST_ROUNDS):
        base = _unrolled(path)
        nodes = observed.nodes
        data = base.track[nodes] + _along(base.frames[nodes], _toward(path[nodes], points))
        if bandwidth is None and done < _CHOOSING_ROUNDS:
            width = _cross_validated(observed, data)
        track, velocity, _ = _spline(observed, data, width)
        if np.abs(track - base.track).max() < _SETTLED:
            spline = CubicHermiteSpline(observed.times, track, velocity)
            return _wrapped_between(base, observed.times, at, spline(at)), np.abs(spline(at, 1)), width
        path = _wrapped(base, track)
    raise InputError(
        "The path did not settle: it is smoothed over too much of the sphere, or the points follow no path. "
        "Give a smaller smoothing, or separate the tracks with by=."
    )


def _first_path(times: Floats, points: Floats, weights: Floats) -> tuple[Observed, Floats]:
    """Short arcs through one observation at each time."""
    known, first, which = np.unique(times, return_index=True, return_inverse=True)
    corners = points[first]
    pieces = 1 + (angle_between(corners[:-1], corners[1:]) / _LONGEST_STEP).astype(np.int64)
    starts = np.r_[0, np.cumsum(pieces)]
    place = np.interp(np.arange(starts[-1] + 1), starts, np.arange(len(known)))
    leg = np.minimum(place.astype(np.int64), len(known) - 2)
    path = point_along(corners[leg], corners[leg + 1], place - leg)
    if np.isnan(path).any():
        raise InputError(
            "Two successive positions are antipodes, so the way is unknown. Add one between them."
        )
    return Observed(
        np.interp(place, np.arange(len(known)), known), starts[which], weights / weights.sum()
    ), path


def _along(frames: Plane, vectors: Floats | Plane) -> Plane:
    return np.einsum("ni,ni->n", frames, vectors)


def _toward(start: Floats, end: Floats) -> Floats:
    """The tangent at `start` that is as long as the way to `end`."""
    chord = end - start
    return (chord - dot(chord, start)[:, None] * start) / np.sinc(angle_between(start, end) / np.pi)[:, None]


def _carried(frames: Plane, start: Floats, end: Floats) -> Plane:
    """Parallel transport along each arc."""
    return frames - (_along(frames, end) / (1 + dot(start, end)))[:, None] * (start + end)


def _unrolled(path: Floats) -> Unrolled:
    east, north = east_north(*lon_lat(path))
    local = east + 1j * north
    # Any local axes will do, even at a pole: their turn against the carried axes is taken out.
    turns = _along(_carried(local[:-1], path[:-1], path[1:]), local[1:].conj())
    frames = local * np.exp(1j * np.r_[0, np.cumsum(np.angle(turns))])[:, None]
    return Unrolled(path, frames, np.r_[0, np.cumsum(_along(frames[:-1], _toward(path[:-1], path[1:])))])


def _wrapped(base: Unrolled, track: Plane) -> Floats:
    """Each point of `track` on the sphere, as it lies when the matching point of `base` touches the plane."""
    offsets = (track - base.track)[:, None]
    angles = np.abs(offsets)
    return direction_of(
        np.cos(angles) * base.points + np.sinc(angles / np.pi) * (offsets.conj() * base.frames).real
    )


def _wrapped_between(base: Unrolled, times: Floats, at: Floats, track: Plane) -> Floats:
    leg = np.clip(np.searchsorted(times, at) - 1, 0, len(times) - 2)
    fraction = (at - times[leg]) / (times[leg + 1] - times[leg])
    touching = point_along(base.points[leg], base.points[leg + 1], fraction)
    frames = _carried(base.frames[leg], base.points[leg], touching)
    return _wrapped(Unrolled(touching, frames, np.interp(at, times, base.track)), track)


def _cross_validated(observed: Observed, data: Plane) -> float:
    """The bandwidth with the least generalized cross-validation score, the same for both coordinates."""

    def score(log_width: float) -> float:
        track, _, freedom = _spline(observed, data, np.exp(log_width))
        # Counting each degree of freedom 1.4 times guards against the score's false minimum at interpolation.
        left = len(data) - 2 - 1.4 * (freedom - 2)
        misfit = observed.shares @ np.abs(data - track[observed.nodes]) ** 2
        return float(misfit / max(left, 1e-9) ** 2 + (left <= 0) * 1e30)

    gap = np.median(np.diff(observed.times[np.unique(observed.nodes)]))
    trials = np.arange(np.log(gap / 10), 1, 0.5)
    best = trials[np.argmin([score(trial) for trial in trials])]
    return float(np.exp(minimize_scalar(score, bounds=(best - 0.5, best + 0.5), options={"xatol": 1e-3}).x))


def _spline(observed: Observed, data: Plane, width: float) -> tuple[Plane, Plane, float]:
    """Position and velocity at each node, and degrees of freedom, under the penalty width⁴ ∫|f''|².

    Two information filters meet at each node. Unlike the banded equations, they bear very uneven gaps.
    """
    times, nodes, shares = observed
    weighted = shares * data
    weights, real, imaginary = (
        np.bincount(nodes, v, len(times)).astype(np.float64) for v in (shares, weighted.real, weighted.imag)
    )
    sums, gaps, noise = real + 1j * imaginary, np.diff(times), min(width, 1e6) ** -4.0
    past, past_sums = _filtered(gaps, weights, sums, noise)
    future, future_sums = _filtered(gaps[::-1].copy(), weights[::-1].copy(), sums[::-1].copy(), noise)
    a, b, c = (past + future[::-1] * [1, -1, 1]).T
    u, v = (past_sums + future_sums[::-1] * [1, -1]).T
    a, u = a + weights, u + sums
    determinant = a * c - b * b
    return (c * u - b * v) / determinant, (a * v - b * u) / determinant, float(weights @ (c / determinant))


@kernel
def _filtered(gaps: Floats, weights: Floats, sums: Plane, noise: float) -> tuple[Floats, Plane]:
    """What earlier nodes say of each one's position and velocity: precision [[a, b], [b, c]], and (u, v),
    the precision times the mean. Carrying the determinant d and (p, q) = d × mean avoids cancellation."""
    precision, totals = np.zeros((len(weights), 3)), np.zeros((len(weights), 2), np.complex128)
    a = b = c = d = 0.0
    u = v = p = q = 0j
    for i in range(len(gaps)):
        w, z, t = weights[i], sums[i], gaps[i]
        a, d, u, p, q = a + w, d + w * c, u + z, p + c * z, q + w * v - b * z
        b, c, v, p = b - t * a, c - 2 * t * b + t * t * a, v - t * u, p + t * q
        xx, xv, vv = noise * t**3 / 3, noise * t**2 / 2, noise * t
        keep = 1 / (1 + a * xx + 2 * b * xv + c * vv + d * xx * vv / 4)
        a, b, c = (a + d * vv) * keep, (b - d * xv) * keep, (c + d * xx) * keep
        u, v = (u + vv * p - xv * q) * keep, (v - xv * p + xx * q) * keep
        d, p, q = d * keep, p * keep, q * keep
        precision[i + 1, 0], precision[i + 1, 1], precision[i + 1, 2] = a, b, c
        totals[i + 1, 0], totals[i + 1, 1] = u, v
    return precision, totals
