"""The choices that define inverse distance weighting."""

from dataclasses import dataclass
from typing import Any

from xsphere.checks import require_choice, require_positive
from xsphere.conditioning.stations import Stations
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.averaging import AveragingSolver, search_for
from xsphere.interpolation.method import Method, Solver
from xsphere.interpolation.neighborhood import (
    Neighborhood,
    Neighbors,
    described_neighbors,
    neighborhood_for,
    require_neighbors,
)
from xsphere.interpolation.shepard import DistanceWeighting, GradientSolver

_AUTOMATIC = Neighborhood(count=12)


@dataclass(frozen=True, kw_only=True, repr=False)
class InverseDistance(Method):
    """An average of nearby stations, with weights that fall with great-circle distance.

    Parameters
    ----------
    weights
        "power" is 1 / distance ** `power`. "shepard" tapers that to zero over the outer two thirds of the
        neighbourhood. "cressman" is (r² - d²) / (r² + d²) in a neighbourhood of radius r, and smooths.
    power
        The exponent of power and Shepard weights.
    angular
        From 0 to 1, how much to favour stations that are alone in their direction. Spherekit uses 1.
    gradient
        How far values may follow the gradient at their station, as a share of the data's range.
        Spherekit uses 0.1.
    neighbors
        A count, a `Neighborhood` or "all". "auto" is the nearest 12.
    max_distance
        No station is used beyond it, and a target with none is NaN. In the sphere's units.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([179, 180, -179], [0, 0, 0])
    >>> stations = geopandas.GeoDataFrame({"z": [0, 4, 2]}, geometry=places)
    >>> xsphere.cross_validate(stations, method=InverseDistance()).predicted.round(9).values
    array([3.6, 1. , 3.2])
    """

    weights: str = "power"
    power: float = 2.0
    angular: float = 0.0
    gradient: float = 0.0
    neighbors: Neighbors = "auto"
    max_distance: float | None = None

    def __post_init__(self) -> None:
        require_choice("weights", self.weights, ("power", "shepard", "cressman"))
        require_neighbors(self.neighbors, self.max_distance)
        for name in ("power", "angular", "gradient"):
            number = require_positive(name, getattr(self, name), or_zero=name != "power")
            object.__setattr__(self, name, number)
        if self.angular > 1:
            raise InputError(f"angular is a strength from 0 to 1, not {self.angular:g}.")
        if self.weights == "cressman" and self.power != 2:
            raise InputError(f"Cressman weights have no power. Leave out power={self.power:g}.")
        if self.weights != "power" and isinstance(self.neighbors, Neighborhood) and self.neighbors.seamless:
            raise InputError(
                f"{self.weights!r} weights already fall to zero at the neighbourhood's edge. "
                "Leave out seamless=True, or use weights='power'."
            )

    def _solver(self, stations: Stations, sphere: Sphere) -> Solver:
        vectors = stations.vectors
        search = search_for(vectors, self._neighborhood(len(vectors)), sphere, self.max_distance)
        plain = AveragingSolver(vectors, search, DistanceWeighting(self.weights, self.power, self.angular))
        return GradientSolver(plain, self.gradient) if self.gradient else plain

    def _details(self, station_count: int) -> dict[str, Any]:
        return {
            "method": "inverse distance",
            "weights": self.weights,
            "power": None if self.weights == "cressman" else self.power,
            "angular": self.angular,
            "gradient": self.gradient,
            "neighbors": described_neighbors(self._neighborhood(station_count)),
            "max_distance": self.max_distance,
        }

    def _neighborhood(self, count: int) -> Neighborhood | None:
        return neighborhood_for(self.neighbors, self.max_distance, count, automatic=_AUTOMATIC, most_global=0)
