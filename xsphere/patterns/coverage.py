"""New sites, chosen one at a time to close a network's largest gap, on arrays."""

from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.gaps import Gap, largest_gap
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.regions.patch import Patch
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.patterns.spacing import probe_count, probes_in


class Plan(NamedTuple):
    sites: Floats
    gaps: Floats  # the largest gap at first and after each site
    chosen: Ints  # rows of the candidates, if there were any


def plan_sites(stations: Floats, count: int, region: Patch | None, candidates: Floats | None = None) -> Plan:
    """`count` sites, each at the centre of the largest gap or else at the candidate that best serves it."""
    network, gaps = stations, [largest_gap(stations, region)]
    chosen: list[int] = []
    probes = np.empty((0, 3)) if candidates is None else probes_in(region, probe_count(len(stations) + count))
    for _ in range(count):
        site = gaps[-1].centre
        if candidates is not None:
            free = np.delete(np.arange(len(candidates)), chosen)
            chosen.append(free[_best_candidate(network, candidates[free], gaps[-1], probes)])
            site = candidates[chosen[-1]]
        network = np.vstack([network, site])
        gaps.append(largest_gap(network, region))
    return Plan(network[len(stations) :], np.array([gap.angle for gap in gaps]), np.array(chosen, np.int64))


def _best_candidate(network: Floats, candidates: Floats, gap: Gap, probes: Floats) -> int:
    """The candidate nearest to the worst-served place that any candidate would serve better."""
    # The candidates are places too, so that one is found however little there is to gain.
    places = np.vstack([gap.centre, probes, candidates])
    now = nearest_points(build_tree(network), places, 1)[1][:, 0]
    rows, then = nearest_points(build_tree(candidates), places, 1)
    return int(rows[np.where(then[:, 0] < now - SAME_PLACE, now, -1).argmax(), 0])
