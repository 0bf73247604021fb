"""The circle with the least sum of squared distances along the sphere."""

import numpy as np
from scipy.optimize import least_squares

from xsphere.arrays import Floats
from xsphere.directional.summary_numerics import northern
from xsphere.geometry.arcs import direction_of
from xsphere.geometry.vectors import SAME_PLACE, angle_between


def best_circle(points: Floats, weights: Floats, *, great: bool) -> tuple[Floats, float, float]:
    """The pole, angular radius and root mean square misfit. NaN if the points leave the circle open."""
    undefined = np.full(3, np.nan), np.nan, np.nan
    if len(points) < (2 if great else 3):
        return undefined
    shares = weights / weights.sum()
    offsets = points if great else points - shares @ points
    _, spreads, axes = np.linalg.svd(np.sqrt(shares)[:, None] * offsets, full_matrices=len(points) < 3)
    if spreads[1] < SAME_PLACE:
        return undefined
    # The best plane's normal is nearly the answer, unless the points are far from any circle.
    starts = [0, 1, 2] if len(spreads) == 3 and spreads[2] > 0.1 * spreads[1] else [2]
    fits = [_refined(np.roll(axes, -start, axis=0), points, shares, great) for start in starts]
    misfit, pole = min(fits, key=lambda fit: fit[0])
    radius = np.pi / 2 if great else float(shares @ angle_between(points, pole))
    if radius > np.pi / 2 or (great and northern(pole) @ pole < 0):
        return -pole, np.pi - radius, misfit
    return pole, radius, misfit


def _refined(axes: Floats, points: Floats, shares: Floats, great: bool) -> tuple[float, Floats]:
    """The misfit and pole at the minimum near `axes[0]`. The best radius is the mean distance."""
    roots = np.sqrt(shares)

    def misfits(step: Floats) -> Floats:
        angles = angle_between(points, direction_of(axes[0] + step @ axes[1:]))
        return roots * (angles - (np.pi / 2 if great else shares @ angles))

    def slopes(step: Floats) -> Floats:
        pole, length = direction_of(axes[0] + step @ axes[1:]), np.sqrt(1 + step @ step)
        toward = np.nan_to_num(direction_of(points - np.outer(points @ pole, pole)))
        change = -toward @ axes[1:].T / length
        return roots[:, None] * (change if great else change - shares @ change)

    found = least_squares(misfits, np.zeros(2), slopes, method="lm", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return float(np.linalg.norm(found.fun)), direction_of(axes[0] + found.x @ axes[1:])
