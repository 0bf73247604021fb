"""Derivatives of scalar fields on a grid, and Poisson's equation."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from xsphere.calculus.derivatives import (
    Method,
    Operands,
    operands_of,
    speed_units,
    times_length,
    wind_of,
    wind_units,
)
from xsphere.errors import InputError
from xsphere.labeled.results import cf_result, described
from xsphere.spherical.sphere import Sphere


@cf_result
def gradient(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    method: Method = "auto",
    lmax: int | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.Dataset:
    """The eastward and northward slopes of a field.

    Parameters
    ----------
    obj, var
        Data on a regular, Gaussian, projected, rotated or curvilinear grid, or on all of HEALPix or a reduced
        grid. Other dimensions pass through.
    method
        "spectral" needs a global grid without gaps. "differences" is of second order, one-sided at edges
        and gaps, and NaN on a row at a pole. "auto" is spectral where it can be. It does not read lazy data:
        on a global grid they are taken as complete, and a gap is an error when they are computed.
    lmax
        Truncate at this degree, which implies the spectral method.
    lon, lat
        The names of the coordinates, if they are not found by themselves.
    sphere
        Derivatives are per metre if its units are "km" or "m", and otherwise per its own unit.

    Returns
    -------
    Dataset
        `<var>_gradient_east` and `<var>_gradient_north`. The attribute `method` says which method ran.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> globe = xsphere.grid(10.0, kind="poles")
    >>> field = (np.sin(np.radians(globe.lat)) + 0 * globe.lon).rename("z")
    >>> gradient(field, sphere=xsphere.UNIT).z_gradient_north.sel(lon=0, lat=60).round(9).item()
    0.5
    """
    return _gradient(operands_of(obj, [var], lon, lat, sphere), method, lmax)


@cf_result
def laplacian(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    method: Method = "auto",
    lmax: int | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.DataArray:
    """The divergence of a field's gradient, per square metre. The arguments are those of `gradient`.

    Returns
    -------
    A DataArray on the same grid, which is lazy if the data are.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> globe = xsphere.grid(10.0, kind="poles")
    >>> field = (np.sin(np.radians(globe.lat)) + 0 * globe.lon).rename("z")
    >>> laplacian(field, sphere=xsphere.UNIT).sel(lon=0, lat=30).round(9).item()
    -1.0
    """
    return _scalar(operands_of(obj, [var], lon, lat, sphere), "laplacian", -2, method, lmax)


@cf_result
def inverse_laplacian(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    edge: str | None = None,
    method: Method = "auto",
    lmax: int | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.DataArray:
    """The solution of Poisson's equation on a global or a regional grid.

    On the globe it has zero mean. A Laplacian has no global mean, so that of the data is left out.

    Parameters
    ----------
    edge
        The variable that holds the solution's values on the edge of a region and of any gaps. By default
        they are zero. The other arguments are those of `gradient`.

    Returns
    -------
    A DataArray on the same grid, which is lazy if the data are.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> globe = xsphere.grid(10.0, kind="poles")
    >>> field = (np.sin(np.radians(globe.lat)) + 0 * globe.lon).rename("z")
    >>> inverse_laplacian(field, sphere=xsphere.UNIT).sel(lon=0, lat=30).round(9).item()
    -0.25
    """
    if edge is None:
        return _scalar(operands_of(obj, [var], lon, lat, sphere), "inverse_laplacian", 2, method, lmax)
    if method == "spectral":
        raise InputError("The spectral method is for the whole globe, which has no edge. Leave out edge=.")
    return _scalar(
        operands_of(obj, [var, edge], lon, lat, sphere), "inverse_laplacian", 2, "differences", lmax
    )


@cf_result
def biharmonic(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    lmax: int | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.DataArray:
    """The Laplacian applied twice, on a global grid without gaps. The arguments are those of `gradient`.

    Returns
    -------
    A DataArray on the same grid, which is lazy if the data are.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> globe = xsphere.grid(10.0, kind="poles")
    >>> field = (np.sin(np.radians(globe.lat)) + 0 * globe.lon).rename("z")
    >>> biharmonic(field, sphere=xsphere.UNIT).sel(lon=0, lat=30).round(6).item()
    2.0
    """
    return _scalar(operands_of(obj, [var], lon, lat, sphere), "biharmonic", -4, "spectral", lmax)


@cf_result
def advection(
    obj: xr.Dataset,
    var: str,
    u: str = "u",
    v: str = "v",
    *,
    method: Method = "auto",
    lmax: int | None = None,
    grid_relative: bool | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> xr.DataArray:
    """The rate at which the wind changes a field, -(u ∂/∂x + v ∂/∂y): positive where it brings more.

    `u` and `v` name the eastward and northward wind, and `grid_relative` is as in `vorticity`. The other
    arguments are those of `gradient`; they concern the gradient of `var`, and the wind is used as it is.

    Parameters
    ----------
    var
        The name of the field that the wind carries.

    Returns
    -------
    A DataArray on the same grid, which is lazy if the data are.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> globe = xsphere.grid(10.0, kind="poles")
    >>> field = (np.sin(np.radians(globe.lat)) + 0 * globe.lon).rename("z")
    >>> data = globe.assign(z=field, u=0 * field, v=0 * field + 4)
    >>> advection(data, "z", sphere=xsphere.UNIT).sel(lon=0, lat=60).round(9).item()
    -2.0
    """
    together = wind_of(obj, [var, u, v], lon, lat, sphere, grid_relative)
    field, *wind = together.fields
    rate = wind_units(speed_units(*wind), together.sphere, -1)
    units = rate if field.units in (None, "", "1") else f"{field.units} {rate}"
    slopes = _gradient(replace(together, fields=[field]), method, lmax)
    east, north = slopes.data_vars.values()
    change = -(east.variable * wind[0].array.variable + north.variable * wind[1].array.variable)
    result = east.copy(data=change.data).assign_attrs(described(f"advection of {field.name}", units))
    return result.rename(f"{field.name}_advection")


def _gradient(operands: Operands, method: Method, lmax: int | None) -> xr.Dataset:
    (field,) = operands.fields
    units = times_length(field.units, operands.sphere, -1)
    outputs = {
        f"{field.name}_gradient_{way}": described(f"{way}ward gradient of {field.name}", units)
        for way in ("east", "north")
    }
    return operands.apply("gradient", outputs, method, lmax)


def _scalar(operands: Operands, operator: str, power: int, method: Method, lmax: int | None) -> xr.DataArray:
    field = operands.fields[0]
    name, title = f"{field.name}_{operator}", operator.replace("_", " ").replace("lapl", "Lapl")
    attrs = described(f"{title} of {field.name}", times_length(field.units, operands.sphere, power))
    return operands.apply(operator, {name: attrs}, method, lmax)[name]
