"""Putting the points of a grid into a graph as its two axes."""

from typing import Any

from xsphere import parallel
from xsphere.arrays import Floats, Ints
from xsphere.geometry.vectors import unit_vectors
from xsphere.located.locations import Locations

_FEWEST_WORTH_REBUILDING = 20_000


def share_with_points(holder: Any, locations: Locations, rows: Ints) -> parallel.Tasks:
    """`parallel.share` for a named tuple whose `points` begin with the unit vectors of those flat `rows`."""
    if not locations.is_rectilinear or len(rows) < _FEWEST_WORTH_REBUILDING:
        return parallel.share(holder)
    blank = holder.points.copy()
    blank[: len(rows), :3] = 0  # which takes no room on the way to a worker
    parts = holder._replace(points=blank), locations.lon, locations.lat, rows
    return parallel.run(_rebuilt, parallel.share(parts))


def _rebuilt(parts: tuple[Any, Floats, Floats, Ints]) -> Any:
    holder, lon, lat, rows = parts
    points = holder.points.copy()
    points[: len(rows), :3] = unit_vectors(lon, lat).reshape(-1, 3)[rows]
    return holder._replace(points=points)
