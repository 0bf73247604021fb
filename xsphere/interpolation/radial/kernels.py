"""Radial kernels on the unit sphere, in the shapes of a covariance, so that kriging's solvers take them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from xsphere.arrays import Floats
from xsphere.geometry.vectors import SAME_PLACE, chord_of
from xsphere.models.covariances import OfAngle

# Adding this makes the definite kernels positive definite on the whole sphere: it exceeds minus their mean.
_GLOBAL_LEVEL = 2.0
# A small network needs only a multiple of the kernel's fall across it. More would cost digits.
_LEVEL_MARGIN = 100


class Kernel(ABC):
    """A function of the angle. If `definite`, it is positive definite once a constant is added."""

    @property
    def definite(self) -> bool:
        return True

    @abstractmethod
    def __call__(self, angles: Floats) -> Floats: ...

    def fall(self, angle: float) -> float:
        """How much it changes from zero to `angle`, up to a right angle."""
        return float(np.ptp(self(np.array([0, np.clip(angle, SAME_PLACE, np.pi / 2)]))))

    def covariances(self, diameter: float) -> "Raised":
        """For stations no further apart than `diameter`. Weights that sum to one ignore the constant."""
        needed = _LEVEL_MARGIN * (self.fall(diameter) - self(np.zeros(1))[0]) if self.definite else 0
        # A power of two lets dates with different gaps share a table.
        return Raised(self, min(_GLOBAL_LEVEL, 2 ** np.ceil(np.log2(needed))) if needed > 0 else 0.0)


@dataclass(frozen=True)
class Hyperboloid(Kernel):
    """Minus sqrt(1 + R² - 2R cos d), or its reciprocal, in a form that is accurate for R near 1."""

    tension: float
    reciprocal: bool

    def __call__(self, angles: Floats) -> Floats:
        distances = np.sqrt((1 - self.tension) ** 2 + self.tension * chord_of(angles) ** 2)
        return 1 / distances if self.reciprocal else -distances


@dataclass(frozen=True)
class ThinPlate(Kernel):
    """x² (`factor` log x - `offset`) of the arc or the chord.

    Of the chord, its Legendre coefficients are positive from degree 2. That of degree 1 is too if `offset`
    is above 0.78 `factor`, and then no linear terms are needed, so stations may lie along a line.
    """

    of_chord: bool
    factor: float
    offset: float

    @property
    def definite(self) -> bool:
        return self.of_chord

    def __call__(self, angles: Floats) -> Floats:
        x = chord_of(angles) if self.of_chord else angles
        return self.factor * xlogy(x**2, x) - self.offset * x**2


@dataclass(frozen=True)
class Raised(OfAngle):
    """A kernel plus a constant, as `Covariances`."""

    kernel: Kernel
    level: float

    def at(self, angles: Floats) -> Floats:
        return self.level + self.kernel(angles)
