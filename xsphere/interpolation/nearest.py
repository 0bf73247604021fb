"""Nearest-neighbour interpolation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_positive
from xsphere.conditioning.stations import Stations
from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.averaging import AveragingSolver
from xsphere.interpolation.method import Method, Solver
from xsphere.interpolation.neighborhood import Neighborhood
from xsphere.interpolation.search import Search, Selection


@dataclass(frozen=True, kw_only=True, repr=False)
class Nearest(Method):
    """The value of the nearest station that has one.

    Parameters
    ----------
    max_distance
        A target with no station this near is NaN. In the sphere's units.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([170, 179, -179], [0, 0, 0])
    >>> stations = geopandas.GeoDataFrame({"z": [0, 4, 2]}, geometry=places)
    >>> xsphere.cross_validate(stations, method=Nearest()).predicted.values
    array([4., 2., 4.])
    """

    max_distance: float | None = None

    def __post_init__(self) -> None:
        if self.max_distance is not None:
            require_positive("max_distance", self.max_distance)

    def _solver(self, stations: Stations, sphere: Sphere) -> Solver:
        search = Search(stations.vectors, Neighborhood(count=1), sphere, self.max_distance)
        return AveragingSolver(stations.vectors, search, _equal_weights)

    def _details(self, station_count: int) -> dict[str, Any]:
        return {"method": "nearest neighbour", "max_distance": self.max_distance}


def _equal_weights(stations: Floats, targets: Floats, selection: Selection) -> Floats:
    return np.ones(selection.rows.shape)
