"""The rows or the columns of a rectilinear grid, in ascending order and with the edges of their cells."""

from dataclasses import dataclass

import numpy as np

from xsphere.arrays import Bools, Floats, Ints
from xsphere.errors import InputError

# How many closing columns may repeat the first ones. Ocean models repeat two.
MOST_REPEATS = 3

# Degrees by which a point may miss the outer edge through rounding.
_SLACK = 1e-9


@dataclass(frozen=True)
class Axis:
    """Distinct `centres` in degrees, the `index` of each in the grid, and one more of `edges`."""

    centres: Floats
    index: Ints
    edges: Floats

    def covers(self, degrees: Floats) -> Bools:
        return (degrees >= self.edges[0] - _SLACK) & (degrees <= self.edges[-1] + _SLACK)

    def cell_of(self, degrees: Floats) -> Ints:
        return self.index[np.searchsorted(self.edges[1:-1], degrees, side="right")]

    def spread(self, values: Floats, length: int) -> Floats:
        """A value for each cell, in the grid's own order, and zero for repeated or missing coordinates."""
        result = np.zeros(length)
        result[self.index] = values
        return result


def rows_of(lat: Floats) -> Axis:
    centres, index = _distinct(lat, "latitude", 0)
    edges = edges_of(centres)
    # An edge this close to a pole misses it only by rounding, or as Gaussian rows do.
    if edges[0] + 90 < 0.3 * (centres[1] - centres[0]):
        edges[0] = -90
    if 90 - edges[-1] < 0.3 * (centres[-1] - centres[-2]):
        edges[-1] = 90
    return Axis(centres, index, edges)


def columns_of(lon: Floats) -> Axis:
    """Columns eastward from the grid's western edge, so that their longitudes may pass 360."""
    tolerance = _repeat_tolerance(lon)
    start = np.fmin.reduce(lon, initial=np.inf) - tolerance
    centres, index = _distinct(east_of(start, lon), "longitude", tolerance)
    gaps = np.diff(centres, append=centres[0] + 360)
    widest = int(np.argmax(gaps))
    if gaps[widest] < 1.5 * max(gaps[widest - 1], gaps[(widest + 1) % len(gaps)]):
        edges = np.append(centres[0] - gaps[-1] / 2, centres + gaps / 2)
        return Axis(centres, index, edges)
    centres = np.concatenate([centres[widest + 1 :] - 360, centres[: widest + 1]])
    return Axis(centres, np.roll(index, -widest - 1), edges_of(centres))


def goes_round(columns: Axis) -> bool:
    return bool(columns.edges[-1] - columns.edges[0] > 360 - _SLACK)


def east_of(west: float, lon: Floats) -> Floats:
    """Longitudes in the turn that starts at `west`. Those already there are not rounded."""
    return lon - 360 * np.floor((lon - west + _SLACK) / 360)


def _repeat_tolerance(lon: Floats) -> float:
    """How far a cyclic column may lie from the one it repeats: ETOPO's steps add up to 359.99996."""
    steps = np.diff(np.unique(lon[~np.isnan(lon)]))
    return min(0.01, steps.min(initial=1.0) / 20)


def _distinct(degrees: Floats, name: str, tolerance: float) -> tuple[Floats, Ints]:
    order = np.argsort(degrees, kind="stable")[: np.count_nonzero(~np.isnan(degrees))]
    starts = np.flatnonzero(np.diff(degrees[order], prepend=-np.inf) > tolerance)
    if len(starts) < 2:
        raise InputError(
            f"The grid has {len(starts)} distinct {name}(s), but it takes two to tell the size of its cells. "
            "Select a larger part of it."
        )
    index = np.minimum.reduceat(order, starts)
    return degrees[index], index


def edges_of(centres: Floats) -> Floats:
    """Midway between ordered centres, and as far beyond the two ends."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def even_slots(offsets: Floats, period: float, tolerance: float = np.inf) -> Ints | None:
    """How many equal steps each offset lies round a circle, if together they fill it; the last may repeat.

    Each may be off by `tolerance`, but never by more than a twentieth of a step.
    """
    if not np.isfinite(offsets).all():
        return None
    for count in range(offsets.size, max(1, offsets.size - MOST_REPEATS - 1), -1):
        step = period / count
        steps = np.rint(offsets / step).astype(np.int64)
        # The origin may be rounded too, hence twice the tolerance.
        is_even = np.ptp(offsets - steps * step) <= 2 * min(tolerance, step / 20)
        if is_even and np.unique(steps % count).size == count:
            return steps % count
    return None
