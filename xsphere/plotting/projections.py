"""Map projections by name, centred on the data."""

import re
from collections.abc import Callable
from typing import NamedTuple

import cartopy.crs as ccrs
import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import require_choice
from xsphere.errors import InputTypeError
from xsphere.geometry.vectors import diameter_of, lon_lat

_WIDEST_REGION = 2.5  # radians


class Spread(NamedTuple):
    """Where the data lie, in degrees. Data too wide for a regional map are centred on (0, 0)."""

    lon: float
    lat: float
    south: float
    north: float
    is_regional: bool

    @classmethod
    def of(cls, points: Floats) -> "Spread":
        if not len(points) or diameter_of(points) >= _WIDEST_REGION:
            return cls(_middle_longitude(points), 0, -90, 90, False)
        lon, lat = map(float, lon_lat(points.sum(axis=0)))
        latitudes = lon_lat(points)[1]
        return cls(lon, lat, float(latitudes.min()), float(latitudes.max()), True)


def _middle_longitude(points: Floats) -> float:
    """Opposite the widest stretch of longitude without data, if there is one to speak of."""
    if not len(points):
        return 0.0
    lon = np.unique(lon_lat(points)[0].round())
    gaps = np.diff(lon, append=lon[0] + 360)
    widest = gaps.argmax()
    return float((lon[widest] + gaps[widest] / 2) % 360 - 180) if gaps[widest] > 90 else 0.0


def _albers(data: Spread) -> ccrs.Projection:
    inset = (data.north - data.south) / 6
    parallels = (data.south + inset, data.north - inset)
    if abs(sum(parallels)) < 1:  # parallels that mirror each other define no cone
        parallels = (20, 50)
    return ccrs.AlbersEqualArea(data.lon, data.lat, standard_parallels=parallels)


_PROJECTIONS: dict[str, Callable[[Spread], ccrs.Projection]] = {
    "albers_conic": _albers,
    "equal_earth": lambda data: ccrs.EqualEarth(data.lon),
    "lambert_azimuthal": lambda data: ccrs.LambertAzimuthalEqualArea(data.lon, data.lat),
    "mercator": lambda data: ccrs.Mercator(data.lon),
    "mollweide": lambda data: ccrs.Mollweide(data.lon),
    "orthographic": lambda data: ccrs.Orthographic(data.lon, data.lat),
    "plate_carree": lambda data: ccrs.PlateCarree(data.lon),
    "robinson": lambda data: ccrs.Robinson(data.lon),
    "stereographic": lambda data: ccrs.Stereographic(data.lat, data.lon),
    "stereographic_north_pole": lambda data: ccrs.NorthPolarStereo(data.lon * (data.lat < 80)),
    "stereographic_south_pole": lambda data: ccrs.SouthPolarStereo(data.lon * (data.lat > -80)),
}
_ALIASES = {"albers": "albers_conic", "stereographic_general": "stereographic"}


def projection_for(choice: str | ccrs.Projection | None, data: Spread) -> ccrs.Projection:
    """The projection chosen, or else an equal-area one that suits the data."""
    if isinstance(choice, ccrs.Projection):
        return choice
    if choice is None:
        choice = "lambert_azimuthal" if data.is_regional else "equal_earth"
    if not isinstance(choice, str):
        raise InputTypeError(
            f"projection must be a name or a cartopy projection, such as Robinson(), not {choice!r}."
        )
    name = re.sub(r"[\s-]+", "_", choice.strip().lower()).replace("é", "e")
    return _PROJECTIONS[require_choice("projection", _ALIASES.get(name, name), _PROJECTIONS)](data)
