"""Kriging with each target's nearest stations."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.conditioning.systems import solve_systems
from xsphere.interpolation.method import Solver, Stations
from xsphere.conditioning.weights import apply_weights
from xsphere.models.evaluation import Covariances

# Matrix entries a batch: enough to hide Python's overhead, few enough to stay in cache.
_ENTRIES_PER_BATCH = 2**20


class LocalSolver(Solver):
    """Ordinary kriging from at most `count` stations within the angle `reach`."""

    def __init__(
        self,
        stations: Stations,
        covariances: Covariances,
        nugget: float,
        *,
        exact: bool,
        count: int,
        reach: float,
    ) -> None:
        self.points, self.covariances, self.exact = stations.points, covariances, exact
        self.count, self.reach = min(count, len(self.points)), reach
        self.noise, self.target_noise = nugget / stations.repeats, nugget if exact else 0.0
        self.tree = build_tree(self.points)

    def predict(self, prepared: Floats, targets: Floats) -> tuple[Floats, Floats]:
        estimates, variances = np.empty((prepared.shape[1], len(targets))), np.empty(len(targets))
        size = max(8, _ENTRIES_PER_BATCH // (self.count + 1) ** 2)
        for start in range(0, len(targets), size):
            batch = slice(start, start + size)
            neighbors, weights, variances[batch] = self._weights(targets[batch])
            estimates[:, batch] = apply_weights(neighbors, weights, prepared).T
        return estimates, variances

    def _weights(self, targets: Floats) -> tuple[Ints, Floats, Floats]:
        neighbors, chords = nearest_points(self.tree, targets, self.count, self.reach)
        neighbors = np.ascontiguousarray(neighbors[:, : max(1, (neighbors >= 0).any(axis=0).sum())])
        groups = np.concatenate([self.points.take(neighbors, axis=0), targets[:, None]], axis=1)
        weights, variances = solve_systems(self.covariances.among(groups), neighbors, self.noise[neighbors], np.ones((len(targets), neighbors.shape[1] + 1, 1)))
        variances = np.maximum(variances + self.target_noise, 0)
        if self.exact:
            hit = chords[:, 0] <= SAME_PLACE
            weights[hit], weights[hit, 0], variances[hit] = 0.0, 1.0, 0.0
        variances[neighbors[:, 0] < 0] = np.nan
        return neighbors, weights, variances
