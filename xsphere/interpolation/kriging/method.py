"""The choices that define a kriging run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsphere.checks import require_choice, require_count, require_positive
from xsphere.errors import InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.kriging.dense import DenseSolver
from xsphere.interpolation.kriging.local import LocalSolver
from xsphere.interpolation.method import Method, Solver, Stations
from xsphere.models import Model, model_to_json
from xsphere.models.evaluation import covariances_of

_MOST_AUTOMATIC_DENSE = 1000
_AUTOMATIC_NEIGHBORS = 32


@dataclass(frozen=True, kw_only=True)
class Kriging(Method):
    """Ordinary kriging; `krige` describes the options."""

    model: Model
    neighbors: int | str = "auto"
    max_distance: float | None = None
    exact: bool = True
    variance: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputTypeError(
                f"model must be a covariance model, not {type(self.model).__name__}. Make one with "
                "variogram(...).sphere.fit() or Exponential(...), or leave it out to have one fitted."
            )
        if isinstance(self.neighbors, str):
            require_choice("neighbors, if not a count,", self.neighbors, ("auto", "all"))
        else:
            require_count("neighbors", self.neighbors)
        if self.max_distance is not None:
            require_positive("max_distance", self.max_distance)

    @property
    def has_variance(self) -> bool:
        return self.variance

    @property
    def expects_repeats(self) -> bool:
        return self.model.nugget > 0

    def solver(self, stations: Stations, sphere: Sphere) -> Solver:
        count = self._neighbor_count(len(stations.points))
        covariances, nugget = covariances_of(self.model), self.model.nugget
        if count == len(stations.points) and self.max_distance is None:
            return DenseSolver(stations, covariances, nugget, exact=self.exact, variance=self.variance)
        reach = np.pi if self.max_distance is None else self.max_distance / sphere.radius
        return LocalSolver(stations, covariances, nugget, exact=self.exact, count=count, reach=reach)

    def details(self, station_count: int) -> dict[str, Any]:
        count = self._neighbor_count(station_count)
        return {
            "method": "ordinary kriging",
            "model": model_to_json(self.model),
            "neighbors": "all" if count == station_count else count,
            "max_distance": self.max_distance,
            "exact": self.exact,
        }

    def _neighbor_count(self, station_count: int) -> int:
        if self.neighbors == "auto":
            few = station_count <= _MOST_AUTOMATIC_DENSE and self.max_distance is None
            return station_count if few else min(station_count, _AUTOMATIC_NEIGHBORS)
        return station_count if self.neighbors == "all" else min(station_count, int(self.neighbors))
