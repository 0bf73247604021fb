"""The areas that weight pairs of stations, whose cells change with the gaps of each date."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.gridded.stations import StationCells
from xsphere.pairs.engine import Weighting


def weightings_of(values: Floats, stations: StationCells, areas: Floats, index: Ints) -> list[Weighting]:
    """For (rows, channels, points) `values` at the stations that `index` picks. Empty without gaps."""
    gaps = np.asarray(np.isnan(values).any(axis=1))
    gaps[np.count_nonzero(~gaps, axis=1) < 2] = False  # a row without a pair needs no cells
    if not gaps.any():
        return []
    rows = np.full((len(values), len(areas)), np.nan)
    rows[:, index] = np.where(gaps, np.nan, 0)
    return [(same, own[index]) for own, same in stations.by_gaps(rows, areas)]
