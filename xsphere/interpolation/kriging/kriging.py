"""The choices that define a kriging run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsphere.conditioning.drift import Drift, lies_on_a_line
from xsphere.conditioning.observations import Observations, names_in
from xsphere.conditioning.stations import Stations
from xsphere.core.arrays import Floats
from xsphere.core.checks import listing, require_count, require_labels, require_number
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.interpolation.averaging import Nearest
from xsphere.interpolation.base import Method, Prediction, Solver
from xsphere.interpolation.kriging.amounts import for_amounts
from xsphere.interpolation.kriging.automatic import AutomaticModel, without_impossible
from xsphere.interpolation.kriging.dense import DenseSolver
from xsphere.interpolation.kriging.error_scales import FEWEST_STATIONS, ErrorScales
from xsphere.interpolation.kriging.iterative import SEAMLESS, IterativeSolver
from xsphere.interpolation.kriging.local import LocalSolver
from xsphere.interpolation.kriging.system import KrigingSolver, KrigingSystem
from xsphere.interpolation.neighborhoods import (
    Neighborhood,
    Neighbors,
    Search,
    described_neighbors,
    neighborhood_for,
    require_neighbors,
    require_solvable,
)
from xsphere.likelihood.fitting import ConstantFieldError
from xsphere.models import Model, model_to_json
from xsphere.models.model import covariances_of
from xsphere.spherical.sphere import Sphere

_MOST_AUTOMATIC_DENSE = 1000
_FLOPS_IN_A_PATCH = 100_000
_NO_NUGGET = 1e-4  # of the variance
_POINTS_ALONG_A_CELL = 4
# A cell's variance takes every pair of its points: the fourth power of this.
_MOST_ALONG_A_CELL = 32


@dataclass(frozen=True, kw_only=True, repr=False)
class Kriging(Method):
    """Kriging, as a method for `interpolate` and `cross_validate`. `krige` describes the options.

    >>> Kriging(drift="Elevation", neighbors=32).drift
    ('Elevation',)
    """

    _is_kriging = True
    # A check reports wild values itself, and a varying coefficient would explain a wrong elevation away.
    _is_check = False

    model: Model | None = None
    neighbors: Neighbors = "auto"
    max_distance: float | None = None
    mean: float | None = None
    drift: str | Sequence[str] | None = None
    trend: int = 0
    measurement_error: str | None = None
    block: bool | int = False
    exact: bool = True
    variance: bool = True
    quantiles: float | Sequence[float] | None = None
    thresholds: float | Sequence[float] | None = None
    time: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model | None):
            raise InputTypeError(
                f"model must be a covariance model, not {type(self.model).__name__}. Make one with "
                "variogram(...).sphere.fit() or Exponential(...), or leave it out to have one fitted."
            )
        require_neighbors(self.neighbors, self.max_distance)
        object.__setattr__(self, "drift", names_in("drift", self.drift))
        for name in ("quantiles", "thresholds"):
            object.__setattr__(self, name, require_labels(name, getattr(self, name)) or None)
        if not all(0 < probability < 1 for probability in self._quantiles):
            raise InputError(
                f"quantiles must lie between 0 and 1, such as [0.05, 0.95], not {listing(self._quantiles)}."
            )
        require_count("trend", self.trend, least=0)
        if not isinstance(self.block, bool) and require_count("block", self.block) > _MOST_ALONG_A_CELL:
            raise InputError(
                f"block={self.block:,} puts {int(self.block) ** 2:,} points in each cell. Use at most "
                f"{_MOST_ALONG_A_CELL} along a side, or krige_mean for a large region."
            )
        if not isinstance(self.measurement_error, str | None):
            raise InputTypeError(
                "measurement_error names a variable. For one value at all stations, use exact=False."
            )
        if not isinstance(self.time, str | None):
            raise InputTypeError(
                f"time names a dimension or column, and cannot be {type(self.time).__name__} values."
            )
        if self.mean is not None:
            if self.time:
                raise InputError(
                    "With time=, each place has a mean of its own, which is fitted. Leave out mean=."
                )
            require_number("mean", self.mean)
            if self.drift or self.trend:
                raise InputError("A known mean leaves no drift or trend to estimate. Give one or the other.")
            if self.model is not None and not self.model.bounded:
                raise InputError(f"{self.model!r} has no sill, and so no mean to return to. Leave out mean=.")

    @property
    def _drift(self) -> tuple[str, ...]:
        return names_in("drift", self.drift)

    @property
    def _covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._drift, *(self.model.covariates if self.model else ()))))

    @property
    def _error_variable(self) -> str | None:
        return self.measurement_error

    @property
    def _time(self) -> str | None:
        return self.time

    @property
    def _nugget(self) -> float:
        return self.model.nugget if self.model else 0.0

    @property
    def _has_variance(self) -> bool:
        return self.variance

    @property
    def _block(self) -> int:
        return _POINTS_ALONG_A_CELL if self.block is True else int(self.block)

    @property
    def _sphere(self) -> Sphere | None:
        return self.model.sphere if self.model else None

    @property
    def _quantiles(self) -> tuple[float, ...]:
        return require_labels("quantiles", self.quantiles)

    @property
    def _thresholds(self) -> tuple[float, ...]:
        return require_labels("thresholds", self.thresholds)

    @property
    def _degrees_of_freedom(self) -> float:
        return self.model.calibration.degrees_of_freedom if self.model and self.model.calibration else np.inf

    def _screened(self, observations: Observations) -> Observations:
        return observations if self.model else without_impossible(observations)

    def _fitted(self, observations: Observations) -> Method:
        if not self._iterates(count := observations.network.place_count):
            require_solvable(self._neighborhood(count), observations)
        columns = observations.network.points[:, 3:].T
        if constant := [
            name
            for n, name in enumerate(self._drift)
            if n not in observations.dated and np.ptp(columns[n]) == 0
        ]:
            warn(f"{listing(constant)} is the same at every station, so it is left out of the drift.")
        if self.trend and lies_on_a_line(observations.network.place_vectors, self.trend):
            warn(
                "The stations lie along one line, so they say nothing of a trend across it. That part of "
                f"trend={self.trend} is left out, so off the line the variance is too small."
            )
        if self.model is not None:
            return self._with(_amounts=None)
        try:
            automatic = AutomaticModel(
                observations,
                self._drift,
                self.trend,
                quiet=self._amounts is not None or self._is_check,
                may_vary=not self._is_check,
            )
        except ConstantFieldError:
            # With a known mean or measurement errors, constant data still leave doubt about the field.
            if self.mean is not None or self.measurement_error or observations.survey.informative.any():
                raise
            return Constant(max_distance=self.max_distance, variance=self.variance)
        return self._with_automatic(automatic)

    def _with_automatic(self, automatic: AutomaticModel) -> "Kriging":
        model = automatic.model
        if self._amounts is not None:
            model = for_amounts(model, self._amounts, automatic.observations, self._drift, self.trend)
        return self._with(model=model, _was_fitted=True, _amounts=None)

    def _solver(self, stations: Stations, sphere: Sphere) -> KrigingSolver:
        assert self.model is not None
        drift = None
        if self.mean is None:
            drift = Drift.over(stations.points, degree=self.trend, covariates=len(self._drift))
        covariances = covariances_of(self.model, self._covariates)
        system = KrigingSystem(stations, covariances, self.model.nugget, drift, self.mean or 0.0, self.exact)
        solver = self._plain_solver(system, sphere)
        solver.may_overshoot = not self._was_fitted and self.model.nugget <= _NO_NUGGET * self.model.variance
        if self.model.calibration and self.variance and len(stations.points) >= FEWEST_STATIONS:
            solver.scales = ErrorScales(system, self.model.calibration)
            solver.has_wide_blocks = self._over_areas
        return solver

    def _plain_solver(self, system: KrigingSystem, sphere: Sphere) -> KrigingSolver:
        stations = system.stations
        if self._iterates(len(stations.points)):
            return IterativeSolver(system, sphere, variance=self.variance)
        neighborhood = self._neighborhood(len(stations.points))
        if neighborhood is None:
            return DenseSolver(system, variance=self.variance)
        return LocalSolver(system, Search(stations.vectors, neighborhood, sphere, self.max_distance))

    def _flops_per_target(self, station_count: int) -> int:
        if not self.variance or self._neighborhood(station_count):
            return 1
        return _FLOPS_IN_A_PATCH if self._iterates(station_count) else station_count**2

    def _details(self, station_count: int) -> dict[str, Any]:
        assert self.model is not None
        kind = "external-drift" if self.drift else "universal" if self.trend else "ordinary"
        return {
            "method": f"{kind if self.mean is None else 'simple'} kriging",
            "model": model_to_json(self.model),
            "model_source": "fitted by restricted maximum likelihood" if self._was_fitted else "given",
            "neighbors": described_neighbors(self._neighborhood(station_count)),
            "max_distance": self.max_distance,
            "known_mean": self.mean,
            "drift": ", ".join(self._drift) or None,
            "trend": self.trend or None,
            "measurement_error": self.measurement_error,
            "block": self._block or None,
            "exact": self.exact,
            "degrees_of_freedom": self.model.calibration and self._degrees_of_freedom,
        }

    def _iterates(self, station_count: int) -> bool:
        return (
            self.neighbors == "auto" and self.max_distance is None and station_count > _MOST_AUTOMATIC_DENSE
        )

    def _neighborhood(self, station_count: int) -> Neighborhood | None:
        return neighborhood_for(
            self.neighbors,
            self.max_distance,
            station_count,
            automatic=SEAMLESS,
            most_global=station_count,
        )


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
        return _certain(self.nearest.predict(prepared, targets if targets.ndim == 2 else targets[:, 0])[0])

    def leave_one_out(self, values: Floats) -> Prediction | None:
        found = self.nearest.leave_one_out(values)
        return found and _certain(found[0])


def _certain(estimates: Floats) -> Prediction:
    return estimates, np.where(np.isnan(estimates[0]), np.nan, 0.0)
