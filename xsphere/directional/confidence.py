"""Regions of confidence for the centre of a sample, by large-sample theory and by the pivotal bootstrap."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import stats

from xsphere.core import parallel
from xsphere.core.arrays import Floats
from xsphere.core.checks import (
    formerly,
    require_choice,
    require_count,
    require_level,
    require_memory,
    require_seed,
)
from xsphere.directional import centres as centres
from xsphere.directional.centres import Estimate
from xsphere.directional.samples import Sample, samples_of
from xsphere.labeled.crs import lon_lat_crs
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import stamp
from xsphere.spherical.outlines import polygons_from_rings
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import SAME_PLACE, lon_lat

_POINTS_PER_BATCH = 500_000


class Ellipse(NamedTuple):
    """Semi-axes are angles along the two `tangents`, the major first. π stands for the whole sphere."""

    centre: Floats
    tangents: Floats
    semi_axes: Floats

    def ring(self, vertices: int = 180) -> Floats:
        """Anticlockwise about the centre."""
        turn = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
        turn *= np.sign(np.cross(*self.tangents) @ self.centre)
        offsets = (np.column_stack([np.cos(turn), np.sin(turn)]) * self.semi_axes) @ self.tangents
        angles = np.linalg.norm(offsets, axis=1, keepdims=True)
        return np.cos(angles) * self.centre + np.sinc(angles / np.pi) * offsets


def fisher_cap(points: Floats, weights: Floats, size: float, level: float, axial: bool) -> Ellipse:
    mean = centres.mean_of(points, weights, axial)
    radius = centres.fisher_radius(centres.dispersion_of(points, weights, mean.centre, axial), size, level)
    return Ellipse(mean.centre, mean.tangents, np.full(2, radius))


def mean_cap(points: Floats, weights: Floats, size: float, level: float, axial: bool) -> Ellipse:
    """The F quantile allows for the estimated spread, and tends to the textbook's -log(1 - level)."""
    mean = centres.mean_of(points, weights, axial)
    sine = mean.standard_error * np.sqrt(stats.f.ppf(level, 2, 2 * (size - 1)))
    return Ellipse(mean.centre, mean.tangents, np.full(2, np.pi if sine >= 1 else np.arcsin(sine)))


def median_ellipse(points: Floats, weights: Floats, size: float, level: float, axial: bool) -> Ellipse:
    hotelling = 2 * (size - 1) / (size - 2) * stats.f.ppf(level, 2, size - 2) if size > 2 else np.inf
    return _ellipse(centres.median_estimate(points, weights, axial), hotelling)


def bootstrap_ellipse(
    points: Floats, weights: Floats, level: float, axial: bool, resamples: int, rng: np.random.Generator
) -> Ellipse:
    mean = centres.mean_of(points, weights, axial)
    pivots = pivot(resampled_means(points, weights, axial, resamples, rng), mean.centre, axial)
    return _ellipse(mean, np.sort(pivots)[int(np.ceil(level * (resamples + 1) - 1e-9)) - 1])


def resampled_means(
    points: Floats, weights: Floats, axial: bool, resamples: int, rng: np.random.Generator
) -> Estimate:
    batches = [
        centres.mean_of(points[rows], weights[rows], axial) for rows in _draws(len(points), resamples, rng)
    ]
    return Estimate(*(np.concatenate(part) for part in zip(*batches, strict=True)))


def precision_of(estimate: Estimate) -> Floats:
    """The inverse covariance. A sample with no spread in some direction is very sure of it."""
    covariance = np.nan_to_num(estimate.covariance)
    ridge = 1e-12 * np.trace(covariance, axis1=-2, axis2=-1) + SAME_PLACE**2
    return np.linalg.inv(covariance + ridge[..., None, None] * np.eye(2))


def pivot(estimate: Estimate, place: Floats, axial: bool) -> Floats:
    """The squared arc from each centre to `place`, in standard errors. Infinite without a centre."""
    across = (estimate.tangents @ place[..., None])[..., 0]
    sine, cosine = np.linalg.norm(across, axis=-1), (estimate.centre * place).sum(axis=-1)
    angle = np.arctan2(sine, np.abs(cosine) if axial else cosine)
    heading = np.where(sine[..., None] > 0, across / np.maximum(sine, 1e-300)[..., None], [1.0, 0.0])
    squares = angle**2 * np.einsum("...i,...ij,...j", heading, precision_of(estimate), heading)
    return np.where(np.isnan(squares), np.inf, squares)


def _draws(count: int, resamples: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    batch = max(1, _POINTS_PER_BATCH // count)
    for done in range(0, resamples, batch):
        yield rng.integers(count, size=(min(batch, resamples - done), count))


def _ellipse(estimate: Estimate, critical: float) -> Ellipse:
    if not (np.isfinite(estimate.covariance).all() and np.isfinite(critical)):
        return Ellipse(estimate.centre, estimate.tangents, np.full(2, np.pi))
    variances, directions = np.linalg.eigh(estimate.covariance)
    semi_axes = np.sqrt(critical * variances[::-1].clip(0))
    return Ellipse(estimate.centre, directions.T[::-1] @ estimate.tangents, semi_axes)


_FORMULAS = {"cap": mean_cap, "fisher": fisher_cap, "median": median_ellipse}
_FEWEST = {"cap": 2, "fisher": 2, "median": 5, "bootstrap": 5}
_COLUMNS = ["count", "center_lon", "center_lat", "semi_major", "semi_minor", "geometry"]


@formerly(simulations="resamples")
def confidence_region(
    obj: Located,
    method: str = "cap",
    *,
    level: float = 0.95,
    axial: bool = False,
    simulations: int = 999,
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
        ellipse about the mean, calibrated by `simulations` resamples, for small samples of any shape.
    axial, weights, by
        As in `describe`. The region of an axis has a part at each end.
    level
        The probability that the region holds the centre.
    simulations
        How many times the bootstrap resamples.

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
        require_count("simulations", simulations, least=max(1, math.ceil(level / (1 - level) - 1e-9)))
        require_memory(400 * simulations, f"Keeping {simulations} resamples", "Ask for fewer.")
    samples = samples_of(obj, least=_FEWEST[method], weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    streams = parallel.each(require_seed(seed).bit_generator.random_raw(len(samples.each)).tolist())
    rows = samples.map(_region, streams, method, level, axial, simulations, samples.sphere.radius)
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
        ellipse = bootstrap_ellipse(points, weights, level, axial, resamples, require_seed(seed))
    else:
        ellipse = _FORMULAS[method](points, weights, size, level, axial)
    if ellipse.semi_axes[0] < (np.pi / 2 if axial else np.pi):
        semi_axes, shape = ellipse.semi_axes, _drawn(ellipse, axial)
    else:
        semi_axes, shape = np.full(2, np.pi), shapely.box(-180, -90, 180, 90)
    return dict(
        zip(_COLUMNS, [len(points), *lon_lat(ellipse.centre), *radius * semi_axes, shape], strict=True)
    )


def _drawn(ellipse: Ellipse, axial: bool) -> shapely.Geometry:
    # A sample without spread still gets a polygon, some millimetres across.
    ring = ellipse._replace(semi_axes=ellipse.semi_axes.clip(8 * SAME_PLACE)).ring()
    rings = [ring, -ring[::-1]] if axial else [ring]
    return shapely.union_all(polygons_from_rings(np.vstack(rings), len(ring) * np.arange(len(rings) + 1)))
