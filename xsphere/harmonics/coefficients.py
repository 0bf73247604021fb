"""The labelled and stored form of coefficients, and the arrays of pyshtools and healpy.

What synthesis needs is held in scalar coordinates, because those outlive arithmetic and attributes may not.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xsphere.core import parallel
from xsphere.core.arrays import MaybeLazy
from xsphere.core.checks import listing, require_choice, require_memory
from xsphere.errors import InputError, InputTypeError
from xsphere.harmonics.numerics import basis
from xsphere.harmonics.numerics.basis import NORMALIZATIONS, Normalization
from xsphere.labeled.fields import UNNAMED, Field
from xsphere.labeled.grid_records import recorded_grid
from xsphere.labeled.locations import Locations
from xsphere.labeled.results import cf_result, described, kind_of, over_other_dims, stamp, stamped_sphere
from xsphere.labeled.values import measured
from xsphere.spherical.sphere import EARTH, Sphere, require_sphere

DEGREE, ORDER, NORMALIZATION, SOURCE_GRID = "degree", "order", "normalization", "source_grid"

# Coefficients are not the quantity that a CF standard name means, so they hold it under another key.
_HELD_ATTRS = {
    "standard_name": "field_standard_name",
    "long_name": "long_name",
    "units": "units",
    "units_metadata": "units_metadata",
    "positive": "field_positive",
}

Layout: TypeAlias = Literal["pyshtools", "healpy"]


@dataclass(frozen=True)
class Coefficients:
    """One variable's coefficients, with every degree and order up to `lmax` along the last two axes."""

    array: xr.DataArray
    normalization: str
    sphere: Sphere

    @property
    def name(self) -> str:
        return UNNAMED if self.array.name is None else str(self.array.name)

    @property
    def lmax(self) -> int:
        return self.array.sizes[DEGREE] - 1

    @property
    def is_lazy(self) -> bool:
        return parallel.is_lazy(self.array.data)

    @property
    def field_attrs(self) -> dict[str, Any]:
        attrs = self.array.attrs
        return {key: attrs[held] for key, held in _HELD_ATTRS.items() if held in attrs}

    def source_grid(self) -> tuple[Locations, list[str]]:
        """The grid that was analysed, and the order that the field's dimensions had."""
        record = self.array[SOURCE_GRID].attrs.get("grid") if SOURCE_GRID in self.array.coords else None
        if record is None:
            raise InputError(
                f"The coefficients {self.name!r} do not record a grid. Give one, as in to=xsphere.grid(1.0)."
            )
        return recorded_grid(record, self.sphere)

    def labelled(self, values: Any, dims: tuple[Hashable, ...], attrs: dict[str, Any]) -> xr.DataArray:
        """Label `values`, whose axes are the other dimensions and then the new `dims`."""
        others = self.array.dims[:-2]
        if clash := set(dims) & set(others):
            raise InputError(
                f"{self.name!r} has a dimension {clash.pop()!r}, and so has the target. "
                "Rename one of them with rename()."
            )
        own = [DEGREE, ORDER, NORMALIZATION, SOURCE_GRID, *dims]
        coords = self.array.coords.to_dataset().drop_dims([DEGREE, ORDER]).drop_vars(own, errors="ignore")
        return xr.DataArray(values, coords.coords, (*others, *dims), attrs=attrs)


def degree_coord(lmax: int) -> xr.Variable:
    return xr.Variable(DEGREE, np.arange(lmax + 1), described("spherical harmonic degree"))


def coefficient_coords(
    lmax: int, normalization: str, layout: str | None = None, grid: str | None = None
) -> dict[str, xr.Variable]:
    coords = {
        DEGREE: degree_coord(lmax),
        ORDER: xr.Variable(ORDER, np.arange(-lmax, lmax + 1), described("order (negative for sine terms)")),
        NORMALIZATION: xr.Variable((), normalization, described("normalization of the real harmonics")),
    }
    if grid is not None:
        coords[SOURCE_GRID] = xr.Variable((), layout, described("grid that was analysed") | {"grid": grid})
    return coords


def labelled_coefficients(
    field: Field, values: MaybeLazy, coords: dict[str, xr.Variable], attrs: dict[str, Any]
) -> xr.DataArray:
    """Label the coefficients of `field`, whose last two axes are the first two of `coords`."""
    if clash := set(coords) & {field.name, *field.other_dims}:
        raise InputError(f"Coefficients have a coordinate {clash.pop()!r}. Free that name with rename().")
    held = {held: field.array.attrs[key] for key, held in _HELD_ATTRS.items() if key in field.array.attrs}
    array = over_other_dims(field, values, tuple(coords)[:2], held | attrs)
    return array.assign_coords(coords).rename(field.array.name)


def holds_coefficients(obj: object) -> bool:
    return isinstance(obj, xr.Dataset | xr.DataArray) and {DEGREE, ORDER} <= {*obj.coords, *obj.dims}


def coefficients_of(obj: xr.Dataset | xr.DataArray, var: Hashable | None = None) -> list[Coefficients]:
    """The coefficients that `var` names, or all that `obj` holds."""
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise InputTypeError(f"Expected coefficients as a DataArray or Dataset, not {type(obj).__name__}.")
    arrays = list(obj.data_vars.values()) if isinstance(obj, xr.Dataset) else [obj]
    arrays = [array for array in arrays if holds_coefficients(array)]
    if not arrays:
        raise InputError(
            f"Expected coefficients over 'degree' and 'order', but the dimensions are "
            f"{listing(obj.dims) or 'none'}. Make them with to_harmonics()."
        )
    named = [array for array in arrays if var is None or array.name == var]
    if not named:
        raise InputError(f"There is no variable {var!r}. Choose from {listing(a.name for a in arrays)}.")
    return [_read(measured(array)) for array in named]


def _read(array: xr.DataArray) -> Coefficients:
    kind_of(array)  # refuses a newer format
    if array.dtype.kind not in "iuf":
        raise InputTypeError(f"Coefficients must be real numbers, not {array.dtype}.")
    sphere = stamped_sphere(array) if {"sphere_radius", "sphere_units"} <= set(array.attrs) else EARTH
    return Coefficients(_completed(array), _normalization_of(array), sphere)


def _normalization_of(array: xr.DataArray) -> str:
    stated = {str(array.attrs[NORMALIZATION])} if NORMALIZATION in array.attrs else set()
    if NORMALIZATION in array.coords:
        stated |= set(map(str, array[NORMALIZATION].values.ravel()))
    if len(stated) != 1:
        raise InputError(
            f"Coefficients need one normalization, but these state {listing(sorted(stated)) or 'none'}. "
            "Analyse all with the same one, or state it with assign_coords(normalization='4pi')."
        )
    return require_choice(NORMALIZATION, stated.pop(), NORMALIZATIONS)


def _is_complete(array: xr.DataArray) -> bool:
    if array.dims[-2:] != (DEGREE, ORDER) or not {DEGREE, ORDER} <= set(array.coords):
        return False
    degree, order = (array.coords.variables[dim].values for dim in (DEGREE, ORDER))
    size = len(degree)
    return (
        size > 0
        and np.array_equal(degree, np.arange(size))
        and np.array_equal(order, np.arange(1 - size, size))
    )


def _completed(array: xr.DataArray) -> xr.DataArray:
    """A selection of coefficients in the full layout, with zero for those left out."""
    if _is_complete(array):
        return array
    for dim in (DEGREE, ORDER):
        if dim not in array.coords or (dim not in array.dims and array[dim].ndim):
            raise InputError(f"Coefficients need a dimension {dim!r} with labels. Use assign_coords().")
        array = array if dim in array.dims else array.expand_dims(dim)
        labels = array[dim].values
        whole = labels.dtype.kind in "iuf" and np.isfinite(labels).all() and (labels % 1 == 0).all()
        if not (whole and 0 < labels.size == np.unique(labels).size) or (dim == DEGREE and labels.min() < 0):
            raise InputError(
                f"The labels of {dim!r} must be distinct whole numbers, and degrees not negative, "
                f"but are {listing(labels) or 'empty'}."
            )
    lmax = int(array[DEGREE].max())
    require_memory(64 * (lmax + 1) ** 2, f"Degree {lmax:,}", "Select lower degrees.")
    full = {DEGREE: np.arange(lmax + 1), ORDER: np.arange(-lmax, lmax + 1)}
    return array.reindex(full, fill_value=0, copy=False).transpose(..., DEGREE, ORDER)


def harmonics_to_array(coefficients: xr.Dataset | xr.DataArray, *, layout: Layout) -> NDArray[Any]:
    """Coefficients as the NumPy array that another package takes.

    Parameters
    ----------
    coefficients
        One variable's coefficients. Lazy ones are computed, and other dimensions become leading axes.
    layout
        "pyshtools" is real, over (cosine or sine, degree, order), in the coefficients' own normalization and
        without the Condon-Shortley phase. "healpy" is complex, orthonormal, has that phase, and lists the
        degrees of one order after another.

    Returns
    -------
    A NumPy array in that layout.

    Examples
    --------
    >>> mean = harmonics_from_array([[[2.0]], [[0.0]]], layout="pyshtools")
    >>> harmonics_to_array(mean, layout="healpy").round(4)
    array([7.0898+0.j])
    """
    require_choice("layout", layout, get_args(Layout))
    first, *others = sets = coefficients_of(coefficients)
    if others:
        raise InputError(f"Select one variable of {listing(each.name for each in sets)}.")
    real, lmax = basis.triangle(first.array.values, first.name), first.lmax
    if layout == "healpy":
        return basis.to_complex(real, first.normalization)
    pair = np.stack([real[..., lmax:], real[..., lmax::-1]], axis=-3)
    pair[..., 1, :, 0] = 0
    return pair


@cf_result
def harmonics_from_array(
    array: ArrayLike, *, layout: Layout, normalization: Normalization = "4pi", sphere: Sphere = EARTH
) -> xr.DataArray:
    """Labelled coefficients from the array of another package.

    Parameters
    ----------
    array
        The coefficients. Leading axes become the dimensions `dim_0`, `dim_1` and so on.
    layout
        "pyshtools" or "healpy", as in `harmonics_to_array`. healpy's `mmax` must equal its `lmax`.
    normalization
        That of the result. A pyshtools array must already be in it; a healpy array is converted.
    sphere
        The sphere to record in the result.

    Returns
    -------
    A DataArray over `degree` and `order`.

    Examples
    --------
    >>> harmonics_from_array([[[0, 0], [1, 2]], [[0, 0], [0, 3]]], layout="pyshtools").sel(degree=1).values
    array([3., 1., 2.])
    """
    require_choice("layout", layout, get_args(Layout))
    require_choice("normalization", normalization, NORMALIZATIONS)
    require_sphere(sphere)
    values = np.asarray(array)
    real = _from_healpy(values, normalization) if layout == "healpy" else _from_pyshtools(values)
    coords = coefficient_coords(real.shape[-2] - 1, normalization)
    dims = (*(f"dim_{axis}" for axis in range(real.ndim - 2)), DEGREE, ORDER)
    return xr.DataArray(real, coords, dims, attrs=stamp("harmonics", sphere, normalization=normalization))


def _from_pyshtools(pair: NDArray[Any]) -> NDArray[Any]:
    if pair.dtype.kind not in "iuf":
        raise InputTypeError(f"Expected real pyshtools coefficients, not {pair.dtype}. Use kind='real'.")
    if pair.ndim < 3 or pair.shape[-3] != 2 or not 0 < pair.shape[-2] == pair.shape[-1]:
        raise InputError(f"A pyshtools array has the shape (2, lmax + 1, lmax + 1), not {pair.shape}.")
    if np.triu(np.nan_to_num(pair), 1).any():
        raise InputError("The array has values at orders above their degree. Put degree before order.")
    return basis.triangle(np.concatenate([pair[..., 1, :, :0:-1], pair[..., 0, :, :]], axis=-1), "array")


def _from_healpy(packed: NDArray[Any], normalization: str) -> NDArray[Any]:
    if packed.dtype.kind != "c":
        raise InputTypeError(f"Expected complex healpy coefficients, not {packed.dtype}.")
    length = packed.shape[-1] if packed.ndim else 0
    size = math.isqrt(2 * length)
    if not 0 < length == size * (size + 1) // 2:
        raise InputError(
            f"A healpy array has (lmax + 1)(lmax + 2) / 2 entries, not {length:,}. "
            "If mmax is below lmax, pad it with healpy.resize_alm()."
        )
    alm = packed.astype(np.result_type(basis.precision_of(packed.real.dtype), 1j))
    return basis.triangle(basis.to_real(alm, normalization), "array")
