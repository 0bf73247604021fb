"""Making grids, and finding the even rows of one that the pair engine needs."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from ducc0.misc import GL_thetas

from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import require_bounds, require_choice, require_memory, require_positive
from xsphere.errors import InputError
from xsphere.labeled.coordinates import LAT_ATTRS, LON_ATTRS
from xsphere.labeled.healpix import (
    INDEX_ATTRS,
    all_cells,
    healpix_mapping,
    located_cells,
    require_healpix,
    require_order,
)
from xsphere.labeled.locations import Locations
from xsphere.spherical.axes import RowGrid

# Coordinates stored as float32 are this many degrees from even. A grid small enough for the pair engine is
# taken as stored; only a larger one is evened out.
_STORED_ROUNDING, _FEWEST_TO_EVEN_OUT = 1e-4, 100_000
_FEWEST_COLUMNS = 16


def grid(
    resolution: float | Sequence[float] = 1.0,
    *,
    bounds: Sequence[float] = (-180.0, -90.0, 180.0, 90.0),
    kind: Literal["centered", "poles", "gaussian"] = "centered",
) -> xr.Dataset:
    """The coordinates of `xsphere.grid`, which describes the arguments."""
    across, up = _spacings(resolution)
    require_choice("kind", kind, ("centered", "poles", "gaussian"))
    west, south, east, north = require_bounds(bounds)
    axes = (east - west) / across + (north - south) / up
    require_memory(
        32 * axes, f"A grid with a resolution of {min(across, up):g}°", "Use a coarser resolution."
    )
    columns, rows = _cell_count(west, east, across, limit=west + 360), _cell_count(south, north, up, limit=90)

    if kind == "centered":
        lon, lat = _spaced(west + across / 2, across, columns), _spaced(south + up / 2, up, rows)
    else:
        closes = math.isclose(columns * across, 360)
        lon = _spaced(west, across, columns if closes else columns + 1)
        lat = _spaced(south, up, rows + 1) if kind == "poles" else _gaussian_latitudes(up, south, north)
    return xr.Dataset(
        coords={
            "lat": ("lat", lat, {**LAT_ATTRS, "axis": "Y"}),
            "lon": ("lon", lon, {**LON_ATTRS, "axis": "X"}),
        }
    )


def healpix_grid(resolution: Any, nside: int | None, order: str, bounds: Sequence[float]) -> xr.Dataset:
    """The cells whose centres lie within the `bounds`."""
    if nside is None:
        side = math.degrees(math.sqrt(math.pi / 3)) / require_positive("resolution", resolution)
        nside = 2 ** max(0, round(math.log2(side)))
    whole, order = require_healpix(nside), require_order("order", order)
    (west, south, east, north), index = require_bounds(bounds), all_cells(whole)
    coords = located_cells("cell", index, whole, order)
    lon, lat = (axis.values for axis in coords.values())
    inside = ((lon - west) % 360 <= east - west) & (lat >= south) & (lat <= north)
    labels = {"cell": ("cell", index, INDEX_ATTRS), "crs": healpix_mapping(whole, order)}
    return xr.Dataset(coords=labels | coords).isel(cell=inside)


def _spacings(resolution: Any) -> list[float]:
    steps = (
        list(resolution) if np.iterable(resolution) and not isinstance(resolution, str) else [resolution] * 2
    )
    if len(steps) != 2:
        raise InputError(
            f"resolution is one spacing, or those of longitude and latitude, not {resolution!r}."
        )
    return [require_positive("resolution", step) for step in steps]


def _cell_count(start: float, stop: float, step: float, *, limit: float) -> int:
    count = max(1, math.ceil((stop - start) / step - 1e-6))
    if start + count * step > limit + 1e-6 * step:
        raise InputError(
            f"A resolution of {step:g}° does not divide the span from {start:g}° to {stop:g}°. "
            f"Use {stop - start:g} / {count}, or change the bounds."
        )
    return count


def _spaced(first: float, step: float, count: int) -> Floats:
    # Rounding makes 0.1 * 3 equal 0.3, so that sel(lon=0.3) finds it.
    return np.round(first + step * np.arange(count, dtype=np.float64), 12)


def _gaussian_latitudes(step: float, south: float, north: float) -> Floats:
    from_north = np.degrees(GL_thetas(_cell_count(-90, 90, step, limit=90)))
    lat = (from_north - from_north[::-1]) / 2  # exactly symmetric about the equator
    return lat[(lat >= south) & (lat <= north)]


def pair_layout(locations: Locations) -> tuple[RowGrid | Floats, Ints]:
    """A grid, or else unit vectors; and the flattened locations that it holds, in its order."""
    points, repeats = locations.vectors(), locations.repeats()
    located = ~np.isnan(points[:, 0])
    if locations.is_rectilinear and not np.isnan(locations.lat).any():
        index = np.arange(locations.size).reshape(locations.shape)
        index = index if locations.lon.shape[0] == 1 else index.T
        columns = np.flatnonzero(~repeats.ravel()[index[0]])
        lon = locations.lon.ravel()[columns]
        step = _even_step(lon, _STORED_ROUNDING if locations.size > _FEWEST_TO_EVEN_OUT else 1e-12)
        if step is not None:
            index = index[:, columns if step > 0 else columns[::-1]]
            return RowGrid(locations.lat.ravel(), abs(step), located[index]), index.ravel()
    kept = np.flatnonzero(located & ~repeats.ravel())
    return points[kept], kept


def _even_step(lon: Floats, tolerance: float) -> float | None:
    if len(lon) < _FEWEST_COLUMNS:
        return None
    lon = np.unwrap(lon, period=360) - lon[0]
    for step in (np.copysign(360 / len(lon), lon[-1]), lon[-1] / (len(lon) - 1)):
        if np.abs(lon - step * np.arange(len(lon))).max() < min(tolerance, abs(step) / 100):
            return float(step)
    return None
