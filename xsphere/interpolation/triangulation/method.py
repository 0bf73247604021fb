"""The choices that define interpolation on triangles."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_choice, require_count, require_positive
from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Stations
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.triangulation import triangulate
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.interpolation.method import Method
from xsphere.interpolation.triangulation.gradients import ESTIMATORS
from xsphere.interpolation.triangulation.solver import Options, TriangleSolver

_STATIONS_PER_TASK = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Triangulation(Method):
    """Interpolation on the stations' Delaunay triangles, as a method for `interpolate` and `cross_validate`.

    Parameters
    ----------
    degree
        1 is linear, and stays within the data's range. 3 is Renka's cubic, whose slope is continuous.
    gradients
        How the cubic gets its slopes at stations. "local" fits a quadratic around each, and is the more
        accurate on smooth fields. "global" makes the surface bend least along all edges.
    outside
        What a target gets beyond the stations' spherical hull: "nan", or the value at the "nearest" station.
    max_distance
        A target with no station within this distance gets NaN, inside the hull or outside.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([179, -179, 180], [0, 0, 2])
    >>> stations = geopandas.GeoDataFrame({"z": [0, 2, 5]}, geometry=places)
    >>> targets = geopandas.GeoSeries.from_xy([180, 180], [0, -1])
    >>> stations.sphere.interpolate(to=targets, method=Triangulation()).z.round(9).tolist()
    [1.0, nan]
    """

    degree: int = 1
    gradients: str = "local"
    outside: str = "nan"
    max_distance: float | None = None

    def __post_init__(self) -> None:
        if require_count("degree", self.degree) not in (1, 3):
            raise InputError(f"degree must be 1 (linear) or 3 (cubic), not {self.degree}.")
        require_choice("gradients", self.gradients, ESTIMATORS)
        require_choice("outside", self.outside, ("nan", "nearest"))
        if self.degree == 1 and self.gradients != "local":
            raise InputError(f"gradients={self.gradients!r} has no use in a linear surface. Add degree=3.")
        if self.max_distance is not None:
            require_positive("max_distance", self.max_distance)

    @property
    def _gradients(self) -> str | None:
        return self.gradients if self.degree == 3 else None

    def _fitted(self, observations: Observations) -> Self:
        require_triangles(observations.network.points[:, :3])
        return self

    def _solver(self, stations: Stations, sphere: Sphere) -> TriangleSolver:
        reach = None if self.max_distance is None else self.max_distance / sphere.radius
        return TriangleSolver(stations.vectors, Options(self._gradients, self.outside == "nearest", reach))

    def _leave_one_out_tasks(self, station_count: int) -> int:
        # Each mesh serves a group of stations. There are about 7 groups for a linear surface, else about 30.
        return min(1 + station_count // _STATIONS_PER_TASK, 8 if self.degree == 1 else 32)

    def _details(self, station_count: int) -> dict[str, Any]:
        return {
            "method": f"{'linear' if self.degree == 1 else 'cubic'} triangulation",
            "gradients": self._gradients,
            "outside": self.outside,
            "max_distance": self.max_distance,
        }


def require_triangles(points: Floats) -> None:
    """Refuse points that form no triangle. Only those close to one great circle need a mesh to tell."""
    if len(points) < 3 or np.linalg.svd(points, compute_uv=False)[-1] < SAME_PLACE * np.sqrt(len(points)):
        triangulate(np.ascontiguousarray(points))
