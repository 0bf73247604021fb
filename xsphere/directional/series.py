"""The density of locations as a series of spherical harmonics."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_count, require_memory
from xsphere.directional.samples import Sample, require_free_names, samples_of
from xsphere.harmonics.coefficients import DEGREE, ORDER, coefficient_coords
from xsphere.harmonics.numerics import basis, engine
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described, stamp
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import distinct_places, lon_lat

_HIGHEST_CHOSEN = 512


@cf_result
def harmonic_density(
    obj: Located,
    *,
    lmax: int | None = None,
    weights: str | ArrayLike | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.DataArray:
    """The orthogonal-series estimate of the points' density: each coefficient is a harmonic's mean over them.

    It integrates to 1, but can dip below zero beside a cluster, which `kernel_density` cannot.

    Parameters
    ----------
    obj
        The points.
    lmax
        The highest degree. By default each group gets the one, up to 512, with the least estimated squared
        error.
    weights, by
        A weight for each point, and the variables whose groups each get a density.
    sphere
        The density is per unit of its area.
    lon, lat
        The names of the coordinates, if they are not found by themselves.

    Returns
    -------
    DataArray
        Coefficients like those of `to_harmonics`. `from_harmonics` gives the density on any grid or points.

    Examples
    --------
    >>> import xsphere
    >>> points = xsphere.distributions.Fisher(lon=0, lat=90, kappa=5).sample(300, seed=0)
    >>> density = harmonic_density(points).sphere.from_harmonics(to=xsphere.grid(5, kind="gaussian"))
    >>> round(float(density.sphere.integral()), 9)
    1.0
    """
    if lmax is not None:
        require_memory(
            64 * (require_count("lmax", lmax, least=0) + 1) ** 2, f"Degree {lmax:,}", "Lower lmax."
        )
    samples = samples_of(obj, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    series, body = samples.map(_series, lmax), samples.sphere
    top = max(map(len, series)) - 1
    coords = coefficient_coords(top, "4pi")
    require_free_names(samples, *coords)
    padded = [np.pad(one, [(0, top + 1 - len(one)), (top + 1 - len(one),) * 2]) for one in series]
    values = np.reshape(padded, (*samples.shape, top + 1, -1)) / body.radius**2
    attrs = described("probability density", f"{body.units}^-2") | stamp(
        "harmonics", body, normalization="4pi"
    )
    return xr.DataArray(
        values, {**samples.groups, **coords}, (*samples.groups, DEGREE, ORDER), "density", attrs
    )


def _series(sample: Sample, lmax: int | None) -> Floats:
    if not len(sample.points):
        return np.full((1, 1), np.nan)
    # Repeated points count as one, or they would call for ever higher degrees.
    first, place = distinct_places(sample.points)
    shares = np.bincount(place, sample.weights) / sample.weights.sum()
    top = _HIGHEST_CHOSEN if lmax is None else lmax
    sums = engine.sum_over_points(shares[None], *lon_lat(sample.points[first]), top, threads=1)
    real = basis.to_real(sums[0], "4pi")
    if lmax is None:
        # A degree lowers the error if its power is over twice what noise gives it (Hart 1985).
        own = shares @ shares
        gains = (1 + own) * (4 * np.pi) ** 2 * (real**2).sum(axis=1) - 2 * own * (2 * np.arange(top + 1) + 1)
        lmax = int(np.cumsum(gains).argmax())
    return real[: lmax + 1, top - lmax : top + lmax + 1]
