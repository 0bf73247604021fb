"""The union of polygons with great-circle edges."""

from functools import cached_property

import numpy as np
import shapely

from xsphere.arrays import Bools, Floats, Ints
from xsphere.geometry.areas import triangle_areas
from xsphere.geometry.regions.boundary import Boundary
from xsphere.geometry.regions.patch import Patch
from xsphere.geometry.regions.rings import GENERIC, Edges
from xsphere.geometry.regions.winding import slabs_of, windings
from xsphere.geometry.vectors import SAME_PLACE, distinct_places


class PolygonPatch(Patch):
    """Everything that some ring winds round. Cuts, shared borders and overlaps are not boundary."""

    def __init__(self, edges: Edges) -> None:
        self.edges, self.slabs = edges, slabs_of(edges.starts, edges.ends)
        fan = triangle_areas(GENERIC, edges.starts, edges.ends).sum()
        opposite_apex = round((edges.areas.sum() - fan) / (4 * np.pi))
        self.pole_winding = opposite_apex - windings(self.slabs, -GENERIC[None])[0][0]

    def contains(self, points: Floats) -> Bools:
        numbers, on_edge = windings(self.slabs, points)
        return ((numbers != -self.pole_winding) | on_edge) & ~np.isnan(points[:, 0])

    @cached_property
    def boundary(self) -> Boundary:  # type: ignore[override]
        """The pieces of edges that have the inside on one side only."""
        real = np.linalg.norm(self.edges.ends - self.edges.starts, axis=1) > SAME_PLACE
        pieces = _split_where_they_meet(Boundary.of_edges(self.edges.starts[real], self.edges.ends[real]))
        middles, step = pieces.at(0.5), SAME_PLACE * pieces.axes
        left, right = self.contains(middles + step), self.contains(middles - step)
        kept = np.flatnonzero(left != right)
        kept = kept[distinct_places(middles[kept])[0]]
        pieces, left = pieces[kept], left[kept, None]
        turned = pieces.reversed()
        return Boundary(
            np.where(left, pieces.axes, turned.axes),
            np.where(left, pieces.starts, turned.starts),
            pieces.sweeps,
        )

    @cached_property
    def area(self) -> float:  # type: ignore[override]
        starts, ends = self.boundary.starts, self.boundary.at(1.0)
        is_small = len(starts) > 0 and (starts @ starts[0]).min() > 0.9
        apex = starts[0] if is_small else GENERIC
        return float(triangle_areas(apex, starts, ends).sum() + 4 * np.pi * self.contains(-apex[None])[0])


def _split_where_they_meet(edges: Boundary) -> Boundary:
    """Cut each edge where another crosses it or ends on it."""
    edges = edges.divided(np.ceil(edges.sweeps).astype(np.int64))
    own, other = _pairs_in_reach(edges)
    axes, starts, ends = edges.axes[own], edges.starts[other], edges.at(1.0)[other]
    start_side, end_side = np.einsum("ij,ij->i", axes, starts), np.einsum("ij,ij->i", axes, ends)
    crossings = starts * np.abs(end_side)[:, None] + ends * np.abs(start_side)[:, None]
    start_on, end_on = np.abs(start_side) <= SAME_PLACE / 2, np.abs(end_side) <= SAME_PLACE / 2
    crosses = (start_side * end_side < 0) & ~start_on & ~end_on

    own = np.concatenate([own[start_on], own[end_on], own[crosses]])
    points = np.concatenate([starts[start_on], ends[end_on], crossings[crosses]])
    origin = edges.starts[own]
    along = np.arctan2(
        np.einsum("ij,ij->i", np.cross(edges.axes[own], origin), points),
        np.einsum("ij,ij->i", origin, points),
    )
    inner = (along > SAME_PLACE) & (along < edges.sweeps[own] - SAME_PLACE)

    edge = np.concatenate([np.arange(len(edges)), own[inner]])
    begin = np.concatenate([np.zeros(len(edges)), along[inner]])
    order = np.lexsort([begin, edge])
    edges, begin = edges[edge[order]], begin[order]
    following = np.roll(begin, -1)
    sweeps = np.where(following > 0, following, edges.sweeps) - begin
    return Boundary(edges.axes, edges.at(begin / edges.sweeps), sweeps)[np.flatnonzero(sweeps > 1e-14)]


def _pairs_in_reach(edges: Boundary) -> tuple[Ints, Ints]:
    """Ordered pairs of distinct edges whose boxes in three dimensions overlap."""
    ends, bulge = edges.at(1.0), (edges.sweeps**2 / 8 + SAME_PLACE)[:, None]
    low, high = np.minimum(edges.starts, ends) - bulge, np.maximum(edges.starts, ends) + bulge
    boxes = shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1])
    own, other = shapely.STRtree(boxes).query(boxes)
    overlap = (own != other) & (low[own, 2] <= high[other, 2]) & (low[other, 2] <= high[own, 2])
    return own[overlap], other[overlap]
