"""A point pattern as arrays, and what every summary curve of one must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from xsphere.core.arrays import Floats, Ints
from xsphere.spherical.patches import Patch
from xsphere.spherical.vectors import diameter_of


class Pattern(NamedTuple):
    """Unit vectors, all within the window. A cross statistic looks from them to the points of `other`."""

    points: Floats
    weights: Floats | None = None
    other: "Pattern | None" = None
    rows: Ints | None = None  # where the points stood in the user's flattened locations

    @property
    def is_too_small(self) -> bool:
        """Whether it has no pair."""
        if self.other is None:
            return len(self.points) < 2
        return min(len(self.points), len(self.other.points)) < 1

    @property
    def neighbor_count(self) -> int:
        """How many points each of its own can be paired with."""
        return max(len(self.points) - 1, 0) if self.other is None else len(self.other.points)


@dataclass(frozen=True)
class Statistic(ABC):
    """A curve over increasing `angles`, on the unit sphere. A `window` of None is the whole sphere."""

    name: ClassVar[str]  # of the variable; `<name>_csr` holds its value under complete spatial randomness
    long_name: ClassVar[str]
    length_power: ClassVar[int] = 0  # 2 for a curve that is an area
    corrections: ClassVar[tuple[str, ...]] = ("none",)  # the first is the default in a window

    angles: Floats
    window: Patch | None = None
    correction: str = "none"
    rank: int = 1  # of the neighbour, for a curve of spacing

    @classmethod
    def default_reach(cls, pattern: Pattern, window: Patch | None) -> float:
        """The angle at which default distances end."""
        if window is None:
            points = (
                pattern.points if pattern.other is None else np.vstack([pattern.points, pattern.other.points])
            )
            return diameter_of(points) or np.pi
        # Ripley's rule of a quarter of the window's width keeps edge corrections moderate.
        return np.sqrt(window.area) / 4

    @property
    def area(self) -> float:
        return 4 * np.pi if self.window is None else self.window.area

    @abstractmethod
    def estimate(self, pattern: Pattern) -> Floats:
        """The curve, computed here and now on one core; NaN where the pattern does not define it."""

    @abstractmethod
    def expected(self, pattern: Pattern) -> Floats:
        """The curve of as many independent, uniform points."""
