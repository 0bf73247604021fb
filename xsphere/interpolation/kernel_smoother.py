"""Smoothing with the Fisher kernel, the sphere's Gaussian."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_positive
from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Network, Stations
from xsphere.geometry.kernels import fisher_reach
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.vectors import SAME_PLACE, angle_of, chord_of
from xsphere.interpolation.averaging import AveragingSolver, faded, search_for
from xsphere.interpolation.method import Method, Solver
from xsphere.interpolation.neighborhood import (
    Neighborhood,
    Neighbors,
    described_neighbors,
    neighborhood_for,
    require_neighbors,
)
from xsphere.interpolation.search import Selection

_SPACING_RANK = 6


@dataclass(frozen=True, kw_only=True, repr=False)
class KernelSmoother(Method):
    """An average of stations weighted by the Fisher kernel, exp(κ cos θ). It does not return the data.

    Parameters
    ----------
    bandwidth
        The kernel's spread along each axis, 1/√κ radians, in the sphere's units. By default, half the
        median distance from a station to its sixth neighbour.
    neighbors
        A count, a `Neighborhood` or "all". "auto" is all, skipping those whose weight is lost in rounding.
    max_distance
        No station is used beyond it, and a target with none is NaN.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([179, 180, -179], [0, 0, 0])
    >>> stations = geopandas.GeoDataFrame({"z": [0, 4, 2]}, geometry=places)
    >>> xsphere.cross_validate(stations, method=KernelSmoother(bandwidth=100)).predicted[1].round(9).item()
    1.0
    """

    bandwidth: float | None = None
    neighbors: Neighbors = "auto"
    max_distance: float | None = None

    def __post_init__(self) -> None:
        require_neighbors(self.neighbors, self.max_distance)
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", require_positive("bandwidth", self.bandwidth))

    def _fitted(self, observations: Observations) -> Self:
        return self if self.bandwidth else replace(self, bandwidth=_by_spacing(observations.network))

    def _solver(self, stations: Stations, sphere: Sphere) -> Solver:
        assert self.bandwidth is not None
        vectors, spread = stations.vectors, float(np.clip(self.bandwidth / sphere.radius, SAME_PLACE, 1e100))
        negligible = float(chord_of(fisher_reach(spread**-2))) ** 2
        search = search_for(vectors, self._neighborhood(len(vectors)), sphere, self.max_distance, negligible)
        return AveragingSolver(vectors, search, partial(_fisher_weights, spread))

    def _details(self, station_count: int) -> dict[str, Any]:
        return {
            "method": "Fisher kernel smoother",
            "bandwidth": self.bandwidth,
            "neighbors": described_neighbors(self._neighborhood(station_count)),
            "max_distance": self.max_distance,
        }

    def _neighborhood(self, count: int) -> Neighborhood | None:
        chosen = "all" if self.neighbors == "auto" else self.neighbors
        every = Neighborhood(count=count)
        return neighborhood_for(chosen, self.max_distance, count, automatic=every, most_global=count)


def _fisher_weights(spread: float, stations: Floats, targets: Floats, selection: Selection) -> Floats:
    """Relative to the nearest station's, so that they do not all underflow in a void."""
    squares = np.square(selection.chords)
    return faded(np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * spread**2)), selection)


def _by_spacing(network: Network) -> float:
    if network.place_count == 1:  # any bandwidth gives the same field
        return network.sphere.radius
    return float(np.median(angle_of(network.neighbor_chords(_SPACING_RANK)))) / 2 * network.sphere.radius
