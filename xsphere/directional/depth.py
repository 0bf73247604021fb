"""How central a place is among a sample of locations."""

import geopandas as gpd
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from xsphere.core import parallel
from xsphere.core.arrays import Floats
from xsphere.directional.samples import Sample, require_free_names, samples_of
from xsphere.labeled.groups import By
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described, on_target, stamp
from xsphere.spherical.vectors import angle_of

_PAIRS_IN_A_BATCH, _BATCHES_IN_A_TASK = 2**17, 256


@cf_result
def depth(
    obj: Located,
    *,
    to: Located | None = None,
    weights: str | ArrayLike | None = None,
    by: By = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset | gpd.GeoDataFrame:
    """Liu and Singh's arc-distance depth, as one less the mean distance to the points in half circumferences.

    It is greatest at the spherical median, and ranks places from the centre outward. Uniform points give 1/2.

    Parameters
    ----------
    obj
        The points.
    to
        The places to measure; by default the points themselves.
    weights, by
        A weight for each point, and the variables whose groups each give a depth.
    lon, lat
        The names of the coordinates, if they are not found by themselves.

    Returns
    -------
    `depth`, from 0 to 1, over the groups and the places.

    Examples
    --------
    >>> depth(gpd.GeoSeries.from_xy([153, 180, -153], [0, 0, 0]))["depth"].round(9).tolist()
    [0.85, 0.9, 0.85]
    """
    samples = samples_of(obj, weights=weights, by=by, lon=lon, lat=lat)
    target = samples.locations if to is None else locate(to)
    require_free_names(samples, *target.dims, *target.coords.variables, "depth")
    places, most = target.vectors(), max(len(one.points) for one in samples.each)
    parts = np.array_split(places, 1 + len(places) * most // (_PAIRS_IN_A_BATCH * _BATCHES_IN_A_TASK))
    found = parallel.compute(
        parallel.run(_depths, parallel.each(samples.each)[:, None], parallel.each(parts))
    )
    values = np.concatenate(found).reshape(*samples.shape, *target.shape)
    array = xr.DataArray(
        values, samples.groups, (*samples.groups, *target.dims), attrs=described("arc-distance depth", "1")
    )
    return on_target({"depth": array}, target, stamp("depth", samples.sphere), lazy=False)


def _depths(sample: Sample, places: Floats) -> Floats:
    if not len(sample.points):
        return np.full(len(places), np.nan)
    shares = sample.weights / sample.weights.sum()
    batches = np.array_split(places, 1 + len(places) * len(shares) // _PAIRS_IN_A_BATCH)
    return 1 - np.concatenate([angle_of(cdist(batch, sample.points)) @ shares for batch in batches]) / np.pi
