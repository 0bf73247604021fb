"""What every covariance model offers, and sums of models."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from xsphere.arrays import Floats
from xsphere.checks import listing, require_floats
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere

# Raise this when `to_dict` changes, and teach `model_from_dict` to read the older form.
FORMAT_VERSION = 1

_PRACTICAL_CORRELATION = 0.05


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """The base of all covariance models: a continuous part of some `variance`, plus a `nugget`.

    Models are frozen and hashable, and add with `+`. Distances are always great-circle, in the units of
    the model's `sphere`.
    """

    family: ClassVar[str]

    variance: float
    nugget: float
    sphere: Sphere

    @property
    def sill(self) -> float:
        """The variance of one observation: `variance + nugget`."""
        return self.variance + self.nugget

    @property
    def practical_range(self) -> float:
        """The distance at which the continuous part's correlation falls to 5%; infinite if it never does."""
        if self.variance == 0:
            return 0.0
        return first_fall(lambda d: self._covariance(d) / self.variance, near=self.sphere.radius)

    def covariance(self, distance: ArrayLike) -> Any:
        """The covariance at a distance, an array or a DataArray of them. At zero it is the sill.

        >>> from xsphere.models import Spherical
        >>> Spherical(variance=2, scale=100, nugget=1).covariance([0, 50, 100])
        array([3.   , 0.625, 0.   ])
        """
        return _elementwise(self._covariance_with_nugget, distance, "covariance")

    def variogram(self, distance: ArrayLike) -> Any:
        """The semivariance at a distance, an array or a DataArray of them. At zero it is zero.

        >>> from xsphere.models import Spherical
        >>> Spherical(variance=2, scale=100, nugget=1).variogram([0, 50, 100])
        array([0.   , 2.375, 3.   ])
        """
        return _elementwise(self._semivariance_with_nugget, distance, "gamma")

    def to_dict(self) -> dict[str, Any]:
        """The model as plain values that JSON can hold. `model_from_dict` reads it back."""
        return {"format": FORMAT_VERSION, "family": self.family, **self._stored()}

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return Sum(terms=(*self._terms(), *other._terms()))

    @abstractmethod
    def _covariance(self, distance: Floats) -> Floats:
        """The covariance of the continuous part."""

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""

    def _semivariance(self, distance: Floats) -> Floats:
        """The semivariance of the continuous part. A model without a sill has only this."""
        return self.variance - self._covariance(distance)

    def _kinks(self) -> tuple[float, ...]:
        """The distances above zero at which the covariance is not smooth."""
        return ()

    def _terms(self) -> tuple["Model", ...]:
        return (self,)

    def _covariance_with_nugget(self, distance: ArrayLike) -> Floats:
        distance = _checked(distance)
        return np.where(distance == 0, self.sill, self._covariance(distance))

    def _semivariance_with_nugget(self, distance: ArrayLike) -> Floats:
        distance = _checked(distance)
        return np.where(distance == 0, 0.0, self.nugget + self._semivariance(distance))


@dataclass(frozen=True, kw_only=True, repr=False)
class Sum(Model):
    """The model of a sum of independent fields, which is what `+` makes."""

    family = "sum"

    terms: tuple[Model, ...]
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        spheres = dict.fromkeys(term.sphere for term in self.terms)
        if len(spheres) != 1:
            raise InputError(
                f"Models in a sum must be on one sphere, but are on [{listing(spheres)}]. "
                "Give each the same sphere=."
            )
        object.__setattr__(self, "sphere", self.terms[0].sphere)
        object.__setattr__(self, "variance", sum(term.variance for term in self.terms))
        object.__setattr__(self, "nugget", sum(term.nugget for term in self.terms))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _covariance(self, distance: Floats) -> Floats:
        return np.sum([term._covariance(distance) for term in self.terms], axis=0)

    def _semivariance(self, distance: Floats) -> Floats:
        return np.sum([term._semivariance(distance) for term in self.terms], axis=0)

    def _stored(self) -> dict[str, Any]:
        return {"terms": [term.to_dict() for term in self.terms]}

    def _kinks(self) -> tuple[float, ...]:
        return tuple(kink for term in self.terms for kink in term._kinks())

    def _terms(self) -> tuple[Model, ...]:
        return self.terms


def first_fall(correlation: Callable[[Floats], Floats], *, near: float) -> float:
    """Where `correlation` first falls to 5%, searched for over many octaves either side of `near`."""
    ladder = np.append(0, near * 2.0 ** np.arange(-80, 60))
    below = np.flatnonzero(correlation(ladder) <= _PRACTICAL_CORRELATION)
    if below.size == 0:
        return math.inf
    low, high = ladder[below[0] - 1], ladder[below[0]]
    return brentq(lambda x: correlation(np.array(x)) - _PRACTICAL_CORRELATION, low, high, xtol=1e-14 * high)


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputTypeError(f"model must be a covariance model such as Exponential(...), not {model!r}.")
    return model


def _checked(distance: ArrayLike) -> Floats:
    distance = require_floats("distance", distance)
    if (distance < 0).any():
        raise InputError(f"A distance must be zero or more, not {np.nanmin(distance):g}.")
    return distance


def _elementwise(function: Callable[[ArrayLike], Floats], distance: ArrayLike, name: str) -> Any:
    if isinstance(distance, xr.DataArray):
        result = xr.apply_ufunc(function, distance, dask="parallelized", output_dtypes=[np.float64])
        result.attrs = {}  # they describe the distances
        return result.rename(name)
    values = function(distance)
    return values if values.ndim else float(values)
