"""A covariate's coefficient that varies in space."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_number
from xsphere.compiled import kernel
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.models.covariances import Added, Covariances
from xsphere.models.model import Model, require_model


@dataclass(frozen=True, kw_only=True, repr=False)
class Varying(Model):
    """Covariance (e₁ - origin)(e₂ - origin) C(d) for a covariate e, which is what `Model.times` makes.

    `variance` and `practical_range` are those of the coefficient, whose own model is `model`.

    Examples
    --------
    >>> from xsphere.models import Exponential
    >>> Exponential(variance=4e-6, scale=800).times("Elevation").covariates
    ('Elevation',)
    """

    family = "varying"

    model: Model
    covariate: str
    origin: float = 0.0
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        model = require_model(self.model)
        if not isinstance(self.covariate, str):
            raise InputTypeError(f"covariate must be the name of a variable, not {self.covariate!r}.")
        if model.nugget:
            raise InputError(
                f"A coefficient's model cannot have a nugget, but this one has {model.nugget:g}. "
                "Put the nugget in another term of the sum."
            )
        if not model.bounded:
            raise InputError(
                f"A coefficient's model needs a sill, which {model!r} lacks. Use another family."
            )
        origin = require_number("origin", self.origin)
        self._set(origin=origin, variance=model.variance, nugget=0.0, sphere=model.sphere)

    def __repr__(self) -> str:
        return f"{self.model._as_operand()}.times({self.covariate!r}, origin={self.origin:.6g})"

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.model.covariates, self.covariate)))

    @property
    def practical_range(self) -> float:
        return self.model.practical_range

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> NoReturn:
        raise self._needs_covariates()

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        return _Scaled(self.model._covariances(columns), 3 + columns.index(self.covariate), self.origin)

    def _stored(self) -> dict[str, Any]:
        return {"model": self.model.to_dict(), "covariate": self.covariate, "origin": self.origin}


@dataclass(frozen=True)
class _Scaled:
    coefficient: Covariances
    column: int
    origin: float

    def between(self, a: Floats, b: Floats) -> Floats:
        out = self.coefficient.between(a, b)
        _scale_matrix(self._factors(a), self._factors(b), out)
        return out

    def among(self, groups: Floats) -> Floats:
        out = self.coefficient.among(groups)
        _scale_triangles(self._factors(groups), out)
        return out

    def variances(self, points: Floats) -> Floats:
        return self.coefficient.variances(points) * self._factors(points) ** 2

    def _factors(self, points: Floats) -> Floats:
        return np.ascontiguousarray(points[..., self.column], dtype=np.float64) - self.origin


class Factored(NamedTuple):
    """Covariances f(a) C(a, b) f(b), where C depends on position alone and f on the covariates."""

    of_position: Covariances
    scalings: tuple[_Scaled, ...] = ()

    def factors(self, points: Floats) -> Floats:
        return math.prod((one._factors(points) for one in self.scalings), start=np.ones(len(points)))


def factored(covariances: Covariances) -> list[Factored]:
    """Terms that add up to `covariances`."""
    if isinstance(covariances, _Scaled):
        return [Factored(own, (*rest, covariances)) for own, rest in factored(covariances.coefficient)]
    if not isinstance(covariances, Added):
        return [Factored(covariances)]
    terms = [term for part in covariances.parts for term in factored(part)]
    plain = tuple(term.of_position for term in terms if not term.scalings)
    return [term for term in terms if term.scalings] + ([Factored(Added(plain))] if plain else [])


@kernel
def _scale_matrix(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] *= a[i] * b[j]


@kernel
def _scale_triangles(groups: Floats, out: Floats) -> None:
    for group in range(len(groups)):
        factors = groups[group]
        for i in range(len(factors)):
            row = out[group, i * (i + 1) // 2 :]
            for j in range(i + 1):
                row[j] *= factors[i] * factors[j]
