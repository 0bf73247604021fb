"""Transforms of stacks of arrays, on ducc0.

Maps have axes (field, component, ring, slot), and complex coefficients (field, component, order, degree).
A scalar has one component and spin 0; a tangent vector has two and spin 1.
"""

from typing import Any

import numpy as np
from ducc0 import sht
from numpy.typing import NDArray

from xsphere.arrays import Floats
from xsphere.located.rings import Rings

# Just above the finest accuracy that ducc0 offers at scattered points.
_SCATTERED_ACCURACY = 3e-13


def analyze(maps: NDArray[Any], rings: Rings, lmax: int, *, threads: int) -> NDArray[Any]:
    """The coefficients of maps in the standard form of `rings`."""
    alm = np.zeros((*maps.shape[:2], (lmax + 1) ** 2), np.result_type(maps, np.complex64))
    options = _options(maps.shape[1], lmax, threads) | _geometry(rings)
    for field, out in zip(maps, alm, strict=True):
        sht.analysis_2d(map=field, alm=out, **options)
    return alm.reshape((*maps.shape[:2], lmax + 1, lmax + 1))


def synthesize(alm: NDArray[Any], rings: Rings, *, threads: int) -> NDArray[Any]:
    """Maps in the standard form of `rings`, which may be coarser than the coefficients."""
    maps = np.empty((*alm.shape[:2], *rings.shape), alm.real.dtype)
    options = _options(alm.shape[1], alm.shape[-1] - 1, threads) | _geometry(rings)
    for field, out in zip(alm, maps, strict=True):
        sht.synthesis_2d(alm=field.reshape(len(field), -1), map=out, **options)
    return maps


def evaluate(alm: NDArray[Any], lon: Floats, lat: Floats, *, threads: int) -> NDArray[Any]:
    """Values over (field, component, *points), NaN where a point has no location."""
    lon, lat = np.broadcast_arrays(lon, lat)
    located = ~np.isnan(lon + lat)
    values = np.full((*alm.shape[:2], *lon.shape), np.nan, alm.real.dtype)
    if not located.any():
        return values
    angles = np.radians(np.column_stack([90 - lat[located], lon[located] % 360]))
    options = _options(alm.shape[1], alm.shape[-1] - 1, threads)
    for field, out in zip(alm, values, strict=True):
        flat = field.reshape(len(field), -1).astype(np.complex128, copy=False)
        out[:, located] = sht.synthesis_general(alm=flat, loc=angles, epsilon=_SCATTERED_ACCURACY, **options)
    return values


def point_response(layout: str, shape: tuple[int, int], ring: int, lmax: int, *, analysis: bool) -> Floats:
    """Over (order, degree): the analysis of a unit value on `ring` at longitude 0, or the harmonics there."""
    point, alm = np.zeros((1, *shape)), np.zeros((1, (lmax + 1) ** 2), np.complex128)
    point[0, ring, 0] = 1
    transform = sht.analysis_2d if analysis else sht.adjoint_synthesis_2d
    transform(map=point, alm=alm, geometry=layout, **_options(1, lmax, 1))
    return alm.real.reshape(lmax + 1, lmax + 1)


def _options(components: int, lmax: int, threads: int) -> dict[str, Any]:
    # These offsets make ducc0 use a square (order, degree) array in place of its packed triangle.
    starts = np.arange(lmax + 1, dtype=np.uint64) * np.uint64(lmax + 1)
    return {"spin": components - 1, "lmax": lmax, "mmax": lmax, "mstart": starts, "nthreads": threads}


def _geometry(rings: Rings) -> dict[str, Any]:
    return {"geometry": rings.layout, "phi0": np.radians(rings.first_lon % 360)}
