"""What lies on a map: markers, cells, isolines, arrows and coasts. Drawing never downloads."""

import functools
from pathlib import Path
from typing import Any

import cartopy
import geopandas as gpd
import numpy as np
import pooch
import shapely
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from xsphere.core.arrays import Bools, Floats
from xsphere.core.checks import require_choice
from xsphere.errors import InputError
from xsphere.fields.sampling import reader_of
from xsphere.fields.stencils import apply
from xsphere.io.downloads import SOURCES, local_copy
from xsphere.labeled.locations import Locations
from xsphere.plotting.canvas import PIXELS, Canvas
from xsphere.plotting.colors import overflow
from xsphere.plotting.shapes import draw_outlines, drawable_parts
from xsphere.spherical.arcs import east_north
from xsphere.spherical.axes import edges_of
from xsphere.spherical.vectors import lon_lat, unit_vectors, wrap_longitude

_ARROWS_ACROSS = 32
# Projections of the whole world with a straight seam, along which cartopy cuts a mesh reliably.
_MESH_PROJECTIONS = ("eqc", "latlong", "eqearth", "moll", "robin")

_LAND = "ne_110m_land.zip"
_IN_CARTOPY = "shapefiles/natural_earth/physical/ne_110m_land.shp"


def draw_points(canvas: Canvas, lon: Floats, lat: Floats, values: Floats | None, **style: Any) -> Any:
    xy = canvas.project(lon, lat)
    size = np.clip(2e4 / max(1, len(xy)), 1, 30)
    defaults: dict[str, Any] = {"s": size, "linewidths": 0, "zorder": 2.5}
    if values is not None:
        if "color" in style:
            raise InputError("The values color the points. Leave out the variable or color=, or give cmap=.")
        defaults["c"] = values.ravel()
        if size > 10:  # a rim keeps the palest markers in sight
            defaults |= {"linewidths": 0.3, "edgecolors": "0.3"}
    # A marker such as "x" is all line, and matplotlib refuses two spellings of one option.
    if style.keys() & {"marker", "linewidth", "lw", "edgecolor", "ec"}:
        defaults = {key: value for key, value in defaults.items() if key not in ("linewidths", "edgecolors")}
    return canvas.ax.scatter(*xy.T, **defaults | style)


def draw_cells(canvas: Canvas, locations: Locations, values: Floats, mask: str | None, **style: Any) -> Any:
    is_simple = canvas.is_projected and canvas.projection.proj4_params.get("proj") in _MESH_PROJECTIONS
    is_simple &= locations.size < PIXELS
    if is_simple and mask is None and locations.is_rectilinear and _is_ordered(locations):
        lon, lat = edges_of(np.unwrap(locations.lon.ravel(), period=360)), edges_of(locations.lat.ravel())
        rows = values.T if locations.lon.shape[0] > 1 else values
        defaults = {"rasterized": True, "transform": canvas.degrees}
        return canvas.ax.pcolormesh(lon, lat.clip(-90, 90), rows, **defaults | style)
    image = _at_pixels(canvas, locations, values, "nearest", mask)
    return canvas.ax.pcolorfast(canvas.ax.get_xlim(), canvas.ax.get_ylim(), image, **style)


def _is_ordered(locations: Locations) -> bool:
    """Whether both axes run one way without a leap, as a mesh needs."""
    steps = np.diff(np.unwrap(locations.lon.ravel(), period=360)), np.diff(locations.lat.ravel())
    return all(
        step.size and abs(np.sign(step).sum()) == step.size and abs(step).max() < min(30, 3 * abs(step).min())
        for step in steps
    )


def draw_isolines(
    canvas: Canvas, locations: Locations, values: Floats, mask: str | None, *, filled: bool, **style: Any
) -> Any:
    if locations.has_rows or locations.ring_cells:
        image = _at_pixels(canvas, locations, values, "bilinear", mask)
    else:
        image = _across_triangles(canvas, locations, values, mask)
    draw = canvas.ax.contourf if filled else canvas.ax.contour
    pen: dict[str, Any] = {"levels": 12} | ({} if filled else {"linewidths": 0.9}) | style
    if np.ndim(pen["levels"]) == 0 and style.get("vmin") is not None and style.get("vmax") is not None:
        pen["levels"] = MaxNLocator(pen["levels"] + 1, min_n_ticks=1).tick_values(
            style["vmin"], style["vmax"]
        )
    if filled and np.ndim(pen["levels"]):
        pen.setdefault("extend", overflow(values, min(pen["levels"]), max(pen["levels"])))
    return draw(canvas.pixels.x, canvas.pixels.y, np.ma.masked_invalid(image), **pen)


def _at_pixels(canvas: Canvas, locations: Locations, values: Floats, method: str, mask: str | None) -> Floats:
    """Each pixel looks up its own place on the sphere, so the grid's seams and folds do not matter."""
    _, _, lon, lat = canvas.pixels
    shown = ~np.isnan(lon) & kept_by(mask, lon, lat)
    image = np.full(lon.shape, np.nan)
    image[shown] = apply(values.ravel(), reader_of(locations, method, "The field")(lon[shown], lat[shown]))
    return image


def _across_triangles(canvas: Canvas, locations: Locations, values: Floats, mask: str | None) -> Floats:
    """Linear between scattered points, wherever their cells have a value."""
    cells = _at_pixels(canvas, locations, values, "nearest", mask)
    xy, values = canvas.project(locations.lon, locations.lat), values.ravel()
    known = ~np.isnan(xy[:, 0] + values)
    try:
        image = griddata(xy[known], values[known], tuple(np.meshgrid(canvas.pixels.x, canvas.pixels.y)))
    except (QhullError, ValueError):  # too few points for a triangle
        return cells
    return np.where(np.isnan(cells), np.nan, image)


def draw_arrows(canvas: Canvas, locations: Locations, u: Floats, v: Floats, units: str, **style: Any) -> Any:
    """Eastward and northward components as evenly thinned arrows, with a key."""
    lon, lat = locations.flat_lon_lat()
    u, v, xy = u.ravel(), v.ravel(), canvas.project(lon, lat)
    corners = np.sort([canvas.ax.get_xlim(), canvas.ax.get_ylim()]).T
    spacing = np.ptp(corners, axis=0).max() / _ARROWS_ACROSS
    in_view = ((xy >= corners[0]) & (xy <= corners[1])).all(axis=1)
    rows = np.flatnonzero(in_view & np.isfinite(u + v) & (abs(lat) < 90))
    rows = rows[_thinned((xy[rows] - corners[0]) / spacing)]
    speed = np.hypot(u[rows], v[rows])
    if not speed.any():
        return None
    heading = _headings(canvas, lon[rows], lat[rows], np.arctan2(v[rows], u[rows]))
    typical = float(f"{np.percentile(speed[speed > 0], 95):.1g}")
    defaults = {
        "angles": "xy",
        "pivot": "middle",
        "scale": typical / spacing,
        "scale_units": "x",
        "width": 0.002,
        "zorder": 3,
    }
    pen: dict[str, Any] = defaults | style
    arrows = canvas.ax.quiver(*xy[rows].T, *(speed * heading.T), **pen)
    canvas.ax.quiverkey(arrows, 0.96, 1.03, typical, f"{typical:g} {units}".strip(), labelpos="W")
    return arrows


def _thinned(xy: Floats) -> np.ndarray:
    """Of the points in each unit square, the one nearest its middle."""
    order = np.argsort(np.hypot(*(xy % 1 - 0.5).T))
    return order[np.unique(np.floor(xy[order]), axis=0, return_index=True)[1]]


def _headings(canvas: Canvas, lon: Floats, lat: Floats, angle: Floats) -> Floats:
    """The unit directions in the plane of small steps at `angle` north of east."""
    east, north = east_north(lon, lat)
    step = 1e-5 * (np.cos(angle)[:, None] * east + np.sin(angle)[:, None] * north)
    here, xy = unit_vectors(lon, lat), canvas.project(lon, lat)
    ahead, behind = canvas.project(*lon_lat(here + step)) - xy, xy - canvas.project(*lon_lat(here - step))
    # One of the two steps may cross the seam.
    shorter = np.where((np.hypot(*ahead.T) < np.hypot(*behind.T))[:, None], ahead, behind)
    return shorter / np.hypot(*shorter.T)[:, None]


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
