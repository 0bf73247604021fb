"""Distributions with rotational symmetry. θ is the angle from the axis through (`lon`, `lat`)."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_positive
from xsphere.directional.centres import principal_axes
from xsphere.directional.distributions.base import Distribution, place
from xsphere.directional.distributions.exponents import Quadratic, Zonal, fit_coefficients, fit_zonal, versine
from xsphere.spherical.vectors import angle_between, unit_vectors


@dataclass(frozen=True, kw_only=True)
class Uniform(Distribution):
    """The same density everywhere."""

    family = "uniform"

    def _build(self) -> Quadratic:
        return Quadratic(np.zeros(3), np.zeros((3, 3)))

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> "Uniform":
        return cls()


@dataclass(frozen=True, kw_only=True)
class _Symmetric(Distribution):
    lon: float
    lat: float

    def _build(self) -> Zonal:
        coefficients = self._coefficients()
        return Zonal(unit_vectors(self.lon, self.lat), self._terms, coefficients, self._turn(coefficients))

    @staticmethod
    @abstractmethod
    def _terms(angle: Floats) -> Floats:
        """Rows that span A up to a constant, and vanish on the axis so that a sharp peak keeps its digits."""

    @abstractmethod
    def _coefficients(self) -> Floats:
        """Of the terms."""

    @staticmethod
    @abstractmethod
    def _kappas(coefficients: Floats) -> dict[str, float]:
        """The inverse of `_coefficients`."""

    @staticmethod
    def _turn(coefficients: Floats) -> float:
        return np.pi / 2

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> Distribution:
        mean = shares @ points
        starts = [*principal_axes(points, shares), *principal_axes(points - mean, shares)]
        starts += [mean] if np.linalg.norm(mean) > 1e-12 else []
        axis, coefficients = fit_zonal(cls._terms, cls._turn, points, shares, np.array(starts))
        return cls(**place(axis), **cls._kappas(coefficients))

    @classmethod
    def _fit_about(cls, axis: Floats, points: Floats, shares: Floats) -> tuple[float, Distribution]:
        """For the families of one term."""
        observed = cls._terms(angle_between(points, axis)) @ shares
        value, found = fit_coefficients(
            lambda c: Zonal(axis, cls._terms, c, np.pi / 2), observed, np.zeros(1)
        )
        return value, cls(**place(axis), **cls._kappas(found))


@dataclass(frozen=True, kw_only=True)
class _OneKappa(_Symmetric):
    kappa: float

    def _coefficients(self) -> Floats:
        return np.array([self.kappa])

    @staticmethod
    def _kappas(coefficients: Floats) -> dict[str, float]:
        return {"kappa": coefficients[0]}


@dataclass(frozen=True, kw_only=True)
class Fisher(_OneKappa):
    """A = κ cos θ: one round peak, whose variance in each direction is about 1/κ.

    Parameters
    ----------
    lon, lat
        The place μ, in degrees, from which θ is measured.
    kappa
        The concentration κ.
    """

    family = "fisher"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("kappa", self.kappa, or_zero=True)

    @staticmethod
    def _terms(angle: Floats) -> Floats:
        return -versine(angle)[None]

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> Distribution:
        mean = shares @ points
        if (length := np.linalg.norm(mean)) < 1e-12:
            return cls(lon=0, lat=90, kappa=0)
        return cls._fit_about(mean / length, points, shares)[1]


@dataclass(frozen=True, kw_only=True)
class DimrothWatson(_OneKappa):
    """A = κ cos² θ: two opposite peaks for κ > 0, a girdle for κ < 0.

    Parameters
    ----------
    lon, lat
        The place μ, in degrees, from which θ is measured.
    kappa
        The concentration κ.
    """

    family = "dimroth_watson"
    _collapses_on = "great"

    @staticmethod
    def _terms(angle: Floats) -> Floats:
        return -(np.sin(angle)[None] ** 2)

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> Distribution:
        fits = [cls._fit_about(axis, points, shares) for axis in principal_axes(points, shares)[::2]]
        return max(fits, key=lambda fit: fit[0])[1]


@dataclass(frozen=True, kw_only=True)
class Selby(_OneKappa):
    """A = κ sin θ: a girdle for κ > 0, two opposite cusps for κ < 0.

    Parameters
    ----------
    lon, lat
        The place μ, in degrees, from which θ is measured.
    kappa
        The concentration κ.
    """

    family = "selby"
    _collapses_on = "great"

    @staticmethod
    def _terms(angle: Floats) -> Floats:
        return np.sin(angle)[None]


@dataclass(frozen=True, kw_only=True)
class BinghamMardia(_Symmetric):
    """A = κ₁ cos θ + κ₂ cos² θ: for κ₂ < 0, a ring at cos θ = -κ₁ / 2κ₂.

    Parameters
    ----------
    lon, lat
        The place μ, in degrees, from which θ is measured.
    kappa1, kappa2
        κ₁ and κ₂.
    """

    family = "bingham_mardia"
    _collapses_on = "small"

    kappa1: float
    kappa2: float

    @staticmethod
    def _terms(angle: Floats) -> Floats:
        drop = versine(angle)
        return np.stack([-drop, drop**2])

    def _coefficients(self) -> Floats:
        return np.array([self.kappa1 + 2 * self.kappa2, self.kappa2])

    @staticmethod
    def _kappas(coefficients: Floats) -> dict[str, float]:
        return {"kappa1": coefficients[0] - 2 * coefficients[1], "kappa2": coefficients[1]}

    @staticmethod
    def _turn(coefficients: Floats) -> float:
        first, second = coefficients
        return float(2 * np.arcsin(np.sqrt(np.clip(first / (4 * second), 0, 1)))) if second else 0.0


@dataclass(frozen=True, kw_only=True)
class MardiaGadsden(_Symmetric):
    """A = κ₁ cos θ + κ₂ sin θ: for κ₂ > 0, a ring at tan θ = κ₂ / κ₁.

    Parameters
    ----------
    lon, lat
        The place μ, in degrees, from which θ is measured.
    kappa1, kappa2
        κ₁ and κ₂.
    """

    family = "mardia_gadsden"
    _collapses_on = "small"

    kappa1: float
    kappa2: float

    @staticmethod
    def _terms(angle: Floats) -> Floats:
        return np.stack([-versine(angle), np.sin(angle)])

    def _coefficients(self) -> Floats:
        return np.array([self.kappa1, self.kappa2])

    @staticmethod
    def _kappas(coefficients: Floats) -> dict[str, float]:
        return {"kappa1": coefficients[0], "kappa2": coefficients[1]}

    @staticmethod
    def _turn(coefficients: Floats) -> float:
        return float(np.arctan2(coefficients[1], coefficients[0]) % np.pi)
