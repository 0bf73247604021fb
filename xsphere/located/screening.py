"""Telling a few impossible coordinates from a table that is misread as a whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xsphere.arrays import Bools, Floats
from xsphere.checks import listing
from xsphere.errors import InputError, warn

# Two turns admit every longitude convention in use, and no usual missing-value code.
_LARGEST_LONGITUDE = 720
# A pole can be stored a rounding error beyond 90, above all as float32 radians.
_LARGEST_LATITUDE = 90 + 1e-4
# Fewer points than this may well lie near (0, 0) by chance.
_ENOUGH_FOR_A_RANGE = 20


def impossible_coordinates(lon: Floats, lat: Floats) -> Bools:
    """Which points lie nowhere on a sphere. If that shows a mistake in all of them, an error says which."""
    impossible = (np.abs(lat) > _LARGEST_LATITUDE) | (np.abs(lon) > _LARGEST_LONGITUDE)
    if not impossible.any():
        return impossible
    lon, lat = np.broadcast_arrays(lon, lat)
    given = np.count_nonzero(~np.isnan(lon + lat))
    count = np.count_nonzero(impossible)
    found = f"{count} of {given} points are impossible, such as longitude {{:g}}, latitude {{:g}}."
    found = found.format(lon[impossible][0], lat[impossible][0])

    fits_swapped = (np.abs(lon) <= 90) & (np.abs(lat) <= 360)
    mended_by_swap = np.count_nonzero(impossible & fits_swapped)
    if mended_by_swap > max(1, given / 20) and np.count_nonzero(fits_swapped) >= 0.9 * given:
        raise InputError(f"{found} The axes look swapped: longitude (x) comes first, then latitude (y).")
    if count > given / 2:
        raise InputError(
            f"{found} Latitudes lie within ±90°. Check for swapped axes; if these are projected "
            "coordinates, the CRS is missing: give it with set_crs()."
        )
    return impossible


def warn_of_radians(lon: Floats, lat: Floats) -> None:
    """Warn if coordinates without units fill much of the range of radians, and stay inside it."""
    if np.broadcast(lon, lat).size < _ENOUGH_FOR_A_RANGE or np.isnan(lon).all() or np.isnan(lat).all():
        return
    west, east, south, north = np.nanmin(lon), np.nanmax(lon), np.nanmin(lat), np.nanmax(lat)
    inside = max(-west / 2, east / 4, -south, north) <= np.pi / 2 + 1e-4
    if inside and east - west > np.pi and north - south > np.pi / 4:
        warn(
            f"Longitudes {west:.3g} to {east:.3g} and latitudes {south:.3g} to {north:.3g} have no units and "
            "look like radians, but are read as degrees. Say which they are with "
            "xsphere.assign_location(obj, radians=True), or radians=False."
        )


def screened(lon: Floats, lat: Floats, labels: Sequence[Any] | None = None) -> tuple[Floats, Floats]:
    """The coordinates with NaN for the impossible ones, which a warning names by `labels` or position."""
    # Tested apart first, since a fine grid's row and column are cheap and their product is not.
    if (np.abs(lat) > _LARGEST_LATITUDE).any() or (np.abs(lon) > _LARGEST_LONGITUDE).any():
        impossible = impossible_coordinates(lon, lat)
        positions = np.flatnonzero(impossible).tolist()
        names = positions if labels is None else (labels[position] for position in positions)
        warn(f"Skipping {len(positions)} point(s) with impossible coordinates: {listing(names)}.")
        lon, lat = np.where(impossible, np.nan, lon), np.where(impossible, np.nan, lat)
    return lon, np.clip(lat, -90, 90)
