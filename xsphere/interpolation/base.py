"""What an interpolation method must provide.

Points are rows of a unit vector followed by the method's covariates.
"""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import fields
from typing import Any, Protocol, Self

import numpy as np

from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Stations
from xsphere.core.arrays import Floats, Ints
from xsphere.spherical.sphere import Sphere

Prediction = tuple[Floats, Floats | None]


class Scales(Protocol):
    """Factors on a solver's variances, which unlike those depend on the values."""

    def prepare(self, values: Floats) -> Any: ...

    def at(self, prepared: Any, targets: Floats, estimates: Floats, variances: Floats) -> Floats:
        """Over (dates, targets)."""

    def withheld(self, values: Floats, estimates: Floats) -> Floats:
        """Over (dates, stations), each without its own value."""

    def in_voids(self, values: Floats) -> Floats:
        """For each date, far from all stations."""


class Solver(ABC):
    """The work that depends on where the stations are, done once for all dates that share them."""

    scales: "Scales | None" = None
    has_wide_blocks = False  # across which the scales change

    def prepare(self, values: Floats) -> Any:
        """The work on (stations, dates) values that all targets share."""
        return values

    @abstractmethod
    def predict(self, prepared: Any, targets: Floats) -> Prediction:
        """(dates, targets) estimates, and each target's error variance if the method has one."""

    def estimate(self, prepared: Any, targets: Floats) -> Floats:
        """The estimates of `predict` alone."""
        return self.predict(prepared, targets)[0]

    def check(self, estimates: Floats, limits: Floats, targets: Floats) -> None:  # noqa: B027
        """Warn of (dates, targets) estimates that cannot be right for values within these (2, dates)
        limits."""

    def leave_one_out(self, values: Floats) -> Prediction | None:
        """Each station predicted from the others, or None if that takes a new solver for each.

        The variance is that of the error in the station's own value, noise included.
        """
        return None

    def groups_apart(self, station_count: int) -> Ints:
        """Numbers shared by stations so far out of each other's influence that one new solver serves them."""
        return np.arange(station_count)


class Method(ABC):
    """The base of interpolation methods, which are frozen and can be pickled."""

    _was_fitted = False  # not a field, which would be an argument too
    _is_kriging = False  # and so has a variance if it is asked for one
    _has_lagrange_terms = False  # as a third output, for an unbiased inverse
    _over_areas = False  # whether blocks are polygons of any size
    _amounts: Any = None  # what `Precipitation` has learnt of the data, until the method is fitted

    def __repr__(self) -> str:
        """The call that makes it, without the options left at their defaults."""
        options = ((f, getattr(self, f.name)) for f in fields(self) if f.repr)  # type: ignore[arg-type]
        chosen = (f"{f.name}={value!r}" for f, value in options if value not in (f.default, ()))
        return f"{type(self).__name__}({', '.join(chosen)})"

    @property
    def _covariates(self) -> tuple[str, ...]:
        """The variables that it needs at both stations and targets."""
        return ()

    @property
    def _drift(self) -> tuple[str, ...]:
        return ()

    @property
    def _error_variable(self) -> str | None:
        return None

    @property
    def _time(self) -> str | None:
        """The name of the time, if it lets dates inform each other."""
        return None

    @property
    def _nugget(self) -> float:
        """The noise that it expects between values at one place."""
        return 0.0

    @property
    def _has_variance(self) -> bool:
        return False

    @property
    def _output_count(self) -> int:
        return 1 + self._has_variance + self._has_lagrange_terms

    @property
    def _quantiles(self) -> tuple[float, ...]:
        return ()

    @property
    def _thresholds(self) -> tuple[float, ...]:
        return ()

    @property
    def _degrees_of_freedom(self) -> float:
        """Of the Student's t distribution of its errors, which are Gaussian at infinity."""
        return np.inf

    @property
    def _block(self) -> int:
        """If above zero, targets are cells, each given as (this many)² points along a middle axis."""
        return 0

    @property
    def _sphere(self) -> Sphere | None:
        """The sphere that it brings with it, if any."""
        return None

    def _with(self, **changes: Any) -> Self:
        """Unlike `dataclasses.replace`, this keeps or sets `_was_fitted`, and checks nothing."""
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    def _screened(self, observations: Observations) -> Observations:
        """Without any values that it will not use."""
        return observations

    def _fitted(self, observations: Observations) -> "Method":
        """The method with every choice made that is left to the data."""
        return self

    def _averaged_repeats(self, observations: Observations) -> dict[str, int]:
        """By variable, how many observations repeat a place with no noise to explain a difference."""
        network = observations.network
        is_noisy = self._nugget > 0 or network.errors.all()
        return {} if is_noisy else {observations.field.name: len(network.place) - network.place_count}

    @abstractmethod
    def _solver(self, stations: Stations, sphere: Sphere) -> Solver: ...

    def _flops_per_target(self, station_count: int) -> int:
        """Above 1 where a target's variance costs far more than its estimate."""
        return 1

    def _leave_one_out_tasks(self, station_count: int) -> int:
        """More than one where the solver has no `leave_one_out`."""
        return 1

    @abstractmethod
    def _details(self, station_count: int) -> dict[str, Any]:
        """The attributes that record the method in a result."""
