"""A variable's values at its locations."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from xsphere import parallel
from xsphere.arrays import Floats, Ints, MaybeLazy
from xsphere.checks import listing
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.located.coordinates import LATITUDE, LONGITUDE, bounds_name, bounds_names, cf_attribute
from xsphere.located.locations import Located, Locations, as_dataset, locate
from xsphere.located.mappings import grid_mapping_name
from xsphere.located.panels import By, column_variable, key_names, panel_of, place_numbers, table_keys
from xsphere.located.ragged import Ragged, find_ragged, is_link, is_ragged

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
            if spatial & set(coord.dims)
            or name in self.locations.coords.coords
            or name == self.locations.grid_mapping
        ]
        return self.array.drop_vars(of_place).coords

    def flat(self) -> MaybeLazy:
        """The values with the spatial dimensions as one last axis, in the order of `locations.vectors()`."""
        values, others = self.array.data, len(self.other_dims)
        if self.is_lazy:
            values = values.rechunk(dict.fromkeys(range(others, values.ndim), -1))
        return values.reshape((*values.shape[:others], self.locations.size))

    def located_values(self) -> tuple[Floats, MaybeLazy]:
        """The unit vectors of the points that have a location, and the flat values there.

        A repeated cyclic column counts once.
        """
        points, values = self.locations.vectors(), self.flat()
        located = self.locations.counted()
        return (
            (points, values)
            if located.all()
            else (points[located], parallel.taken(values, np.flatnonzero(located)))
        )


def fields_of(
    obj: Located,
    var: Names = None,
    *,
    by: By = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> list[Field]:
    """The variables of `obj` that `var` names, or its only one.

    The columns that `by` names become dimensions before `station`, as does the time of a CF ragged file.
    """
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        locations, keys = locate(obj, lon=lon, lat=lat, sphere=sphere), table_keys(obj, by)
        columns = list(getattr(obj, "columns", []))
        numeric = [c for c in columns if pd.api.types.is_numeric_dtype(obj[c]) and not _is_place(c, lon, lat)]
        names = _chosen(var, columns, [c for c in numeric if c not in keys])
        fields = [_field(xr.DataArray(column_variable(obj, name), name=name), locations) for name in names]
        return _spread(fields, keys) if keys else fields

    dataset = as_dataset(obj)
    by_names = key_names(by, list(dict.fromkeys([*dataset.variables, *dataset.dims])))
    if isinstance(obj, xr.DataArray):
        if var is not None and _chosen(var, [obj.name], []) != [obj.name]:
            raise InputError(f"A DataArray is one variable, so leave out the names {var!r}.")
        return [_grouped(_field(obj, locate(dataset, lon=lon, lat=lat, sphere=sphere)), dataset, by_names)]

    if var is None or is_ragged(dataset):
        locations = locate(dataset, lon=lon, lat=lat, sphere=sphere)
        ragged = find_ragged(dataset, locations.dims)
        measured = _measured_variables(dataset, locations, (ragged.sample_dim,) if ragged else locations.dims)
        names = _chosen(var, list(dataset.variables), [name for name in measured if name not in by_names])
        return [
            _unpacked(dataset, name, locations, ragged, by_names)
            if ragged and ragged.sample_dim in dataset[name].dims
            else _grouped(_field(dataset[name], locations), dataset, [] if ragged else by_names)
            for name in names
        ]
    arrays = [dataset[name] for name in _chosen(var, list(dataset.variables), [])]
    # Staggered grids hold several sets of coordinates: a variable's own lie along its dimensions.
    fields = [_field(a, locate(_around(dataset, a), lon=lon, lat=lat, sphere=sphere)) for a in arrays]
    return [_grouped(field, dataset, by_names) for field in fields]


def field_of(
    obj: Located,
    var: str | None = None,
    *,
    by: By = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    sphere: Sphere | None = None,
) -> Field:
    """The one variable of `obj` that `var` names, or its only one."""
    first, *rest = fields_of(obj, var, by=by, lon=lon, lat=lat, sphere=sphere)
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


def _measured_variables(
    dataset: xr.Dataset, locations: Locations, dims: Sequence[Hashable]
) -> list[Hashable]:
    labels = bounds_names(dataset) | {*locations.coords.variables, locations.grid_mapping}
    return [
        name
        for name, array in dataset.data_vars.items()
        if name not in labels
        and not is_link(array.variable)
        and set(dims) <= set(array.dims)
        and array.dtype.kind in "biuf"
    ]


def _around(dataset: xr.Dataset, array: xr.DataArray) -> xr.Dataset:
    """What may locate `array`: the variables along its dimensions, their bounds, and its own grid mapping."""
    along = [key for key, v in dataset.variables.items() if set(v.dims) <= set(array.dims)]
    if own := cf_attribute(array.variable, "coordinates"):
        elsewhere = {
            k
            for k in dataset.data_vars
            if cf_attribute(dataset.variables[k], "coordinates") not in (None, own)
        }
        along = [key for key in along if key not in elsewhere or key in str(own).split()]
    mapping = grid_mapping_name(array.variable)
    if mapping is not None:
        along = [key for key in along if grid_mapping_name(dataset.variables[key]) in (None, mapping)]
    return dataset.drop_vars(
        set(dataset.variables) - {*along, *(bounds_name(dataset.variables[k]) for k in along)}
    )


def _grouped(field: Field, dataset: xr.Dataset, by: list[Hashable]) -> Field:
    """The field with `by` as dimensions, where they are not so already."""
    keys = {name: dataset[name].variable for name in by if name not in field.other_dims}
    for name, key in keys.items():
        if key.ndim != 1 or key.dims != field.locations.dims:
            raise InputError(
                f"by={name!r} lies along {key.dims}, but must lie along the one dimension of the points, and "
                f"they have {field.locations.dims}. Other dimensions pass through without by=."
            )
    return _spread([field], keys)[0] if keys else field


def _unpacked(
    dataset: xr.Dataset, name: Hashable, locations: Locations, ragged: Ragged, by: list[Hashable]
) -> Field:
    """A variable of a ragged file, over time and station."""
    long, owners = ragged.long(dataset), ragged.owners[ragged.owners >= 0]
    keys = {key: long[key].variable for key in by or [ragged.time_name(dataset)]}
    rows = replace(locations.stations(owners), dims=(ragged.sample_dim,))
    return _spread([_field(long[name], rows)], keys, owners)[0]


def _spread(
    fields: list[Field], keys: dict[Hashable, xr.Variable], places: Ints | None = None
) -> list[Field]:
    """Fields on the same rows, over the keys and stations."""
    rows = fields[0].locations
    panel = panel_of(keys, place_numbers(rows.lon, rows.lat) if places is None else places)
    stations = rows.stations(panel.first)
    arrays = (
        xr.DataArray(panel.spread(f.array.variable, rows.dims[0]), name=f.array.name)
        .assign_coords(f.other_coords)
        .assign_coords(panel.labels)
        for f in fields
    )
    return [Field(array, stations) for array in arrays]


def _field(array: xr.DataArray, locations: Locations) -> Field:
    if array.dtype.kind not in "biuf":
        raise InputTypeError(
            f"{array.name!r} holds {array.dtype} values, not real numbers. Convert it, for instance with "
            "pandas.to_numeric() or astype(float)."
        )
    if isinstance(array.variable, xr.IndexVariable):
        array = xr.DataArray(array.values, array.coords, array.dims, array.name, array.attrs)
    return Field(array.transpose(..., *locations.dims), locations)
