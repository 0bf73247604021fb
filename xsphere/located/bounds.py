"""Finding the CF bounds of a grid's cells."""

import numpy as np
import xarray as xr

from xsphere.arrays import Floats
from xsphere.checks import require_floats
from xsphere.errors import InputError
from xsphere.geometry.vectors import wrap_longitude
from xsphere.located.coordinates import bounds_name
from xsphere.located.locations import Located, Locations
from xsphere.parallel import read_now


def cell_bounds(obj: Located, locations: Locations) -> tuple[Floats | None, Floats | None]:
    """The bounds of longitude and of latitude in degrees, each None if `obj` has none.

    They have the shapes of `locations.lon` and `locations.lat`, and one more axis: two edges on a
    rectilinear grid, and the vertices on any other. Only a Dataset can hold them.
    """
    if not isinstance(obj, xr.Dataset):
        return None, None
    return _bounds_of(locations.lon, obj, locations), _bounds_of(locations.lat, obj, locations)


def _bounds_of(centres: Floats, dataset: xr.Dataset, locations: Locations) -> Floats | None:
    # The coordinate is known by its values, which also show its units: bounds seldom state their own.
    for coordinate in dataset.variables.values():
        name = bounds_name(coordinate)
        if name not in dataset.variables or not set(coordinate.dims) <= set(locations.dims):
            continue
        factor = _degrees_per_unit(read_now(coordinate).set_dims(locations.dims).values, centres)
        if factor is None:
            continue
        bounds = read_now(dataset.variables[name])
        extra = [dim for dim in bounds.dims if dim not in coordinate.dims]
        if len(extra) != 1 or bounds.ndim != coordinate.ndim + 1 or bounds.sizes[extra[0]] < 2:
            raise InputError(
                f"The cell bounds {name!r} have sizes {dict(bounds.sizes)}, but should lie along "
                f"{coordinate.dims} and one more dimension of two or more. Mend them, or use drop_vars()."
            )
        return factor * require_floats(str(name), bounds.set_dims((*locations.dims, *extra)).values)
    return None


def _degrees_per_unit(stored: np.ndarray, degrees: Floats) -> float | None:
    if stored.shape != degrees.shape or stored.dtype.kind not in "iuf":
        return None
    for factor in (1.0, 180 / np.pi):
        if not (np.abs(wrap_longitude(factor * stored.astype(np.float64) - degrees)) > 1e-3).any():
            return factor
    return None
