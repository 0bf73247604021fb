"""Transforms of stacks of arrays, on ducc0.

Maps have axes (field, component, *grid), and complex coefficients (field, component, harmonic).
A scalar has one component and spin 0; a tangent vector has two and spin 1.
"""

from typing import Any

import numpy as np
from ducc0 import sht
from numpy.typing import NDArray

from xsphere.core.arrays import Floats
from xsphere.errors import warn
from xsphere.harmonics.numerics import basis
from xsphere.labeled.rings import AnyRings, Rings, UnevenRings

# Just above the finest accuracy that ducc0 offers at scattered points.
_SCATTERED_ACCURACY = 3e-13
# Where a fit to uneven rings stops, by the bytes of a number.
_RESIDUALS, _MOST_ITERATIONS = {4: 2e-7, 8: 2e-12}, 300


def analyze(maps: NDArray[Any], rings: AnyRings, lmax: int, *, threads: int) -> NDArray[Any]:
    """The coefficients of maps in the standard form of `rings`."""
    alm = np.empty((*maps.shape[:2], basis.count_of(lmax)), np.result_type(maps, np.complex64))
    options = _options(maps.shape[1], lmax, threads) | _geometry(rings)
    for field, out in zip(maps, alm, strict=True):
        if isinstance(rings, Rings):
            sht.analysis_2d(map=field, alm=out, **options)
        else:
            out[:] = _least_squares(field, rings, options)
    return alm


def _least_squares(field: NDArray[Any], rings: UnevenRings, options: dict[str, Any]) -> NDArray[Any]:
    """Short rings alias, so no quadrature is exact. It is so near that conjugate gradients need few steps."""
    areas, lmax = np.repeat(rings.grid.areas, rings.grid.counts).astype(field.dtype), options["lmax"]
    # Without its mean, a field is as accurate in kelvin as in Celsius.
    mean = np.average(field[0], weights=areas) if len(field) == 1 else field.dtype.type(0)
    size = np.abs(field - mean).max() or 1
    residual = sht.adjoint_synthesis(map=(field - mean) / size * areas, **options)
    solution, direction, square = np.zeros_like(residual), residual, basis.inner(residual, residual)
    enough = square * _RESIDUALS[field.dtype.itemsize] ** 2
    for _ in range(_MOST_ITERATIONS):
        if square <= enough:
            break
        image = sht.adjoint_synthesis(map=sht.synthesis(alm=direction, **options) * areas, **options)
        step = square / basis.inner(direction, image)
        solution, residual, before = solution + step * direction, residual - step * image, square
        square = basis.inner(residual, residual)
        direction = residual + square / before * direction
    else:
        warn(
            f"This {rings.layout} grid hardly determines degree {lmax}, so the coefficients are not exact. "
            f"Use lmax={rings.lmax} or less."
        )
    solution *= size
    solution[0, 0] += mean * np.sqrt(4 * np.pi)
    return solution


def synthesize(
    alm: NDArray[Any], rings: AnyRings, *, threads: int, out: NDArray[Any] | None = None
) -> NDArray[Any]:
    """Maps in the standard form of `rings`, which may be coarser than the coefficients."""
    maps = np.empty((*alm.shape[:2], *rings.shape), alm.real.dtype) if out is None else out
    options = _options(alm.shape[1], basis.lmax_of(alm), threads) | _geometry(rings)
    transform = sht.synthesis_2d if isinstance(rings, Rings) else sht.synthesis
    for field, its_map in zip(alm, maps, strict=True):
        transform(alm=field, map=its_map, **options)
    return maps


def evaluate(alm: NDArray[Any], lon: Floats, lat: Floats, *, threads: int) -> NDArray[Any]:
    """Values over (field, component, *points), NaN where a point has no location."""
    lon, lat = np.broadcast_arrays(lon, lat)
    located = ~np.isnan(lon + lat)
    values = np.full((*alm.shape[:2], *lon.shape), np.nan, alm.real.dtype)
    if not located.any():
        return values
    options = _options(alm.shape[1], basis.lmax_of(alm), threads) | _scattered(lon[located], lat[located])
    for field, out in zip(alm, values, strict=True):
        out[:, located] = sht.synthesis_general(alm=field.astype(np.complex128, copy=False), **options)
    return values


def sum_over_points(values: Floats, lon: Floats, lat: Floats, lmax: int, *, threads: int) -> NDArray[Any]:
    """The sum of `values` times each harmonic's conjugate: the adjoint of `evaluate` for one field."""
    options = _options(len(values), lmax, threads) | _scattered(lon, lat)
    return sht.adjoint_synthesis_general(map=np.ascontiguousarray(values), **options)


def point_response(layout: str, shape: tuple[int, int], ring: int, lmax: int) -> Floats:
    """The analysis of a unit value on `ring` at longitude 0."""
    point = np.zeros((1, *shape))
    point[0, ring, 0] = 1
    return sht.analysis_2d(map=point, geometry=layout, **_options(1, lmax, 1))[0].real


def _options(components: int, lmax: int, threads: int) -> dict[str, Any]:
    return {"spin": components - 1, "lmax": lmax, "nthreads": threads}


def _scattered(lon: Floats, lat: Floats) -> dict[str, Any]:
    return {"loc": np.radians(np.column_stack([90 - lat, lon % 360])), "epsilon": _SCATTERED_ACCURACY}


def _geometry(rings: AnyRings) -> dict[str, Any]:
    if isinstance(rings, UnevenRings):
        counts, starts = rings.grid.counts.astype(np.uint64), rings.grid.starts.astype(np.uint64)
        return {
            "theta": rings.grid.colatitude,
            "phi0": rings.grid.first_lon,
            "nphi": counts,
            "ringstart": starts,
        }
    return {"geometry": rings.layout, "phi0": np.radians(rings.first_lon % 360)}
