"""Points in pairs: the rotation that carries one set to the other, and their correlation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats
from scipy.spatial.transform import Rotation

from xsphere.core.arrays import Floats
from xsphere.core.checks import formerly, require_count, require_floats, require_level, require_seed
from xsphere.directional.samples import Sample, Samples, require_free_names, samples_of
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.points import moved_by
from xsphere.labeled.coordinates import LAT_ATTRS, LON_ATTRS
from xsphere.labeled.groups import By
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located
from xsphere.labeled.pointwise import Aligned
from xsphere.labeled.results import cf_result, described, kind_of
from xsphere.spherical.arcs import direction_of, east_north
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import SAME_PLACE, angle_between, lon_lat

_PAIRS_PER_BATCH = 2**18
# A singular value this far below the largest is rounding.
_NEGLIGIBLE = 1e-14


@cf_result
def fit_rotation(
    obj: Located,
    other: Located,
    *,
    level: float = 0.95,
    reflection: bool = False,
    weights: str | ArrayLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Spherical regression: the rotation that best carries each point to its match in `other`.

    Parameters
    ----------
    other
        As many points, matched by index or by coordinates. Pairs that lack a location are left out.
    level
        The level of the angle's interval and of the pole's ellipse.
    reflection
        Whether the rotation may be followed by a reflection through the centre, if that fits better. The
        result then says whether it is `reflected`, and `matrix` includes that.
    weights, by
        Variables of `obj`. Weights are relative precisions: one over the variance of each pair.

    Returns
    -------
    The Euler pole (`lon`, `lat`); the `angle` in degrees, anticlockwise seen from above it, ± `angle_margin`;
    the pole's ellipse (`semi_major`, `semi_minor`, `bearing`); the `matrix` and the `covariance` of a small
    rotation after it; `rms_distance` and `count`. All are NaN where no one rotation is best.

    Examples
    --------
    >>> import geopandas as gpd
    >>> before = gpd.GeoSeries.from_xy([0, 40, 90], [0, 50, -20])
    >>> fit = fit_rotation(before, before.translate(30))
    >>> round(float(fit.lat)), round(float(fit.angle))
    (90, 30)
    """
    level = require_level(level)
    samples = samples_of(obj, least=2, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    pairs = _paired(samples, obj, other, lon, lat, least=2)
    units = pairs.sphere.units
    variables = {
        "lon": ((), LON_ATTRS),
        "lat": ((), LAT_ATTRS),
        "angle": ((), described("anticlockwise angle about the Euler pole", "degrees")),
        "angle_margin": ((), described("half-width of the angle's confidence interval", "degrees")),
        "semi_major": ((), described("semi-major axis of the pole's confidence ellipse", units)),
        "semi_minor": ((), described("semi-minor axis of the pole's confidence ellipse", units)),
        "bearing": ((), described("bearing of the major axis", "degrees")),
        "matrix": (("row", "column"), described("rotation matrix", "1")),
        "covariance": (("row", "column"), described("covariance of a further small rotation", "radians^2")),
        "rms_distance": ((), described("root mean square distance left between pairs", units)),
        "count": ((), described("number of pairs")),
    }
    if reflection:
        variables["reflected"] = (), described("whether each point then goes to its antipode")
    require_free_names(pairs, *variables, "row", "column")
    fits = pairs.map(_fitted, bool(reflection), level, pairs.sphere.radius)
    return pairs.dataset("rotation", fits, variables, level=level).set_coords(["lon", "lat"])


def apply_rotation(
    obj: Located,
    rotation: xr.Dataset,
    *,
    inverse: bool = False,
    lon: str | None = None,
    lat: str | None = None,
) -> Located:
    """The same data, moved by one result of `fit_rotation`, or moved back with `inverse`.

    Only the locations change: a grid becomes curvilinear, and components of vectors are not turned.

    Parameters
    ----------
    rotation
        A result of `fit_rotation`.
    inverse
        Move the data back.

    Returns
    -------
    An object of the same kind, with new locations.

    Examples
    --------
    >>> import geopandas as gpd
    >>> before = gpd.GeoSeries.from_xy([10, 40], [0, 50])
    >>> apply_rotation(before, fit_rotation(before, before.translate(30))).x.round(6).tolist()
    [40.0, 70.0]
    """
    if kind_of(rotation) != "rotation" or not isinstance(rotation, xr.Dataset) or "matrix" not in rotation:
        raise InputTypeError(
            f"rotation must be a result of fit_rotation, not this {type(rotation).__name__}."
        )
    if rotation["matrix"].size != 9:
        raise InputError(f"There are {rotation['matrix'].size // 9} rotations. Choose one with sel().")
    matrix = require_floats("matrix", rotation["matrix"].transpose(..., "row", "column")).reshape(3, 3)
    if np.isnan(matrix).any():
        raise InputError("This rotation is undefined. Fit it to pairs at two or more distinct places.")
    return moved_by(obj, matrix.T if inverse else matrix, lon, lat)


@cf_result
@formerly(simulations="permutations")
def spherical_correlation(
    obj: Located,
    other: Located,
    *,
    simulations: int = 999,
    seed: int | None = None,
    weights: str | ArrayLike | None = None,
    by: By = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Fisher and Lee's correlation of paired points: 1 for a rotation, -1 for a reflection.

    Parameters
    ----------
    other
        As many points, matched by index or by coordinates. Pairs that lack a location are left out.
    simulations
        How many random pairings test independence. With 0 there is no test.
    weights, by
        Variables of `obj`. In the test, weights stay with the points of `obj`.

    Returns
    -------
    `correlation`, the two-sided `p_value` and `count`. NaN where either set lies on one great circle.

    Examples
    --------
    >>> import geopandas as gpd
    >>> points = gpd.GeoSeries.from_xy([0, 40, 90, 170], [0, 50, -20, 10])
    >>> round(float(spherical_correlation(points, points.translate(5), seed=0).correlation), 6)
    1.0
    """
    simulations = require_count("simulations", simulations, least=0, most=10_000_000)
    stream = int(require_seed(seed).integers(2**63))
    samples = samples_of(obj, least=3, weights=weights, by=by, lon=lon, lat=lat)
    pairs = _paired(samples, obj, other, lon, lat, least=3)
    variables = {
        "correlation": ((), described("Fisher-Lee correlation", "1")),
        "p_value": ((), described("two-sided p-value", "1")),
        "count": ((), described("number of pairs")),
    }
    require_free_names(pairs, *variables)
    tests = pairs.map(_tested, simulations, stream)
    return pairs.dataset("spherical_correlation", tests, variables, permutations=simulations)


def _paired(
    samples: Samples, obj: Located, other: Located, lon: str | None, lat: str | None, *, least: int
) -> Samples:
    """`samples` with the matching point of `other` in three more columns."""
    own, theirs = samples.locations, locate(other)
    if own.size != theirs.size or set(own.dims) != set(theirs.dims):
        raise InputError(
            f"The points must match one to one, but there are {own.size} over {own.dims} and "
            f"{theirs.size} over {theirs.dims}. Select or rename so that they agree."
        )
    aligned = Aligned(obj, other, lon=lon, lat=lat, sphere=None)
    numbers = aligned.of_set(1, np.arange(theirs.size).reshape(theirs.shape))
    partners = theirs.vectors()[aligned.apply(_last, numbers)]
    each = []
    for points, weights, rows in samples.each:
        both = np.hstack([points, partners[rows]])
        known = ~np.isnan(both[:, 3])
        each.append(Sample(both[known], weights[known], rows[known]))
    if (most := max(len(sample.rows) for sample in each)) < least:
        raise InputError(f"This needs at least {least} pairs with both locations, but there are {most}.")
    return replace(samples, each=each)


def _last(*columns: Floats) -> Floats:
    return columns[-1]


def _fitted(pairs: Sample, reflection: bool, level: float, scale: float) -> dict[str, ArrayLike]:
    start, end = pairs.points[:, :3], pairs.points[:, 3:]
    # Points on one great circle fit either way, and then need no reflection.
    agreement = (pairs.weights * end.T) @ start
    sign = (
        -1 if reflection and np.linalg.det(agreement) < -_NEGLIGIBLE * np.linalg.norm(agreement) ** 3 else 1
    )
    fit = best_rotation(start, sign * end, pairs.weights)
    lon, lat = lon_lat(fit.pole)
    major, minor, bearing = fit.pole_ellipse(level)
    return {
        "lon": lon,
        "lat": lat,
        "angle": np.degrees(fit.angle),
        "angle_margin": np.degrees(fit.angle_margin(level)),
        "semi_major": major * scale,
        "semi_minor": minor * scale,
        "bearing": bearing,
        "matrix": sign * fit.matrix,
        "reflected": sign < 0,
        "covariance": fit.covariance,
        "rms_distance": fit.misfit * scale,
        "count": len(pairs.rows),
    }


def _tested(pairs: Sample, permutations: int, seed: int) -> dict[str, ArrayLike]:
    first, second = pairs.points[:, :3], pairs.points[:, 3:]
    correlation, p_value = correlation_test(first, second, pairs.weights, permutations, seed)
    return {"correlation": correlation, "p_value": p_value, "count": len(pairs.rows)}


class RotationFit(NamedTuple):
    """In radians. `covariance` is that of the small rotation vector that, applied next, gives the truth."""

    matrix: Floats
    pole: Floats
    angle: float
    covariance: Floats
    misfit: float
    freedom: int

    def angle_margin(self, level: float) -> float:
        error = np.sqrt(self.pole @ self.covariance @ self.pole)
        return float(error * stats.t.ppf((1 + level) / 2, self.freedom))

    def pole_ellipse(self, level: float) -> tuple[float, float, float]:
        """The semi-axes in radians, and the major one's bearing in degrees, to first order."""
        if np.isnan(self.pole).any():
            return np.nan, np.nan, np.nan
        local = np.array(east_north(*lon_lat(self.pole)))
        # A further small rotation h moves the pole by (cot(angle / 2) h + h × pole) / 2.
        slopes = (local / np.tan(self.angle / 2) + np.cross(self.pole, local)) / 2
        return confidence_ellipse(slopes @ self.covariance @ slopes.T, self.freedom, level)


def confidence_ellipse(covariance: Floats, freedom: int, level: float) -> tuple[float, float, float]:
    """The semi-axes and the major one's bearing, from an estimated covariance along east and north."""
    variances, axes = np.linalg.eigh(covariance)
    squares = 2 * stats.f.ppf(level, 2, freedom) * np.maximum(variances, 0)
    minor, major = np.minimum(np.sqrt(squares), np.pi)
    return major, minor, np.degrees(np.arctan2(*axes[:, 1])) % 180


def best_rotation(start: Floats, end: Floats, weights: Floats) -> RotationFit:
    """Least squares on chords, with weights as relative precisions. NaN if no one rotation is best."""
    shares = weights / weights.sum()
    left, sizes, right = np.linalg.svd((shares * end.T) @ start)
    handedness = np.sign(np.linalg.det(left @ right))
    if sizes[1] + handedness * sizes[2] <= _NEGLIGIBLE * sizes[0]:
        unknown = np.full((3, 3), np.nan)
        return RotationFit(unknown, unknown[0], np.nan, unknown, np.nan, 0)
    matrix = (left * [1, 1, handedness]) @ right
    moved, freedom = start @ matrix.T, 2 * len(start) - 3
    variance = shares @ ((end - moved) ** 2).sum(axis=1) / freedom
    # The sandwich form: scatter shortens the mean of `end`, and so flattens the sum of squares.
    agreement = (shares * end.T) @ moved
    inverse = np.linalg.inv(np.trace(agreement) * np.eye(3) - agreement)
    covariance = variance * inverse @ (np.eye(3) - (shares * moved.T) @ moved) @ inverse
    vector = Rotation.from_matrix(matrix).as_rotvec()
    misfit = float(np.sqrt(shares @ angle_between(moved, end) ** 2))
    return RotationFit(
        matrix, direction_of(vector), float(np.linalg.norm(vector)), covariance, misfit, freedom
    )


def correlation_test(
    first: Floats, second: Floats, weights: Floats, permutations: int, seed: int
) -> tuple[float, float]:
    """Fisher and Lee's coefficient and its two-sided p-value. NaN if either set lies on a great circle."""
    if len(first) < 3:
        return np.nan, np.nan
    shares = weights / weights.sum()
    first, second = _whitened(first, shares), _whitened(second, shares)
    if np.isnan(first).any() or np.isnan(second).any():
        return np.nan, np.nan
    weighted = shares * first.T

    def coefficient(partners: Floats) -> Floats:
        scatter = (shares * partners.swapaxes(-1, -2)) @ partners
        return np.linalg.det(weighted @ partners) / np.sqrt(np.linalg.det(scatter))

    observed = float(np.clip(coefficient(second), -1, 1))
    rng, batch, as_extreme = np.random.default_rng(seed), max(1, _PAIRS_PER_BATCH // len(first)), 1
    for done in range(0, permutations, batch):
        orders = rng.permuted(np.tile(np.arange(len(first)), (min(batch, permutations - done), 1)), axis=1)
        as_extreme += int((np.abs(coefficient(second[orders])) >= abs(observed) * (1 - 1e-9)).sum())
    return observed, as_extreme / (permutations + 1) if permutations else np.nan


def _whitened(points: Floats, shares: Floats) -> Floats:
    """With unit scatter. The coefficient is the same, but keeps its digits in a tight cluster."""
    _, spreads, axes = np.linalg.svd(np.sqrt(shares)[:, None] * points, full_matrices=False)
    return points @ axes.T * np.linalg.det(axes) / np.where(spreads > SAME_PLACE, spreads, np.nan)
