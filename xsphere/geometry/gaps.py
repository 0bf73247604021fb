"""The largest empty cap: the place in a window that is farthest from every site.

Inside the window it is a corner of a Voronoi cell or, beyond 90°, may lie along a cell's edge. Otherwise
it is on the window's boundary.
"""

from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.regions.boundary import Boundary
from xsphere.geometry.regions.patch import ON_EDGE, Patch
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import SAME_PLACE, angle_between, distinct_places
from xsphere.geometry.voronoi import successors, voronoi_rings

_PIECES = 8


class Gap(NamedTuple):
    centre: Floats
    angle: float


def largest_gap(sites: Floats, window: Patch | None = None) -> Gap:
    """The largest cap that holds none of one or more `sites` and has its centre in the window.

    Sites outside the window count. A `window` of None is the whole sphere; it must not be empty.
    """
    sites = sites[distinct_places(sites)[0]]
    places, angles = _peaks(sites)
    if window is not None:
        angles = np.where(window.contains(places), angles, -np.inf)
    gap = _widest(places, angles)
    return gap if window is None else _widest_along(window.boundary, sites, gap)


def _widest(places: Floats, angles: Floats) -> Gap:
    return Gap(places[angles.argmax()].copy(), float(angles.max()))  # a view would keep all the places


def _peaks(sites: Floats) -> tuple[Floats, Floats]:
    """Places that include every local maximum of the angle to the nearest site, and that angle."""
    if len(sites) == 1:
        return -sites, np.array([np.pi])
    corners, offsets = voronoi_rings(sites)
    owners = np.repeat(sites, np.diff(offsets), axis=0)
    angles, ends = angle_between(corners, owners), corners[successors(offsets)]
    far = (angles > np.pi / 2 - SAME_PLACE) & (angle_between(corners, ends) > SAME_PLACE)
    along, along_angles = _farthest_on(Boundary.of_edges(corners[far], ends[far]), owners[far])
    return np.concatenate([corners, along]), np.concatenate([angles, along_angles])


def _widest_along(arcs: Boundary, sites: Floats, best: Gap) -> Gap:
    """`best` or a wider gap on the arcs, by dividing those that could hold one.

    No gap on an arc exceeds the arc's greatest angle from any one site, and within that site's cell
    the bound is attained. So only the few arcs that cross a cell's edge are divided again.
    """
    tree = build_tree(sites)

    def nearest_to(places: Floats) -> Floats:
        return sites[nearest_points(tree, places, 1)[0][:, 0]]

    while len(arcs):
        places, bounds = _farthest_on(arcs, nearest_to(arcs.at(0.5)))
        angles = angle_between(places, nearest_to(places))
        if angles.max() > best.angle:
            best = _widest(places, angles)
        open_arcs = np.flatnonzero((bounds > best.angle + ON_EDGE) & (arcs.lengths > ON_EDGE))
        arcs = arcs[open_arcs].divided(np.full(len(open_arcs), _PIECES))
    return best


def _farthest_on(arcs: Boundary, sites: Floats) -> tuple[Floats, Floats]:
    """The place on each arc that is farthest from the matching site, and its angle."""
    forward = np.cross(arcs.axes, arcs.starts)
    inward = np.cross(arcs.axes, forward)
    turn = np.arctan2(-(forward * sites).sum(axis=1), (inward * sites).sum(axis=1)) % (2 * np.pi)
    places = np.array([arcs.starts, arcs.at(np.minimum(turn / arcs.sweeps, 1))])
    angles = angle_between(places, sites)
    chosen = angles.argmax(axis=0), np.arange(len(arcs))
    return places[chosen], angles[chosen]
