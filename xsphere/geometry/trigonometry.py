"""Spherical triangles from any three of their sides and angles."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsphere.core.arrays import Floats
from xsphere.core.checks import listing, require_floats
from xsphere.errors import InputError
from xsphere.labeled.results import cf_result, described, squared, stamp
from xsphere.spherical.sphere import EARTH, Sphere, require_sphere

_NAMES = ("a", "b", "c", "angle_a", "angle_b", "angle_c")
_SLACK = 1e-12


@cf_result
def solve_triangle(
    *,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    c: ArrayLike | None = None,
    angle_a: ArrayLike | None = None,
    angle_b: ArrayLike | None = None,
    angle_c: ArrayLike | None = None,
    sphere: Sphere = EARTH,
) -> xr.Dataset:
    """All sides and angles of the triangle that has any three of them, and its area.

    Parameters
    ----------
    a, b, c
        Sides, in the sphere's units. Numbers, lists and DataArrays broadcast.
    angle_a, angle_b, angle_c
        The angles opposite them, in degrees.
    sphere
        The sphere that the triangle lies on.

    Returns
    -------
    Dataset
        The six, and `area`: NaN where there is no such triangle. A side given with its opposite angle can fit
        two, so those results lie along `solution`, with the first filled first.

    Examples
    --------
    >>> import xsphere
    >>> solve_triangle(a=90, b=90, angle_c=40, sphere=xsphere.DEGREES).c.round(9).item()
    40.0
    """
    radius, values = require_sphere(sphere).radius, (a, b, c, angle_a, angle_b, angle_c)
    given = {
        n: _checked(name, one, sphere)
        for n, (name, one) in enumerate(zip(_NAMES, values, strict=True))
        if one is not None
    }
    if len(given) != 3:
        raise InputError(
            f"Give three of {listing(_NAMES)}, not {listing(_NAMES[n] for n in given) or 'none'}."
        )
    try:
        arrays = xr.broadcast(*xr.align(*given.values(), join="exact"))
    except ValueError as error:
        raise InputError(f"The sides and angles do not match one to one: {error}") from None
    parts = np.full((6, 1, *arrays[0].shape), np.nan)
    parts[list(given), 0] = arrays
    found = _solved(parts, set(given))
    labelled = [
        (one * radius, described(f"side {name}", sphere.units))
        for name, one in zip("abc", found, strict=False)
    ]
    labelled += [
        (np.degrees(one), described(f"angle opposite {name}", "degrees"))
        for name, one in zip("abc", found[3:], strict=True)
    ]
    half = np.tan(found[0] / 2) * np.tan(found[1] / 2)
    excess = 2 * np.arctan2(half * np.sin(found[5]), 1 + half * np.cos(found[5]))
    labelled.append((excess * radius**2, described("area", squared(sphere.units))))
    dims = ("solution", *arrays[0].dims)
    variables = {name: (dims, *own) for name, own in zip((*_NAMES, "area"), labelled, strict=True)}
    result = xr.Dataset(variables, arrays[0].coords, stamp("solved_triangle", sphere))
    return result if found.shape[1] > 1 else result.isel(solution=0)


def _checked(name: str, values: ArrayLike, sphere: Sphere) -> xr.DataArray:
    """In radians."""
    numbers, most = (
        require_floats(name, values),
        180 if name.startswith("angle") else sphere.half_circumference,
    )
    if (wrong := (numbers <= 0) | (numbers >= most)).any():
        raise InputError(
            f"{name} must lie between 0 and {most:g}, not {listing(numbers[wrong])}. Check its units."
        )
    radians = numbers * np.pi / most
    return values.copy(data=radians) if isinstance(values, xr.DataArray) else xr.DataArray(radians)


def _solved(parts: Floats, known: set[int]) -> Floats:
    """Three sides and then three angles, over (part, solution, ...)."""
    sides = [n for n in known if n < 3]
    if len(sides) < 2:  # the polar triangle has this one's angles for its sides
        return np.pi - np.roll(
            _solved(np.pi - np.roll(parts, 3, axis=0), {(n + 3) % 6 for n in known}), 3, axis=0
        )
    lengths = parts[:3]
    if len(sides) == 2:
        lacking, corner = 3 - sum(sides), max(known) - 3
        if corner == lacking:
            third = _facing(parts[sides[0]], parts[sides[1]], parts[3 + corner])
        else:
            third = _beside(parts[corner], parts[sum(sides) - corner], parts[3 + corner])
        lengths = np.stack(np.broadcast_arrays(*(third if n == lacking else parts[n] for n in range(3))))
    half = lengths.sum(axis=0) / 2
    sines = np.sin(np.where((half < np.pi) & (lengths < half).all(axis=0), half - lengths, np.nan))
    angles = 2 * np.arctan(np.sqrt(sines.prod(axis=0) / np.sin(half)) / sines)
    return np.concatenate([lengths + 0 * angles, angles])


def _facing(first: Floats, second: Floats, angle: Floats) -> Floats:
    """The side opposite the angle between two others."""
    product = np.sin(first) * np.sin(second)
    sine = np.sin((first - second) / 2) ** 2 + product * np.sin(angle / 2) ** 2
    cosine = np.cos((first + second) / 2) ** 2 + product * np.cos(angle / 2) ** 2
    return 2 * np.arctan2(np.sqrt(sine), np.sqrt(cosine))


def _beside(opposite: Floats, other: Floats, angle: Floats) -> Floats:
    """Both third sides: to the foot of the height on it, and from there either way."""
    foot, height = np.arctan2(np.sin(other) * np.cos(angle), np.cos(other)), np.sin(other) * np.sin(angle)
    square = np.sin(opposite) ** 2 - height**2
    reach = np.arctan2(
        np.sqrt(np.where(square < -_SLACK * height**2, np.nan, square.clip(0))), np.cos(opposite)
    )
    sides = np.concatenate([foot + reach, np.where(square > _SLACK * height**2, foot - reach, np.nan)]) % (
        2 * np.pi
    )
    return np.sort(np.where((sides > _SLACK) & (sides < np.pi - _SLACK), sides, np.nan), axis=0)
