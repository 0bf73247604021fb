"""The Matérn correlation, for any smoothness."""

import numpy as np
from scipy import special

from xsphere.arrays import Floats


def matern_correlation(t: Floats, nu: float) -> Floats:
    if nu > 20:
        return _by_mixture(t, nu)
    return _by_polynomial(t, int(nu)) if nu % 1 == 0.5 else _by_bessel(t, nu)


def _by_polynomial(t: Floats, degree: int) -> Floats:
    """The closed form at ν = degree + 1/2."""
    t, k = np.minimum(t, 1e3), np.arange(degree)
    coefficients = np.cumprod(np.append(1, 2 * (degree - k) / ((2 * degree - k) * (k + 1))))
    return np.asarray(np.polynomial.polynomial.polyval(t, coefficients) * np.exp(-t))


def _by_bessel(t: Floats, nu: float) -> Floats:
    t = np.minimum(t, 1e3)  # K is already zero here, and the power must stay finite
    bessel = special.kv(nu, t)
    at_origin = np.isinf(bessel)
    correlation = 2 / special.gamma(nu) * (t / 2) ** nu * np.where(at_origin, 0, bessel)
    return np.where(at_origin, 1, np.minimum(correlation, 1))


def _by_mixture(t: Floats, nu: float) -> Floats:
    """The mean of exp(-t² / 4g) over g ~ Gamma(ν), for the large ν at which K overflows.

    In u = log(g / ν) the density is nearly Gaussian, so the trapezoid rule is exact to rounding.
    """
    nodes = np.arange(-14, 9.5, 0.5) / np.sqrt(nu)
    weights = np.exp(nu * (nodes - np.expm1(nodes)))
    exponent = -(t**2) / (4 * nu)
    total = sum(weight * np.exp(exponent * np.exp(-u)) for u, weight in zip(nodes, weights, strict=True))
    return np.asarray(total / sum(weights))
