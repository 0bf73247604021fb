"""Gradients at the corners of a mesh, per radian, from (stations, dates) values. After Renka (1984)."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from xsphere.arrays import Floats, Ints
from xsphere.checks import require_memory
from xsphere.geometry.arcs import dot, east_north
from xsphere.geometry.vectors import lon_lat

_FEWEST_FOR_A_QUADRATIC = 6
# The penalty on curvature, as a share of the fit's weight. It only tells where the neighbours cannot.
_DAMPING = 1e-6
# Each sweep at least halves the error, on any mesh.
_SWEEPS = 45


def links_of(triangles: Ints, count: int) -> sparse.csr_array:
    """Which of `count` stations share an edge."""
    starts, ends = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    one_way = sparse.csr_array((np.ones(len(starts), bool), (starts, ends)), shape=(count, count))
    return one_way + one_way.T


def within_steps(links: sparse.csr_array, steps: int) -> sparse.csr_array:
    """Which other stations lie at most `steps` edges from each."""
    reached = links
    for _ in range(steps - 1):
        require_memory(
            12 * float((reached @ np.diff(links.indptr).astype(float)).clip(max=links.shape[0]).sum()),
            "Listing the neighbours' neighbours of each station",
            "Thin the stations, or use the linear interpolant.",
        )
        reached = reached + reached @ links
    return reached > sparse.eye_array(links.shape[0], dtype=bool, format="csr")


class Gradients(ABC):
    """An estimator. A station that is in no triangle gets a gradient of zero."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.axes = np.stack(east_north(*lon_lat(points)), axis=1)

    def __call__(self, values: Floats) -> Floats:
        """(stations, dates, 3) tangent vectors."""
        components = self._components(values - values[0])  # a constant field is exactly flat
        return np.ascontiguousarray(components.transpose(0, 2, 1) @ self.axes)

    @abstractmethod
    def _components(self, values: Floats) -> Floats:
        """(stations, 2, dates) along `axes`."""

    def _ways(self, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
        """The (2, pairs) unit directions in the starts' axes, and the angles to go."""
        offsets = self.points[ends] - self.points[starts]
        flat = np.stack([dot(self.axes[starts, axis], offsets) for axis in range(2)])
        sines = np.maximum(np.sqrt(flat[0] ** 2 + flat[1] ** 2), 1e-100)
        return flat / sines, np.arctan2(sines, 1 - dot(offsets, offsets) / 2)

    def _on_pairs(self, weights: Floats, starts: Ints, ends: Ints) -> sparse.csr_array:
        """The (2 stations, stations) matrix that sums `weights` times the rise from start to end."""
        count = len(self.points)
        rows = np.concatenate([2 * starts, 2 * starts + 1])
        rises = sparse.csr_array((weights.ravel(), (rows, np.tile(ends, 2))), shape=(2 * count, count))
        own = np.arange(2 * count)
        return rises - sparse.csr_array((rises.sum(axis=1), (own, own // 2)), shape=rises.shape)


class LocalGradients(Gradients):
    """The slope of a weighted quadratic through each station, fitted to all within two edges of it.

    Unlike the nearest stations, those never all lie along one track or one row of a grid.
    """

    def __init__(self, points: Floats, links: sparse.csr_array) -> None:
        super().__init__(points)
        count = len(points)
        starts, ends = links.nonzero()
        lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
        spacing = np.bincount(starts, lengths, count) / np.maximum(np.diff(links.indptr), 1)

        starts, ends = within_steps(links, 2).nonzero()
        require_memory(250 * len(starts), "Fitting local gradients", "Use gradients='global'.")
        (x, y), angles = self._ways(starts, ends)
        far = angles / spacing[starts]
        weights = far / (1 + far**2) ** 1.5  # the slope to a very close station is mostly noise
        # Each row fits the slope towards one neighbour.
        terms = np.stack([x, y, far * x * x, far * np.sqrt(2) * x * y, far * y * y]) * weights
        normal = np.empty((count, 5, 5))
        for i, j in zip(*np.triu_indices(5), strict=True):
            normal[:, i, j] = normal[:, j, i] = np.bincount(starts, terms[i] * terms[j], count)
        damping = np.full((count, 5), 1e-14)
        enough = np.bincount(starts, minlength=count) >= _FEWEST_FOR_A_QUADRATIC
        damping[:, 2:] = np.where(enough, _DAMPING, 1e12)[:, None]
        normal += (damping * (normal[:, :1, 0] + normal[:, 1:2, 1]) + 1e-100)[..., None] * np.eye(5)
        slopes = np.einsum("pij,jp->ip", np.linalg.inv(normal)[:, :2][starts], terms)
        self.matrix = self._on_pairs(slopes * weights / angles, starts, ends)

    def _components(self, values: Floats) -> Floats:
        return (self.matrix @ values).reshape(len(values), 2, -1)


class GlobalGradients(Gradients):
    """The gradients that make the squared second derivative, integrated along all edges, least."""

    def __init__(self, points: Floats, links: sparse.csr_array) -> None:
        super().__init__(points)
        count = len(points)
        starts, ends = links.nonzero()
        (out, angles), (back, _) = self._ways(starts, ends), self._ways(ends, starts)
        own = np.zeros((count, 2, 2))
        np.add.at(own, starts, np.einsum("ip,jp->pij", out / angles, out))
        own += (1e-14 * np.trace(own, axis1=1, axis2=2) + 1e-100)[:, None, None] * np.eye(2)
        pulls = np.einsum("pij,jp->ip", np.linalg.inv(own)[starts], out / angles)
        self.matrix = self._on_pairs(1.5 * pulls / angles, starts, ends)
        blocks = np.einsum("ip,jp->pij", pulls / 2, back)
        self.coupling = sparse.bsr_array((blocks, ends, links.indptr), shape=(2 * count, 2 * count))

    def _components(self, values: Floats) -> Floats:
        components = first = self.matrix @ values
        for _ in range(_SWEEPS):
            components = first + self.coupling @ components
        return components.reshape(len(values), 2, -1)


ESTIMATORS: dict[str, type[LocalGradients | GlobalGradients]] = {
    "local": LocalGradients,
    "global": GlobalGradients,
}
