"""Meridians and parallels with their degrees. cartopy's own would take most of the time of drawing a map."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from xsphere.core.arrays import Floats
from xsphere.plotting.canvas import Canvas
from xsphere.plotting.shapes import draw_paths
from xsphere.spherical.vectors import wrap_longitude

_STEPS = (*(digit * 10.0**power for power in range(-5, 1) for digit in (1, 2, 5)), 10, 20, 30, 60)
_MOST_LINES = 7.5
_VERTICES = 361
_NEAR = 0.015  # of the view: a line that comes so near its edge leaves it
_LABEL_SIZE = np.array([0.48, 0.18])  # inches


class _Line(NamedTuple):
    label: str
    degrees: Floats  # (vertices, 2)


def draw_graticule(canvas: Canvas, *, bottom: bool = True, left: bool = True) -> None:
    """Meridians are labelled at the `bottom`, and parallels at the `left`."""
    (west, east), (south, north) = _extent(canvas)
    lon, lat = np.linspace(west, east, _VERTICES), np.linspace(south, north, _VERTICES)
    meridians = [
        _Line(_degrees(float(wrap_longitude(np.array(at))), "EW"), np.column_stack([0 * lat + at, lat]))
        for at in _round_values(west, east)
    ]
    parallels = [
        _Line(_degrees(at, "NS"), np.column_stack([lon, 0 * lon + at]))
        for at in _round_values(south, north)
        if abs(at) < 90
    ]
    lines = shapely.linestrings([line.degrees for line in meridians + parallels])
    draw_paths(canvas, lines, None, color="0.5", linewidth=0.3, alpha=0.5, gid="graticule")
    if bottom:
        _label(canvas, meridians, along=0)
    if left:
        _label(canvas, parallels, along=1)


def _extent(canvas: Canvas) -> tuple[tuple[float, float], tuple[float, float]]:
    """Ranges of longitude and latitude that cover the view."""
    _, _, lon, lat = canvas.raster(4000)
    if np.isnan(lon).all():
        return (-180, 180), (-90, 90)
    turned = np.exp(1j * np.radians(lon[~np.isnan(lon)]))
    middle = np.angle(turned.sum())
    apart = np.degrees(np.angle(turned * np.exp(-1j * middle)))
    margin = 0.04 * (np.nanmax(lat) - np.nanmin(lat))
    south, north = max(-90, np.nanmin(lat) - margin), min(90, np.nanmax(lat) + margin)
    if np.ptp(apart) > 300:
        seam = canvas.projection.proj4_params.get("lon_0", 0) - 180
        return (seam + 1e-6, seam + 360 - 1e-6), (-90 if south < -75 else south, 90 if north > 75 else north)
    west, east = (
        np.degrees(middle) + np.array([apart.min(), apart.max()]) + 0.04 * np.ptp(apart) * np.array([-1, 1])
    )
    return (west, east), (south, north)


def _round_values(low: float, high: float) -> Floats:
    step = next(step for step in _STEPS if (high - low) / step <= _MOST_LINES)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def _degrees(value: float, letters: str) -> str:
    size = round(abs(value), 6)
    return f"{size:.9g}°{'' if size in (0, 180) else letters[int(value < 0)]}"


def _label(canvas: Canvas, lines: list[_Line], along: int) -> None:
    """Outside the map where the lines leave it or, if they do not, as about a pole, across its middle."""
    corner, far = np.array([canvas.ax.get_xlim(), canvas.ax.get_ylim()]).T
    across, ends, middles = 1 - along, [], []
    for line in lines:
        shares = (canvas.project(*line.degrees.T) - corner) / (far - corner)
        shown = np.flatnonzero((abs(shares - 0.5) <= 0.5 + 1e-9).all(axis=1))
        if not shown.size:
            continue
        last = shown[shares[shown, across].argmin()]
        middles.append((line.label, shares[shown[len(shown) * (7 if along else 6) // 12]]))
        if along and last in (0, _VERTICES - 1):  # at the seam of a world map
            ends.append((line.label, shares[last]))
        elif shares[last, across] < _NEAR:
            ends.append((line.label, np.where(np.arange(2) == across, 0, shares[last])))
    pen: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "annotation_clip": False,
    }
    if len(outside := _apart(canvas, ends, along)) > 1:
        pen |= (
            {"xytext": (-7, 0), "ha": "right", "va": "center"}
            if along
            else {"xytext": (0, -4), "ha": "center", "va": "top"}
        )
    else:
        pen |= {"xytext": (2, 2), "bbox": {"color": "w", "alpha": 0.6, "pad": 0.5, "linewidth": 0}}
    for label, place in outside if len(outside) > 1 else _apart(canvas, middles, along):
        canvas.ax.annotate(label, tuple(place), fontsize="small", color="0.25", gid="degrees", **pen)


def _apart(canvas: Canvas, labels: list[tuple[str, Floats]], along: int) -> list[tuple[str, Floats]]:
    kept: list[tuple[str, Floats]] = []
    room = _LABEL_SIZE * canvas.ax.figure.dpi / canvas.ax.bbox.size
    for label, place in sorted(labels, key=lambda one: one[1][along]):
        if all((abs(place - other) > room).any() for _, other in kept):
            kept.append((label, place))
    return kept
