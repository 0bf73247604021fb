"""Kriging of a flow, as that of one field whose observations are components along tangents.

Values and estimates come in threes: the x, y and z of one date's vectors. The variances that go with them are
those along east, north and north-east, which fix the ellipse of the error.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xsphere.conditioning.stations import Stations
from xsphere.conditioning.systems import apply_weights, batches, solve_systems
from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import require_memory
from xsphere.interpolation.base import Solver
from xsphere.interpolation.kriging.dense import DenseSolver
from xsphere.interpolation.kriging.system import KrigingSystem
from xsphere.interpolation.neighborhoods import Search
from xsphere.models.helmholtz import TANGENT, Helmholtz
from xsphere.models.model import covariances_of
from xsphere.spherical.arcs import direction_of, east_north
from xsphere.spherical.neighbors import nearest_points
from xsphere.spherical.tree import build_tree, compact_order
from xsphere.spherical.vectors import SAME_PLACE, diameter_of, lon_lat

_WIDEST_REGION = np.pi / 2
# The size of the errors near a target comes from so many stations, and the date's mean size counts as so
# many.
_NEAR, _POOLED = 16, 2.0


def tangents_at(points: Floats) -> Floats:
    """(points, 3, 3): east, north and north-east."""
    east, north = east_north(*lon_lat(points))
    return np.stack([east, north, (east + north) / np.sqrt(2)], axis=1)


def directed(points: Floats, tangents: Floats) -> Floats:
    """Each point with each of its (points, any, 3) tangents, as rows of six."""
    return np.concatenate(np.broadcast_arrays(points[:, None, :3], tangents), axis=-1).reshape(-1, 6)


def by_component(stations: Stations, tangents: Floats) -> Stations:
    return stations._replace(
        points=directed(stations.points, tangents),
        nugget_fractions=stations.nugget_fractions.repeat(2),
        errors=stations.errors.repeat(2),
    )


def along(tangents: Floats, values: Floats) -> Floats:
    """(components, dates) from (stations, 3 dates) values."""
    return (tangents @ values.reshape(len(values), -1, 3).swapaxes(1, 2)).reshape(2 * len(values), -1)


@dataclass(frozen=True)
class MeanFlow:
    """The unknown mean: the sphere turning about some `axes`, which has no divergence.

    If the model is purely divergent, the flow runs along them instead, and so has no vorticity.
    """

    axes: Floats
    turns: bool

    @classmethod
    def over(cls, points: Floats, turns: bool) -> "MeanFlow":
        """A region gets a steady flow alone: its mean vorticity would grow to a gale far from it."""
        if diameter_of(points) > _WIDEST_REGION:
            return cls(np.eye(3), turns)
        return cls(tangents_at(direction_of(points.sum(axis=0))[None])[0, :2], turns)

    @property
    def size(self) -> int:
        return self.axes.shape[-2]

    def at(self, points: Floats) -> Floats:
        along_flow = np.cross(points[..., :3], points[..., 3:]) if self.turns else points[..., 3:]
        return along_flow @ self.axes.swapaxes(-1, -2)


class _Prepared(NamedTuple):
    components: Floats
    solved: Any
    sizes: Floats | None  # (stations, dates): the squared errors of leaving each out, in variances


class FlowSolver(Solver):
    """With `follows_data`, the variances grow and shrink with the errors at the stations nearby."""

    def __init__(
        self, stations: Stations, model: Helmholtz, *, has_mean: bool, exact: bool, follows_data: bool
    ) -> None:
        self.stations, self.exact, self.follows_data = (
            stations,
            exact,
            follows_data and len(stations.points) > _NEAR,
        )
        self.tangents, self.tree = tangents_at(stations.vectors)[:, :2], build_tree(stations.vectors)
        mean: Any = MeanFlow.over(stations.vectors, model.rotational is not None) if has_mean else None
        self.system = KrigingSystem(
            by_component(stations, self.tangents),
            covariances_of(model, TANGENT),
            model.nugget,
            mean,
            0.0,
            exact=False,
        )

    @abstractmethod
    def _solved(self, components: Floats) -> Any: ...

    @abstractmethod
    def _predict(self, solved: Any, points: Floats) -> tuple[Floats, Floats]:
        """(dates, targets, 2) estimates and (targets, 3) noise-free variances at `directed` targets."""

    @abstractmethod
    def _withheld(self, components: Floats) -> tuple[Floats, Floats]:
        """The same at each station from the others, with its noise."""

    def prepare(self, values: Floats) -> _Prepared:
        components = along(self.tangents, values)
        sizes = _sizes(components, *self._withheld(components)) if self.follows_data else None
        return _Prepared(components, self._solved(components), sizes)

    def predict(self, prepared: _Prepared, targets: Floats) -> tuple[Floats, Floats]:
        tangents = tangents_at(targets)
        estimates, variances = self._predict(prepared.solved, directed(targets, tangents))
        flows = np.einsum("dtk,tkx->dxt", estimates, tangents[:, :2])
        if self.exact:
            nearest, apart = nearest_points(self.tree, targets, 1)
            rows, chords = nearest[:, 0], apart[:, 0]
            known = (chords <= SAME_PLACE) & (self.stations.errors[rows] == 0)
            data = prepared.components.reshape(len(self.tangents), 2, -1)[rows[known]]
            flows[..., known] = np.einsum("tkd,tkx->dxt", data, self.tangents[rows[known]])
            variances = np.where(known[:, None], 0, variances + self.system.nugget)
        return flows.reshape(-1, len(targets)), self._scaled(variances, prepared.sizes, len(flows), targets)

    def leave_one_out(self, values: Floats) -> tuple[Floats, Floats]:
        components = along(self.tangents, values)
        estimates, variances = self._withheld(components)
        sizes = _sizes(components, estimates, variances) if self.follows_data else None
        flows = np.einsum("dtk,tkx->dxt", estimates, self.tangents).reshape(-1, len(values))
        return flows, self._scaled(variances, sizes, len(estimates), self.stations.vectors, without_own=True)

    def _scaled(
        self, variances: Floats, sizes: Floats | None, dates: int, targets: Floats, without_own: bool = False
    ) -> Floats:
        factors = np.ones((dates, len(targets)))
        if sizes is not None:
            rows, chords = (
                one[:, without_own:] for one in nearest_points(self.tree, targets, _NEAR + without_own)
            )
            weights = (1 - (chords / np.maximum(chords[:, -1:], 1e-300)) ** 2) ** 2
            means = (sizes.sum(axis=0) - (sizes if without_own else 0)) / (len(sizes) - without_own)
            near = apply_weights(np.ascontiguousarray(rows), weights, sizes)
            factors = ((near + _POOLED * means) / (weights.sum(axis=1, keepdims=True) + _POOLED)).T
        return (factors[:, None] * np.maximum(variances.T, 0)).reshape(-1, len(targets))


def _sizes(components: Floats, estimates: Floats, variances: Floats) -> Floats:
    squares = ((components.T.reshape(estimates.shape) - estimates) ** 2).sum(axis=-1)
    return np.ascontiguousarray(np.nan_to_num(squares / variances[:, :2].sum(axis=1), nan=1).T)


class GlobalFlow(FlowSolver):
    def __init__(self, stations: Stations, model: Helmholtz, *, variance: bool, **options: bool) -> None:
        count = len(stations.points)
        require_memory(
            96 * count**2,
            f"Kriging all {count:,} vectors at once",
            "Solve locally, for instance with neighbors=32.",
        )
        super().__init__(stations, model, **options)
        self.dense = DenseSolver(self.system, variance=variance)

    def _solved(self, components: Floats) -> Any:
        return self.dense.prepare(components)

    def _predict(self, solved: Any, points: Floats) -> tuple[Floats, Floats]:
        estimates, variances = self.dense.predict(solved, points)
        return estimates.reshape(len(estimates), -1, 3)[..., :2], variances.reshape(-1, 3)

    def _withheld(self, components: Floats) -> tuple[Floats, Floats]:
        """A station's errors are its dual weights over its 2 by 2 block of the inverse kriging matrix."""
        dense, count = self.dense, len(self.tangents)
        white, basis = dense.whitener.reshape(-1, count, 2), dense.solved_basis.reshape(-1, count, 2)
        blocks = -np.einsum("psi,pq,qsj->sij", basis, dense.drift_covariance, basis)
        for i, j in np.ndindex(2, 2):
            blocks[:, i, j] += np.einsum("rs,rs->s", white[..., i], white[..., j])
        spreads = np.linalg.pinv(blocks, hermitian=True)
        errors = np.einsum(
            "sij,dsj->dsi", spreads, dense.prepare(components).coefficients.reshape(-1, count, 2)
        )
        variances = np.column_stack([spreads[:, 0, 0], spreads[:, 1, 1], spreads.sum(axis=(1, 2)) / 2])
        return components.T.reshape(errors.shape) - errors, variances


class LocalFlow(FlowSolver):
    def __init__(self, stations: Stations, model: Helmholtz, search: Search, **options: bool) -> None:
        super().__init__(stations, model, **options)
        self.search, self.turns = search, model.rotational is not None

    def _solved(self, components: Floats) -> Floats:
        return components

    def _predict(self, solved: Floats, points: Floats, left_out: Ints | None = None) -> tuple[Floats, Floats]:
        points = points.reshape(-1, 3, 6)
        estimates, variances = np.empty((solved.shape[1], len(points), 3)), np.empty((len(points), 3))
        for run, selection in self.search.batches(points[:, 0], left_out):
            rows = np.where(selection.rows[..., None] < 0, -1, 2 * selection.rows[..., None] + np.arange(2))
            rows = rows.reshape(len(rows), -1)
            for part, k in ((part, k) for part in batches(*rows.shape) for k in range(3)):
                weights, variances[run][part, k] = self._weights(rows[part], points[run][part, k])
                estimates[:, run][:, part, k] = apply_weights(rows[part], weights, solved).T
        return estimates[..., :2], np.where(np.isnan(estimates[0]), np.nan, variances)

    def _weights(self, rows: Ints, targets: Floats) -> tuple[Floats, Floats]:
        system = self.system
        groups = np.concatenate([system.stations.points[rows], targets[:, None]], axis=1)
        # Each neighbourhood has a steady flow of its own.
        axes = self.tangents[rows[:, 0] // 2, : 2 * (system.drift is not None)]
        basis = MeanFlow(axes, self.turns).at(groups)
        return solve_systems(
            system.covariances.among(groups), rows, system.stations.noise(system.nugget)[rows], basis
        )

    def _withheld(self, components: Floats) -> tuple[Floats, Floats]:
        order = compact_order(self.stations.vectors)
        points, back = self.stations.vectors[order], np.argsort(order)
        estimates, variances = self._predict(components, directed(points, tangents_at(points)), order)
        return estimates[:, back], variances[back] + self.stations.noise(self.system.nugget)[:, None]
