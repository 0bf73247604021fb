"""What an interpolation method must provide."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from xsphere.arrays import Floats, Ints
from xsphere.geometry.sphere import Sphere


class Stations(NamedTuple):
    """Distinct places with data, each the average of `repeats` observations."""

    points: Floats
    repeats: Ints


class Solver(ABC):
    """The work that depends on where the stations are, done once for all dates that share them."""

    def prepare(self, values: Floats) -> Any:
        """The work on (stations, dates) values that all targets share."""
        return values

    @abstractmethod
    def predict(self, prepared: Any, targets: Floats) -> tuple[Floats, Floats | None]:
        """(dates, targets) estimates, and each target's error variance if the method has one."""


class Method(ABC):
    """An interpolation method with every choice made."""

    @property
    def has_variance(self) -> bool:
        return False

    @property
    def expects_repeats(self) -> bool:
        """Whether different values at one place agree with the method's view of the data."""
        return False

    @abstractmethod
    def solver(self, stations: Stations, sphere: Sphere) -> Solver: ...

    @abstractmethod
    def details(self, station_count: int) -> dict[str, Any]:
        """The attributes that record the method in a result."""
