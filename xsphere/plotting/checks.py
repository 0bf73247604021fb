"""The picture of a station check: where values are flagged, and which stations are wrong throughout."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from xsphere.labeled.locating import locate
from xsphere.plotting import layers, maps
from xsphere.plotting.canvas import canvas_for
from xsphere.plotting.colors import draw_colorbar
from xsphere.plotting.lines import literal
from xsphere.spherical.vectors import unit_vectors

_MOST_NAMED = 12
_NEEDED = ("flag", "score", "fault")


def draw_checks(
    result: xr.Dataset | gpd.GeoDataFrame, var: str | None, ax: Axes | None, **options: Any
) -> Axes:
    """Sound stations are grey. The others show their score or, over several dates, how many are flagged."""
    if var is not None or isinstance(result, xr.DataArray) or not all(name in result for name in _NEEDED):
        return maps.draw_map(result, var, ax, **options)
    stations = _by_station(result)
    flagged, faulty = stations[stations["flags"] > 0], stations[stations.fault != ""]
    ax = maps.draw_map(
        stations.geometry,
        None,
        ax,
        **_of_canvas(options),
        color="0.75",
        s=np.clip(5e3 / len(stations), 2, 15),
    )
    canvas = canvas_for(ax, None, unit_vectors(stations.lon.values, stations.lat.values))
    if len(flagged):
        if stations["count"].max() > 1:
            label, values = "flagged values (%)", 100 * flagged["flags"] / flagged["count"]
            sound = values[flagged.fault == ""]
            scale = {"cmap": "YlOrRd", "vmin": 0, "vmax": sound.max() if len(sound) else 100}
        else:
            limit = 3 * result.attrs["score_limit"]
            label, values = "score of a flagged value", flagged.score.clip(-2 * limit, 2 * limit)
            scale = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}
        has_bar = options.pop("colorbar", True)
        points = layers.draw_points(
            canvas, flagged.lon.values, flagged.lat.values, values.values, gid="flagged", **scale | options
        )
        if has_bar:
            draw_colorbar(points, [ax], label, values.values)
    if len(faulty):
        layers.draw_points(
            canvas,
            faulty.lon.values,
            faulty.lat.values,
            None,
            marker="x",
            color="k",
            s=60,
            zorder=5,
            gid="faulty",
        )
    if 0 < len(faulty) <= _MOST_NAMED:
        for fault, place in zip(
            faulty.fault, canvas.project(faulty.lon.values, faulty.lat.values), strict=True
        ):
            ax.annotate(literal(fault), place, (5, 5), textcoords="offset points", fontsize="small")
    return ax


def _of_canvas(options: dict[str, Any]) -> dict[str, Any]:
    return {key: options.pop(key) for key in ("projection", "coastlines", "stations") if key in options}


def _by_station(result: xr.Dataset | gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    places = locate(result)
    columns = [result[name] for name in _NEEDED]
    if isinstance(result, xr.Dataset):
        columns = [one.transpose(..., *places.dims) for one in xr.broadcast(*columns)]
    arrays = np.broadcast_arrays(places.lon, places.lat, *(one.to_numpy() for one in columns))
    rows = pd.DataFrame(
        dict(zip(("lon", "lat", "flag", "score", "fault"), map(np.ravel, arrays), strict=True))
    )
    stations = rows.groupby(["lon", "lat"], as_index=False).agg(
        flags=("flag", "sum"), count=("score", "count"), score=("score", "mean"), fault=("fault", "max")
    )
    return gpd.GeoDataFrame(stations, geometry=gpd.points_from_xy(stations.lon, stations.lat), crs=4326)
