"""The options and the choice of solver that multiquadrics and splines share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_choice, require_positive
from xsphere.conditioning.drift import Drift
from xsphere.conditioning.observations import FITTED_DATES, Observations
from xsphere.conditioning.stations import Stations, stations_of
from xsphere.conditioning.whitening import SingularError
from xsphere.errors import InputError, warn
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.vectors import diameter_of
from xsphere.interpolation.kriging.dense import DenseSolver
from xsphere.interpolation.kriging.local import LocalSolver
from xsphere.interpolation.kriging.problem import Problem
from xsphere.interpolation.method import Method, Prediction, Solver
from xsphere.interpolation.neighborhood import (
    Neighborhood,
    Neighbors,
    described_neighbors,
    neighborhood_for,
    require_neighbors,
    require_solvable,
)
from xsphere.interpolation.radial.indefinite import IndefiniteDenseSolver, IndefiniteLocalSolver
from xsphere.interpolation.radial.kernels import Kernel
from xsphere.interpolation.radial.smoothing import Score, best_smoothing, dense_score, local_score
from xsphere.interpolation.search import Search
from xsphere.located.gaps import gap_patterns

_MOST_AUTOMATIC_DENSE = 1000
_AUTOMATIC_COUNT = 32
_MOST_DECOMPOSED = 2000
_FEWEST_TO_SMOOTH = 5
# As a share of the matrix's diagonal, this keeps every pivot clear of rounding.
_LEAST_SMOOTHING = 1e-11
# Close stations with copied values lead GCV to almost no smoothing, and those that disagree then make
# spikes. So the default is at least this share of the kernel's fall to the typical nearest neighbour.
_LEAST_DEFAULT = 0.05
# How far an estimate may lie outside the data's range without a warning, in widths of that range.
_MOST_OVERSHOOT = 0.5


@dataclass(frozen=True, kw_only=True, repr=False)
class RadialMethod(Method):
    """Ordinary kriging with the kernel for a covariance and the smoothing for a nugget."""

    smoothing: float | str | None = None
    neighbors: Neighbors = "auto"
    max_distance: float | None = None

    def __post_init__(self) -> None:
        require_neighbors(self.neighbors, self.max_distance)
        if isinstance(self.smoothing, str):
            require_choice("smoothing, if not a number,", self.smoothing, ("gcv",))
        elif self.smoothing is not None:
            object.__setattr__(self, "smoothing", require_positive("smoothing", self.smoothing, or_zero=True))

    @property
    @abstractmethod
    def _kernel(self) -> Kernel: ...

    @property
    def _nugget(self) -> float:
        return self.smoothing if isinstance(self.smoothing, float) else 0.0

    def _smoothed(self, observations: Observations, *, by_default: bool) -> Self:
        """The method with a number for its smoothing."""
        require_solvable(self._neighborhood(observations.network.place_count), observations)
        if self.smoothing != "gcv" and not (by_default and self.smoothing is None):
            return replace(self, smoothing=self._nugget)
        network, rows = observations.network, observations.some_dates(FITTED_DATES)
        whole = stations_of(network, np.ones(len(network.place), dtype=bool))
        dates = [(stations_of(network, present), rows[same]) for present, same in gap_patterns(rows)]
        scores = [
            self._score(stations, stations.values(values), network.sphere)
            for stations, values in dates
            if len(stations.points) >= _FEWEST_TO_SMOOTH
        ]
        smoothing = _LEAST_SMOOTHING * float(self._problem(whole).covariances.variances(whole.points)[0])
        if scores and self.smoothing is None:
            spacing = float(np.median(network.neighbor_chords(1)))
            smoothing = max(smoothing, _LEAST_DEFAULT * self._kernel.fall(spacing))
        if scores:
            most = len(whole.points) * self._kernel.fall(diameter_of(whole.vectors))
            smoothing = best_smoothing(scores, smoothing, most)
        return self._with(smoothing=smoothing, _was_fitted=True)

    def _score(self, stations: Stations, values: Floats, sphere: Sphere) -> Score:
        neighborhood = self._neighborhood(len(values))
        if neighborhood is None and len(values) <= _MOST_DECOMPOSED:
            return dense_score(self._problem(stations), values)
        neighborhood = neighborhood or Neighborhood(count=2 * _AUTOMATIC_COUNT, seamless=True)
        search = Search(stations.vectors, neighborhood, sphere, self.max_distance)
        return local_score(self._problem(stations), values, search)

    def _problem(self, stations: Stations) -> Problem:
        covariances = self._kernel.covariances(diameter_of(stations.vectors))
        constant = Drift.over(stations.points, degree=0, covariates=0)
        return Problem(stations, covariances, self._nugget, constant, 0.0, exact=self._nugget == 0)

    def _solver(self, stations: Stations, sphere: Sphere) -> Solver:
        problem, neighborhood = self._problem(stations), self._neighborhood(len(stations.points))
        search = neighborhood and Search(stations.vectors, neighborhood, sphere, self.max_distance)
        if not self._kernel.definite:
            system = stations.points, problem.covariances, stations.noise(self._nugget)
            return _Watched(
                IndefiniteLocalSolver(*system, search) if search else IndefiniteDenseSolver(*system)
            )
        try:
            return _Watched(LocalSolver(problem, search) if search else DenseSolver(problem, variance=False))
        except SingularError:
            raise InputError(
                f"The equations of {self!r} are singular to working precision: some of the "
                f"{len(stations.points):,} stations are too close for so smooth a surface. "
                "Pass smoothing='gcv', or use Multiquadric() with its defaults."
            ) from None

    def _details(self, station_count: int) -> dict[str, Any]:
        return {
            "smoothing": self._nugget,
            "smoothing_source": "generalised cross-validation" if self._was_fitted else None,
            "neighbors": described_neighbors(self._neighborhood(station_count)),
            "max_distance": self.max_distance,
        }

    def _neighborhood(self, station_count: int) -> Neighborhood | None:
        automatic = Neighborhood(count=_AUTOMATIC_COUNT, seamless=self._kernel.definite)
        return neighborhood_for(
            self.neighbors,
            self.max_distance,
            station_count,
            automatic=automatic,
            most_global=_MOST_AUTOMATIC_DENSE,
        )


class _Watched(Solver):
    """Warns of wild estimates, and drops kriging's variance, which a kernel with no scale lacks."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def prepare(self, values: Floats) -> tuple[Any, Floats]:
        return self.solver.prepare(values), np.stack([values.min(axis=0), values.max(axis=0)])

    def predict(self, prepared: tuple[Any, Floats], targets: Floats) -> Prediction:
        estimates, (lowest, highest) = self.solver.predict(prepared[0], targets)[0], prepared[1]
        margin = _MOST_OVERSHOOT * (highest - lowest) + 1e-6 * np.abs(highest)
        too_low = np.fmin.reduce(estimates, axis=1) < lowest - margin
        if (too_low | (np.fmax.reduce(estimates, axis=1) > highest + margin)).any():
            warn(
                "Some estimates lie outside the range of the data by over half its width. Smooth surfaces "
                "overshoot where close stations disagree, and far from all stations. Pass a max_distance, "
                "or use Spline() or Multiquadric() with its defaults. transforms.Bounds clips estimates."
            )
        return estimates, None

    def leave_one_out(self, values: Floats) -> Prediction | None:
        found = self.solver.leave_one_out(values)
        return found and (found[0], None)
