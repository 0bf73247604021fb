"""Bandwidths chosen from the points, as angles. They are NaN when there is no spread to choose from."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree
from scipy.special import logsumexp

from xsphere.arrays import Floats
from xsphere.directional.density_sums import ACCURACY, kernel_sum
from xsphere.directional.summary_numerics import facing, principal_axes
from xsphere.geometry.kernels import concentration_of, fisher_peak, scott_bandwidth
from xsphere.geometry.tree import compact_order
from xsphere.geometry.vectors import SAME_PLACE, distinct_places

_MOST_SCORED = 2**14
_NEIGHBORS = 32
_WIDEST = 8.0  # so wide a kernel is uniform to 2%


def both_ends(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Axes as directions, with half the weight at each end."""
    return np.concatenate([points, -points]), np.tile(weights / 2, 2)


def by_rule(points: Floats, weights: Floats, axial: bool) -> float:
    """Scott's rule. Axes are first turned toward their principal axis."""
    angle = scott_bandwidth(facing(principal_axes(points, weights)[-1], points, axial), weights)
    return angle if angle > SAME_PLACE else np.nan


def by_cross_validation(points: Floats, weights: Floats, axial: bool) -> float:
    """The bandwidth under which each place is likeliest when it is left out.

    Repeated points leave together, since otherwise they would drive the bandwidth to zero.
    """
    if np.isnan(by_rule(points, weights, axial)):
        return np.nan
    if axial:
        points, weights = both_ends(points, weights)
    first, place = distinct_places(points)
    loss, narrowest = _held_out_loss(points[first], np.bincount(place, weights) / weights.sum(), axial)
    # The loss may have several minima, so an octave-wise scan comes before the fine search.
    step, tried, losses = np.log(2), [np.log(_WIDEST)], [loss(np.log(_WIDEST))]
    while tried[-1] > np.log(narrowest):
        tried.append(tried[-1] - step)
        losses.append(loss(tried[-1]))
    best = tried[np.argmin(losses)]
    return float(np.exp(minimize_scalar(loss, bounds=(best - step, best + step), options={"xatol": 1e-3}).x))


def _held_out_loss(places: Floats, shares: Floats, axial: bool) -> tuple[Callable[[float], float], float]:
    """Minus the log likelihood as a function of the log bandwidth, and a bandwidth below its minimum."""
    rows = compact_order(places)[:: -(-len(places) // _MOST_SCORED)]
    scored, own = places[rows], shares[rows]
    chords, near = KDTree(places).query(scored, range(2, min(len(places), _NEIGHBORS) + 1))
    if axial:
        chords[np.linalg.norm(places[near] + scored[:, None], axis=-1) < SAME_PLACE] = np.inf
    log_shares = np.log(shares[near])

    def loss(log_bandwidth: float) -> float:
        concentration = concentration_of(np.exp(log_bandwidth))
        peak = fisher_peak(concentration)
        others = kernel_sum(places, shares, concentration, scored, len(scored)).at(scored) / peak
        others -= own * (1 + axial * np.exp(-2 * concentration))
        # Where a lonely place's sum is lost in rounding, its nearest neighbours give the logarithm.
        logs = logsumexp(log_shares - concentration * chords**2 / 2, axis=1)
        np.log(others, out=logs, where=others > 100 * ACCURACY)
        return -float(np.average(logs, weights=own) + np.log(peak))

    # At a minimum, twice the squared bandwidth is a mean of squared chords to other places.
    return loss, float(np.sqrt(np.average(chords.min(axis=1) ** 2, weights=own) / 2))
