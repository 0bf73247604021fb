"""Thin-plate splines."""

from dataclasses import dataclass
from typing import Any, Self

from xsphere.checks import require_choice
from xsphere.conditioning.observations import Observations
from xsphere.errors import InputError
from xsphere.interpolation.neighborhood import Neighborhood
from xsphere.interpolation.radial.kernels import Kernel, ThinPlate
from xsphere.interpolation.radial.method import RadialMethod

_FORMS = {
    "chord": ThinPlate(of_chord=True, factor=1, offset=1),
    "arc_log": ThinPlate(of_chord=False, factor=1, offset=0),
    "arc_log_square": ThinPlate(of_chord=False, factor=2, offset=0),
    "arc_log_minus_one": ThinPlate(of_chord=False, factor=1, offset=1),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Spline(RadialMethod):
    """A thin-plate spline, as a method for `interpolate` and `cross_validate`.

    It can leave the data's range. For rainfall and the like, pass `transform=transforms.Bounds(lower=0)`.

    Parameters
    ----------
    form
        "chord" is c²(log c - 1) of the chord on the unit sphere, which is well posed for any stations.
        Spherekit's forms of the arc are not, and warn when ill-conditioned: "arc_log" is d² log d,
        "arc_log_square" is d² log d², and "arc_log_minus_one" is d²(log d - 1).
    smoothing
        Added to the diagonal of the kernel's matrix: 0 passes through the data. "gcv" chooses it by
        generalised cross-validation. The default is "gcv" with a floor for the chord, and 0 for the arc.
    neighbors, max_distance
        As for `krige`.

    Examples
    --------
    >>> Spline(smoothing=0, neighbors=32).form
    'chord'
    """

    form: str = "chord"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("form", self.form, _FORMS)
        seamless = isinstance(self.neighbors, Neighborhood) and self.neighbors.seamless
        if not self._kernel.definite and (seamless or self.smoothing == "gcv"):
            raise InputError(
                f"{'A seamless Neighborhood' if seamless else 'Generalised cross-validation'} needs a "
                f"definite kernel, which {self.form!r} is not. Use form='chord'."
            )

    @property
    def _kernel(self) -> Kernel:
        return _FORMS[self.form]

    def _fitted(self, observations: Observations) -> Self:
        return self._smoothed(observations, by_default=self._kernel.definite)

    def _details(self, station_count: int) -> dict[str, Any]:
        return {"method": "thin-plate spline", "form": self.form} | super()._details(station_count)
