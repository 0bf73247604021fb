"""The layout in which the pair engine takes a field: rows for its FFT method where they allow it."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.rows import RowGrid
from xsphere.located.locations import Locations

# Coordinates stored as float32 are this many degrees from even. A grid small enough for the pair engine is
# taken as stored; only a larger one is evened out.
_ROUNDING, _FEWEST_TO_EVEN_OUT = 1e-4, 100_000
_FEWEST_COLUMNS = 16


def pair_layout(locations: Locations) -> tuple[RowGrid | Floats, Ints]:
    """A grid, or else unit vectors; and the flattened locations that it holds, in its order."""
    points, repeats = locations.vectors(), locations.repeats()
    located = ~np.isnan(points[:, 0])
    if locations.is_rectilinear and not np.isnan(locations.lat).any():
        index = np.arange(locations.size).reshape(locations.shape)
        index = index if locations.lon.shape[0] == 1 else index.T
        columns = np.flatnonzero(~repeats.ravel()[index[0]])
        lon = locations.lon.ravel()[columns]
        step = _even_step(lon, _ROUNDING if locations.size > _FEWEST_TO_EVEN_OUT else 1e-12)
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
