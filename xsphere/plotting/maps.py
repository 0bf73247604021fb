"""Maps: one or several side by side, with one scale of colours, and what lies over them."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from xsphere.core.checks import require_choice, require_count
from xsphere.errors import InputError
from xsphere.labeled.classes import numbered
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located
from xsphere.labeled.regions import Region
from xsphere.plotting import MOST_PANELS
from xsphere.plotting.canvas import canvas_for, canvases_for
from xsphere.plotting.colors import class_scale, color_scale, draw_colorbar
from xsphere.plotting.graticule import draw_graticule
from xsphere.plotting.layers import draw_coastlines, draw_points
from xsphere.plotting.lines import literal
from xsphere.plotting.subjects import FieldMap, ShapeMap, has_shapes
from xsphere.spherical.sphere import EARTH, Sphere

_KINDS = (None, "points", "cells", "isolines", "filled")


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
    col: str | None = None,
    col_wrap: int | None = None,
    lon: str | None = None,
    lat: str | None = None,
    **style: Any,
) -> Axes:
    """A variable in colour or, if a table is given without one, just its geometry."""
    require_choice("kind", kind, _KINDS)
    if col is not None and ax is not None:
        raise InputError("col= makes a figure of its own. Leave out ax=.")
    marks = None if stations is None else locate(stations)
    data = gpd.GeoSeries([obj.geometry]) if isinstance(obj, Region) else obj
    if vectors is None and var is None:
        vectors = _vector_in(data)
    data, classes = _with_numbered_classes(data, var)
    titles, parts = _panels(data, col)
    subjects: list[Any]
    if lon is None and has_shapes(data):
        if kind or vectors or mask:
            raise InputError("kind=, vectors= and mask= are for points and grids, not polygons or lines.")
        subjects = [ShapeMap(part, var) for part in parts]
    else:
        subjects = [FieldMap(part, var, kind, vectors, mask, lon, lat) for part in parts]

    first, count = subjects[0], len(subjects)
    values = np.concatenate([np.ravel([] if one.values is None else one.values) for one in subjects])
    if classes:
        style = class_scale(len(classes), style)
    else:  # Markers must not fade into the page at zero.
        style = color_scale(values, style, "coolwarm" if first.kind == "points" else "RdBu_r")
    columns = min(
        count, require_count("col_wrap", col_wrap) if col_wrap else 3 if count == 3 else math.ceil(count**0.5)
    )
    points = np.concatenate([one.points for one in subjects])
    canvases = (
        [canvas_for(ax, projection, points)] if ax else canvases_for(count, columns, projection, points)
    )

    pictures = []
    for place, (canvas, subject, title) in enumerate(zip(canvases, subjects, titles, strict=True)):
        pictures.append(subject.draw(canvas, style))
        if title:
            canvas.ax.set_title(title, fontsize="medium")
        if ax is None:
            draw_graticule(canvas, bottom=place + columns >= count, left=place % columns == 0)
        if coastlines or (coastlines is None and _may_be_earth(subject.sphere)):
            draw_coastlines(canvas)
        if marks is not None:
            size = np.clip(3e3 / max(1, marks.size), 1, 8)
            draw_points(canvas, marks.lon, marks.lat, None, s=size, color="k", zorder=4, gid="stations")
    if colorbar and pictures[0] is not None:
        bands = [one for one in pictures if getattr(one, "extend", "neither") != "neither"]
        draw_colorbar((bands or pictures)[0], [one.ax for one in canvases], first.label, values, classes)
    return canvases[0].ax


def _may_be_earth(sphere: Sphere) -> bool:
    return sphere.units != EARTH.units or abs(sphere.radius / EARTH.radius - 1) < 0.01


def _vector_in(obj: Located) -> list[str] | None:
    """The components of a result that was interpolated as a vector."""
    names = str(obj.attrs.get("vector", "")).split(", ")
    is_whole = isinstance(obj, xr.Dataset | gpd.GeoDataFrame) and all(name in obj for name in names)
    return names if len(names) == 2 and is_whole else None


def _with_numbered_classes(obj: Located, var: str | None) -> tuple[Any, dict[int, Hashable] | None]:
    """`obj` with numbers in place of the text that is to be drawn, and that text by number."""
    if (
        var is None
        and not isinstance(obj, xr.DataArray)
        and not (isinstance(obj, xr.Dataset) and len(obj) == 1)
    ):
        return obj, None
    obj, classes = numbered(obj, var)
    return obj, next((dict(enumerate(one.categories)) for one in classes.labels.values()), None)


def _panels(obj: Any, col: str | None) -> tuple[list[str], list[Any]]:
    """A title and the data for each step of a dimension, or each value of a table's column."""
    if col is None:
        return [""], [obj]
    is_table = isinstance(obj, pd.DataFrame | pd.Series)
    require_choice("col", col, list(getattr(obj, "columns", [])) if is_table else list(obj.dims))
    steps = pd.Index(obj[col].dropna().unique()).sort_values() if is_table else obj.get_index(col)
    if not 0 < len(steps) <= MOST_PANELS:
        raise InputError(
            f"{col!r} has {len(steps):,} values, but a figure holds 1 to {MOST_PANELS} maps. Select some."
        )
    parts = [
        obj[obj[col] == step] if is_table else obj.isel({col: place}) for place, step in enumerate(steps)
    ]
    named = "" if steps.dtype.kind in "MO" else f"{col} "
    return [literal(named + text.removesuffix(" 00:00:00")) for text in steps.astype(str)], parts
