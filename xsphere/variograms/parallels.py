"""A grid as replicates of whole parallels: how the axial estimators, fit and tests read their data."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints, MaybeLazy
from xsphere.errors import InputError
from xsphere.located.fields import Field
from xsphere.variograms.circle_samples import closed_order, require_replicates


class Parallels(NamedTuple):
    """The dimensions of a field's `rows` and `columns`, and the `order` that goes once round eastward."""

    rows: Hashable
    columns: Hashable
    order: Ints


def parallels_of(field: Field) -> Parallels:
    places = field.locations
    if not places.is_rectilinear or np.isnan(places.lat).any():
        raise InputError(
            f"{field.name!r} lies along {places.dims}, which are not rows of known latitude and columns of "
            "longitude. Interpolate it to xsphere.grid() first."
        )
    if places.mask is not None and not places.mask.all():
        raise InputError("The grid has a mask, but whole parallels are needed. Drop the mask.")
    rows, columns = places.dims if places.lon.shape[0] == 1 else places.dims[::-1]
    return Parallels(rows, columns, closed_order(places.lon.ravel(), 360, columns))


def replicated(field: Field, replicates: Hashable | None) -> Field:
    """The field with its replicates as the last other dimension. If none are named, it is the only one."""
    array, dims = field.array, field.locations.dims
    require_replicates(array, replicates, dims)
    if replicates is None:
        array = array.expand_dims(replicates := "_replicate")
    return Field(array.transpose(..., replicates, *dims), field.locations)


def northward(field: Field) -> tuple[Floats, MaybeLazy]:
    """Two or more latitudes from south to north, and the values over (..., those, longitudes eastward)."""
    rows, columns, order = parallels_of(field)
    lat, first = np.unique(field.locations.lat, return_index=True)
    if len(lat) < (count := field.array.sizes[rows]):
        raise InputError(f"{field.name!r} has {count} rows at {len(lat)} latitudes. Drop the repeats.")
    if len(lat) < 2:
        raise InputError(f"{field.name!r} has one row, but two rows or more are needed. Take a wider band.")
    return lat, field.array.transpose(..., rows, columns).isel({rows: first, columns: order}).data
