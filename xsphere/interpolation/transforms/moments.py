"""The mean and variance of a function of a Gaussian variable."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from xsphere.arrays import Floats

# Two nodes are exact for an affine function. 32 give a log-normal variance to 1e-9 up to a deviation of 2.
_AFFINE_RULE, _GENERAL_RULE = hermegauss(2), hermegauss(32)
_LEAST_DEFINED = 0.99


def moments(
    function: Callable[[Floats], Floats], mean: Floats, variance: Floats, *, affine: bool
) -> tuple[Floats, Floats]:
    """By Gauss-Hermite quadrature over the part where `function` is finite; NaN if that is under 99%."""
    nodes, weights = _AFFINE_RULE if affine else _GENERAL_RULE
    centre, deviation = function(mean), np.sqrt(np.maximum(variance, 0))
    mass, first, second = np.zeros((3, *centre.shape))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        # Departures from the centre keep a small variance from cancelling against a large mean.
        departure = function(mean + node * deviation) - centre
        defined = np.isfinite(departure)
        departure[~defined] = 0
        mass += weight * defined
        first += weight * departure
        second += weight * departure**2
    mass[mass < _LEAST_DEFINED] = np.nan
    shift = first / mass
    return centre + shift, np.maximum(second / mass - shift**2, 0)


def smoothed(function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
    """The mean of `moments`, continued to negative variances: exactly, for exponentials and squares."""
    centre = function(mean)
    once, twice = (moments(function, mean, times * np.abs(variance), affine=False)[0] for times in (1, 2))
    growth = (twice - once) / (once - centre)
    return np.where(variance < 0, centre - (once - centre) / np.where(growth > 0.1, growth, 1), once)
