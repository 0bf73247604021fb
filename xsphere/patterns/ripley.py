"""Ripley's K function."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsphere import parallel
from xsphere.checks import require_distances
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.vectors import angle_of, chord_of, diameter_of
from xsphere.located.locations import Located, locate
from xsphere.located.results import described, squared, stamp
from xsphere.pairs.engine import pair_counts
from xsphere.pairs.slots import slots_up_to

_DEFAULT_DISTANCES = 50


def ripley_k(
    obj: Located,
    *,
    distances: ArrayLike | None = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Ripley's K: the expected number of other points near a point, over the number per unit area.

    Parameters
    ----------
    obj
        The points. Those without a location are skipped; repeated ones count, at distance zero.
    distances
        Increasing distances, in the sphere's units. By default 50, out to the pattern's extent.

    Returns
    -------
    A Dataset over `distance`: `k`; `k_csr`, its value for complete spatial randomness; `l`, the radius
    of a cap whose area is `k`; and `pairs`, the number of unordered pairs no farther apart.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> octahedron = geopandas.GeoSeries.from_xy([0, 90, 180, 270, 0, 0], [0, 0, 0, 0, 90, -90])
    >>> octahedron.sphere.ripley_k(distances=[89, 90, 180], sphere=xsphere.DEGREES).pairs.values
    array([ 0, 12, 15])
    """
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    sphere, points = locations.sphere, locations.vectors()
    points = points[~np.isnan(points[:, 0])]
    count = len(points)
    if count < 2:
        raise InputError(f"K needs at least two located points, but there are {count}.")
    if distances is None:
        extent = diameter_of(points) or np.pi
        distances = np.linspace(0, extent * sphere.radius, _DEFAULT_DISTANCES + 1)[1:]
    distances = require_distances("distances", distances)
    angles = distances / sphere.radius

    pairs = pair_counts(points, slots_up_to(angles)).cumsum(axis=0)
    share = pairs / (count * (count - 1) / 2)
    length, area = sphere.units, squared(sphere.units)
    result = xr.Dataset(
        {
            "k": ("distance", sphere.area * share, described("Ripley's K", area)),
            "k_csr": ("distance", sphere.area * chord_of(angles) ** 2 / 4, described("K under CSR", area)),
            "l": ("distance", sphere.radius * angle_of(2 * share**0.5), described("Besag's L", length)),
            "pairs": ("distance", pairs, described("pairs within the distance", "1")),
        },
        {"distance": ("distance", distances, described("distance", length))},
        stamp("k", sphere, points=count),
    )
    return parallel.finish(result, lazy=parallel.is_lazy(obj))
