"""How a field's mean square is spread over spatial scales."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from xsphere import parallel
from xsphere.checks import listing, require_count
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere, require_sphere
from xsphere.harmonics import stacks
from xsphere.harmonics.coefficients import (
    DEGREE,
    Coefficients,
    coefficients_of,
    degree_coord,
    holds_coefficients,
)
from xsphere.harmonics.transforms import analyzed
from xsphere.located.fields import field_of
from xsphere.located.results import described, squared, stamp


def spectrum(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    lmax: int | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.Dataset:
    """The power of a field in each spherical harmonic degree.

    Parameters
    ----------
    obj
        Data without gaps on a regular or Gaussian global grid, or coefficients in any normalization.
    var
        The variable of a Dataset, if it has several.
    lmax
        The highest degree; by default the highest that the grid or the coefficients determine.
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
    >>> import numpy as np
    >>> from xsphere.located.grids import grid
    >>> globe = grid(10.0)
    >>> spectrum(2 + np.sin(np.radians(globe.lat)) + 0 * globe.lon, lmax=2).power.values.round(4)
    array([4.    , 0.3333, 0.    ])
    """
    if holds_coefficients(obj):
        coefficients = _truncated(coefficients_of(obj, var), lmax)
        lazy = coefficients.is_lazy
        if sphere is not None:
            require_sphere(sphere)
            coefficients = replace(coefficients, sphere=sphere)
    else:
        field = field_of(obj, var, lon=lon, lat=lat, sphere=sphere)
        coefficients = Coefficients(analyzed(field, lmax, "4pi", ()), "4pi", field.locations.sphere)
        lazy = field.is_lazy

    units = coefficients.field_attrs.get("units")
    attrs = described(f"power of {coefficients.name}", squared(None if units is None else str(units)))
    result = xr.Dataset(
        {"power": coefficients.labelled(stacks.power(coefficients), (DEGREE,), attrs)},
        {DEGREE: degree_coord(coefficients.lmax)},
        stamp("spectrum", coefficients.sphere, variable=coefficients.name),
    )
    return parallel.finish(result, lazy=lazy)


def _truncated(sets: list[Coefficients], lmax: int | None) -> Coefficients:
    if len(sets) > 1:
        raise InputError(f"Name the variable to use: one of {listing(each.name for each in sets)}.")
    (whole,) = sets
    if lmax is None:
        return whole
    if require_count("lmax", lmax, least=0) > whole.lmax:
        raise InputError(f"lmax={lmax} is too high: the coefficients end at degree {whole.lmax}.")
    return replace(whole, array=whole.array.sel(degree=slice(lmax), order=slice(-lmax, lmax)))
