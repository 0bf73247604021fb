"""The empirical variogram."""

import numbers

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsphere import parallel
from xsphere.arrays import Floats
from xsphere.checks import require_count, require_distances, require_positive
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.vectors import diameter_of
from xsphere.located.fields import Field, as_rows, field_of
from xsphere.located.locations import Located
from xsphere.located.results import described, over_other_dims, squared, stamp
from xsphere.pairs.engine import pair_sums
from xsphere.pairs.slots import slots_between
from xsphere.pairs.sums import ANGLE, PAIRS, TERM

_ROWS_PER_BLOCK = 256


def variogram(
    obj: Located,
    var: str | None = None,
    *,
    bins: int | ArrayLike = 30,
    max_distance: float | None = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Half the mean squared difference between values, by distance, over every pair.

    Parameters
    ----------
    obj, var
        The data. Other dimensions get one variogram each; NaN is a gap.
    bins
        A number of equal bins, or their edges. A bin is (low, high], and the first includes its lower edge.
    max_distance
        Where equal bins end. By default at half the extent of the locations.

    Returns
    -------
    A Dataset over `lag`, the bins' centres: `gamma`, the number of unordered `pairs`, and their mean
    `distance`. An empty bin has NaN.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([0, 1, 2], [0, 0, 0])
    >>> stations = geopandas.GeoDataFrame({"z": [1, 2, 4]}, geometry=places)
    >>> stations.sphere.variogram(bins=[0, 1, 2], sphere=xsphere.DEGREES).gamma.values
    array([1.25, 4.5 ])
    """
    field = field_of(obj, var, lon=lon, lat=lat, sphere=sphere)
    return parallel.finish(variogram_of(field, bins, max_distance), lazy=field.is_lazy)


def variogram_of(field: Field, bins: int | ArrayLike, max_distance: float | None) -> xr.Dataset:
    """The lazy variogram of a field."""
    sphere = field.locations.sphere
    points, values = field.located_values()
    if len(points) < 2:
        raise InputError(f"A variogram needs at least two located points, but there are {len(points)}.")
    edges = _edges(bins, max_distance, diameter_of(points) * sphere.radius)

    values = parallel.chunked(values, whole=1, per_block=_ROWS_PER_BLOCK)
    blocks = parallel.blocks_of(values, whole=1)
    sums = pair_sums(points, parallel.run(as_rows, blocks, field.name), slots_between(edges / sphere.radius))
    estimates = parallel.run(_estimates, sums, parallel.shapes_of(values.chunks[:-1]), sphere.radius)
    stacked = parallel.assemble(estimates, [*values.chunks[:-1], len(edges) - 1, 3], np.float64)

    variables = {
        "gamma": (stacked[..., TERM], described(f"semivariance of {field.name}", squared(field.units))),
        "pairs": (stacked[..., PAIRS].astype(np.int64), described("pairs in the bin", "1")),
        "distance": (stacked[..., ANGLE], described("mean distance of the pairs", sphere.units)),
    }
    return xr.Dataset(
        {name: over_other_dims(field, data, ("lag",), attrs) for name, (data, attrs) in variables.items()},
        _lag_coords(edges, sphere),
        stamp("variogram", sphere, estimator="semivariogram", variable=field.name),
    )


def _edges(bins: int | ArrayLike, max_distance: float | None, extent: float) -> Floats:
    if not isinstance(bins, numbers.Real):
        edges = require_distances("bins", bins)
        if len(edges) < 2 or max_distance is not None:
            raise InputError("Give bins as two or more edges, or as a count with an optional max_distance.")
        return edges
    if max_distance is None and extent == 0:
        raise InputError("All points are at one place, so there are no distances to put into bins.")
    last = extent / 2 if max_distance is None else require_positive("max_distance", max_distance)
    return np.linspace(0, last, require_count("bins", bins) + 1)


def _estimates(sums: Floats, shape: tuple[int, ...], radius: float) -> Floats:
    pairs = np.where(sums[..., PAIRS] > 0, sums[..., PAIRS], np.nan)
    estimates = sums.copy()
    estimates[..., ANGLE] *= radius / pairs
    estimates[..., TERM] /= 2 * pairs
    return estimates.reshape(*shape, *sums.shape[1:])


def _lag_coords(edges: Floats, sphere: Sphere) -> dict[str, tuple[str, Floats, dict[str, str]]]:
    return {
        "lag": ("lag", (edges[:-1] + edges[1:]) / 2, described("centre of the distance bin", sphere.units)),
        "lag_lower": ("lag", edges[:-1], described("lower edge of the bin", sphere.units)),
        "lag_upper": ("lag", edges[1:], described("upper edge of the bin", sphere.units)),
    }
