"""Variables with one value a point, and the groups of points that `by=` names."""

from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import xarray as xr

from xsphere.arrays import Ints
from xsphere.checks import listing
from xsphere.errors import InputError
from xsphere.located.locations import Located, Locations
from xsphere.located.panels import By, coded, column_variable, key_names


def variable_names(obj: Located) -> list[Hashable]:
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return [*getattr(obj, "columns", []), *filter(None, obj.index.names)]
    return list(obj.variables if isinstance(obj, xr.Dataset) else obj.coords)


def point_variable(obj: Located, locations: Locations, name: Hashable) -> xr.Variable:
    """A column, variable or coordinate that has one value at each location, in their shape."""
    if name not in variable_names(obj):
        raise InputError(
            f"There is no variable {name!r}. Choose from {listing(variable_names(obj), most=24)}."
        )
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return column_variable(obj if isinstance(obj, gpd.GeoDataFrame) else obj.to_frame(), name)
    variable = obj[name].variable
    if extra := [dim for dim in variable.dims if dim not in locations.dims]:
        raise InputError(
            f"{name!r} must have one value a point, but also varies over {listing(extra)}. Select one with "
            f"isel()."
        )
    return variable.set_dims(dict(zip(locations.dims, locations.shape, strict=True)))


def groups_of(obj: Located, locations: Locations, by: By) -> tuple[dict[Hashable, xr.Variable], Ints]:
    """The sorted labels of each key, and each flattened point's group among their combinations in C order."""
    labels, group = {}, np.zeros(locations.size, np.int64)
    for name in key_names(by, variable_names(obj)):
        key = point_variable(obj, locations, name)
        codes, labels[name] = coded(name, xr.Variable("point", key.values.ravel(), key.attrs))
        group = group * labels[name].size + codes
    return labels, group
