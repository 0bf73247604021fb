"""Location analysis: the best place for one facility."""

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike

from xsphere.core.arrays import Floats
from xsphere.directional.centres import least_total_angle
from xsphere.directional.samples import Sample, Samples, samples_of
from xsphere.errors import InputError
from xsphere.labeled.crs import lon_lat_crs
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.regions import RegionLike, patch_of
from xsphere.labeled.results import stamp
from xsphere.spherical.patches import Patch
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import angle_between, lon_lat
from xsphere.spherical.voronoi import largest_gap

_Site = tuple[Floats, float]
_NOWHERE: _Site = np.full(3, np.nan), np.nan


def weber_point(
    obj: Located,
    *,
    weights: str | ArrayLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> gpd.GeoDataFrame:
    """The place with the least weighted mean distance to the points.

    The minimum is the global one, to one part in 1e12 of the distance. Of equally good places one is given.

    Returns
    -------
    A GeoDataFrame with one row a group: the site and its `mean_distance`.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> towns = geopandas.GeoSeries.from_xy([170, -175, -160], [0, 0, 0])
    >>> site = weber_point(towns, sphere=xsphere.DEGREES).iloc[0]
    >>> print(round(site.geometry.x), round(site.mean_distance))
    -175 10
    """
    samples = samples_of(obj, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    return _table("weber_point", "mean_distance", samples, samples.map(_weber))


def minimax_site(
    obj: Located,
    *,
    region: RegionLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> gpd.GeoDataFrame:
    """The place whose farthest point is nearest: the centre of the smallest cap that holds them all.

    The points need not fit in a hemisphere. The site lies in `region`, and points outside it count too.

    Parameters
    ----------
    region
        Where the site may lie. By default anywhere.

    Returns
    -------
    A GeoDataFrame with one row a group: the site and its `max_distance`.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> towns = geopandas.GeoSeries.from_xy([170, 175, -150], [0, 5, 0])
    >>> site = minimax_site(towns, sphere=xsphere.DEGREES).iloc[0]
    >>> print(round(site.geometry.x), round(site.max_distance))
    -170 20
    """
    samples = samples_of(obj, by=by, sphere=sphere, lon=lon, lat=lat)
    return _table("minimax_site", "max_distance", samples, samples.map(_minimax, _patch(region)))


def maximin_site(
    obj: Located,
    *,
    region: RegionLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> gpd.GeoDataFrame:
    """The place whose nearest point is farthest: the centre of the largest empty cap.

    The site lies in `region`, and points outside it count too.

    Parameters
    ----------
    region
        Where the site may lie. By default anywhere.

    Returns
    -------
    A GeoDataFrame with one row a group: the site and its `min_distance`.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> towns = geopandas.GeoSeries.from_xy([0, 120, 240], [10, 10, 10])
    >>> site = maximin_site(towns, sphere=xsphere.DEGREES).iloc[0]
    >>> print(round(site.geometry.y), round(site.min_distance))
    -90 100
    """
    samples = samples_of(obj, by=by, sphere=sphere, lon=lon, lat=lat)
    return _table("maximin_site", "min_distance", samples, samples.map(_maximin, _patch(region)))


def _weber(sample: Sample) -> _Site:
    if len(sample.points) == 0:
        return _NOWHERE
    site = least_total_angle(sample.points, sample.weights)
    return site, float(np.average(angle_between(sample.points, site), weights=sample.weights))


def _minimax(sample: Sample, patch: Patch | None) -> _Site:
    # To be near every point is to be far from every antipode.
    site, angle = _maximin(sample._replace(points=-sample.points), patch)
    return site, np.pi - angle


def _maximin(sample: Sample, patch: Patch | None) -> _Site:
    return largest_gap(sample.points, patch) if len(sample.points) else _NOWHERE


def _patch(region: RegionLike | None) -> Patch | None:
    patch = None if region is None else patch_of(region)
    if patch is not None and patch.area <= 0:
        raise InputError("The region has no area. Give a region for the site, or None for the whole sphere.")
    return patch


def _table(kind: str, column: str, samples: Samples, found: list[_Site]) -> gpd.GeoDataFrame:
    places, angles = map(np.array, zip(*found, strict=True))
    sites = gpd.points_from_xy(*lon_lat(places))
    sites[np.isnan(angles)] = None
    table = gpd.GeoDataFrame(
        {column: angles * samples.sphere.radius},
        index=samples.index,
        geometry=sites,
        crs=lon_lat_crs(samples.locations.crs),
    )
    table.attrs = stamp(kind, samples.sphere)
    return table
