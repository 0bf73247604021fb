"""Which stations a target uses."""

from dataclasses import dataclass, fields
from typing import TypeAlias

from xsphere.checks import require_choice, require_count, require_memory, require_positive
from xsphere.conditioning.observations import Observations
from xsphere.errors import InputError


@dataclass(frozen=True, kw_only=True, repr=False)
class Neighborhood:
    """The stations that an interpolator uses for each target. Wherever one is asked for, a count does too.

    Parameters
    ----------
    count
        The nearest so many. With a `radius`, only those of them within it.
    radius
        All within this distance, in the sphere's units.
    average_count
        In place of `radius`: the mean distance from a station to its neighbour of this rank.
    min_count, max_count
        Widen or narrow a radius where it holds fewer or more stations.
    seamless
        With a `count`, adds a few stations at coarser spacings, and fades each station out before it
        leaves the neighbourhood. Kriging is then continuous, and draws on every side of a void.

    Examples
    --------
    >>> Neighborhood(radius=500, min_count=4, max_count=40)
    Neighborhood(radius=500, min_count=4, max_count=40)
    """

    count: int | None = None
    radius: float | None = None
    average_count: int | None = None
    min_count: int | None = None
    max_count: int | None = None
    seamless: bool = False

    def __post_init__(self) -> None:
        for name in ("count", "average_count", "min_count", "max_count"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, require_count(name, getattr(self, name)))
        if self.radius is not None:
            require_positive("radius", self.radius)
        if self.radius is not None and self.average_count is not None:
            raise InputError("radius and average_count both set the radius. Give one of them.")
        if self.count is None and not self.has_radius:
            raise InputError("A Neighborhood needs a count, a radius or an average_count.")
        if self.count is not None and (self.min_count or self.max_count):
            raise InputError("min_count and max_count bound a radius. Leave out count, or leave them out.")
        if self.min_count and self.max_count and self.min_count > self.max_count:
            raise InputError(f"min_count, {self.min_count}, is above max_count, {self.max_count}.")
        if self.seamless and self.count is None:
            raise InputError("A seamless Neighborhood needs a count.")

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in fields(self))
        return f"Neighborhood({', '.join(f'{name}={value}' for name, value in given if value)})"

    @property
    def has_radius(self) -> bool:
        return self.radius is not None or self.average_count is not None


Neighbors: TypeAlias = int | str | Neighborhood


def require_neighbors(neighbors: Neighbors, max_distance: float | None) -> None:
    if isinstance(neighbors, str):
        require_choice("neighbors, if not a count or a Neighborhood,", neighbors, ("auto", "all"))
    elif not isinstance(neighbors, Neighborhood):
        require_count("neighbors", neighbors)
    if max_distance is not None:
        require_positive("max_distance", max_distance)


def neighborhood_for(
    neighbors: Neighbors,
    max_distance: float | None,
    stations: int,
    *,
    automatic: Neighborhood,
    most_global: int,
) -> Neighborhood | None:
    """What `neighbors` means for so many stations; None if every target uses them all."""
    if neighbors == "all":
        return None if max_distance is None else Neighborhood(radius=max_distance)
    if neighbors == "auto":
        neighbors = automatic
        if stations <= most_global and max_distance is None:
            return None
    chosen = neighbors if isinstance(neighbors, Neighborhood) else Neighborhood(count=int(neighbors))
    takes_all = not chosen.has_radius and max_distance is None and stations <= (chosen.count or 0)
    return None if takes_all else chosen


def require_solvable(chosen: Neighborhood | None, observations: Observations) -> None:
    """Refuse systems of equations that cannot fit, before any time goes into fitting a model."""
    places, remedy = observations.network.place_count, "Solve locally, for instance with neighbors=32."
    if chosen is not None:
        count = min(chosen.count or 0, places)
        require_memory(200 * count**2, f"A neighbourhood of {count:,} stations", remedy)
    elif observations.values.ndim == 1:  # else each date may have far fewer, and its solver checks
        require_memory(16 * places**2, f"Solving with all {places:,} stations at once", remedy)


def described_neighbors(chosen: Neighborhood | None) -> int | str:
    """For a result's attributes."""
    if chosen is None:
        return "all"
    return chosen.count if chosen.count and chosen == Neighborhood(count=chosen.count) else repr(chosen)
