"""Maps: which layers an object gets, and in what order."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes

from xsphere.core.arrays import Floats
from xsphere.core.checks import listing, require_choice
from xsphere.errors import InputError
from xsphere.labeled.components import east_and_north_of
from xsphere.labeled.fields import Field, field_of
from xsphere.labeled.locating import geometry_of, locate
from xsphere.labeled.locations import STATION, Located, Locations
from xsphere.labeled.regions import Region
from xsphere.plotting import layers, shapes
from xsphere.plotting.canvas import Canvas, canvas_for
from xsphere.plotting.layers import draw_coastlines, kept_by
from xsphere.plotting.lines import label_of, literal
from xsphere.spherical.sphere import EARTH
from xsphere.spherical.vectors import unit_vectors

_KINDS = (None, "points", "cells", "isolines", "filled")
_FEWEST_MESH_CELLS = 2000


def draw_map(
    obj: Located | Region,
    var: str | None,
    ax: Axes | None,
    *,
    kind: str | None = None,
    projection: Any = None,
    vectors: Sequence[str] | None = None,
    stations: Located | None = None,
    mask: str | None = None,
    coastlines: bool | None = None,
    colorbar: bool = True,
    lon: str | None = None,
    lat: str | None = None,
    **style: Any,
) -> Axes:
    """A variable in colour or, if a table is given without one, just its geometry."""
    require_choice("kind", kind, _KINDS)
    marks = None if stations is None else locate(stations)
    if isinstance(obj, Region):
        obj = gpd.GeoSeries([obj.geometry])
    if lon is None and _has_shapes(obj):
        if kind or vectors or mask:
            raise InputError("kind=, vectors= and mask= are for points and grids, not polygons or lines.")
        canvas, picture, label = _map_shapes(obj, var, ax, projection, style)
        sphere = EARTH
    else:
        arrows = _components(obj, vectors, lon, lat)
        field = _field_to_color(obj, var, bool(arrows), lon, lat)
        locations = next((f.locations for f in (field, *arrows) if f), None) or locate(obj, lon=lon, lat=lat)
        values = None if field is None else _one_layer(field)
        u_and_v = [_masked(_one_layer(part), part.locations, mask) for part in arrows]
        kept = kept_by(mask, locations.lon, locations.lat)
        canvas = canvas_for(ax, projection, locations.vectors())
        picture, label, sphere = None, "" if field is None else label_of(field.array), locations.sphere
        if field is not None and values is not None:
            picture = _draw_field(canvas, field, values, kind, mask, style)
        elif not arrows:
            layers.draw_points(canvas, np.where(kept, locations.lon, np.nan), locations.lat, None, **style)
        if arrows:
            pen = style if field is None else {}
            units = literal(arrows[0].units or "")
            layers.draw_arrows(canvas, arrows[0].locations, u_and_v[0], u_and_v[1], units, **pen)

    if ax is None:
        shapes.draw_graticule(canvas)
    if coastlines or (coastlines is None and _may_be_earth(sphere.radius, sphere.units)):
        draw_coastlines(canvas)
    if marks is not None:
        size = np.clip(3e3 / max(1, marks.size), 1, 8)
        layers.draw_points(canvas, marks.lon, marks.lat, None, s=size, color="k", zorder=4, gid="stations")
    if colorbar and picture is not None:
        place: dict[str, Any] = {
            "location": "bottom",
            "shrink": 0.6,
            "pad": 0.04 if canvas.is_projected else 0.1,
        }
        canvas.ax.figure.colorbar(picture, ax=canvas.ax, label=label, **place)
    return canvas.ax


def _may_be_earth(radius: float, units: str) -> bool:
    return units != EARTH.units or abs(radius / EARTH.radius - 1) < 0.01


def _has_shapes(obj: Any) -> bool:
    if not isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return False
    geometry = np.asarray(geometry_of(obj).array)
    return bool((shapely.get_type_id(geometry) > shapely.GeometryType.POINT).any())


def _map_shapes(
    table: Any, var: str | None, ax: Axes | None, projection: Any, style: dict[str, Any]
) -> tuple[Canvas, Any, str]:
    """Polygons are filled by `var` or in `facecolor`, and otherwise outlined."""
    parts = [shapes.drawable_parts(table.geometry, dimension) for dimension in range(3)]
    (points, _), (lines, _), (polygons, _) = parts
    values: list[Any] = [None] * 3
    if var is not None:
        anywhere = gpd.GeoSeries.from_xy(*np.zeros((2, len(table))), index=table.index, crs=4326)
        column = _one_layer(field_of(gpd.GeoDataFrame(table).set_geometry(anywhere.array), var))
        values, style = (
            [column[rows] for _, rows in parts],
            layers.with_norm(layers.color_scale(column, style)),
        )
    vertices = shapely.get_coordinates(np.concatenate([points, lines, polygons]))
    canvas = canvas_for(ax, projection, unit_vectors(*vertices.T))
    picture: Any = None
    if len(polygons) and (var is not None or "facecolor" in style):
        picture = shapes.fill(canvas, polygons, values[2], **style)
    elif len(polygons):
        width = np.clip(20 / np.sqrt(len(polygons)), 0.3, 1.5)
        shapes.draw_outlines(canvas, polygons, **{"linewidth": width} | style)
    if len(lines):
        picture = shapes.draw_paths(canvas, lines, values[1], **style)
    if len(points):
        east, north = shapely.get_coordinates(points).T
        picture = layers.draw_points(canvas, east, north, values[0], **style)
    return canvas, None if var is None else picture, literal(str(var))


def _components(obj: Located, vectors: Sequence[str] | None, lon: str | None, lat: str | None) -> list[Field]:
    if vectors is None:
        return []
    if not isinstance(vectors, list | tuple) or len(vectors) != 2:
        raise InputError(
            f'vectors must name the east and north components, as in ("u", "v"), not {vectors!r}.'
        )
    u, v = (field_of(obj, name, lon=lon, lat=lat) for name in vectors)
    if u.locations.dims != v.locations.dims:
        raise InputError(
            f"{u.name!r} lies along {u.locations.dims} but {v.name!r} along {v.locations.dims}. "
            "Bring them to the same points first, with sample()."
        )
    return east_and_north_of(u, v, None)


def _field_to_color(
    obj: Located, var: str | None, has_arrows: bool, lon: str | None, lat: str | None
) -> Field | None:
    if var is None:
        var = _estimate_in(obj)
    is_table = isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries)
    if var is None and (has_arrows or is_table or (isinstance(obj, xr.Dataset) and not obj.data_vars)):
        return None
    return field_of(obj, var, lon=lon, lat=lat)


def _estimate_in(obj: Located) -> str | None:
    """Of a variable and its variance, the variable."""
    names: list[Any] = list(obj) if isinstance(obj, xr.Dataset | gpd.GeoDataFrame) else []
    estimates = [name for name in names if f"{name}_variance" in names]
    return estimates[0] if len(estimates) == 1 else None


def _one_layer(field: Field) -> Floats:
    """The values in the shape of their locations, NaN where they are not to be shown."""
    if many := [dim for dim, size in field.other_sizes.items() if size != 1]:
        raise InputError(
            f"A map shows one field, but {field.name!r} also varies over {listing(many)}. "
            f"Choose one, for instance with isel({many[0]}=0)."
        )
    locations = field.locations
    values = field.array.values.reshape(locations.shape).astype(np.float64)
    shown = np.isfinite(values)
    return np.where(shown if locations.mask is None else shown & locations.mask, values, np.nan)


def _natural_kind(locations: Locations) -> str:
    is_mesh = locations.dims != (STATION,) and locations.size >= _FEWEST_MESH_CELLS
    return "cells" if is_mesh or locations.has_rows or locations.ring_cells else "points"


def _draw_field(
    canvas: Canvas, field: Field, values: Floats, kind: str | None, mask: str | None, style: dict[str, Any]
) -> Any:
    """Returns what the colour bar describes, if anything."""
    locations, kind = field.locations, kind or _natural_kind(field.locations)
    # Markers must not fade into the page at zero.
    diverging = "coolwarm" if kind == "points" else "RdBu_r"
    style = layers.color_scale(_masked(values, locations, mask), style, diverging)
    if kind == "points" or locations.size < 2:
        return layers.draw_points(
            canvas, locations.lon, locations.lat, _masked(values, locations, mask), **style
        )
    # These are masked pixel by pixel, so that the coast cuts through cells.
    if kind == "cells" or len(np.unique(values[~np.isnan(values)])) < 2:
        style = {key: value for key, value in style.items() if kind == "cells" or key == "cmap"}
        return layers.draw_cells(canvas, locations, values, mask, **style)
    isolines = layers.draw_isolines(canvas, locations, values, mask, filled=kind == "filled", **style)
    if kind == "isolines" and ("colors" in style or len(isolines.levels) == 1):
        canvas.ax.clabel(isolines, fontsize="x-small")
        return None
    return isolines


def _masked(values: Floats, locations: Locations, mask: str | None) -> Floats:
    return np.where(kept_by(mask, locations.lon, locations.lat), values, np.nan)
