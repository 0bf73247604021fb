"""Hardy's multiquadrics, in Pottmann and Eck's form for the sphere."""

from dataclasses import dataclass, replace
from typing import Any, Self

from xsphere.checks import require_positive
from xsphere.conditioning.observations import Observations
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.interpolation.radial.kernels import Hyperboloid, Kernel
from xsphere.interpolation.radial.method import RadialMethod

_SPACING_RANK = 8
_WIDEST = 0.5
# A kernel this many spacings wide is flat across a neighbourhood, whose stations it cannot tell apart.
_FLAT = 4


@dataclass(frozen=True, kw_only=True, repr=False)
class Multiquadric(RadialMethod):
    """A multiquadric surface, as a method for `interpolate` and `cross_validate`.

    It can leave the data's range. For rainfall and the like, pass `transform=transforms.Bounds(lower=0)`.

    Parameters
    ----------
    tension
        R in sqrt(1 + R² - 2R cos d), above 0 and at most 1. The default, 1, makes a cone at each station
        and hardly overshoots. Less rounds the cones off over an angle of about 1 - R.
    reciprocal
        Use one over that kernel. The tension must then be below 1, and by default suits the spacing.
    smoothing
        As for `Spline`. The default is 0, but "gcv" for a reciprocal whose tension is not given.
    neighbors, max_distance
        As for `krige`.

    Examples
    --------
    >>> Multiquadric(tension=0.95, reciprocal=True).tension
    0.95
    """

    tension: float | None = None
    reciprocal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.reciprocal, bool):
            raise InputTypeError(f"reciprocal must be True or False, not {self.reciprocal!r}.")
        if self.tension is None:
            return
        object.__setattr__(self, "tension", require_positive("tension", self.tension))
        if self.tension > 1 or (self.reciprocal and self.tension == 1):
            raise InputError(
                f"tension must be at most 1, and below 1 for the reciprocal, not {self.tension:g}. "
                "Leave it out to have it chosen."
            )

    @property
    def _kernel(self) -> Kernel:
        return Hyperboloid(self.tension or 1.0, self.reciprocal)

    def _fitted(self, observations: Observations) -> Self:
        if self.tension is None:
            width = _spacing(observations) if self.reciprocal else 0.0
            return replace(self, tension=1 - width)._smoothed(observations, by_default=self.reciprocal)
        if not self.smoothing and 1 - self.tension > _FLAT * (spacing := _spacing(observations)):
            warn(
                f"A tension of {self.tension:g} is ill-conditioned for stations this close. Raise it to "
                f"about 1 - {spacing:.1g}, or pass smoothing='gcv'."
            )
        return self._smoothed(observations, by_default=False)

    def _details(self, station_count: int) -> dict[str, Any]:
        name = "reciprocal multiquadric" if self.reciprocal else "multiquadric"
        return {"method": name, "tension": self.tension} | super()._details(station_count)


def _spacing(observations: Observations) -> float:
    return min(float(observations.network.neighbor_chords(_SPACING_RANK).mean()) or _WIDEST, _WIDEST)
