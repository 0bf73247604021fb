"""What kriging comes to when the data are constant and so have no model: the limit of zero variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsphere.arrays import Floats
from xsphere.conditioning.stations import Stations
from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.method import Method, Prediction, Solver
from xsphere.interpolation.nearest import Nearest


@dataclass(frozen=True, kw_only=True, repr=False)
class Constant(Method):
    max_distance: float | None
    variance: bool

    @property
    def _has_variance(self) -> bool:
        return self.variance

    def _solver(self, stations: Stations, sphere: Sphere) -> Solver:
        return _ConstantSolver(Nearest(max_distance=self.max_distance)._solver(stations, sphere))

    def _details(self, station_count: int) -> dict[str, Any]:
        return {"method": "kriging of a constant", "max_distance": self.max_distance}


class _ConstantSolver(Solver):
    def __init__(self, nearest: Solver) -> None:
        self.nearest = nearest

    def predict(self, prepared: Floats, targets: Floats) -> Prediction:
        return _certain(self.nearest.predict(prepared, targets)[0])

    def leave_one_out(self, values: Floats) -> Prediction | None:
        found = self.nearest.leave_one_out(values)
        return found and _certain(found[0])


def _certain(estimates: Floats) -> Prediction:
    return estimates, np.where(np.isnan(estimates[0]), np.nan, 0.0)
