"""The covariance families. A new one is a class here and an entry in `FAMILIES`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from xsphere.arrays import Floats
from xsphere.models.isotropic import Isotropic, Shape


class Exponential(Isotropic):
    """Covariance `variance * exp(-t)`, with t = distance / scale.

    Parameters
    ----------
    variance, nugget
        The variances of the continuous part and of the uncorrelated part. Their sum is the sill.
    scale
        A distance, in the units of `sphere`.
    metric
        Whether t is measured along the "arc" or the "chord". By default the arc, wherever that is valid.

    Examples
    --------
    >>> model = Exponential(variance=2, scale=100, nugget=1)
    >>> round(model.variogram(100), 4), model.sill, round(model.practical_range, 1)
    (2.2642, 3.0, 299.6)
    """

    family = "exponential"

    def _correlation(self, t: Floats) -> Floats:
        return np.exp(-t)


class Spherical(Isotropic):
    """Covariance `variance * (1 + t/2) * (1 - t)**2` up to t = distance / scale = 1, and zero beyond.

    The parameters are those of `Exponential`.

    Examples
    --------
    >>> Spherical(variance=1, scale=500).practical_range
    500.0
    """

    family = "spherical"
    _compact = True

    def _correlation(self, t: Floats) -> Floats:
        return (1 + t / 2) * np.maximum(1 - t, 0) ** 2


@dataclass(frozen=True, kw_only=True, repr=False)
class Matern(Isotropic):
    """Covariance `variance * 2**(1 - ν) * t**ν * K_ν(t) / Γ(ν)`, with t = distance / scale.

    Parameters
    ----------
    smoothness
        ν, any value above zero; 0.5 gives the exponential. Above 0.5 only the chord is a valid metric, and
        it is the default. The other parameters are those of `Exponential`.

    Examples
    --------
    >>> Matern(variance=1, scale=500, smoothness=2.5)
    Matern(variance=1, scale=500, smoothness=2.5, nugget=0, metric='chord')
    """

    family = "matern"
    _shapes: ClassVar[Mapping[str, Shape]] = {
        "smoothness": Shape(on_arc=(0, 0.5), searched=(0.05, 10), usual=(1, 1.5, 2.5))
    }

    smoothness: float = 1.5

    def _correlation(self, t: Floats) -> Floats:
        return (_matern_by_bessel if self.smoothness <= 20 else _matern_by_mixture)(t, self.smoothness)


FAMILIES: dict[str, type[Isotropic]] = {family.family: family for family in (Exponential, Spherical, Matern)}


def _matern_by_bessel(t: Floats, nu: float) -> Floats:
    t = np.minimum(t, 1e3)  # K is already zero here, and the power must stay finite
    bessel = special.kv(nu, t)
    at_origin = np.isinf(bessel)
    correlation = 2 / special.gamma(nu) * (t / 2) ** nu * np.where(at_origin, 0, bessel)
    return np.where(at_origin, 1, np.minimum(correlation, 1))


def _matern_by_mixture(t: Floats, nu: float) -> Floats:
    """The mean of exp(-t² / 4g) over g ~ Gamma(ν), for the large ν at which K overflows.

    In u = log(g / ν) the density is nearly Gaussian, so the trapezoid rule is exact to rounding.
    """
    nodes = np.arange(-14, 9.5, 0.5) / np.sqrt(nu)
    weights = np.exp(nu * (nodes - np.expm1(nodes)))
    exponent = -(t**2) / (4 * nu)
    total = sum(weight * np.exp(exponent * np.exp(-u)) for u, weight in zip(nodes, weights, strict=True))
    return np.asarray(total / sum(weights))
