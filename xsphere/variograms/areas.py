"""Sums over pairs weighted by area, where the cells of stations change with the gaps of each date."""

from typing import Any

import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, Ints
from xsphere.gridded.stations import StationCells
from xsphere.pairs.engine import Request, Share, _sorted_values, _tree_share, shares

# Rows that share their gaps, and those rows as the pair engine takes them.
Group = tuple[Ints, Any]


def station_pair_sums(
    request: Request, values: parallel.Tasks, stations: StationCells, index: Ints
) -> parallel.Tasks:
    """As `pair_sums`, with the weights of the stations that have values. `index` picks the request's."""
    shared = parallel.share(request)
    groups = parallel.run(_grouped, shared, values, parallel.share(stations), parallel.share(index))
    return parallel.combine(
        sum, parallel.run(_share_of_groups, shared, groups[..., None], shares(len(index)))
    )


def _grouped(request: Request, values: Floats, stations: StationCells, index: Ints) -> list[Group]:
    gaps = np.asarray(np.isnan(values).any(axis=1))
    # A row without a pair needs no cells.
    gaps[np.count_nonzero(~gaps, axis=1) < 2] = False
    if not gaps.any():
        return [(np.arange(len(values)), _sorted_values(request, values))]

    rows, areas = np.full((len(values), len(stations.points)), np.nan), np.zeros(len(stations.points))
    rows[:, index], areas[index] = np.where(gaps, np.nan, 0), request.weights
    return [
        (same, _sorted_values(request._replace(weights=own[index]), values[same]))
        for own, same in stations.by_gaps(rows, areas)
    ]


def _share_of_groups(request: Request, groups: list[Group], share: Share) -> Floats:
    sums = np.concatenate([_tree_share(request, prepared, share) for _, prepared in groups])
    return sums[np.argsort(np.concatenate([rows for rows, _ in groups]))]
