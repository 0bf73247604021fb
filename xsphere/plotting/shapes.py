"""Polygons and lines on a map."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path

from xsphere.core.arrays import Floats, Ints
from xsphere.labeled.regions import parts_of, vertices_of
from xsphere.plotting.canvas import Canvas

_STEP = 1.0  # degrees between vertices, so that edges bend with the projection


def drawable_parts(geometry: gpd.GeoSeries, dimension: int) -> tuple[np.ndarray, Ints]:
    """The single points (0), lines (1) or polygons (2) in longitude and latitude, and their rows."""
    shapes, row = parts_of(geometry, dimension)
    shapes = shapely.set_coordinates(shapely.force_2d(shapes), vertices_of(shapes, geometry)[0])
    return shapely.segmentize(shapes, _STEP), row


def draw_outlines(canvas: Canvas, polygons: np.ndarray, **style: Any) -> LineCollection:
    """The boundaries, without the cuts along the antimeridian and the poles."""
    vertices, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    on_cut = np.abs(vertices) > np.array([180, 90]) - 1e-6
    return _draw_paths(canvas, vertices, ring, (on_cut[:-1] & on_cut[1:]).any(axis=1), None, style)


def draw_paths(canvas: Canvas, lines: np.ndarray, values: Floats | None, **style: Any) -> LineCollection:
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    return _draw_paths(canvas, vertices, line, False, values, style)


def _draw_paths(
    canvas: Canvas, vertices: Floats, owner: Ints, skipped: Any, values: Floats | None, style: dict[str, Any]
) -> LineCollection:
    xy = canvas.project(*vertices.T)
    gaps = np.flatnonzero(skipped | _leaps(canvas, xy)) + 1
    xy, owner = np.insert(xy, gaps, np.nan, axis=0), np.insert(owner, gaps, owner[gaps - 1])
    paths = np.split(xy, np.flatnonzero(np.diff(owner)) + 1)
    lines = LineCollection(paths, array=values, **style)
    canvas.ax.add_collection(lines, autolim=False)
    return lines


def _leaps(canvas: Canvas, xy: Floats) -> np.ndarray:
    """Which steps cross a seam of the projection, or leave what it shows."""
    return ~(np.hypot(*np.diff(xy, axis=0).T) < np.ptp(canvas.projection.x_limits) / 20)


def fill(canvas: Canvas, polygons: np.ndarray, values: Floats | None, **style: Any) -> PathCollection:
    paths = [_path_of(shape) for shape in _projected(canvas, polygons)]
    defaults: dict[str, Any] = {"edgecolor": "face", "linewidth": 0.2}
    patches = PathCollection(paths, array=values, **defaults | style)
    canvas.ax.add_collection(patches, autolim=False)
    return patches


def _projected(canvas: Canvas, polygons: np.ndarray) -> np.ndarray:
    """All at once, and then through cartopy's slow cutting only those that meet a seam."""
    vertices, owner = shapely.get_coordinates(polygons, return_index=True)
    xy = canvas.project(*vertices.T)
    shapes = shapely.set_coordinates(polygons.copy(), np.nan_to_num(xy))
    # A polygon about the far point of an azimuthal projection turns inside out.
    torn = shapely.is_ccw(shapely.get_exterior_ring(shapes)) != shapely.is_ccw(
        shapely.get_exterior_ring(polygons)
    )
    torn[owner[1:][_leaps(canvas, xy) & (np.diff(owner) == 0)]] = True
    shown = np.bincount(owner, ~np.isnan(xy[:, 0]), len(polygons)) > 0
    for index in np.flatnonzero(torn & shown):
        cut = canvas.projection.project_geometry(polygons[index], canvas.degrees)
        shapes[index] = shapely.transform(cut, lambda xy: xy + np.array([canvas.meridian, 0]))
    shapes[~shown] = shapely.Polygon()
    return shapes


def _path_of(shape: shapely.Geometry) -> Path:
    rings = []
    for polygon in shapely.get_parts(shape):
        # Holes show only if they run against the outer ring.
        for number, ring in enumerate(shapely.get_rings(polygon)):
            direction = 1 if ring.is_ccw == (number == 0) else -1
            rings.append(Path(shapely.get_coordinates(ring)[::direction], closed=True))
    return Path.make_compound_path(*rings)
