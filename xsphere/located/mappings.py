"""CF grid mappings: grids whose coordinates are rotated or projected, or that lie on another body."""

import json
import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from xsphere.arrays import Floats
from xsphere.checks import listing, require_floats
from xsphere.errors import InputError
from xsphere.located.coordinates import cf_attribute, in_degrees, is_radians, units_of
from xsphere.located.crs import to_lon_lat

_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | dict.fromkeys(
    ("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0
)
_X = ("X", ("projection_x_coordinate", "projection_x_angular_coordinate", "grid_longitude"), ("x", "rlon"))
_Y = ("Y", ("projection_y_coordinate", "projection_y_angular_coordinate", "grid_latitude"), ("y", "rlat"))
_FIGURE = {"earth_radius", "inverse_flattening", "semi_minor_axis", "reference_ellipsoid_name"}
_WKT = {"crs_wkt", "spatial_ref"}


def find_mapping(dataset: xr.Dataset) -> Hashable | None:
    """The variable that describes the dataset's CRS, if there is one."""
    present = [
        key
        for key, v in dataset.variables.items()
        if {"grid_mapping_name", *_WKT} & set(v.attrs) and v.size == 1
    ]
    found = [name for name in _named_mappings(dataset) if name in present] or present
    if len(found) > 1:
        raise InputError(f"There are several grid mappings, {listing(found)}. Keep the variables of one.")
    return found[0] if found else None


def require_no_lost_mapping(dataset: xr.Dataset) -> None:
    """Explain why a rotated or projected grid has no locations, if that is what `dataset` is."""
    marked = any(v.attrs.get("standard_name") in _X[1] for v in dataset.variables.values())
    if (named := _named_mappings(dataset)) or marked:
        raise InputError(
            f"The coordinates are rotated or projected, but the grid mapping {listing(named) or 'variable'} "
            'is missing. A DataArray loses it unless its file is opened with decode_coords="all". Do that, '
            "pass the whole Dataset, or give the CRS with xsphere.assign_location(obj, crs=...)."
        ) from None


def crs_of(mapping: xr.Variable, metres_per_unit: float = 1.0) -> CRS:
    """The CRS of a grid mapping variable, whose false origin is in the units of x and y."""
    attrs = {key: np.asarray(value).tolist() for key, value in mapping.attrs.items()}
    try:
        for key in {"false_easting", "false_northing"} & set(attrs):
            attrs[key] = float(attrs[key]) * metres_per_unit
        return _parsed(json.dumps(_for_pyproj(attrs), sort_keys=True, default=str))
    except (CRSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The grid mapping {attrs.get('grid_mapping_name', '')!r} is incomplete or unknown ({error}). "
            "Give the CRS with xsphere.assign_location(obj, crs=...)."
        ) from None


def find_axes(dataset: xr.Dataset) -> tuple[Hashable, Hashable]:
    """The names of x and y."""
    return _find_axis(dataset, *_X), _find_axis(dataset, *_Y)


def mapped_lon_lat(x: xr.Variable, y: xr.Variable, mapping: xr.Variable) -> tuple[Floats, Floats]:
    """Degrees east and north of x and y, which have the same dimensions."""
    crs = crs_of(mapping, _metres_per_unit(x, mapping) or 1.0)
    if crs.is_geographic:
        east, north = in_degrees("x", x), in_degrees("y", y)
    else:
        east, north = (require_floats("x and y", v.values) * _scale(v, crs, mapping) for v in (x, y))
    # A satellite's image has corners that are off the globe.
    lon, lat = (np.where(np.isinf(values), np.nan, values) for values in to_lon_lat(east, north, crs))
    return lon, lat


def grid_mappings(variable: xr.Variable) -> dict[str, list[str]]:
    """The mappings that a variable names, with their coordinates if it has the form "a: x y b: lat lon"."""
    text = str(cf_attribute(variable, "grid_mapping") or "").strip()
    first, *rest = re.split(r"(\S+?)\s*:", text)
    pairs = zip(rest[::2], rest[1::2], strict=True)
    return {first: []} if first else {name: coordinates.split() for name, coordinates in pairs}


def grid_mapping_name(variable: xr.Variable) -> str | None:
    """Of several mappings, that of the grid's own axes."""
    mappings = grid_mappings(variable)
    return max(mappings, key=lambda name: set(mappings[name]) <= set(variable.dims), default=None)


def _named_mappings(dataset: xr.Dataset) -> list[Hashable]:
    return list(dict.fromkeys(filter(None, map(grid_mapping_name, dataset.variables.values()))))


def _for_pyproj(attrs: dict[str, Any]) -> dict[str, Any]:
    """The same mapping, without the forms that CF allows but pyproj refuses or silently misreads."""
    attrs, kind = dict(attrs), attrs.get("grid_mapping_name")
    if "semi_major_axis" in attrs and not attrs.keys() & _FIGURE:  # a sphere, which pyproj takes for WGS 84
        attrs["earth_radius"] = attrs.pop("semi_major_axis")
    if kind == "polar_stereographic" and "longitude_of_projection_origin" in attrs:
        attrs.setdefault("straight_vertical_longitude_from_pole", attrs["longitude_of_projection_origin"])
    if kind == "lambert_conformal_conic" and "latitude_of_projection_origin" in attrs:
        # Given one parallel, pyproj puts the origin on it.
        parallels = np.ravel(attrs.get("standard_parallel", []))
        if parallels.size == 1 and parallels.dtype.kind in "iuf":
            attrs["standard_parallel"] = parallels.tolist() * 2
    return attrs


@lru_cache(maxsize=32)
def _parsed(attrs: str) -> CRS:
    """Cached, since PROJ searches its database for the datum."""
    return CRS.from_cf(json.loads(attrs))


def _find_axis(
    dataset: xr.Dataset, axis: str, standard_names: tuple[str, ...], usual_names: tuple[str, ...]
) -> Hashable:
    variables = dataset.variables
    found = (
        [key for key, v in variables.items() if v.attrs.get("standard_name") in standard_names]
        or [key for key, v in variables.items() if v.attrs.get("axis") == axis]
        or [key for key in variables if str(key).lower() in usual_names]
    )
    if len(found) != 1:
        raise InputError(
            f"Expected one {axis.lower()} coordinate, but found {listing(found) or 'none'} among "
            f"{listing(variables)}. Name x and y with xsphere.assign_location(obj, lon=, lat=, crs=)."
        )
    return found[0]


def _metres_per_unit(axis: xr.Variable, mapping: xr.Variable) -> float | None:
    """A satellite's scan angle counts at the height of the satellite."""
    if is_radians(axis) and "perspective_point_height" in mapping.attrs:
        return float(mapping.attrs["perspective_point_height"])
    return _METRES.get(units_of(axis))


def _scale(axis: xr.Variable, crs: CRS, mapping: xr.Variable) -> float:
    """What turns a projected coordinate into the units of its CRS."""
    units, own = units_of(axis), crs.axis_info[0]
    if metres := _metres_per_unit(axis, mapping):
        return metres / own.unit_conversion_factor
    if units in ("", own.unit_name.lower()):
        return 1.0
    raise InputError(f"Projected coordinates must be in m or km, not {units!r}. Convert them and set units.")
