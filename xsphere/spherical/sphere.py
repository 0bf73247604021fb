"""The sphere that gives distances their units."""

import math
from dataclasses import dataclass

from xsphere.core.checks import require_positive
from xsphere.errors import InputTypeError


@dataclass(frozen=True)
class Sphere:
    """A sphere whose `radius`, and every distance on it, is in `units`.

    Parameters
    ----------
    radius
        Above zero.
    units
        The name of the unit of length, such as "km".

    Examples
    --------
    >>> mars = Sphere(3389.5, "km")
    >>> round(mars.half_circumference)
    10648
    """

    radius: float
    units: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", require_positive("radius", self.radius))
        if not isinstance(self.units, str) or not self.units:
            raise InputTypeError(f"units must be a name such as 'km', not {self.units!r}.")

    @property
    def area(self) -> float:
        """The whole surface, in `units` squared."""
        return 4 * math.pi * self.radius**2

    @property
    def half_circumference(self) -> float:
        """The distance between antipodes, the greatest there is."""
        return math.pi * self.radius


EARTH = Sphere(6371.0, "km")
UNIT = Sphere(1.0, "radians")
DEGREES = Sphere(180 / math.pi, "degrees")


def require_sphere(sphere: object) -> Sphere:
    if not isinstance(sphere, Sphere):
        raise InputTypeError(
            f"sphere must be a Sphere, not {sphere!r}. Use EARTH, UNIT, DEGREES or Sphere(radius, units)."
        )
    return sphere
