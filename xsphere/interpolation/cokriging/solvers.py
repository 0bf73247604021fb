"""Ordinary co-kriging systems: the first variable's weights sum to one, and each other's to zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsphere.arrays import Bools, Floats, Ints
from xsphere.checks import require_memory
from xsphere.conditioning.systems import batches, solve_systems
from xsphere.conditioning.weights import apply_weights
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.interpolation.cokriging.covariances import VARIABLE, variables_of
from xsphere.interpolation.kriging.dense import DenseSolver
from xsphere.interpolation.kriging.problem import Problem
from xsphere.interpolation.method import Solver
from xsphere.interpolation.search import Search

_TARGETS_PER_SEARCH = 2048


@dataclass(frozen=True)
class JointProblem(Problem):
    """`starts` is the first station of each variable that has any, and `spreads` its standard deviation."""

    starts: Ints
    spreads: Floats

    def basis(self, points: Floats) -> Floats:
        """A constant for each variable, in its own units so that the system has none."""
        present = variables_of(self.stations.points[self.starts])
        return (variables_of(points)[..., None] == present) * self.spreads

    @property
    def answering_vectors(self) -> Floats:
        return self.vectors()[0]

    def coincide(self, targets: Floats, nearest: Ints, chords: Floats) -> Bools:
        return self.exact & (chords <= SAME_PLACE)

    def tagged(self, targets: Floats) -> Floats:
        """Unit vectors as points of the first variable, with its nugget if that is part of the field."""
        return np.column_stack([targets, np.zeros(len(targets)), np.full(len(targets), float(self.exact))])

    def vectors(self) -> list[Floats]:
        """The stations of each variable."""
        return np.split(self.stations.vectors, self.starts[1:])


class GlobalCokriging(Solver):
    def __init__(self, problem: JointProblem, *, variance: bool) -> None:
        require_memory(
            40 * len(problem.stations.points) ** 2,
            f"Co-kriging with all {len(problem.stations.points):,} values at once",
            "Solve locally instead, for instance with neighbors=16.",
        )
        self.problem, self.dense = problem, DenseSolver(problem, variance=variance)

    def prepare(self, values: Floats) -> Any:
        return self.dense.prepare(values)

    def predict(self, prepared: Any, targets: Floats) -> tuple[Floats, Floats]:
        return self.dense.predict(prepared, self.problem.tagged(targets))

    def estimate(self, prepared: Any, targets: Floats) -> Floats:
        return self.dense.estimate(prepared, self.problem.tagged(targets))


class LocalCokriging(Solver):
    """Each variable has its own search, and its own columns in every target's system."""

    def __init__(self, problem: JointProblem, searches: Sequence[Search]) -> None:
        self.problem, self.searches = problem, searches

    def predict(self, prepared: Floats, targets: Floats) -> tuple[Floats, Floats]:
        estimates, variances = np.empty((len(targets), prepared.shape[1])), np.empty(len(targets))
        for start in range(0, len(targets), _TARGETS_PER_SEARCH):
            run = slice(start, start + _TARGETS_PER_SEARCH)
            neighbors, stations = self._neighbors(targets[run])
            for batch in batches(*neighbors.shape):
                weights, variances[run][batch] = self._solve(
                    targets[run][batch], neighbors[batch], stations[batch]
                )
                estimates[run][batch] = apply_weights(stations[batch], weights, prepared)
        estimates[np.isnan(variances)] = np.nan
        return estimates.T, variances

    def _neighbors(self, targets: Floats) -> tuple[Ints, Ints]:
        """Neighbours padded with -1, and the same padded with a station of the column's variable."""
        neighbors, stations = [], []
        for search, first in zip(self.searches, self.problem.starts, strict=True):
            found = [(batch, selection.rows) for batch, selection in search.batches(targets)]
            own = np.full((len(targets), max(rows.shape[1] for _, rows in found)), -1)
            for batch, rows in found:
                own[batch, : rows.shape[1]] = rows
            neighbors.append(own)
            stations.append(first + np.maximum(own, 0))
        return np.hstack(neighbors), np.hstack(stations)

    def _solve(self, targets: Floats, neighbors: Ints, stations: Ints) -> tuple[Floats, Floats]:
        problem, nearest = self.problem, neighbors[:, 0]
        groups = np.concatenate([problem.stations.points[stations], problem.tagged(targets)[:, None]], axis=1)
        weights, variances = solve_systems(
            problem.covariances.among(groups), neighbors, np.zeros(neighbors.shape), problem.basis(groups)
        )
        known = problem.coincide(targets, nearest, np.linalg.norm(groups[:, 0, :VARIABLE] - targets, axis=1))
        weights[known], weights[known, 0], variances[known] = 0.0, 1.0, 0.0
        return weights, np.where(nearest < 0, np.nan, np.maximum(variances, 0))


class NoEstimate(Solver):
    """For dates without the first variable: the others say nothing of its mean."""

    def predict(self, prepared: Floats, targets: Floats) -> tuple[Floats, Floats]:
        return np.full((prepared.shape[1], len(targets)), np.nan), np.full(len(targets), np.nan)
