"""Labels on results: what a result is, how it was made, and the format in which it is stored."""

from collections.abc import Hashable, Mapping
from typing import Any

import geopandas as gpd
import xarray as xr

from xsphere import parallel
from xsphere.arrays import MaybeLazy
from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.located.fields import Field
from xsphere.located.locations import Locations

# Raise this when a stored result's layout changes, and teach `kind_of`'s callers to read the older one.
FORMAT_VERSION = 1
# What stays true of a variable at other places.
KEPT_ATTRS = ("standard_name", "long_name", "units")


def stamp(kind: str, sphere: Sphere, **details: str | float | bool | None) -> dict[str, Any]:
    """The attributes of a result. `details` that are None are left out, since netCDF cannot hold them."""
    return {
        "xsphere_result": kind,
        "xsphere_format": FORMAT_VERSION,
        "sphere_radius": sphere.radius,
        "sphere_units": sphere.units,
        **{key: int(v) if isinstance(v, bool) else v for key, v in details.items() if v is not None},
    }


def kind_of(result: object) -> str | None:
    """Which operation made `result`, or None for other data."""
    attrs = getattr(result, "attrs", {})
    if attrs.get("xsphere_format", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(
            f"This result is in format {attrs['xsphere_format']}, but this xsphere reads formats up to "
            f"{FORMAT_VERSION}. Upgrade xsphere."
        )
    return attrs.get("xsphere_result")


def stamped_sphere(result: xr.Dataset | xr.DataArray) -> Sphere:
    return Sphere(float(result.attrs["sphere_radius"]), str(result.attrs["sphere_units"]))


def described(long_name: str, units: str | None = None) -> dict[str, str]:
    """The CF attributes of one variable."""
    return {"long_name": long_name} if units is None else {"long_name": long_name, "units": units}


def kept_attrs(field: Field) -> dict[str, Any]:
    return {key: field.array.attrs[key] for key in KEPT_ATTRS if key in field.array.attrs}


def squared(units: str | None) -> str | None:
    if units is None or units == "1":
        return units
    return f"{units}^2" if units.isalpha() else f"({units})^2"


def product_of(first: str | None, second: str | None) -> str | None:
    """The units of a product, which are unknown if either factor's are."""
    if first is None or second is None:
        return None
    return squared(first) if first == second else f"({first}) ({second})"


def over_other_dims(
    field: Field, values: MaybeLazy, dims: tuple[Hashable, ...], attrs: Mapping[str, Any]
) -> xr.DataArray:
    """Label `values`, whose axes are the field's other dimensions and then the new `dims`."""
    clash = set(dims) & set(field.other_dims)
    if clash:
        raise InputError(
            f"{field.name!r} has a dimension {clash.pop()!r}, and so would the result. "
            "Rename one of them with rename()."
        )
    coords = field.other_coords.to_dataset().drop_vars(dims, errors="ignore").coords
    return xr.DataArray(values, coords, (*field.other_dims, *dims), attrs=dict(attrs))


def _with_labels(array: xr.DataArray, target: Locations) -> xr.DataArray:
    """`array` with the target's mask, and a link to its grid mapping."""
    if target.mask is not None and set(target.dims) <= set(array.dims):
        mask: MaybeLazy = target.mask
        if chunks := array.variable.chunksizes:
            mask = parallel.cut(mask, tuple(chunks[dim] for dim in target.dims))
        array = array.copy(deep=False, data=array.variable.where(xr.Variable(target.dims, mask)).data)
        array.encoding = {}
    if target.grid_mapping is not None:
        array = array.assign_attrs(grid_mapping=target.grid_mapping)
        array.encoding.pop("grid_mapping", None)
    return array


def on_target(
    variables: Mapping[str, xr.DataArray], target: Locations, attrs: Mapping[str, Any], *, lazy: bool
) -> xr.Dataset | gpd.GeoDataFrame:
    """The finished result, with the target's own coordinates and kind.

    A table cannot be lazy or hold other dimensions; such a result is a Dataset along `station`.
    """
    labels = {*target.coords.variables, *target.extras.variables}
    if target.geometry is not None:
        labels.add(target.geometry.name or "geometry")
    if clash := labels & set(variables):
        raise InputError(f"The target has a coordinate {clash.pop()!r}. Give the variable another name.")
    arrays = {
        name: _with_labels(a.drop_vars(labels, errors="ignore"), target) for name, a in variables.items()
    }
    result = xr.Dataset(arrays, attrs=dict(attrs)).assign_coords(target.coords.coords)
    if target.extras.variables:
        result = result.assign_coords(target.extras.variables)
    result = parallel.finish(result, lazy=lazy)
    if target.geometry is None or lazy or set(result.dims) != set(target.dims):
        return result

    columns = {name: result[name].values for name in variables}
    shapes = target.geometry.name or "geometry"
    table = gpd.GeoDataFrame(
        {**columns, shapes: target.geometry.array.copy()}, index=target.geometry.index, geometry=shapes
    )
    table.attrs = dict(attrs)
    return table
