"""A surface over the triangles of given stations."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import kernel
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree, compact_order
from xsphere.geometry.triangulation import Mesh, hull_mesh
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.interpolation.method import Prediction, Solver
from xsphere.interpolation.triangulation import patches
from xsphere.interpolation.triangulation.gradients import ESTIMATORS, links_of, within_steps

# Stations this many edges apart are not withheld together. A linear estimate rests on a station's
# neighbours, and local gradients on two more rings. Global ones rest on all, but ever less.
_STEPS_OF_INFLUENCE = {None: 1, "local": 3, "global": 5}


class Options(NamedTuple):
    gradients: str | None  # None for the linear interpolant
    extrapolate: bool = False
    reach: float | None = None  # an angle


class Nodes(NamedTuple):
    """Values and gradients in the mesh's order of stations."""

    values: Floats
    gradients: Floats | None


class TriangleSolver(Solver):
    """Stations are put in an order that their places alone decide, and so are ties between diagonals."""

    def __init__(self, vectors: Floats, options: Options) -> None:
        order = np.lexsort(np.rint(vectors / SAME_PLACE).T)
        self.order = order[compact_order(vectors[order])]
        self.points, self.options = vectors[self.order], options
        self.mesh = hull_mesh(self.points) if len(vectors) > 2 else Mesh(*np.empty((2, 0, 3), np.int64))
        self.tree = build_tree(self.points) if options.extrapolate or options.reach else None
        self.estimator = None
        if options.gradients is not None and len(self.mesh.triangles):
            links = links_of(self.mesh.triangles, len(vectors))
            self.estimator = ESTIMATORS[options.gradients](self.points, links)

    def prepare(self, values: Floats) -> Nodes:
        values = values[self.order]
        return Nodes(values, self.estimator(values) if self.estimator else None)

    def gradients(self, values: Floats) -> Floats:
        """(stations, dates, 3) tangent vectors, NaN if there are no triangles."""
        result, found = np.empty((*values.shape, 3)), self.prepare(values).gradients
        result[self.order] = np.nan if found is None else found
        return result

    def predict(self, prepared: Nodes, targets: Floats) -> Prediction:
        targets = np.ascontiguousarray(targets)
        corners, shares = patches.locate(self.points, *self.mesh, targets)
        if prepared.gradients is None:
            estimates = patches.linear(corners, shares, prepared.values)
        else:
            estimates = patches.cubic(self.points, corners, shares, prepared.values, prepared.gradients)
        if self.tree is not None and self.options.extrapolate:
            outside = corners[:, 0] < 0
            estimates[:, outside] = prepared.values[nearest_points(self.tree, targets[outside], 1)[0][:, 0]].T
        if self.tree is not None and self.options.reach:
            estimates[:, nearest_points(self.tree, targets, 1, self.options.reach)[0][:, 0] < 0] = np.nan
        return estimates, None

    def groups_apart(self, station_count: int) -> Ints:
        return self._groups if len(self.mesh.triangles) else super().groups_apart(station_count)

    @cached_property
    def _groups(self) -> Ints:
        links = links_of(self.mesh.triangles, len(self.points))
        rivals = within_steps(links, _STEPS_OF_INFLUENCE[self.options.gradients])
        return _colors(rivals.indptr, rivals.indices)[np.argsort(self.order)]


@kernel
def _colors(bounds: Ints, rivals: Ints) -> Ints:
    """Give each station the lowest number that none of its rivals has."""
    count = len(bounds) - 1
    colors, barred_for = np.full(count, count), np.full(count + 1, -1)
    for station in range(count):
        for rival in rivals[bounds[station] : bounds[station + 1]]:
            barred_for[colors[rival]] = station
        colors[station] = 0
        while barred_for[colors[station]] == station:
            colors[station] += 1
    return colors
