"""How a field's mean square, or the mean product of two, is spread over spatial scales."""

import numbers
from collections.abc import Hashable
from operator import getitem

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsphere.core import parallel
from xsphere.core.checks import require_count, require_distances, require_memory
from xsphere.errors import InputError
from xsphere.harmonics import stacks
from xsphere.harmonics.coefficients import DEGREE, NORMALIZATION, ORDER, SOURCE_GRID, degree_coord
from xsphere.harmonics.expansions import Data, Expansion, expansions_of, in_blocks, only
from xsphere.harmonics.numerics.basis import mean_squares, precision_of
from xsphere.harmonics.numerics.by_degree import cross_power, legendre_table, weighted
from xsphere.labeled.results import cf_result, described, product_of, squared, stamp
from xsphere.spherical.sphere import Sphere

DISTANCE = "distance"

_DEFAULT_DISTANCES = 181


@cf_result
def spectrum(
    obj: Data,
    var: str | None = None,
    *,
    lmax: int | None = None,
    by_order: bool = False,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.Dataset:
    """The power of a field in each spherical harmonic degree.

    Parameters
    ----------
    obj
        Data without gaps on a global grid, or coefficients in any normalization.
    var
        The variable of a Dataset, if it has several.
    lmax
        The highest degree; by default the highest that the grid or the coefficients determine.
    by_order
        Split each degree's power over `order`, from 0 up, with cosine and sine terms together.
    lon, lat
        The names of the coordinates, if they are not found by themselves.
    sphere
        The sphere to record in the result. The power does not depend on it.

    Returns
    -------
    Dataset
        `power` over the other dimensions and `degree`. It sums to the area-mean square of the field as
        truncated at `lmax`; degree 0 holds the square of the mean.

    Examples
    --------
    >>> from xsphere.labeled.grids import grid
    >>> globe = grid(10.0)
    >>> spectrum(2 + np.sin(np.radians(globe.lat)) + 0 * globe.lon, lmax=2).power.values.round(4)
    array([4.    , 0.3333, 0.    ])
    """
    expansion = only(expansions_of(obj, var, lmax, lon, lat, sphere))
    name = expansion.coefficients.name
    power = _by_order(_in_4pi(expansion) ** 2) if by_order else _power(expansion)
    variables = {"power": _described(power, f"power of {name}", squared(expansion.units))}
    return _result("order_spectrum" if by_order else "spectrum", variables, expansion)


@cf_result
def cross_spectrum(
    obj: Data,
    other: Data,
    *,
    var: str | None = None,
    lmax: int | None = None,
    by_order: bool = False,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.Dataset:
    """The cross power and the correlation of two fields in each spherical harmonic degree.

    Parameters
    ----------
    obj, other
        Fields or coefficients, as for `spectrum`. Their grids may differ, and other dimensions broadcast.
    var
        The variable to take from either that is a Dataset.
    lmax
        The highest degree; by default the highest that both determine.
    by_order
        Split `cross_power` over `order` as well, from 0 up.

    Returns
    -------
    Dataset
        `cross_power`, which sums to the area mean of the product, and the degree `correlation`, which is
        NaN where either field has no power.

    Examples
    --------
    >>> from xsphere.labeled.grids import grid
    >>> globe = grid(10.0)
    >>> field = 2 + np.sin(np.radians(globe.lat)) + 0 * globe.lon
    >>> cross_spectrum(field, 5 - field, lmax=1).correlation.values.round(6)
    array([ 1., -1.])
    """
    first, second = _pair(obj, other, var, lmax, lon, lat, sphere)
    cross, correlation = _cross(first, second)
    if by_order:
        cross = _by_order((_in_4pi(first) * _in_4pi(second)).transpose(..., DEGREE, ORDER))
    names = f"{first.coefficients.name} and {second.coefficients.name}"
    variables = {
        "cross_power": _described(cross, f"cross power of {names}", product_of(first.units, second.units)),
        "correlation": _described(correlation, f"degree correlation of {names}", "1"),
    }
    return _result("order_cross_spectrum" if by_order else "cross_spectrum", variables, first, second)


@cf_result
def covariance_function(
    obj: Data,
    other: Data | None = None,
    *,
    var: str | None = None,
    distances: ArrayLike | None = None,
    lmax: int | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.Dataset:
    """The mean product of departures from the area mean, over all pairs of places a distance apart.

    Parameters
    ----------
    obj, other
        Fields or coefficients, as for `cross_spectrum`. Without `other`, this is the autocovariance.
    var
        The variable to take from either that is a Dataset.
    distances
        Increasing, in the sphere's units, or how many from 0 to the antipode; by default every degree of arc.
    lmax
        The highest degree; by default the highest that the input determines.

    Returns
    -------
    Dataset
        `covariance` over the other dimensions and `distance`.

    Examples
    --------
    >>> from xsphere.labeled.grids import grid
    >>> globe = grid(10.0)
    >>> field = 2 + np.sin(np.radians(globe.lat)) + 0 * globe.lon
    >>> covariance_function(field).covariance.values[[0, 60, 180]].round(4)
    array([ 0.3333,  0.1667, -0.3333])
    """
    if other is None:
        first = second = only(expansions_of(obj, var, lmax, lon, lat, sphere))
        power = _power(first)
    else:
        first, second = _pair(obj, other, var, lmax, lon, lat, sphere)
        power, _ = _cross(first, second)
    if DISTANCE in power.dims:
        raise InputError(f"The data have a dimension {DISTANCE!r}, and so would the result. Use rename().")
    globe, top = first.coefficients.sphere, first.coefficients.lmax
    if distances is None or isinstance(distances, numbers.Integral):
        count = require_count("distances", _DEFAULT_DISTANCES if distances is None else distances)
        require_memory(16 * count, f"{count:,} distances", "Ask for fewer.")
        distances = np.linspace(0, np.pi * globe.radius, count)
    lags = require_distances("distances", distances)
    require_memory(16 * lags.size * (top + 1), f"{lags.size:,} distances", "Ask for fewer.")
    table = legendre_table(top, first.angles("distances", lags)).astype(power.dtype)
    table[0] = 0  # the product of the means
    axis = xr.Variable(DISTANCE, lags, described("great-circle distance", globe.units))
    legendre = xr.DataArray(table, {DISTANCE: axis}, (DEGREE, DISTANCE))
    covariance = xr.dot(power.drop_vars(DISTANCE, errors="ignore"), legendre, dim=DEGREE)
    variables = {"covariance": _described(covariance, "covariance", product_of(first.units, second.units))}
    return _result("covariance_function", variables, first, None if other is None else second)


def _pair(
    obj: Data,
    other: Data,
    var: str | None,
    lmax: int | None,
    lon: Hashable | None,
    lat: Hashable | None,
    sphere: Sphere | None,
) -> tuple[Expansion, Expansion]:
    """Both expansions, up to the same degree."""
    # With no Dataset to pick from, `var` is passed on so that a wrong name is refused.
    picking = isinstance(obj, xr.Dataset) or isinstance(other, xr.Dataset)
    first, second = (
        only(
            expansions_of(x, None if picking and isinstance(x, xr.DataArray) else var, lmax, lon, lat, sphere)
        )
        for x in (obj, other)
    )
    common = min(first.coefficients.lmax, second.coefficients.lmax)
    return first.truncated(common), second.truncated(common)


def _power(expansion: Expansion) -> xr.DataArray:
    coefficients = expansion.coefficients
    power = coefficients.labelled(stacks.power(coefficients), (DEGREE,), {})
    return power.assign_coords({DEGREE: degree_coord(coefficients.lmax)})


def _in_4pi(expansion: Expansion) -> xr.DataArray:
    """The coefficients whose squares are power."""
    scales = np.sqrt(mean_squares(expansion.coefficients.lmax, expansion.coefficients.normalization))
    array = expansion.mapped(weighted, scales).coefficients.array
    return array.drop_vars([NORMALIZATION, SOURCE_GRID], errors="ignore")


def _cross(first: Expansion, second: Expansion) -> tuple[xr.DataArray, xr.DataArray]:
    """Cross power and correlation by degree, from one pass over both."""
    one, two = first.coefficients, second.coefficients
    try:
        a, b = xr.align(one.array, two.array, join="exact", copy=False)
    except ValueError as error:
        raise InputError(
            f"The two must have the same labels along the dimensions that they share: {error}. "
            "Match them with xarray.align(), or rename() a dimension to get every pair."
        ) from None
    if a.dims != b.dims:
        a, b = (x.transpose(..., DEGREE, ORDER) for x in xr.broadcast(a, b))
    left = in_blocks(a)
    right = in_blocks(b).rechunk(left.chunks)
    pending = (parallel.blocks_of(x, whole=2) for x in (left, right))
    tasks = parallel.run(cross_power, *pending, (one.normalization, two.normalization), (one.name, two.name))
    dtype = np.promote_types(precision_of(a.dtype), precision_of(b.dtype))
    coords = (
        a.coords.merge(b.coords).drop_dims(ORDER).drop_vars([NORMALIZATION, SOURCE_GRID], errors="ignore")
    )
    parts = (parallel.assemble(parallel.run(getitem, tasks, n), left.chunks[:-1], dtype) for n in range(2))
    cross, correlation = (xr.DataArray(part, coords.coords, a.dims[:-1]) for part in parts)
    return cross, correlation


def _by_order(products: xr.DataArray) -> xr.DataArray:
    """Cosine and sine terms added, so that the result does not depend on where longitude starts."""
    lmax = products.sizes[DEGREE] - 1
    cosine, sine = (products.isel({ORDER: slice(lmax, None, step)}) for step in (1, -1))
    orders = xr.Variable(ORDER, np.arange(lmax + 1), described("spherical harmonic order"))
    return (cosine + sine.variable.where(orders > 0, 0)).assign_coords({ORDER: orders})


def _described(array: xr.DataArray, long_name: str, units: str | None) -> xr.DataArray:
    array = array.copy(deep=False)
    array.attrs = described(long_name, units)
    return array


def _result(
    kind: str, variables: dict[str, xr.DataArray], first: Expansion, second: Expansion | None = None
) -> xr.Dataset:
    labels = {label for array in variables.values() for label in (*array.dims, *array.coords)}
    if clash := labels & set(variables):
        raise InputError(f"The result has a variable {clash.pop()!r}. Free that name with rename().")
    other = None if second is None else second.coefficients.name
    lmax = min(first.coefficients.lmax, (second or first).coefficients.lmax)
    attrs = stamp(kind, first.coefficients.sphere, variable=first.coefficients.name, other=other, lmax=lmax)
    return parallel.finish(
        xr.Dataset(variables, attrs=attrs), lazy=first.is_lazy or (second or first).is_lazy
    )
