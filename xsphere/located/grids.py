"""Regular grids to interpolate to."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from ducc0.misc import GL_thetas

from xsphere.arrays import Floats
from xsphere.checks import require_bounds, require_choice, require_memory, require_positive
from xsphere.errors import InputError
from xsphere.located.coordinates import LAT_ATTRS, LON_ATTRS


def grid(
    resolution: float = 1.0,
    *,
    bounds: Sequence[float] = (-180.0, -90.0, 180.0, 90.0),
    kind: Literal["centered", "poles", "gaussian"] = "centered",
) -> xr.Dataset:
    """The coordinates of `xsphere.grid`, which describes the arguments."""
    step = require_positive("resolution", resolution)
    require_choice("kind", kind, ("centered", "poles", "gaussian"))
    west, south, east, north = require_bounds(bounds)
    axes = (east - west + north - south) / step
    require_memory(32 * axes, f"A grid with a resolution of {step:g}°", "Use a coarser resolution.")
    columns, rows = _cell_count(west, east, step, limit=west + 360), _cell_count(south, north, step, limit=90)

    if kind == "centered":
        lon, lat = _spaced(west + step / 2, step, columns), _spaced(south + step / 2, step, rows)
    else:
        closes = math.isclose(columns * step, 360)
        lon = _spaced(west, step, columns if closes else columns + 1)
        lat = _spaced(south, step, rows + 1) if kind == "poles" else _gaussian_latitudes(step, south, north)
    return xr.Dataset(
        coords={
            "lat": ("lat", lat, {**LAT_ATTRS, "axis": "Y"}),
            "lon": ("lon", lon, {**LON_ATTRS, "axis": "X"}),
        }
    )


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
