"""A variable's values at its locations."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from xsphere import parallel
from xsphere.arrays import Floats, MaybeLazy
from xsphere.checks import listing
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.located.coordinates import LATITUDE, LONGITUDE, bounds_names
from xsphere.located.locations import STATION, Located, Locations, as_dataset, locate

Names: TypeAlias = str | Sequence[str] | None

UNNAMED = "value"


@dataclass(frozen=True)
class Field:
    """One variable, with its other dimensions (time, level, member) first and its spatial ones last."""

    array: xr.DataArray
    locations: Locations

    @property
    def name(self) -> str:
        return UNNAMED if self.array.name is None else str(self.array.name)

    @property
    def units(self) -> str | None:
        units = self.array.attrs.get("units")
        return None if units is None else str(units)

    @property
    def is_lazy(self) -> bool:
        return parallel.is_lazy(self.array.data)

    @property
    def other_dims(self) -> tuple[Hashable, ...]:
        return self.array.dims[: self.array.ndim - len(self.locations.dims)]

    @property
    def other_sizes(self) -> dict[Hashable, int]:
        return {dim: self.array.sizes[dim] for dim in self.other_dims}

    @property
    def other_coords(self) -> xr.Coordinates:
        """The coordinates that pass through an operation: those that say nothing of place."""
        spatial = set(self.locations.dims)
        of_place = [
            name
            for name, coord in self.array.coords.items()
            if spatial & set(coord.dims) or name in self.locations.coords.coords
        ]
        return self.array.drop_vars(of_place).coords

    def flat(self) -> MaybeLazy:
        """The values with the spatial dimensions as one last axis, in the order of `locations.vectors()`."""
        values, others = self.array.data, len(self.other_dims)
        if self.is_lazy:
            values = values.rechunk(dict.fromkeys(range(others, values.ndim), -1))
        return values.reshape((*values.shape[:others], self.locations.size))

    def located_values(self) -> tuple[Floats, MaybeLazy]:
        """The unit vectors of the points that have a location, and the flat values there."""
        points, values = self.locations.vectors(), self.flat()
        located = ~np.isnan(points[:, 0])
        return (points, values) if located.all() else (points[located], values[..., located])


def fields_of(
    obj: Located,
    var: Names = None,
    *,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> list[Field]:
    """The variables of `obj` that `var` names, or its only one."""
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
        columns = list(getattr(obj, "columns", []))
        numeric = [c for c in columns if pd.api.types.is_numeric_dtype(obj[c]) and not _is_place(c, lon, lat)]
        return [_field(_column(obj, name), locations) for name in _chosen(var, columns, numeric)]

    dataset = as_dataset(obj)
    if isinstance(obj, xr.DataArray):
        if var is not None and _chosen(var, [obj.name], []) != [obj.name]:
            raise InputError(f"A DataArray is one variable, so leave out the names {var!r}.")
        return [_field(obj, locate(obj, lon=lon, lat=lat, sphere=sphere))]

    if var is None:
        locations = locate(dataset, lon=lon, lat=lat, sphere=sphere)
        names = _chosen(None, [], _measured_variables(dataset, locations))
        return [_field(dataset[name], locations) for name in names]
    arrays = [dataset[name] for name in _chosen(var, list(dataset.variables), [])]
    # Staggered grids hold several sets of coordinates: a variable's own lie along its dimensions.
    return [_field(a, locate(_along(dataset, a.dims), lon=lon, lat=lat, sphere=sphere)) for a in arrays]


def field_of(
    obj: Located,
    var: str | None = None,
    *,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> Field:
    """The one variable of `obj` that `var` names, or its only one."""
    first, *rest = fields_of(obj, var, lon=lon, lat=lat, sphere=sphere)
    if rest:
        raise InputError(f"This operation takes one variable, not {var!r}. Call it once for each.")
    return first


def as_rows(block: np.ndarray, name: str) -> Floats:
    """A block of flat values as float64 rows, one for each date, level or member. NaN marks a gap."""
    rows = np.ma.filled(block.astype(np.float64, copy=False), np.nan)
    if np.isinf(rows).any():
        raise InputError(f"{name!r} has infinite values. Make them NaN, which marks a gap, or remove them.")
    return rows.reshape(int(np.prod(block.shape[:-1])), block.shape[-1])


def _chosen(var: Names, available: list[Hashable], candidates: list[Hashable]) -> list[Hashable]:
    if var is None:
        if len(candidates) == 1:
            return candidates
        if candidates:
            raise InputError(f"Name the variable to use: one of {listing(candidates, most=24)}.")
        raise InputError("There are locations but no numeric values at them. Add a variable or column.")
    names: list[Hashable] = list(var) if isinstance(var, list | tuple | pd.Index | np.ndarray) else [var]
    if not names:
        raise InputError(f"The list of variables is empty. Name some of {listing(available, most=24)}.")
    for name in names:
        if not isinstance(name, Hashable):
            raise InputTypeError(f"Give a variable by its name, not as a {type(name).__name__}.")
        if name not in available:
            raise InputError(f"There is no variable {name!r}. Choose from {listing(available, most=24)}.")
    return names


def _is_place(column: Hashable, lon: Hashable | None, lat: Hashable | None) -> bool:
    return column in (lon, lat) or str(column).lower() in LONGITUDE.usual_names + LATITUDE.usual_names


def _measured_variables(dataset: xr.Dataset, locations: Locations) -> list[Hashable]:
    labels = bounds_names(dataset) | set(locations.coords.variables)
    return [
        name
        for name, array in dataset.data_vars.items()
        if name not in labels and set(locations.dims) <= set(array.dims) and array.dtype.kind in "biuf"
    ]


def _along(dataset: xr.Dataset, dims: Sequence[Hashable]) -> xr.Dataset:
    return dataset.drop_dims(set(dataset.dims) - set(dims))


def _column(table: gpd.GeoDataFrame, name: Hashable) -> xr.DataArray:
    column = table[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"{column.shape[1]} columns are called {name!r}. Rename or drop all but one.")
    nullable = pd.api.types.is_numeric_dtype(column) and not isinstance(column.dtype, np.dtype)
    values = column.to_numpy(np.float64, na_value=np.nan) if nullable else column.to_numpy()
    return xr.DataArray(values, dims=STATION, name=name)


def _field(array: xr.DataArray, locations: Locations) -> Field:
    if array.dtype.kind not in "biuf":
        raise InputTypeError(
            f"{array.name!r} holds {array.dtype} values, not real numbers. Convert it, for instance with "
            "pandas.to_numeric() or astype(float)."
        )
    if isinstance(array.variable, xr.IndexVariable):
        array = xr.DataArray(array.values, array.coords, array.dims, array.name, array.attrs)
    return Field(array.transpose(..., *locations.dims), locations)
