"""The plane of a map. Everything is drawn in it directly, so that nothing can smear across a seam."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_choice
from xsphere.errors import InputError, InputTypeError
from xsphere.spherical.vectors import diameter_of, lon_lat, unit_vectors, wrap_longitude

PIXELS = 400_000
_MARGIN = 0.04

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


class Pixels(NamedTuple):
    """A raster over the view, and the place at each pixel: NaN off the globe."""

    x: Floats
    y: Floats
    lon: Floats
    lat: Floats


@dataclass(frozen=True)
class Canvas:
    """Axes and their projection. Plain Axes show degrees east, within 180 of `meridian`, and north."""

    ax: Axes
    projection: ccrs.Projection
    meridian: float = 0

    @cached_property
    def degrees(self) -> ccrs.Projection:
        return ccrs.PlateCarree(globe=self.projection.globe)

    @property
    def is_projected(self) -> bool:
        return isinstance(self.ax, GeoAxes)

    def project(self, lon: Floats, lat: Floats) -> Floats:
        """The (n, 2) places in the plane, NaN where the projection does not show them."""
        lon, lat = (np.ravel(degrees) for degrees in np.broadcast_arrays(lon, lat))
        if not self.is_projected:
            east = lon - self.meridian
            return np.column_stack(
                [np.where(abs(east) > 180, wrap_longitude(east), east) + self.meridian, lat]
            )
        xy = self.projection.transform_points(self.projection.as_geodetic(), lon, lat)[:, :2]
        return np.where(np.isfinite(xy).all(axis=1, keepdims=True), xy, np.nan)

    @cached_property
    def pixels(self) -> Pixels:
        return self.raster(PIXELS)

    def raster(self, count: int) -> Pixels:
        (left, right), (bottom, top) = self.ax.get_xlim(), self.ax.get_ylim()
        columns = int(np.sqrt(count * np.clip(abs((right - left) / (top - bottom)), 1 / 40, 10)))
        x = left + (right - left) * (np.arange(columns) + 0.5) / columns
        y = bottom + (top - bottom) * (np.arange(rows := count // columns) + 0.5) / rows
        across, up = np.meshgrid(x, y)
        lon, lat = across, up
        if self.is_projected:
            places = self.projection.as_geodetic().transform_points(self.projection, across, up)
            lon, lat = places[..., 0], places[..., 1]
        on_globe = np.isfinite(lon) & (abs(lat) <= 90)
        return Pixels(x, y, np.where(on_globe, lon, np.nan), np.where(on_globe, lat, np.nan))

    def fit(self, points: Floats, data: Spread) -> None:
        """Show the points, with a margin."""
        if self.is_projected and isinstance(self.projection, ccrs.Stereographic) and not data.is_regional:
            # The scale grows without limit, so stop at the hemisphere about the centre.
            centre = (self.projection.proj4_params.get(key, 0) for key in ("lon_0", "lat_0"))
            points = points[points @ unit_vectors(*centre) >= 0]
        xy = self.project(*lon_lat(points))
        xy = xy[~np.isnan(xy[:, 0])]
        limits = np.array([self.projection.x_limits, self.projection.y_limits]).T + np.array(
            [self.meridian, 0]
        )
        low, high = limits
        if len(xy):
            size = np.ptp(xy, axis=0).max()
            margin = _MARGIN * size or np.ptp(limits[:, 0]) / 100
            # A transect would otherwise get a sliver of a map.
            margins = np.maximum(margin, (size / 4 - np.ptp(xy, axis=0)) / 2)
            low, high = np.clip([xy.min(axis=0) - margins, xy.max(axis=0) + margins], *limits)
        if (high <= low).any() or (
            not data.is_regional and (high - low > 0.75 * np.ptp(limits, axis=0)).all()
        ):
            low, high = limits
        self.ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def canvas_for(ax: Axes | None, projection: Any, points: Floats) -> Canvas:
    """A canvas fitted to the (n, 3) points, unless the limits of `ax` have been set already."""
    points = points[~np.isnan(points[:, 0])]
    data = Spread.of(points)
    if ax is None:
        options = {"projection": projection_for(projection, data)}
        ax = plt.subplots(layout="constrained", subplot_kw=options)[1]
    elif not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    elif projection is not None:
        raise InputError("Give ax= or projection=, not both: Axes get their projection when they are made.")

    if isinstance(ax, GeoAxes):
        canvas = Canvas(ax, ax.projection)
    else:
        meridian = data.lon if ax.get_autoscale_on() else float(np.mean(ax.get_xlim()))
        canvas = Canvas(ax, ccrs.PlateCarree(meridian), meridian)
        ax.set(xlabel=ax.get_xlabel() or "longitude", ylabel=ax.get_ylabel() or "latitude")
    if ax.get_autoscale_on():
        canvas.fit(points, data)
    return canvas


def canvases_for(count: int, columns: int, projection: Any, points: Floats) -> list[Canvas]:
    """A new figure of `count` maps with the same view, in rows of `columns`."""
    data = Spread.of(points[~np.isnan(points[:, 0])])
    rows, figure, shared = (
        -(-count // columns),
        plt.figure(layout="constrained"),
        projection_for(projection, data),
    )
    axes = [figure.add_subplot(rows, columns, place + 1, projection=shared) for place in range(count)]
    first = canvas_for(axes[0], None, points).ax
    for ax in axes[1:]:
        ax.set(xlim=first.get_xlim(), ylim=first.get_ylim())
    width = max(3.2, plt.rcParams["figure.figsize"][0] / columns)
    shape = abs(np.ptp(first.get_ylim()) / np.ptp(first.get_xlim()))
    height = width * min(0.75 if count == 1 else 1.3, shape)
    figure.set_size_inches(columns * width + 0.5, rows * (height + 0.3) + 1)
    return [Canvas(ax, shared) for ax in axes]
