"""Best-fitting great and small circles."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import least_squares

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_choice, require_level
from xsphere.directional.centres import northern
from xsphere.directional.rotations import confidence_ellipse
from xsphere.directional.samples import Sample, like_input, require_free_names, samples_of
from xsphere.geometry.circles import Circles
from xsphere.labeled.coordinates import LAT_ATTRS, LON_ATTRS
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described
from xsphere.spherical.arcs import direction_of, east_north, heading
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import SAME_PLACE, angle_between, lon_lat


@cf_result
def fit_circle(
    obj: Located,
    *,
    kind: str = "great",
    level: float = 0.95,
    weights: str | ArrayLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> Circles:
    """The circle with the least weighted sum of squared distances to the points, along the sphere.

    Parameters
    ----------
    kind
        "great", given by its northern pole, or "small", given by its nearer pole.
    level
        The level of the radius's interval and of the pole's ellipse.
    weights, by
        A weight for each point, and the variables whose groups each get a circle.

    Returns
    -------
    Poles with `radius`, `rms_distance` and `count`, as `distance_to_circle` and `circle_intersection` take
    them: a table for a table, else a Dataset. The radius is known to within ± `radius_margin`, and the pole
    to within an ellipse (`semi_major`, `semi_minor`, `bearing`). Points that define no circle give no
    location.

    Examples
    --------
    >>> import geopandas
    >>> ring = geopandas.GeoSeries.from_xy([0, 70, 150, -100], [80, 80, 80, 80])
    >>> fit_circle(ring, kind="small").radius.round().tolist()
    [1112.0]
    """
    great = require_choice("kind", kind, ("great", "small")) == "great"
    samples = samples_of(
        obj, least=2 if great else 3, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat
    )
    units = samples.sphere.units
    variables = {
        "lon": ((), LON_ATTRS),
        "lat": ((), LAT_ATTRS),
        "radius": ((), described("radius along the surface", units)),
        "radius_margin": ((), described("half-width of the radius's confidence interval", units)),
        "semi_major": ((), described("semi-major axis of the pole's confidence ellipse", units)),
        "semi_minor": ((), described("semi-minor axis of the pole's confidence ellipse", units)),
        "bearing": ((), described("bearing of the major axis", "degrees")),
        "rms_distance": ((), described("root mean square distance to the circle", units)),
        "count": ((), described("number of points")),
    }
    require_free_names(samples, *variables)
    circles = samples.dataset(
        "circle",
        samples.map(_fitted, great, require_level(level), samples.sphere.radius),
        variables,
        level=level,
    )
    return like_input(circles.set_coords(["lon", "lat"]), samples, samples.index)


def _fitted(sample: Sample, great: bool, level: float, scale: float) -> dict[str, ArrayLike]:
    pole, radius, misfit = best_circle(sample.points, sample.weights, great=great)
    lon, lat = lon_lat(pole)
    margin, major, minor, bearing = _confidence(sample, pole, misfit, great, level)
    return {
        "lon": lon,
        "lat": lat,
        "radius": radius * scale,
        "radius_margin": margin * scale,
        "semi_major": major * scale,
        "semi_minor": minor * scale,
        "bearing": bearing,
        "rms_distance": misfit * scale,
        "count": len(sample.rows),
    }


def _confidence(sample: Sample, pole: Floats, misfit: float, great: bool, level: float) -> tuple[float, ...]:
    """The radius's margin and the pole's ellipse, to first order, with weights as relative precisions."""
    freedom = len(sample.points) - (2 if great else 3)
    if freedom < 1 or np.isnan(misfit):
        return (np.nan,) * 4
    toward = np.nan_to_num(heading(pole, sample.points)) @ np.transpose(east_north(*lon_lat(pole)))
    slopes = toward if great else np.column_stack([toward, np.ones(len(toward))])
    covariance = (
        misfit**2 / freedom * np.linalg.pinv(slopes.T * sample.weights @ slopes / sample.weights.sum())
    )
    margin = 0.0 if great else np.sqrt(covariance[2, 2]) * stats.t.ppf((1 + level) / 2, freedom)
    return margin, *confidence_ellipse(covariance[:2, :2], freedom, level)


def best_circle(points: Floats, weights: Floats, *, great: bool) -> tuple[Floats, float, float]:
    """The pole, angular radius and root mean square misfit. NaN if the points leave the circle open."""
    undefined = np.full(3, np.nan), np.nan, np.nan
    if len(points) < (2 if great else 3):
        return undefined
    shares = weights / weights.sum()
    offsets = points if great else points - shares @ points
    _, spreads, axes = np.linalg.svd(np.sqrt(shares)[:, None] * offsets, full_matrices=len(points) < 3)
    if spreads[1] < SAME_PLACE:
        return undefined
    # The best plane's normal is nearly the answer, unless the points are far from any circle.
    starts = [0, 1, 2] if len(spreads) == 3 and spreads[2] > 0.1 * spreads[1] else [2]
    fits = [_refined(np.roll(axes, -start, axis=0), points, shares, great) for start in starts]
    misfit, pole = min(fits, key=lambda fit: fit[0])
    radius = np.pi / 2 if great else float(shares @ angle_between(points, pole))
    if radius > np.pi / 2 or (great and northern(pole) @ pole < 0):
        return -pole, np.pi - radius, misfit
    return pole, radius, misfit


def _refined(axes: Floats, points: Floats, shares: Floats, great: bool) -> tuple[float, Floats]:
    """The misfit and pole at the minimum near `axes[0]`. The best radius is the mean distance."""
    roots = np.sqrt(shares)

    def misfits(step: Floats) -> Floats:
        angles = angle_between(points, direction_of(axes[0] + step @ axes[1:]))
        return roots * (angles - (np.pi / 2 if great else shares @ angles))

    def slopes(step: Floats) -> Floats:
        pole, length = direction_of(axes[0] + step @ axes[1:]), np.sqrt(1 + step @ step)
        toward = np.nan_to_num(direction_of(points - np.outer(points @ pole, pole)))
        change = -toward @ axes[1:].T / length
        return roots[:, None] * (change if great else change - shares @ change)

    found = least_squares(misfits, np.zeros(2), slopes, method="lm", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return float(np.linalg.norm(found.fun)), direction_of(axes[0] + found.x @ axes[1:])
