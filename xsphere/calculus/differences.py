"""Derivatives by second-order finite differences on a rectilinear grid, which may be regional or gappy.

Fields have last axes (latitude, longitude) in any order of rows and columns, and NaN in their gaps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsphere.core.arrays import Floats, Ints
from xsphere.errors import InputError

# By order of derivative: the centred stencil, then the one-sided ones for edges and coasts.
_STENCILS = {
    1: ((-1, 0, 1), (0, 1, 2), (-2, -1, 0)),
    2: ((-1, 0, 1), (0, 1, 2, 3), (-3, -2, -1, 0)),
}
_REACH = 3
_FLOAT32_ROUNDING = 5e-5  # degrees, at a longitude of 360


@dataclass(frozen=True)
class Axis:
    """The distinct, ascending `nodes` of a coordinate in radians, and the node of each of its entries."""

    nodes: Floats
    node_of_entry: Ints
    periodic: bool

    def derivative(self, values: Floats, order: int) -> Floats:
        """Along the last axis; NaN where no stencil finds all its points."""
        padded = self._padded(self._distinct(values))
        count, (centred, *one_sided) = len(self.nodes), _STENCILS[order]
        result = np.zeros((*values.shape[:-1], count))
        for offset, weight in zip(centred, self._weights(centred, order), strict=True):
            result += weight * padded[..., _REACH + offset :][..., :count]
        present = ~np.isnan(padded[..., _REACH:-_REACH])
        for stencil in one_sided:
            *others, node = left = np.nonzero(np.isnan(result) & present)
            result[left] = sum(
                weight[node] * padded[(*others, node + _REACH + offset)]
                for offset, weight in zip(stencil, self._weights(stencil, order), strict=True)
            )
        return result[..., self.node_of_entry]

    def _distinct(self, values: Floats) -> Floats:
        first = np.unique(self.node_of_entry, return_index=True)[1]
        distinct = values[..., first]
        for repeat in np.setdiff1d(np.arange(values.shape[-1]), first):
            size = np.fmax.reduce(np.abs(values), axis=(-2, -1))[..., None]
            original = distinct[..., self.node_of_entry[repeat]]
            if (np.abs(values[..., repeat] - original) > 1e-5 * size).any():
                raise InputError(
                    f"Row or column {repeat} repeats the coordinate of another, but with different values. "
                    "Drop one of the two with isel()."
                )
        return distinct

    def _padded(self, values: Floats) -> Floats:
        widths = [(0, 0)] * (values.ndim - 1) + [(_REACH, _REACH)]
        return (
            np.pad(values, widths, "wrap")
            if self.periodic
            else np.pad(values, widths, constant_values=np.nan)
        )

    def _weights(self, stencil: tuple[int, ...], order: int) -> Floats:
        """Over (point, node): the derivative of the polynomial through the stencil's points."""
        # Past the end of an open axis the values are NaN, so any distinct positions serve.
        turns, index = np.divmod(np.arange(len(self.nodes))[:, None] + stencil, len(self.nodes))
        apart = self.nodes[index] + 2 * np.pi * turns - self.nodes[:, None]
        powers = np.arange(len(stencil))
        wanted = math.factorial(order) * (powers == order)
        return np.linalg.solve(apart[:, None, :] ** powers[:, None], wanted[None, :, None])[..., 0].T


def latitude_axis(lat: Floats) -> Axis:
    nodes, node_of_entry = np.unique(lat, return_inverse=True)
    return Axis(_evened(nodes, "latitudes"), node_of_entry, periodic=False)


def longitude_axis(lon: Floats) -> Axis:
    """A region begins after the widest gap between meridians. If no gap stands out, the axis is periodic."""
    east = np.sort(lon % 360)
    gaps = np.diff(east, append=east[0] + 360)
    east = east[gaps > _FLOAT32_ROUNDING]  # of a repeated meridian, the last
    node_of_entry = np.searchsorted(east, lon % 360) % len(east)
    gaps = np.diff(east, append=east[0] + 360)
    periodic = len(east) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    start = int(gaps.argmax()) + 1
    nodes = np.concatenate([east[start:], east[:start] + 360])
    return Axis(_evened(nodes, "longitudes"), (node_of_entry - start) % len(east), bool(periodic))


def _evened(degrees: Floats, what: str) -> Floats:
    """In radians, without the jitter of float32 coordinates, which a second derivative would magnify."""
    if len(degrees) < 3:
        raise InputError(f"Finite differences need at least 3 distinct {what}, not {len(degrees)}.")
    even = np.linspace(degrees[0], degrees[-1], len(degrees))
    is_even = np.abs(degrees - even).max() <= min(_FLOAT32_ROUNDING, (even[1] - even[0]) / 20)
    return np.radians(even if is_even else degrees)


@dataclass(frozen=True)
class Differences:
    """The operators with their metric terms. Those are singular at a pole, so a row there is NaN."""

    lon: Axis
    lat: Axis
    radius: float

    @property
    def is_ordered(self) -> bool:
        """Whether entries that are stored side by side are neighbours."""
        steps = [(np.abs(np.diff(axis.node_of_entry)), axis) for axis in (self.lon, self.lat)]
        return all(
            ((step <= 1) | (axis.periodic & (step == len(axis.nodes) - 1))).all() for step, axis in steps
        )

    def gradient(self, field: Floats) -> list[NDArray[Any]]:
        return [self._east(field) / self.radius, self._north(field) / self.radius]

    def laplacian(self, field: Floats) -> list[NDArray[Any]]:
        curvature = self._east(field, 2) + self._north(field, 2) - self._tangent * self._north(field)
        return [curvature / self.radius**2]

    def vorticity(self, u: Floats, v: Floats) -> list[NDArray[Any]]:
        return self.divergence(v, -u)

    def divergence(self, u: Floats, v: Floats) -> list[NDArray[Any]]:
        return [(self._east(u) + self._north(v) - self._tangent * v) / self.radius]

    def _east(self, field: Floats, order: int = 1) -> Floats:
        return self.lon.derivative(field, order) / np.cos(self._latitudes) ** order

    def _north(self, field: Floats, order: int = 1) -> Floats:
        derivative = self.lat.derivative(field.swapaxes(-1, -2), order).swapaxes(-1, -2)
        return np.where(np.isnan(self._latitudes), np.nan, derivative)

    @property
    def _tangent(self) -> Floats:
        return np.tan(self._latitudes)

    @property
    def _latitudes(self) -> Floats:
        lat = self.lat.nodes[self.lat.node_of_entry, None]
        return np.where(np.abs(lat) < np.radians(90 - _FLOAT32_ROUNDING), lat, np.nan)
