"""Vectors and angles as plain numbers that can be averaged, and the way back.

East and north turn from place to place, and an angle wraps. Components in space, or on a circle, do neither.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsphere.core import parallel
from xsphere.core.arrays import Floats, MaybeLazy
from xsphere.core.checks import listing, require_positive
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.labeled.coordinates import is_radians
from xsphere.labeled.crs import is_lon_lat
from xsphere.labeled.fields import Field, Names
from xsphere.labeled.locations import Locations
from xsphere.spherical.arcs import direction_of, dot, east_north
from xsphere.spherical.vectors import unit_vectors

_ALONG_THE_GRID = {
    "eastward": re.compile(
        r"(?<![a-z])(x|grid_eastward)(?=_(wind|velocity|stress|transport|flux|displacement))"
    ),
    "northward": re.compile(
        r"(?<![a-z])(y|grid_northward)(?=_(wind|velocity|stress|transport|flux|displacement))"
    ),
}
_BEARING = re.compile(r"_(from|to)_direction($|_)|^direction_of_")
_X_NAMES = ("x", "rlon", "i", "west_east", "xc", "nx", "ni", "xi_rho", "grid_longitude")


def vector_names(var: Names, vector: Any) -> Names:
    """The variables to read."""
    if vector is None:
        return var
    if not isinstance(vector, list | tuple) or len(vector) != 2 or vector[0] == vector[1]:
        raise InputTypeError(f'vector names the east and north components, as in ("u", "v"), not {vector!r}.')
    if var is not None and (not isinstance(var, list | tuple) or set(var) != set(vector)):
        raise InputError(f"vector={vector!r} names the variables already. Take {var!r} in a call of its own.")
    return list(vector)


def east_and_north_of(u: Field, v: Field, grid_relative: bool | None) -> list[Field]:
    """Two components over the same dimensions, turned from the grid's axes if they lie along those."""
    if not isinstance(grid_relative, bool | None):
        raise InputTypeError(f"grid_relative must be True or False, not {grid_relative!r}.")
    if _lies_along(u, "northward") and _lies_along(v, "eastward"):
        raise InputError(f"{u.name!r} is the y component, and {v.name!r} the x component. Name x first.")
    if grid_relative is None:
        grid_relative = _lies_along(u, "eastward") or u.array.attrs.get("GRIB_uvRelativeToGrid") == 1
    if not grid_relative:
        return [u, v]
    values: Sequence[MaybeLazy] = u.array.data, v.array.data
    if (axes := _grid_axes(u.locations, u.name)) is not None:
        dtype = np.result_type(np.float32, *(one.dtype for one in values))
        values = [one.astype(dtype) for one in parallel.blockwise(_turned, *values, *axes, outputs=2)]
    return [
        _renamed(field, own, way) for field, own, way in zip((u, v), values, _ALONG_THE_GRID, strict=True)
    ]


def _lies_along(field: Field, way: str) -> bool:
    return bool(_ALONG_THE_GRID[way].search(str(field.array.attrs.get("standard_name", field.name))))


def _renamed(field: Field, values: MaybeLazy, way: str) -> Field:
    attrs = {key: value for key, value in field.array.attrs.items() if key != "GRIB_uvRelativeToGrid"}
    attrs["long_name"] = f"{way} component of {attrs.get('long_name', field.name)}"
    if _lies_along(field, way):
        name = _ALONG_THE_GRID[way].sub(way, str(attrs.get("standard_name", field.name)))
        # CF puts the direction first in the names of velocities.
        name = re.sub(rf"^(surface_|barotropic_|baroclinic_)?(sea_water|sea_ice)_{way}", rf"\1{way}_\2", name)
        attrs |= {"standard_name": name, "long_name": name.replace("_", " ")}
    return replace(field, array=field.array.copy(data=values).drop_attrs(deep=False).assign_attrs(attrs))


def _turned(x: Floats, y: Floats, *axes: Floats) -> Floats:
    return np.stack([x * axes[0] + y * axes[2], x * axes[1] + y * axes[3]])


def _is_turned(places: Locations) -> bool:
    return not places.is_rectilinear and (places.has_rows or bool(places.crs and not is_lon_lat(places.crs)))


def _grid_axes(places: Locations, name: str) -> list[Floats] | None:
    """How far x runs east and north, and then y. None where they are east and north."""
    if not _is_turned(places):
        return None
    if not places.has_rows:
        raise InputError(
            f"{name!r} lies along a grid's axes, but these points have no rows and columns to show where "
            "those run. Take the vectors from the whole grid, or pass grid_relative=False."
        )
    axes = [places.coords.variables.get(dim, xr.Variable([dim], np.arange(2))) for dim in places.dims]
    marks = [(one.attrs.get("axis") == "X", str(one.dims[0]).lower() in _X_NAMES) for one in axes]
    along_x, centres = int(marks[1] >= marks[0]), unit_vectors(places.lon, places.lat)
    x, y = (_tangents_along(centres, axis) for axis in (along_x, 1 - along_x))
    x *= 1 if axes[along_x].values[1] > axes[along_x].values[0] else -1
    # However the rows are stored, y lies to the left of x.
    y *= np.sign(np.nanmedian(dot(centres, np.cross(x, y))))
    local = np.stack(east_north(*np.broadcast_arrays(places.lon, places.lat)), axis=-2)
    return [
        part for way in (x, y) for part in np.moveaxis(direction_of(dot(local, way[..., None, :]), 0), -1, 0)
    ]


def _tangents_along(centres: Floats, axis: int) -> Floats:
    """The grid is first continued by a cubic, or the error would jump at its edge and show in derivatives."""
    rows = centres.swapaxes(0, axis)
    weights = [4, -6, 4, -1] if len(rows) > 3 else [2, -1]
    before, after = (np.tensordot(weights, end[: len(weights)], 1)[None] for end in (rows, rows[::-1]))
    return (np.concatenate([rows[1:], after]) - np.concatenate([before, rows[:-1]])).swapaxes(0, axis)


@dataclass(frozen=True)
class Embedding(ABC):
    """The `fields` of a result, which are averaged as their `parts`."""

    fields: list[Field]

    @abstractmethod
    def parts(self) -> list[Field]: ...

    @abstractmethod
    def restored(
        self, places: Locations, estimates: Sequence[MaybeLazy], variances: Sequence[MaybeLazy] = ()
    ) -> list[list[MaybeLazy]]:
        """Each field's estimates, and its variances if there are any, from those of the parts."""

    @property
    def details(self) -> dict[str, Any]:
        return {}

    def _as_fields(self, parts: Sequence[MaybeLazy]) -> list[Field]:
        first = self.fields[0]
        return [replace(first, array=first.array.copy(data=one).drop_attrs(deep=False)) for one in parts]


@dataclass(frozen=True)
class Vector(Embedding):
    """With `keeps_length`, a vector is turned into its new tangent plane, and not just projected on it."""

    keeps_length: bool = False

    @property
    def details(self) -> dict[str, Any]:
        return {"vector": ", ".join(field.name for field in self.fields)}

    def parts(self) -> list[Field]:
        places, values = self.fields[0].locations, (field.array.data for field in self.fields)
        return self._as_fields(parallel.blockwise(_in_space, *values, places.lon, places.lat, outputs=3))

    def restored(
        self, places: Locations, estimates: Sequence[MaybeLazy], variances: Sequence[MaybeLazy] = ()
    ) -> list[list[MaybeLazy]]:
        found = parallel.blockwise(
            partial(_on_tangent, self.keeps_length), *estimates, places.lon, places.lat, outputs=2
        )
        spreads = (
            parallel.blockwise(_spread_on_tangent, *variances, places.lon, places.lat, outputs=2)
            if variances
            else []
        )
        return [[found[k], *spreads[k : k + 1]] for k in range(2)]


@dataclass(frozen=True)
class Angle(Embedding):
    """A phase goes round a circle. A bearing is a direction in the tangent plane, clockwise from north."""

    period: float
    is_bearing: bool

    @property
    def details(self) -> dict[str, Any]:
        return {"period": self.period}

    def parts(self) -> list[Field]:
        (field,) = self.fields
        parts = self._as_fields(
            parallel.blockwise(partial(_on_circle, self.period), field.array.data, outputs=2)
        )
        return Vector(parts).parts() if self.is_bearing else parts

    def restored(
        self, places: Locations, estimates: Sequence[MaybeLazy], variances: Sequence[MaybeLazy] = ()
    ) -> list[list[MaybeLazy]]:
        if self.is_bearing:
            estimates, *rest = zip(*Vector(self.fields).restored(places, estimates, variances), strict=True)
            variances = rest[0] if rest else ()
        angles = parallel.blockwise(partial(_angle_of, self.period), *estimates, outputs=1)
        spread = partial(_spread_of_angle, self.period)
        return [angles + (parallel.blockwise(spread, *variances, outputs=1) if variances else [])]


def wrapped(angles: Any, period: float) -> Any:
    """From 0 up to the period. What rounding left just below that is 0."""
    angles = angles % period
    return angles * (angles < period * (1 - 1e-12))


def embeddings_of(
    fields: list[Field],
    vector: Any,
    period: float | bool | None,
    grid_relative: bool | None,
    *,
    keeps_length: bool = False,
) -> list[Embedding]:
    """The vector and the angles among the fields, as the options and their CF names say."""
    if vector is not None:
        if period:
            raise InputError("period= is for an angle, and vector= for two components. Give one of them.")
        return [_vector_of(fields[0], fields[1], grid_relative, keeps_length)]
    if grid_relative:
        raise InputError("grid_relative= describes a vector. Name its components with vector=.")
    found: list[Embedding] = [angle for field in fields if (angle := _as_angle(field, period))]
    relative = [] if grid_relative is False else [one for one in fields if _is_turned(one.locations)]
    xs, ys = ([field for field in relative if _lies_along(field, way)] for way in _ALONG_THE_GRID)
    if len(xs) == len(ys) == 1 and xs[0].array.sizes == ys[0].array.sizes:
        return [*found, _vector_of(xs[0], ys[0], True, keeps_length)]
    if xs or ys:
        warn(
            f"{listing(field.name for field in xs + ys)} lie(s) along the axes of the data's own grid, and "
            "will not be turned. Name both components with vector=, or pass grid_relative=False."
        )
    return found


def as_reported(fields: list[Field], embeddings: list[Embedding]) -> list[Field]:
    """The fields, with a vector's components as they are once turned to east and north."""
    turned = {field.name: field for one in embeddings for field in one.fields}
    return [turned.get(field.name, field) for field in fields]


def paired(u: Field, v: Field) -> list[Field]:
    """Two components over the same dimensions."""
    if dict(u.array.sizes) != dict(v.array.sizes) or set(u.locations.dims) != set(v.locations.dims):
        raise InputError(
            f"{u.name!r} has sizes {dict(u.array.sizes)}, but {v.name!r} has {dict(v.array.sizes)}. Bring "
            "them to the same points first, for instance with sample()."
        )
    v = replace(v, array=v.array.transpose(*u.array.dims), locations=u.locations)
    return [replace(one, array=one.array.chunk()) for one in (u, v)] if u.is_lazy != v.is_lazy else [u, v]


def _vector_of(u: Field, v: Field, grid_relative: bool | None, keeps_length: bool) -> Vector:
    if u.units and v.units and re.sub(r"[\s*^.]", "", u.units) != re.sub(r"[\s*^.]", "", v.units):
        raise InputError(f"{u.name!r} is in {u.units!r}, but {v.name!r} in {v.units!r}. Convert one of them.")
    u, v = paired(u, v)
    return Vector(east_and_north_of(u, v, grid_relative), keeps_length)


def _as_angle(field: Field, period: float | bool | None) -> Angle | None:
    is_bearing = bool(_BEARING.search(str(field.array.attrs.get("standard_name", field.name))))
    if period is False or (period is None and not is_bearing):
        return None
    if period is None:
        period = 2 * np.pi if is_radians(field.array.variable) else 360.0
    return Angle([field], require_positive("period", period), is_bearing)


def _in_space(u: Floats, v: Floats, lon: Floats, lat: Floats) -> Floats:
    if np.isinf(u).any() or np.isinf(v).any():
        raise InputError("The vectors have infinite components. Make them NaN, which marks a gap.")
    east, north = east_north(*np.broadcast_arrays(lon, lat))
    return np.stack([u * east[..., k] + v * north[..., k] for k in range(3)])


def _on_tangent(keeps_length: bool, x: Floats, y: Floats, z: Floats, lon: Floats, lat: Floats) -> Floats:
    found = np.stack(
        [
            x * one[..., 0] + y * one[..., 1] + z * one[..., 2]
            for one in east_north(*np.broadcast_arrays(lon, lat))
        ]
    )
    return (
        found * np.sqrt((x * x + y * y + z * z) / np.maximum((found**2).sum(axis=0), 1e-300))
        if keeps_length
        else found
    )


def _spread_on_tangent(x: Floats, y: Floats, z: Floats, lon: Floats, lat: Floats) -> Floats:
    squares = (axis**2 for axis in east_north(*np.broadcast_arrays(lon, lat)))
    return np.stack([x * one[..., 0] + y * one[..., 1] + z * one[..., 2] for one in squares])


def _on_circle(period: float, angles: Floats) -> Floats:
    """At this radius, each part has on average the angle's variance, so one model describes both."""
    if np.isinf(angles).any():
        raise InputError("The angles have infinite values. Make them NaN, which marks a gap.")
    radians = 2 * np.pi / period * angles.astype(np.float64)
    return np.sqrt(2) * period / (2 * np.pi) * np.stack([np.sin(radians), np.cos(radians)])


def _angle_of(period: float, sine: Floats, cosine: Floats) -> Floats:
    return wrapped(np.arctan2(sine, cosine) * period / (2 * np.pi), period)[None]


def _spread_of_angle(period: float, first: Floats, second: Floats) -> Floats:
    """That of the wrapped normal with this mean squared chord, up to that of an angle that is unknown."""
    unit = (period / (2 * np.pi)) ** 2
    return -unit * np.log(np.maximum(1 - (first + second) / (2 * unit), np.exp(-(np.pi**2) / 3)))[None]
