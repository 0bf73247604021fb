"""Network design: where new stations would improve coverage."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import formerly, require_count
from xsphere.errors import InputError
from xsphere.labeled.crs import lon_lat_crs
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.regions import RegionLike, patch_of
from xsphere.labeled.results import stamp
from xsphere.patterns.spacing import probe_count, probes_in
from xsphere.spherical.neighbors import nearest_points
from xsphere.spherical.patches import Patch
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.tree import build_tree
from xsphere.spherical.vectors import SAME_PLACE, lon_lat
from xsphere.spherical.voronoi import Gap, largest_gap

# Each site triangulates the network afresh, so time grows with the square of their number.
_MOST_SITES = 10_000


@formerly(count="n")
def suggest_sites(
    obj: Located,
    count: int,
    *,
    region: RegionLike | None = None,
    candidates: Located | None = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> gpd.GeoDataFrame:
    """`count` new stations, each placed in the largest gap that the network and the earlier ones leave.

    The largest gap is the farthest that any place in the region is from a station. The choice is greedy:
    the first few sites do not depend on `count`, and a joint choice of all `count` may do better.

    Parameters
    ----------
    obj
        The existing stations. Those outside the region count too, since they serve places in it.
    region
        What is to be covered, and where the new stations lie. By default the whole sphere.
    candidates
        A table or grid of the only places allowed. Each step takes the one nearest to the worst-served
        place that any of them would serve better.
    count
        How many stations to add.

    Returns
    -------
    A GeoDataFrame in order of choice, with the largest gap before and after each site as `gap_before`
    and `gap_after`. `candidate` is the index label in a table of candidates, or the flat position in a grid.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> stations = geopandas.GeoSeries.from_xy([0, 90, 180, 270, 0], [0, 0, 0, 0, 90])
    >>> site = suggest_sites(stations, 1, sphere=xsphere.DEGREES).iloc[0]
    >>> print(site.geometry.y, round(site.gap_before, 2), round(site.gap_after, 2))
    -90.0 90.0 54.74
    """
    count = require_count("count", count, most=_MOST_SITES)
    patch = None if region is None else patch_of(region)
    if patch is not None and patch.area <= 0:
        raise InputError("The region has no area. Give one to cover, or None for the whole sphere.")
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    locations.warn_if_pooled()
    stations, _ = _usable(locations, None)
    if not len(stations):
        raise InputError("There is no station with a location. Give at least one to build the network from.")

    if candidates is None:
        plan, labels = plan_sites(stations, count, patch), {}
    else:
        offered = locate(candidates)
        places, rows = _usable(offered, patch)
        if len(rows) < count:
            raise InputError(
                f"n is {count}, but only {len(rows)} of the {offered.size} candidates lie in the region. "
                "Lower n or add candidates."
            )
        plan = plan_sites(stations, count, patch, places)
        index = pd.RangeIndex(offered.size) if offered.geometry is None else offered.geometry.index
        labels = {"candidate": index[rows[plan.chosen]].to_flat_index()}

    gaps = plan.gaps * locations.sphere.radius
    table = gpd.GeoDataFrame(
        {**labels, "gap_before": gaps[:-1], "gap_after": gaps[1:]},
        index=pd.RangeIndex(count, name="site"),
        geometry=gpd.points_from_xy(*lon_lat(plan.sites)),
        crs=lon_lat_crs(locations.crs),
    )
    table.attrs = stamp("suggest_sites", locations.sphere)
    return table


def _usable(locations: Locations, patch: Patch | None) -> tuple[Floats, Ints]:
    """The located, unmasked points in the patch, and their flat rows."""
    points = locations.vectors()
    kept = ~np.isnan(points[:, 0]) if patch is None else patch.contains(points)
    if locations.mask is not None:
        kept &= locations.mask.ravel()
    return points[kept], np.flatnonzero(kept)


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
