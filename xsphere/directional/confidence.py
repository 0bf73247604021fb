"""Regions of confidence for the centre of a sample, as geometries."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import ArrayLike

from xsphere import parallel
from xsphere.checks import (
    require_choice,
    require_count,
    require_level,
    require_memory,
    require_seed,
)
from xsphere.directional import confidence_numerics as numerics
from xsphere.directional.samples import Sample, samples_of
from xsphere.geometry.outlines import polygons_from_rings
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.vectors import SAME_PLACE, lon_lat
from xsphere.located.crs import lon_lat_crs
from xsphere.located.locations import Located
from xsphere.located.panels import By
from xsphere.located.results import stamp

_FORMULAS = {"cap": numerics.mean_cap, "fisher": numerics.fisher_cap, "median": numerics.median_ellipse}
_FEWEST = {"cap": 2, "fisher": 2, "median": 5, "bootstrap": 5}
_COLUMNS = ["count", "center_lon", "center_lat", "semi_major", "semi_minor", "geometry"]


def confidence_region(
    obj: Located,
    method: str = "cap",
    *,
    level: float = 0.95,
    axial: bool = False,
    resamples: int = 999,
    seed: int | None = None,
    weights: str | ArrayLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> gpd.GeoDataFrame:
    """The region that holds the population's centre with probability `level`.

    Parameters
    ----------
    method
        "cap": about the mean, for any rotationally symmetric population. "fisher": the cap for a Fisher
        population (α95). "median": an ellipse about the median, for large samples. "bootstrap": an
        ellipse about the mean, calibrated by `resamples` resamples, for small samples of any shape.
    axial, weights, by
        As in `describe`. The region of an axis has a part at each end.

    Returns
    -------
    GeoDataFrame
        One row a group: `count`, `center_lon`, `center_lat`, the distances `semi_major` and `semi_minor`,
        and the region. That is the whole sphere if the sample cannot confine the centre, and missing for
        a group with too few points.

    Examples
    --------
    >>> poles = gpd.GeoSeries.from_xy([140, 127, 142, 136], [21, 23, 19, 22], crs=4326)
    >>> round(confidence_region(poles, "fisher").semi_major.item())
    811
    """
    require_choice("method", method, _FEWEST)
    level = require_level(level)
    if method == "bootstrap":
        require_count("resamples", resamples, least=max(1, math.ceil(level / (1 - level) - 1e-9)))
        require_memory(400 * resamples, f"Keeping {resamples} resamples", "Ask for fewer.")
    samples = samples_of(obj, least=_FEWEST[method], weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    streams = parallel.each(require_seed(seed).bit_generator.random_raw(len(samples.each)).tolist())
    rows = samples.map(_region, streams, method, level, axial, resamples, samples.sphere.radius)
    table = gpd.GeoDataFrame(
        {name: [row.get(name, None if name == "geometry" else np.nan) for row in rows] for name in _COLUMNS},
        index=samples.index,
        crs=lon_lat_crs(samples.locations.crs),
    )
    table.attrs = stamp("confidence_region", samples.sphere, method=method, level=level, axial=axial)
    return table


def _region(
    sample: Sample, seed: int, method: str, level: float, axial: bool, resamples: int, radius: float
) -> dict[str, Any]:
    points, weights, size = sample.points, sample.weights, sample.effective_size
    if len(points) < _FEWEST[method] or size <= 1:
        return {"count": len(points)}
    if method == "bootstrap":
        ellipse = numerics.bootstrap_ellipse(points, weights, level, axial, resamples, require_seed(seed))
    else:
        ellipse = _FORMULAS[method](points, weights, size, level, axial)
    if ellipse.semi_axes[0] < (np.pi / 2 if axial else np.pi):
        semi_axes, shape = ellipse.semi_axes, _drawn(ellipse, axial)
    else:
        semi_axes, shape = np.full(2, np.pi), shapely.box(-180, -90, 180, 90)
    return dict(
        zip(_COLUMNS, [len(points), *lon_lat(ellipse.centre), *radius * semi_axes, shape], strict=True)
    )


def _drawn(ellipse: numerics.Ellipse, axial: bool) -> shapely.Geometry:
    # A sample without spread still gets a polygon, some millimetres across.
    ring = ellipse._replace(semi_axes=ellipse.semi_axes.clip(8 * SAME_PLACE)).ring()
    rings = [ring, -ring[::-1]] if axial else [ring]
    return shapely.union_all(polygons_from_rings(np.vstack(rings), len(ring) * np.arange(len(rings) + 1)))
