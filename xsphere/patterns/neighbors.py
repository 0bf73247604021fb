"""How far points are from their nearest neighbours, and places from their nearest point."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsphere.core.checks import formerly, require_count, require_memory, require_seed
from xsphere.errors import InputError
from xsphere.labeled.groups import By
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located
from xsphere.labeled.regions import RegionLike
from xsphere.labeled.results import cf_result, described, on_target, stamp
from xsphere.patterns.ranks import MOST_SIMULATIONS
from xsphere.patterns.spacing import F, G, J, clark_evans_test, neighbor_angles
from xsphere.patterns.study import study_of
from xsphere.spherical.sphere import Sphere


@cf_result
@formerly(region="window")
def nearest_neighbor_g(
    obj: Located,
    other: Located | None = None,
    *,
    types: Mapping[str, Sequence[Any]] | None = None,
    k: int = 1,
    distances: ArrayLike | None = None,
    region: RegionLike | None = None,
    correction: str | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """G: the share of points whose nearest neighbour is within each distance. Clustering raises it.

    Parameters
    ----------
    other, types
        Seek neighbours in a second set of points, given as for `cross_k`.
    k
        Which neighbour: the nearest, the second nearest and so on.
    distances
        Increasing distances in the sphere's units, or how many. By default 50, until the curve of random
        points reaches 0.999, or to a quarter of the square root of the window's area if that is less.
    region
        The region that was observed, if not the whole sphere. Points outside it are reported and left out.
    correction
        "border", the default, uses at each distance the points at least that far from the window's edge,
        and gives NaN where there are none. "none" uses all.
    by
        Variables whose values divide the points into groups, which become dimensions.

    Returns
    -------
    A Dataset over `distance`: `g`, and `g_csr`, its value for as many independent, uniform points.

    Examples
    --------
    >>> import geopandas
    >>> points = geopandas.GeoSeries.from_xy([179.5, -179.5, 0, 5], [0, 0, 0, 0])
    >>> nearest_neighbor_g(points, distances=[100, 200, 600]).g.values
    array([0. , 0.5, 1. ])
    """
    study = study_of(obj, by, lon, lat, sphere, other=other, types=types, window=region)
    return study.summary(
        G, distances, correction, _require_rank(k, 1 + max(p.neighbor_count for p in study.patterns))
    )


@cf_result
@formerly(region="window")
def empty_space_f(
    obj: Located,
    *,
    k: int = 1,
    distances: ArrayLike | None = None,
    region: RegionLike | None = None,
    correction: str | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """F: the share of the area that is within each distance of a point. Clustering lowers it.

    The area is measured at fixed test locations, about 2,000 or at least eight a point, up to a million.
    The options are those of `nearest_neighbor_g`.

    Returns
    -------
    A Dataset over `distance`: `f`, and `f_csr`, its value for as many independent, uniform points.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> poles = geopandas.GeoSeries.from_xy([0, 0], [90, -90])
    >>> empty_space_f(poles, distances=[60, 90], sphere=xsphere.DEGREES).f.values
    array([0.5, 1. ])
    """
    study = study_of(obj, by, lon, lat, sphere, window=region)
    return study.summary(
        F, distances, correction, _require_rank(k, 1 + max(len(p.points) for p in study.patterns))
    )


@cf_result
@formerly(region="window")
def j_function(
    obj: Located,
    *,
    distances: ArrayLike | None = None,
    region: RegionLike | None = None,
    correction: str | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """J = (1 - G) / (1 - F): about 1 for random points, less for clustered ones and more for regular ones.

    The options are those of `nearest_neighbor_g`. Default distances end where G of random points is 0.9, or
    sooner with fewer than 225 points, whose J is unstable that far out.

    Returns
    -------
    A Dataset over `distance`: `j`, NaN once F is 1; and `j_csr`, the ratio of the curves of random points.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> poles = geopandas.GeoSeries.from_xy([0, 0], [90, -90])
    >>> j_function(poles, distances=[60], sphere=xsphere.DEGREES).j.values
    array([2.])
    """
    study = study_of(obj, by, lon, lat, sphere, window=region)
    return study.summary(J, distances, correction)


@cf_result
def neighbor_distances(
    obj: Located, *, k: int = 1, sphere: Sphere | None = None, lon: str | None = None, lat: str | None = None
) -> xr.Dataset | gpd.GeoDataFrame:
    """The distance from each point to its `k`-th nearest neighbour. `nearest` also says which they are.

    Parameters
    ----------
    k
        Which neighbour: the nearest, the second nearest and so on.

    Returns
    -------
    `distance` at the points of `obj`; NaN for those without a location.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> points = geopandas.GeoSeries.from_xy([179, -179, 170], [0, 0, 0])
    >>> neighbor_distances(points, k=2, sphere=xsphere.DEGREES)["distance"].round(9).tolist()
    [9.0, 11.0, 11.0]
    """
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    locations.warn_if_pooled()
    points = locations.vectors()
    kept = locations.counted()
    k = _require_rank(k, int(kept.sum()))
    distances = np.full(locations.size, np.nan)
    distances[kept] = neighbor_angles(points[kept], k)[:, -1] * locations.sphere.radius
    attrs = described(f"distance to neighbour {k}", locations.sphere.units)
    variable = xr.DataArray(distances.reshape(locations.shape), dims=locations.dims, attrs=attrs)
    details = stamp("neighbor_distances", locations.sphere, k=k)
    return on_target({"distance": variable}, locations, details, lazy=False)


@cf_result
@formerly(region="window")
def clark_evans(
    obj: Located,
    *,
    k: int = 1,
    region: RegionLike | None = None,
    simulations: int = 199,
    seed: int | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """The Clark-Evans test of whether the mean distance to the `k`-th neighbour is that of random points.

    Parameters
    ----------
    region
        The region that was observed. The expected distance is then simulated in it, edges and all.
        On the whole sphere it is exact.
    simulations
        How many random patterns give `z` and `p_value`, which cannot be below 1 / (simulations + 1).
    k
        Which neighbour: the nearest, the second nearest and so on.

    Returns
    -------
    A Dataset, over the groups if any: the `observed` and `expected` mean distances; their `ratio`, below 1
    for clustered points and above for regular ones; `z`; and the two-sided `p_value`.

    Examples
    --------
    >>> import geopandas
    >>> octahedron = geopandas.GeoSeries.from_xy([0, 90, 180, 270, 0, 0], [0, 0, 0, 0, 90, -90])
    >>> round(clark_evans(octahedron, seed=0).ratio.item(), 3)
    2.032
    """
    simulations = require_count("simulations", simulations, least=2, most=MOST_SIMULATIONS)
    study = study_of(obj, by, lon, lat, sphere, window=region)
    k = _require_rank(k, max(len(pattern.points) for pattern in study.patterns))
    # A derived seed, so that a pattern drawn with the user's seed is not also the first simulation.
    derived = int(require_seed(seed).integers(2**63))
    tests = study.for_each(clark_evans_test, study.window, k, simulations, derived, shape=(4,))
    observed, expected, z, p_value = (tests[..., i] for i in range(4))
    radius, units = study.sphere.radius, study.sphere.units
    variables = {
        "observed": (observed * radius, described(f"mean distance to neighbour {k}", units)),
        "expected": (expected * radius, described("mean distance under CSR", units)),
        "ratio": (observed / expected, described("Clark-Evans ratio", "1")),
        "z": (z, described("standard score", "1")),
        "p_value": (p_value, described("two-sided p-value", "1")),
    }
    return study.result("clark_evans", None, variables, k=k, simulations=simulations)


def _require_rank(k: int, count: int) -> int:
    k = require_count("k", k)
    if k >= count:
        raise InputError(
            f"k={k} needs at least {k + 1} points, but there are {count}. Lower k or add points."
        )
    require_memory(40 * count * (k + 1), f"Finding {k:,} neighbours of {count:,} points", "Lower k.")
    return k
