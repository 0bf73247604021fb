"""Which cells of a grid give the value at a point, and with what weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.axes import Axis, columns_of, east_of, goes_round, rows_of


class Stencil(NamedTuple):
    """Flat `cells` and their `weights`, both (corner, *points). The weights are NaN outside the grid.

    The means over the two rows of cells in `polar_rings`, if given, count as two more cells after the last.
    """

    cells: Ints
    weights: Floats
    polar_rings: Ints | None = None


def apply(values: np.ndarray, stencil: Stencil) -> Floats:
    """Flat `values` at the stencil's points: NaN where a cell that has any weight is NaN."""
    if stencil.polar_rings is not None:
        poles = values.take(stencil.polar_rings, axis=-1).mean(axis=-1, dtype=np.float64)
        values = np.concatenate([values, poles], axis=-1)
    result = np.zeros((*values.shape[:-1], *stencil.cells.shape[1:]))
    for cells, weights in zip(stencil.cells, stencil.weights, strict=True):
        result += np.where(weights == 0, 0, values.take(cells, axis=-1)) * weights
    return result


@dataclass(frozen=True)
class Rectilinear:
    """A grid with a latitude and a longitude axis. Each is searched apart, so a grid of targets is cheap."""

    rows: Axis
    columns: Axis
    row_stride: int
    column_stride: int
    size: int

    @classmethod
    def of(cls, lon: Floats, lat: Floats) -> "Rectilinear":
        strides = (1, lat.size) if lon.shape[0] > 1 else (lon.size, 1)
        return cls(rows_of(lat.ravel()), columns_of(lon.ravel()), *strides, lon.size * lat.size)

    def nearest(self, lon: Floats, lat: Floats) -> Stencil:
        lon = east_of(self.columns.edges[0], lon)
        cells = self.rows.cell_of(lat) * self.row_stride + self.columns.cell_of(lon) * self.column_stride
        return Stencil(cells[None], self._inside(lon, lat)[None])

    def bilinear(self, lon: Floats, lat: Floats) -> Stencil:
        lon = east_of(self.columns.edges[0], lon)
        meridians, columns = self.columns.centres, self.columns.index * self.column_stride
        parallels, rows = self.rows.centres, self.rows.index * self.row_stride
        rings = rows[[0, -1], None] + columns
        if goes_round(self.columns):
            meridians = np.concatenate([meridians[-1:] - 360, meridians, meridians[:1] + 360])
            columns = np.pad(columns, 1, mode="wrap")
            # A pole is one more row, with the mean of the ring around it at every longitude.
            if self.rows.edges[0] == -90 < parallels[0]:
                parallels, rows = np.append(-90, parallels), np.append(self.size, rows)
            if self.rows.edges[-1] == 90 > parallels[-1]:
                parallels, rows = np.append(parallels, 90), np.append(rows, self.size + 1)

        inside = self._inside(lon, lat)
        corners = [
            (np.where(row < self.size, row + column, row), up * across * inside)
            for row, up in _either_side(parallels, rows, lat)
            for column, across in _either_side(meridians, columns, lon)
        ]
        cells, weights = map(np.stack, zip(*corners, strict=True))
        return Stencil(cells, weights, rings if (cells >= self.size).any() else None)

    def _inside(self, lon: Floats, lat: Floats) -> Floats:
        return np.where(self.rows.covers(lat) & self.columns.covers(lon), 1.0, np.nan)


def _either_side(centres: Floats, offsets: Ints, degrees: Floats) -> list[tuple[Ints, Floats]]:
    """The two centres around each of `degrees`, with their weights. Beyond the last, its value holds."""
    below = np.searchsorted(centres[1:-1], degrees, side="right")
    # Rounding lets a point on a grid line ignore a gap on the next one.
    share = np.clip((degrees - centres[below]) / np.diff(centres)[below], 0, 1)
    share = np.where(np.abs(share - share.round()) < 1e-11, share.round(), share)
    return [(offsets[below], 1 - share), (offsets[below + 1], share)]
