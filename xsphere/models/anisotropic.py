"""Models whose range depends on direction."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_number
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.vectors import chord_of
from xsphere.models.covariances import Covariances
from xsphere.models.ellipsoids import Ellipsoidal
from xsphere.models.isotropic import Isotropic
from xsphere.models.model import Model, Sum, require_model

# Rounding in the covariances grows with the square of the factor.
_LARGEST_FACTOR = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Anisotropic(Model):
    """A model whose range is longest along one bearing, which is what `Model.anisotropic` makes.

    `model`, always with the chord as its metric, holds along `angle`, in degrees clockwise from north. Across
    it the range is `factor` times shorter. Bearings mean nothing at a pole, so beyond 80° of latitude the
    factor fades smoothly to 1 there.

    Examples
    --------
    >>> from xsphere.models import Exponential
    >>> model = Exponential(variance=1, scale=100).anisotropic(angle=90, factor=2)
    >>> model.covariance([100, 50], azimuth=[90, 0]).round(3)
    array([0.368, 0.368])
    """

    family = "anisotropic"

    model: Model
    angle: float
    factor: float
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        terms = tuple(map(_on_chord, require_model(self.model)._terms()))
        model = terms[0] if len(terms) == 1 else Sum(terms=terms)
        factor = require_number("factor", self.factor)
        if not 1 <= factor <= _LARGEST_FACTOR:
            raise InputError(
                f"factor is the longest over the shortest range, 1 to {_LARGEST_FACTOR}, not {factor:g}. "
                "To swap the axes, turn angle by 90."
            )
        # A tiny negative angle rounds to 180 the first time.
        self._set(model=model, angle=require_number("angle", self.angle) % 180 % 180, factor=factor)
        self._set(variance=model.variance, nugget=model.nugget, sphere=model.sphere)

    def __repr__(self) -> str:
        return f"{self.model._as_operand()}.anisotropic(angle={self.angle:.6g}, factor={self.factor:.6g})"

    @property
    def practical_range(self) -> float:
        """The longest one, along `angle`."""
        return self.model.practical_range

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        across = 0.0 if azimuth is None else np.sin(np.radians(azimuth - self.angle))
        stretch = np.sqrt(1 + (self.factor**2 - 1) * across**2)
        return self._at_chord(chord_of(distance / self.sphere.radius) * stretch)

    def _at_chord(self, chord: Floats) -> Floats:
        """The covariance at a stretched chord of the unit sphere, which may be longer than the diameter."""
        terms: Any = self.model._terms()
        return np.sum([term._at_length(chord * self.sphere.radius) for term in terms], axis=0)

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        return Ellipsoidal(self)

    def _stored(self) -> dict[str, Any]:
        return {"model": self.model.to_dict(), "angle": self.angle, "factor": self.factor}


def _on_chord(term: Model) -> Isotropic:
    if not (isinstance(term, Isotropic) and term._mixes_gaussians):
        raise InputError(
            f"{term!r} cannot be made anisotropic: only isotropic families that are valid in every dimension "
            "stay positive definite. Use Exponential, Gaussian, Matern, PoweredExponential, Cauchy or "
            "MultiquadricModel, and call times() afterwards."
        )
    return replace(term, metric="chord")
