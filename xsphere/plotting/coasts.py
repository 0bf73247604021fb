"""Coastlines and masks, from Natural Earth's land if it is on disk. Drawing never downloads."""

import functools
from pathlib import Path

import cartopy
import geopandas as gpd
import numpy as np
import pooch
import shapely

from xsphere.arrays import Bools, Floats
from xsphere.checks import require_choice
from xsphere.errors import InputError
from xsphere.geometry.vectors import wrap_longitude
from xsphere.io.downloads import SOURCES, local_copy
from xsphere.plotting.canvas import Canvas
from xsphere.plotting.shapes import draw_outlines, drawable_parts

_LAND = "ne_110m_land.zip"
_IN_CARTOPY = "shapefiles/natural_earth/physical/ne_110m_land.shp"


def _land() -> shapely.MultiPolygon | None:
    paths = [
        local_copy(_LAND, SOURCES[_LAND]),
        pooch.os_cache("xsphere") / _LAND,
        *(Path(cartopy.config[key], _IN_CARTOPY) for key in ("pre_existing_data_dir", "data_dir")),
    ]
    return next((_read(path) for path in paths if path is not None and path.is_file()), None)


@functools.cache
def _read(path: Path) -> shapely.MultiPolygon:
    land = shapely.multipolygons(drawable_parts(gpd.read_file(path).geometry, 2)[0])
    shapely.prepare(land)
    return land


def draw_coastlines(canvas: Canvas) -> None:
    if (land := _land()) is not None:
        draw_outlines(
            canvas, shapely.get_parts(land), color="0.15", linewidth=0.5, zorder=2, gid="coastlines"
        )


def kept_by(mask: str | None, lon: Floats, lat: Floats) -> Bools:
    """Which places lie on the "land" or the "sea" that `mask` keeps."""
    lon, lat = np.broadcast_arrays(lon, lat)
    if require_choice("mask", mask, (None, "land", "sea")) is None:
        return np.ones(lon.shape, bool)
    if (land := _land()) is None:
        raise InputError(
            f"mask={mask!r} needs Natural Earth's land, which is not on disk. "
            "Call xsphere.datasets.land() once to download it."
        )
    return shapely.intersects_xy(land, wrap_longitude(lon), lat) == (mask == "land")
