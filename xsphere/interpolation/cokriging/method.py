"""The choices that define a co-kriging run, and its data as one network."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsphere.conditioning.observations import Observations, Source
from xsphere.conditioning.stations import Network, Stations
from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.cokriging.covariances import Mixed, variables_of
from xsphere.interpolation.cokriging.solvers import GlobalCokriging, JointProblem, LocalCokriging, NoEstimate
from xsphere.interpolation.method import Method, Solver
from xsphere.interpolation.neighborhood import (
    Neighborhood,
    Neighbors,
    described_neighbors,
    neighborhood_for,
    require_solvable,
)
from xsphere.interpolation.search import Search
from xsphere.located.fields import Field, Names
from xsphere.models import model_to_json
from xsphere.models.coregionalization import Coregionalization
from xsphere.variograms.coregionalization import over_dates_of

_MOST_AUTOMATIC_DENSE = 2000
_AUTOMATIC = Neighborhood(count=24)


@dataclass(frozen=True, kw_only=True)
class Stacked(Source):
    """Data whose one field is the `first` variable, with the `others` among its observations."""

    first: Field
    others: tuple[Field, ...]

    def fields(self, var: Names) -> list[Field]:
        if not self.first.is_lazy and any(field.is_lazy for field in self.others):
            return [replace(self.first, array=self.first.array.chunk())]
        return [self.first]

    def observations(self, field: Field, covariates: Any = (), errors: str | None = None) -> Observations:
        parts = [Source.observations(self, over_dates_of(field, one)) for one in (self.first, *self.others)]
        networks = [part.network for part in parts]
        offsets = np.cumsum([0, *(one.place_count for one in networks[:-1])])
        variables = np.repeat(np.arange(len(parts)), [len(one.place) for one in networks])
        network = Network(
            np.column_stack([np.vstack([one.points for one in networks]), variables]),
            np.concatenate([one.place for one in networks]) + offsets[variables],
            np.zeros(len(variables)),
            field.locations.sphere,
        )
        values = np.concatenate([part.values for part in parts], axis=-1)
        return Observations(field, network, values, np.concatenate([part.rows for part in parts]))


@dataclass(frozen=True, kw_only=True, repr=False)
class Cokriging(Method):
    """Ordinary co-kriging of the model's first variable, from `Stacked` data."""

    model: Coregionalization
    neighbors: Neighbors
    max_distance: float | None
    exact: bool
    variance: bool

    @property
    def _nugget(self) -> float:
        return float(np.diagonal(self.model.nugget).max())

    @property
    def _has_variance(self) -> bool:
        return self.variance

    def _fitted(self, observations: Observations) -> Method:
        require_solvable(self._neighborhood(observations.network.place_count), observations)
        return self

    def _averaged_repeats(self, observations: Observations) -> dict[str, int]:
        variables, nuggets = variables_of(observations.network.points), np.diagonal(self.model.nugget)
        places = (observations.network.place[variables == number] for number in range(len(nuggets)))
        return {
            name: len(own) - len(np.unique(own))
            for name, own, nugget in zip(self.model.variables, places, nuggets, strict=True)
            if nugget == 0
        }

    def _solver(self, stations: Stations, sphere: Sphere) -> Solver:
        present, starts = np.unique(variables_of(stations.points), return_index=True)
        if present[0] != 0:
            return NoEstimate()
        covariances, points = Mixed.of(self.model), np.column_stack([stations.points, stations.nugget_shares])
        problem = JointProblem(
            stations._replace(points=points),
            covariances,
            nugget=0.0,  # it is in the covariances
            drift=None,
            mean=0.0,
            exact=self.exact,
            starts=starts,
            spreads=np.sqrt(covariances.variances(points[starts])),
        )
        neighborhood = self._neighborhood(len(points))
        if neighborhood is None:
            return GlobalCokriging(problem, variance=self.variance)
        searches = [Search(vectors, neighborhood, sphere, self.max_distance) for vectors in problem.vectors()]
        return LocalCokriging(problem, searches)

    def _flops_per_target(self, station_count: int) -> int:
        return station_count**2 if self.variance and self._neighborhood(station_count) is None else 1

    def _details(self, station_count: int) -> dict[str, Any]:
        return {
            "method": "ordinary co-kriging",
            "secondary": ", ".join(self.model.variables[1:]),
            "model": model_to_json(self.model),
            "model_source": "fitted to direct and cross variograms" if self._was_fitted else "given",
            "neighbors": described_neighbors(self._neighborhood(station_count)),
            "max_distance": self.max_distance,
            "exact": self.exact,
        }

    def _neighborhood(self, count: int) -> Neighborhood | None:
        return neighborhood_for(
            self.neighbors, self.max_distance, count, automatic=_AUTOMATIC, most_global=_MOST_AUTOMATIC_DENSE
        )
