"""The covariance families. A new one is a class here and an entry in `FAMILIES`."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special
from scipy.optimize import brentq

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_number
from xsphere.errors import InputError
from xsphere.models.isotropic import Isotropic, Shape
from xsphere.models.model import Model

_EXPONENT = Shape(on_arc=(0, 1), searched=(0.1, 2), usual=(0.5, 1.5), valid=(0, 2))
_DECAY = Shape(on_arc=(0, math.inf), searched=(0.1, 20), usual=(1,))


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
    _mixes_gaussians = True

    def _correlation(self, t: Floats) -> Floats:
        return np.exp(-t)

    def _log_slope(self, t: Floats) -> Floats:
        return -t * np.exp(-t)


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

    def _nearest_mixture(self) -> Model:
        return _with_range(Exponential, self)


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
    _mixes_gaussians = True
    _shapes: ClassVar[Mapping[str, Shape]] = {
        "smoothness": Shape(on_arc=(0, 0.5), searched=(0.05, 10), usual=(1, 1.5, 2.5))
    }

    smoothness: float = 1.5

    def _correlation(self, t: Floats) -> Floats:
        return matern_correlation(t, self.smoothness)

    def _log_slope(self, t: Floats) -> Floats:
        return 2 * self.smoothness * (self._correlation(t) - matern_correlation(t, self.smoothness + 1))


class Gaussian(Isotropic):
    """Covariance `variance * exp(-t**2)`, on the chord only. The parameters are those of `Exponential`.

    Examples
    --------
    >>> Gaussian(variance=1, scale=500).metric
    'chord'
    """

    family = "gaussian"
    _mixes_gaussians = True
    _longest_on_arc = 0

    def _correlation(self, t: Floats) -> Floats:
        return np.exp(-(t**2))

    def _log_slope(self, t: Floats) -> Floats:
        return -2 * t**2 * self._correlation(t)


@dataclass(frozen=True, kw_only=True, repr=False)
class PoweredExponential(Isotropic):
    """Covariance `variance * exp(-t**exponent)`, with an exponent up to 2, or up to 1 on the arc.

    Parameters
    ----------
    exponent
        The higher, the smoother the field. 1 gives the exponential.

    Examples
    --------
    >>> round(PoweredExponential(variance=1, scale=100, exponent=0.5).covariance(400), 4)
    0.1353
    """

    family = "powered_exponential"
    _mixes_gaussians = True
    _shapes: ClassVar[Mapping[str, Shape]] = {"exponent": _EXPONENT}

    exponent: float = 1.0

    def _correlation(self, t: Floats) -> Floats:
        return np.exp(-(t**self.exponent))

    def _log_slope(self, t: Floats) -> Floats:
        return -self.exponent * t**self.exponent * self._correlation(t)


@dataclass(frozen=True, kw_only=True, repr=False)
class Cauchy(Isotropic):
    """Covariance `variance * (1 + t**exponent)**(-decay / exponent)`, the generalised Cauchy family.

    `exponent`, up to 2 or up to 1 on the arc, sets the roughness. The tail falls as `t**-decay`.

    Parameters
    ----------
    exponent
        The higher, the smoother the field.
    decay
        The power with which the covariance falls at long distances.

    Examples
    --------
    >>> Cauchy(variance=1, scale=100, exponent=1, decay=2).covariance(100)
    0.25
    """

    family = "cauchy"
    _mixes_gaussians = True
    _shapes: ClassVar[Mapping[str, Shape]] = {"exponent": _EXPONENT, "decay": _DECAY}

    exponent: float = 1.0
    decay: float = 1.0

    def _correlation(self, t: Floats) -> Floats:
        return np.exp(-self.decay / self.exponent * np.log1p(t**self.exponent))

    def _log_slope(self, t: Floats) -> Floats:
        return -self.decay * t**self.exponent / (1 + t**self.exponent) * self._correlation(t)


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiquadricModel(Isotropic):
    """Covariance `variance * (1 - δ)**(2τ) / (1 + δ**2 - 2δ cos θ)**τ` at the angle θ, with τ = `decay`.

    That is `(1 + t**2)**-τ` along the chord, with `scale` = radius * (1 - δ) / √δ. Every scale is valid.

    Parameters
    ----------
    decay
        τ, above zero.

    Examples
    --------
    >>> round(MultiquadricModel(variance=1, scale=6371 * 1.5).delta, 6)
    0.25
    """

    family = "multiquadric"
    _mixes_gaussians = True
    _longest_on_arc = 0
    _shapes: ClassVar[Mapping[str, Shape]] = {"decay": _DECAY}

    decay: float = 1.0

    @property
    def delta(self) -> float:
        """δ, between 0 and 1."""
        return math.exp(-2 * math.asinh(self.scale / (2 * self.sphere.radius)))

    def _correlation(self, t: Floats) -> Floats:
        return np.exp(-self.decay * np.log1p(t**2))

    def _log_slope(self, t: Floats) -> Floats:
        return -2 * self.decay * t**2 / (1 + t**2) * self._correlation(t)


class _Truncated(Isotropic):
    """A family with the factor (1 - t)**exponent, which ends at t = 1."""

    _compact = True

    exponent: float

    def _nearest_mixture(self) -> Model:
        return _with_range(Matern if self._settings else Exponential, self)

    def _taper(self, t: Floats) -> Floats:
        return np.maximum(1 - t, 0) ** self.exponent

    def _kinks(self) -> tuple[float, ...]:
        # A fractional power is singular at its end, so pieces must shrink towards it.
        approach = () if self.exponent.is_integer() else 1 - 2 ** -np.arange(2, 40 / self.exponent, 0.2)
        return tuple(self._distance_at(t) for t in (*approach, 1.0))


@dataclass(frozen=True, kw_only=True, repr=False)
class Askey(_Truncated):
    """Covariance `variance * (1 - t)**exponent` up to t = 1, and zero beyond. The exponent is at least 2.

    Parameters
    ----------
    exponent
        At least 2.

    Examples
    --------
    >>> Askey(variance=1, scale=100).covariance([50, 100])
    array([0.25, 0.  ])
    """

    family = "askey"
    _shapes: ClassVar[Mapping[str, Shape]] = {
        "exponent": Shape(on_arc=(2, math.inf), searched=(2, 20), usual=(2,), valid=(2, math.inf))
    }

    exponent: float = 2.0

    def _correlation(self, t: Floats) -> Floats:
        return self._taper(t)


@dataclass(frozen=True, kw_only=True, repr=False)
class Wendland(_Truncated):
    """Wendland's smooth covariances that end at t = 1. On the arc, `scale` is at most half a circumference.

    Parameters
    ----------
    smoothness
        2 for the C² function (1 + τt)(1 - t)^τ, or 4 for the C⁴ function (1 + τt + (τ² - 1)t²/3)(1 - t)^τ.
    exponent
        τ, at least `smoothness + 2`, which is the default.

    Examples
    --------
    >>> Wendland(variance=1, scale=100).covariance(50)
    0.1875
    """

    family = "wendland"
    _settings = ("smoothness", "exponent")
    _longest_on_arc = math.pi

    smoothness: int = 2
    exponent: float = None  # type: ignore[assignment]  # it is a number once the model is made

    def __post_init__(self) -> None:
        if require_number("smoothness", self.smoothness) not in (2, 4):
            raise InputError(f"Wendland's smoothness must be 2 or 4, not {self.smoothness}.")
        least = self.smoothness + 2
        exponent = require_number("exponent", least if self.exponent is None else self.exponent)
        self._set(smoothness=int(self.smoothness), exponent=exponent)
        self._require_within("exponent", least)
        super().__post_init__()

    def _correlation(self, t: Floats) -> Floats:
        quadratic = (self.exponent**2 - 1) / 3 if self.smoothness == 4 else 0
        return (1 + t * (self.exponent + quadratic * t)) * self._taper(t)


@dataclass(frozen=True, kw_only=True, repr=False)
class _Unbounded(Isotropic):
    """A family whose variogram is `variance * _growth(t)`, and has no sill."""

    bounded = False
    _scale_is_free = False

    scale: float = 1.0

    @property
    def practical_range(self) -> float:
        return math.inf

    def _nearest_mixture(self) -> Model:
        """So far from its sill, it grows as this one does."""
        scale = 10 * self.sphere.radius
        variance = self.variance * float(self._growth(np.array(scale / self.scale)))
        given: dict[str, Any] = {
            "variance": variance,
            "scale": scale,
            "nugget": self.nugget,
            "sphere": self.sphere,
        }
        return (
            PoweredExponential(exponent=self.exponent, **given)
            if isinstance(self, Power)
            else Exponential(**given)
        )

    @abstractmethod
    def _growth(self, t: Floats) -> Floats: ...

    def _correlation(self, t: Floats) -> Floats:
        antipode = self._length(np.array(np.pi * self.sphere.radius)) / self.scale
        return self._growth(antipode) - self._growth(t)

    def _semivariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        return self.variance * self._growth(self._length(distance) / self.scale)


class Linear(_Unbounded):
    """Variogram `variance * t`, without a sill. With the default `scale` of 1, `variance` is the slope.

    Examples
    --------
    >>> Linear(variance=2, scale=100, nugget=1).variogram(300)
    7.0
    """

    family = "linear"

    def _growth(self, t: Floats) -> Floats:
        return t


@dataclass(frozen=True, kw_only=True, repr=False)
class Power(_Unbounded):
    """Variogram `variance * t**exponent`, without a sill. The exponent is up to 2, or up to 1 on the arc.

    Parameters
    ----------
    exponent
        The power of distance with which the variogram grows.

    Examples
    --------
    >>> Power(variance=2, scale=100, exponent=0.5).variogram(400)
    4.0
    """

    family = "power"
    # At 2 the field is a plane through the sphere, which four stations determine.
    _shapes: ClassVar[Mapping[str, Shape]] = {"exponent": _EXPONENT._replace(searched=(0.1, 1.99))}

    exponent: float = 1.0

    def _growth(self, t: Floats) -> Floats:
        return t**self.exponent


FAMILIES: dict[str, type[Isotropic]] = {
    family.family: family
    for family in (
        Exponential,
        Spherical,
        Matern,
        Gaussian,
        PoweredExponential,
        Cauchy,
        MultiquadricModel,
        Askey,
        Wendland,
        Linear,
        Power,
    )
}


def _with_range(family: type[Isotropic], like: Isotropic) -> Model:
    """With the variances of `like`, and falling to a half where it does."""
    theirs, own = (
        brentq(lambda t, one=one: one._correlation(np.array(t)) - 0.5, 0, 10)
        for one in (like, family(variance=1, scale=1))
    )
    return family(
        variance=like.variance, scale=like.scale * theirs / own, nugget=like.nugget, sphere=like.sphere
    )


def matern_correlation(t: Floats, nu: float) -> Floats:
    if nu > 20:
        return _by_mixture(t, nu)
    return _by_polynomial(t, int(nu)) if nu % 1 == 0.5 else matern_by_bessel(t, nu)


def _by_polynomial(t: Floats, degree: int) -> Floats:
    """The closed form at ν = degree + 1/2."""
    t, k = np.minimum(t, 1e3), np.arange(degree)
    coefficients = np.cumprod(np.append(1, 2 * (degree - k) / ((2 * degree - k) * (k + 1))))
    return np.asarray(np.polynomial.polynomial.polyval(t, coefficients) * np.exp(-t))


def matern_by_bessel(t: Floats, nu: float | Floats) -> Floats:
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
