"""Maps of fields and points."""

from typing import Any

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes

from xsphere.arrays import Floats
from xsphere.checks import listing
from xsphere.errors import InputError
from xsphere.geometry.vectors import diameter_of, lon_lat, wrap_longitude
from xsphere.located.fields import Field, field_of
from xsphere.located.locations import Located, Locations, locate
from xsphere.plotting.labels import label_of


def draw_map(obj: Located, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """A variable in colour or, if a table is given without one, just its points."""
    names = {key: style.pop(key, None) for key in ("lon", "lat")}
    var = var or _estimate_in(obj)
    if var is None and (isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries) or _has_no_variables(obj)):
        locations = locate(obj, **names)
        ax = _map_axes(ax, locations)
        _scatter(ax, locations, **style)
        return ax

    field = field_of(obj, var, **names)
    values, ax = _one_layer(field), _map_axes(ax, field.locations)
    if field.locations.is_rectilinear and min(values.shape) > 1:
        picture = _mesh(ax, field.locations, values, **style)
    else:
        picture = _scatter(ax, field.locations, c=values.ravel(), **style)
    ax.figure.colorbar(picture, ax=ax, label=label_of(field.array), location="bottom", shrink=0.6, pad=0.04)
    return ax


def _has_no_variables(obj: Located) -> bool:
    return isinstance(obj, xr.Dataset) and not obj.data_vars


def _estimate_in(obj: Located) -> str | None:
    """Of a variable and its variance, the variable."""
    names = [] if isinstance(obj, xr.DataArray | gpd.GeoSeries) else list(obj)
    estimates = [name for name in names if f"{name}_variance" in names]
    return estimates[0] if len(estimates) == 1 else None


def _one_layer(field: Field) -> Floats:
    if many := [dim for dim, size in field.other_sizes.items() if size != 1]:
        raise InputError(
            f"A map shows one field, but {field.name!r} also varies over {listing(many)}. "
            f"Choose one, for instance with isel({many[0]}=0)."
        )
    return field.array.values.reshape(field.locations.shape).astype(np.float64)


def _map_axes(ax: Axes | None, locations: Locations) -> Axes:
    if ax is not None:
        return ax
    points = locations.vectors()
    points = points[~np.isnan(points[:, 0])]
    is_regional = len(points) > 0 and diameter_of(points) < 2.5
    centre = map(float, lon_lat(points.sum(axis=0)))
    projection = ccrs.LambertAzimuthalEqualArea(*centre) if is_regional else ccrs.EqualEarth()
    _, axes = plt.subplots(layout="constrained", subplot_kw={"projection": projection})
    assert isinstance(axes, GeoAxes)
    if not is_regional:
        axes.set_global()
    axes.gridlines(linewidth=0.3)
    return axes


def _in_degrees(ax: Axes) -> dict[str, Any]:
    return {"transform": ccrs.PlateCarree()} if isinstance(ax, GeoAxes) else {}


def _scatter(ax: Axes, locations: Locations, **style: Any) -> Any:
    lon, lat = np.broadcast_arrays(wrap_longitude(locations.lon), locations.lat)
    defaults = {"s": np.clip(2e4 / max(1, locations.size), 1, 30), "linewidths": 0}
    return ax.scatter(lon.ravel(), lat.ravel(), **defaults | _in_degrees(ax) | style)


def _mesh(ax: Axes, locations: Locations, values: Floats, **style: Any) -> Any:
    if locations.lon.shape[0] > 1:
        values = values.T
    lon, lat = _edges(np.unwrap(locations.lon.ravel(), period=360)), _edges(locations.lat.ravel())
    return ax.pcolormesh(lon, lat.clip(-90, 90), values, **{"rasterized": True} | _in_degrees(ax) | style)


def _edges(centres: Floats) -> Floats:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2
