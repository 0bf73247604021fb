"""Tests of whether locations are uniform, and of whether several samples share a mean."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize, special, stats
from scipy.spatial.transform import Rotation

from xsphere.core import parallel
from xsphere.core.arrays import Floats
from xsphere.core.checks import formerly, require_choice, require_count, require_memory, require_seed
from xsphere.core.compiled import inlined, kernel
from xsphere.directional.centres import Estimate, dispersion_of, facing, mean_of, northern, orientation_matrix
from xsphere.directional.confidence import pivot, precision_of, resampled_means
from xsphere.directional.samples import Sample, samples_of
from xsphere.errors import InputError, warn
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described, stamp
from xsphere.pairs.engine import Part, parts_of_work
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import SAME_PLACE, lon_lat

_OUTCOME = {"statistic": described("test statistic", "1"), "p_value": described("p-value", "1")}
_GINE_PAIR_COST = 64  # in counted pairs: each takes an arcsine
_FEWEST = {"bootstrap": 5, "watson": 2}

_DEGREES = np.arange(1, 201)


@cf_result
def uniformity_test(
    obj: Located,
    method: str = "gine",
    *,
    axial: bool = False,
    weights: str | ArrayLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Test whether independent locations are uniform over the whole sphere.

    Parameters
    ----------
    method
        "rayleigh" detects one cluster, "eigenvalue" (Bingham's test) a girdle or two opposite clusters,
        and "gine" any departure, in time that grows with the square of the number of points.
    axial, weights, by
        As in `describe`.

    Returns
    -------
    Dataset
        `count`, `statistic` and `p_value`, a large-sample value that serves from about 10 points.

    Examples
    --------
    >>> import geopandas as gpd
    >>> equator = gpd.GeoSeries.from_xy(range(0, 360, 18), [0] * 20, crs=4326)
    >>> [round(float(uniformity_test(equator, name).p_value), 3) for name in ("rayleigh", "eigenvalue")]
    [1.0, 0.0]
    """
    require_choice("method", method, ("gine", "rayleigh", "eigenvalue"))
    if axial and method == "rayleigh":
        raise InputError("Rayleigh's test needs directions, but axial=True. Use 'eigenvalue' or 'gine'.")
    samples = samples_of(obj, least=2, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    variables = {"count": described("number of points")} | _OUTCOME
    groups, most = parallel.each(samples.each), max(len(sample.points) for sample in samples.each)
    pair_sums = _gine_sums(groups, most, bool(axial)) if method == "gine" else None
    return samples.dataset(
        "uniformity_test",
        parallel.compute(parallel.run(_uniformity, groups, method, bool(axial), pair_sums)),
        {name: ((), attrs) for name, attrs in variables.items()},
        method=method,
        axial=axial,
    )


@cf_result
@formerly(simulations="resamples")
def common_mean_test(
    obj: Located,
    by: By,
    *,
    method: str = "bootstrap",
    axial: bool = False,
    simulations: int = 999,
    seed: int | None = None,
    weights: str | ArrayLike | None = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Test whether the groups that `by` names have the same mean direction, or principal axis.

    Parameters
    ----------
    method
        "bootstrap" lets the groups differ in spread and shape. "watson" is the F test for concentrated
        Fisher samples of equal concentration.
    axial, weights
        As in `describe`.
    by
        The variable, or variables, whose values name the groups.
    simulations
        How many times the bootstrap resamples.

    Returns
    -------
    Dataset
        `statistic`, `p_value`, and the pooled `mean_lon` and `mean_lat`.

    Examples
    --------
    >>> import geopandas as gpd
    >>> places = gpd.points_from_xy([0, 1, 2, 20, 21, 22], [0, 2, 1, 0, 2, 1], crs=4326)
    >>> sites = gpd.GeoDataFrame({"bed": list("aaabbb")}, geometry=places)
    >>> bool(common_mean_test(sites, "bed", method="watson").p_value < 0.001)
    True
    """
    require_choice("method", method, _FEWEST)
    samples = samples_of(obj, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    groups = [
        _comparable(sample, label, method, axial)
        for label, sample in zip(samples.index, samples.each, strict=True)
        if samples.groups and len(sample.rows)
    ]
    if len(groups) < 2:
        raise InputError(f"by={by!r} gives one group. Name a variable that tells two or more samples apart.")
    if method == "watson":
        statistic, p_value, pooled = watson(groups, axial)
        ratio, chance = spread_ratio(groups, axial)
        if ratio > 2 and chance < 1e-4:
            warn(
                f"The groups' concentrations differ {ratio:.2g}-fold, but Watson's test takes them to be "
                "equal, so its p-value may be far off. Use method='bootstrap'."
            )
    else:
        simulations = require_count("simulations", simulations)
        require_memory(400 * simulations * len(groups), f"Keeping {simulations} resamples", "Ask for fewer.")
        statistic, p_value, pooled = bootstrap_common_mean(groups, axial, simulations, require_seed(seed))
    mean_lon, mean_lat = lon_lat(northern(pooled) if axial else pooled)
    return xr.Dataset(
        {
            "statistic": ((), statistic, _OUTCOME["statistic"]),
            "p_value": ((), p_value, _OUTCOME["p_value"]),
            "mean_lon": ((), mean_lon, described("longitude of the pooled mean", "degrees_east")),
            "mean_lat": ((), mean_lat, described("latitude of the pooled mean", "degrees_north")),
        },
        attrs=stamp("common_mean_test", samples.sphere, method=method, axial=axial),
    )


def _gine_sums(groups: parallel.Tasks, most_points: int, axial: bool) -> parallel.Tasks:
    parts = parts_of_work(most_points, _GINE_PAIR_COST * most_points**2 / 2)
    return parallel.total(parallel.run(_gine_part, groups[:, None], axial, parts))


def _gine_part(sample: Sample, axial: bool, part: Part) -> float:
    return gine_part(sample.points, sample.weights, axial, *part)


def _uniformity(sample: Sample, method: str, axial: bool, pair_sum: float) -> dict[str, float]:
    points, weights, _ = sample
    if len(points) < 2:
        statistic = p_value = np.nan
    elif method == "gine":
        statistic, p_value = gine(pair_sum, weights, axial)
    else:
        statistic, p_value = (rayleigh if method == "rayleigh" else bingham)(points, weights)
    return {"count": len(points), "statistic": statistic, "p_value": p_value}


def _comparable(sample: Sample, label: object, method: str, axial: bool) -> tuple[np.ndarray, np.ndarray]:
    """The group's points, and weights that sum to its effective size."""
    points, weights, _ = sample
    if len(points) < _FEWEST[method]:
        raise InputError(
            f"Group {label!r} has {len(points)} point(s), but method={method!r} needs {_FEWEST[method]}. "
            "Drop or merge small groups."
        )
    if not mean_of(points, weights, axial).standard_error > SAME_PLACE:
        raise InputError(f"Group {label!r} has no mean, or no spread about it, so cannot be tested. Drop it.")
    return points, weights * sample.effective_size / weights.sum()


def rayleigh(points: Floats, weights: Floats) -> tuple[float, float]:
    statistic = float(3 * ((weights @ points) ** 2).sum() / (weights @ weights))
    return statistic, special.chdtrc(3, statistic)


def bingham(points: Floats, weights: Floats) -> tuple[float, float]:
    excess = orientation_matrix(points, weights) - np.eye(3) / 3
    statistic = float(7.5 * weights.sum() ** 2 / (weights @ weights) * (excess**2).sum())
    return statistic, special.chdtrc(5, statistic)


def gine(pair_sum: float, weights: Floats, axial: bool) -> tuple[float, float]:
    """Giné's F, or for axes G, from the sum of every `gine_share`."""
    statistic = float(2 * pair_sum / (weights @ weights) + _gine_kernel(1.0, axial))
    return statistic, _gine_tail(statistic, axial)


@kernel
def gine_part(points: Floats, weights: Floats, axial: bool, part: int, parts: int) -> float:
    """The weighted sum over the pairs whose later point is dealt to this part."""
    total = 0.0
    for i in range(part, len(points), parts):
        x, y, z = points[i]
        row = 0.0
        for j in range(i):
            cosine = x * points[j, 0] + y * points[j, 1] + z * points[j, 2]
            row += weights[j] * _gine_kernel(min(max(cosine, -1.0), 1.0), axial)
        total += weights[i] * row
    return total


@inlined
def _gine_kernel(cosine: Any, axial: bool) -> Any:
    even = 0.5 - 2 / np.pi * np.sqrt(1 - cosine**2)
    return even if axial else even + 2 / np.pi * np.arcsin(cosine)


@cache
def _gine_spectrum(axial: bool) -> Floats:
    """Under uniformity the statistic tends to the sum over degrees l of these times χ²(2l + 1)."""
    nodes, shares = special.roots_legendre(2 * len(_DEGREES))
    angles = np.pi / 2 * (nodes + 1)
    integrand = np.pi / 4 * shares * np.sin(angles) * _gine_kernel(np.cos(angles), axial)
    return special.eval_legendre(_DEGREES[:, None], np.cos(angles)) @ integrand


def _gine_tail(statistic: float, axial: bool) -> float:
    """By the saddlepoint method, which keeps its relative accuracy far into the tail."""
    scales, counts = _gine_spectrum(axial).clip(0), 2 * _DEGREES + 1
    # The degrees left out add almost a constant.
    excess = statistic - ((0.5 if axial else 1.5) - scales @ counts)

    def slope(t: float) -> float:
        return float(counts @ (scales / (1 - 2 * t * scales)) - excess)

    low, high = -1e4, (1 - 1e-6) / (2 * scales.max())
    if slope(low) >= 0 or slope(high) <= 0:
        return float(slope(low) >= 0)
    t = optimize.brentq(slope, low, high)
    if abs(t) < 1e-3:  # the formula is 0/0 at the mean
        t = 1e-3
        excess += slope(t)
    root = np.sign(t) * np.sqrt(2 * t * excess + counts @ np.log1p(-2 * t * scales))
    score = t * np.sqrt(2 * counts @ (scales / (1 - 2 * t * scales)) ** 2)
    return float(stats.norm.sf(root + np.log(score / root) / root))


def watson(groups: Sequence[tuple[Floats, Floats]], axial: bool) -> tuple[float, float, Floats]:
    """Watson's F, its p-value and the pooled mean. Each group's weights sum to its effective size."""
    points, weights = (np.concatenate(part) for part in zip(*groups, strict=True))
    pooled = mean_of(points, weights, axial).centre
    within = sum(w.sum() * dispersion_of(x, w, mean_of(x, w, axial).centre, axial) for x, w in groups)
    total = weights.sum() * (1 if np.isnan(pooled[0]) else dispersion_of(points, weights, pooled, axial))
    freedom = 2 * (len(groups) - 1), 2 * (weights.sum() - len(groups))
    statistic = max(total - within, 0) / within * freedom[1] / freedom[0]
    return statistic, stats.f.sf(statistic, *freedom), pooled


def spread_ratio(groups: Sequence[tuple[Floats, Floats]], axial: bool) -> tuple[float, float]:
    """The largest dispersion over the least, and the p-value of Bartlett's test that all are equal."""
    sizes = np.array([w.sum() for _, w in groups])
    freedoms = 2 * np.maximum(sizes - 1, 0.5)
    spreads = sizes * [dispersion_of(x, w, mean_of(x, w, axial).centre, axial) for x, w in groups] / freedoms
    statistic = freedoms @ np.log(np.average(spreads, weights=freedoms) / spreads)
    correction = 1 + ((1 / freedoms).sum() - 1 / freedoms.sum()) / (3 * (len(groups) - 1))
    return spreads.max() / spreads.min(), stats.chi2.sf(statistic / correction, len(groups) - 1)


def bootstrap_common_mean(
    groups: Sequence[tuple[Floats, Floats]], axial: bool, resamples: int, rng: np.random.Generator
) -> tuple[float, float, Floats]:
    """Resample each group after turning its mean onto the pooled one, so that the hypothesis holds."""
    means = [mean_of(points, weights, axial) for points, weights in groups]
    statistic, pooled = _disagreement(means, axial)
    resampled = []
    for (points, weights), mean in zip(groups, means, strict=True):
        turn = Rotation.align_vectors(pooled[None], facing(pooled, mean.centre[None], axial))[0]
        resampled.append(resampled_means(turn.apply(points), weights, axial, resamples, rng))
    exceeding = (_disagreement(resampled, axial)[0] >= statistic).sum()
    return float(statistic), (1 + exceeding) / (1 + resamples), pooled


def _disagreement(means: Sequence[Estimate], axial: bool) -> tuple[Floats, Floats]:
    """The summed pivots at the precision-weighted mean, and that mean."""
    form = sum(mean.tangents.swapaxes(-1, -2) @ precision_of(mean) @ mean.tangents for mean in means)
    axis = np.linalg.eigh(np.nan_to_num(form))[1][..., 0]
    near, far = (np.sum([pivot(mean, end, axial) for mean in means], axis=0) for end in (axis, -axis))
    return np.minimum(near, far), np.where((near <= far)[..., None], axis, -axis)
