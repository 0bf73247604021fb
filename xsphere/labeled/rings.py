"""Global grids as rings of latitude: recognising them, and their standard form for the transforms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
from ducc0.misc import GL_thetas
from numpy.typing import NDArray

from xsphere.core.arrays import Floats, Ints
from xsphere.errors import InputError
from xsphere.labeled.locations import Locations
from xsphere.spherical.axes import even_steps
from xsphere.spherical.ring_grids import Healpix, RingGrid

INCOMPLETE_REMEDY = (
    "An exact transform needs a complete global grid; other data need a least-squares fit. "
    "Use fit_harmonics(..., lmax=), or fill a grid first with krige(..., to=xsphere.grid())."
)

# Evenly spaced layouts, by ducc0's names: how many steps the end rings lie from the north and south poles.
_POLAR_GAPS = {
    "CC": (0, 0),
    "F1": (0.5, 0.5),
    "F2": (1, 1),
    "DH": (0, 1),
    "MW": (0.5, 0),
    "MWflip": (0, 0.5),
}
_GAUSSIAN = "GL"
# Admits coordinates rounded to two decimals, yet stays far below what tells two layouts apart.
_ROUNDING = 0.006


@dataclass(frozen=True)
class Rings:
    """How a grid maps onto the standard form: rings from north to south, each running once round eastward."""

    layout: str
    first_lon: float
    ring_of_row: Ints
    step_of_column: Ints
    lon_first: bool

    ndim: ClassVar[int] = 2

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rings, and of distinct points on each."""
        return len(self.ring_of_row), int(self.step_of_column.max()) + 1

    @property
    def lmax(self) -> int:
        """The highest degree whose every order the grid determines exactly."""
        rings, longitudes = self.shape
        limits = {"CC": rings - 2, "DH": (rings - 2) // 2, "F2": (rings - 1) // 2}
        return min(limits.get(self.layout, rings - 1), (longitudes - 1) // 2)

    def require_degree(self, lmax: int) -> int:
        if lmax > self.lmax:
            raise InputError(
                f"lmax={lmax} is too high: a grid of {self.shape[0]} by {self.shape[1]} with these latitudes "
                f"determines degrees up to {self.lmax}. Lower lmax, or use a finer grid."
            )
        return lmax

    @property
    def is_symmetric(self) -> bool:
        """Whether the southern rings mirror the northern ones."""
        return self.layout == _GAUSSIAN or len(set(_POLAR_GAPS[self.layout])) == 1

    def phases(self, lmax: int) -> NDArray[np.complex128]:
        """The phase of each order at the first longitude."""
        return np.exp(1j * np.radians(self.first_lon % 360) * np.arange(lmax + 1))

    def to_standard(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        """Values whose last two axes are the grid's, in the standard form."""
        values = values.swapaxes(-1, -2) if self.lon_first else values
        _, columns = np.unique(self.step_of_column, return_index=True)
        for repeat in np.setdiff1d(np.arange(values.shape[-1]), columns):
            gap = np.abs(values[..., repeat] - values[..., columns[self.step_of_column[repeat]]])
            if (gap.max(axis=-1) > 1e-5 * np.abs(values).max(axis=(-2, -1))).any():
                raise InputError(
                    f"Column {repeat} of {name!r} repeats a meridian, but with values that differ by up to "
                    f"{gap.max():g}. Drop one of the two columns with isel()."
                )
        return _taken(values, np.argsort(self.ring_of_row), columns)

    def from_standard(self, values: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `to_standard`."""
        values = _taken(values, self.ring_of_row, self.step_of_column)
        return values.swapaxes(-1, -2) if self.lon_first else values

    @contextmanager
    def filling(self, values: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """An array in the standard form whose contents end up in `values`: a view, for the usual orders."""
        if _step_of(self.ring_of_row) and _step_of(self.step_of_column):
            yield _taken(
                values.swapaxes(-1, -2) if self.lon_first else values, self.ring_of_row, self.step_of_column
            )
        else:
            maps = np.empty((*values.shape[:-2], *self.shape), values.dtype)
            yield maps
            values[...] = self.from_standard(maps)


@dataclass(frozen=True)
class UnevenRings:
    """`Rings` for a whole HEALPix or reduced grid, whose standard form is one axis of cells in ring order."""

    grid: RingGrid
    pixels: Ints

    ndim: ClassVar[int] = 1

    @property
    def layout(self) -> str:
        return "HEALPix" if isinstance(self.grid, Healpix) else "reduced Gaussian"

    @property
    def shape(self) -> tuple[int]:
        return (len(self.pixels),)

    @property
    def lmax(self) -> int:
        return self.grid.resolved_degree

    def require_degree(self, lmax: int) -> int:
        if lmax > self.grid.highest_degree:
            raise InputError(
                f"lmax={lmax} is too high: a {self.layout} grid of {self.grid.size:,} cells determines "
                f"degrees up to {self.grid.highest_degree} at most. Lower lmax, or use a finer grid."
            )
        return lmax

    def to_standard(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        ordered = np.empty(values.shape, values.dtype)
        ordered[..., self.pixels] = values
        return ordered

    def from_standard(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.take(self.pixels, axis=-1)

    @contextmanager
    def filling(self, values: NDArray[Any]) -> Iterator[NDArray[Any]]:
        yield values
        values[...] = self.from_standard(values)


AnyRings: TypeAlias = Rings | UnevenRings


def colatitudes(layout: str, count: int) -> Floats:
    """The exact angles of `count` rings from the north pole, in degrees."""
    if layout == _GAUSSIAN:
        return np.degrees(GL_thetas(count))
    north, south = _POLAR_GAPS[layout]
    return 180 * (north + np.arange(count, dtype=np.float64)) / (north + count - 1 + south)


def find_rings(locations: Locations) -> AnyRings | None:
    """The rings of a global grid, or None for any other locations."""
    if cells := locations.ring_cells:
        return UnevenRings(cells.grid, cells.pixels) if cells.is_whole else None
    locations = on_axes(locations)
    lon, lat = locations.lon.ravel(), locations.lat.ravel()
    if not locations.is_rectilinear or min(lon.size, lat.size) < 2 or np.isnan(lon.sum() + lat.sum()):
        return None
    layout, steps = _layout_of(lat), even_steps(lon - lon.min(), 360, _ROUNDING)
    if layout is None or steps is None:
        return None
    return Rings(layout, float(lon.min()), np.argsort(np.argsort(-lat)), steps, locations.lon.shape[0] > 1)


def require_rings(locations: Locations, name: str) -> AnyRings:
    """The rings of a global grid, or an error that says what was found in its place."""
    if (rings := find_rings(locations)) is not None:
        return rings
    locations = on_axes(locations)
    lon, lat = locations.lon.ravel(), locations.lat.ravel()
    if cells := locations.ring_cells:
        found = f"covers {locations.size:,} of the {cells.grid.size:,} cells of its HEALPix grid"
    elif not (locations.is_rectilinear and locations.size):
        found = f"lies on {locations.size:,} points that are not a grid with a latitude and a longitude axis"
    elif np.isnan(lon.sum() + lat.sum()):
        found = "has missing coordinates"
    else:
        fault = (
            "latitudes are neither Gaussian nor evenly spaced from pole to pole"
            if lat.size < 2 or _layout_of(lat) is None
            else "longitudes do not go evenly round the globe"
        )
        found = (
            f"covers latitudes {lat.min():g} to {lat.max():g} in {lat.size} rows and longitudes "
            f"{lon.min():g} to {lon.max():g} in {lon.size} columns: the {fault}"
        )
    raise InputError(f"{name!r} {found}. {INCOMPLETE_REMEDY}")


def on_axes(locations: Locations) -> Locations:
    """A rectilinear grid that was stored with 2-D coordinates, as one row and one column."""
    axes = replace(locations, lon=collapsed(locations.lon), lat=collapsed(locations.lat))
    return axes if axes.is_rectilinear and axes.shape == locations.shape else locations


def collapsed(values: NDArray[Any]) -> NDArray[Any]:
    """A 2-D array as its first row or column, if the others only repeat that."""
    lines = (values[:1], values[:, :1]) if values.ndim == 2 and min(values.shape) > 1 else ()
    return next((line for line in lines if (values == line).all()), values)


def _layout_of(lat: Floats) -> str | None:
    found, count = np.sort(90 - lat), lat.size
    tolerance = min(_ROUNDING, 180 / count / 20)
    layouts = (*_POLAR_GAPS, _GAUSSIAN)
    return next((one for one in layouts if np.abs(found - colatitudes(one, count)).max() <= tolerance), None)


def _taken(values: NDArray[Any], rows: Ints, columns: Ints) -> NDArray[Any]:
    """`values[..., rows, :][..., columns]`, without a copy for the usual orders."""
    for axis, index in ((-2, rows), (-1, columns)):
        step = _step_of(index) if len(index) == values.shape[axis] else 0
        if step != 1:
            values = np.flip(values, axis) if step else values.take(index, axis)
    return values


def _step_of(index: Ints) -> int:
    """1 for an index that changes nothing, -1 for one that reverses, and else 0."""
    return next((step for step in (1, -1) if np.array_equal(index[::step], np.arange(len(index)))), 0)
