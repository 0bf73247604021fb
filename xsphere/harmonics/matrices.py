"""Transforms of many scalar fields at once: an FFT along the rings, then matrix products for each order.

Harmonics are even or odd about the equator as degree minus order is, so each half of them meets only the sum
or the difference of mirrored rings. The matrices are ducc0's own response to one point on each northern
ring, so results equal ducc0's to rounding, also for fields that are not band-limited.
"""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from xsphere.compiled import inlined, kernel
from xsphere.harmonics import basis, engine
from xsphere.located.rings import Rings

_SYMMETRIC_LAYOUTS = ("CC", "F1", "F2", "GL")
_TABLE_BYTES = 100e6  # admits half a degree
_TABLES_KEPT = 4
_FEWEST_PER_BLOCK = 4
_FIELDS_PER_PASS = 16
# Smaller entries change no result, and their products would be slow subnormal numbers in float32.
_NEGLIGIBLE = 1e-20
_BUILDING = threading.Lock()


def pay_off(rings: Rings, lmax: int, *, fields: int, per_block: int) -> bool:
    """Whether the matrices apply, fit in memory and repay building: one transform for every two rings."""
    count, slots = rings.shape
    return (
        rings.layout in _SYMMETRIC_LAYOUTS
        and 2 * lmax < slots
        and 2 * (lmax + 1) * (lmax + 2) * (count + 1) <= _TABLE_BYTES
        and fields >= count
        and per_block >= _FEWEST_PER_BLOCK
    )


def analyze(maps: NDArray[Any], rings: Rings, lmax: int, normalization: str) -> NDArray[Any]:
    """Real coefficients (field, degree, order) of maps (field, ring, slot) in the standard form."""
    table = _table(rings, lmax, maps.dtype, analysis=True)
    scale = basis.real_per_complex(lmax, normalization, maps.dtype)
    real = np.zeros((len(maps), lmax + 1, 2 * lmax + 1), maps.dtype)
    for part, folded, waves in _passes(maps):
        north, south = _hemispheres(maps[part])
        np.add(north, south, out=folded[0])
        np.subtract(north, south, out=folded[1])
        fft.r2r_fftpack(folded, (3,), True, True, out=np.moveaxis(waves[:, 1:], 1, 3))
        waves[:, 0], waves[:, 1] = waves[:, 1], 0
        _project(waves, table, scale, _phases(rings, lmax), real[part])
    return real


def synthesize(real: NDArray[Any], rings: Rings, normalization: str) -> NDArray[Any]:
    """Maps (field, ring, slot) in the standard form, from real coefficients (field, degree, order)."""
    real, lmax = np.ascontiguousarray(real), real.shape[1] - 1
    table = _table(rings, lmax, real.dtype, analysis=False)
    scale = 1 / basis.real_per_complex(lmax, normalization, real.dtype)
    maps = np.empty((len(real), *rings.shape), real.dtype)
    for part, folded, waves in _passes(maps):
        _expand(real[part], table, scale, _phases(rings, lmax), waves)
        waves[:, 1] = waves[:, 0]
        fft.r2r_fftpack(np.moveaxis(waves[:, 1:], 1, 3), (3,), False, False, out=folded)
        north, south = _hemispheres(maps[part])
        np.subtract(folded[0], folded[1], out=south)
        np.add(folded[0], folded[1], out=north)
    return maps


def _passes(maps: NDArray[Any]) -> list[tuple[slice, NDArray[Any], NDArray[Any]]]:
    """Runs of a few fields, with work arrays that all of them share.

    Those are (parity, field, ring, slot) and (parity, wave, field, ring). Waves are the real and imaginary
    parts of each order. FFTPACK omits the imaginary part of order 0, and so starts at the second wave.
    """
    fields, count, slots = maps.shape
    half = (count + 1) // 2
    most = min(fields, _FIELDS_PER_PASS)
    folded, waves = (
        np.empty((2, most, half, slots), maps.dtype),
        np.empty(2 * (slots + 1) * most * half, maps.dtype),
    )
    passes = []
    for start in range(0, fields, _FIELDS_PER_PASS):
        size = min(most, fields - start)
        fewer = waves[: len(waves) // most * size].reshape(2, slots + 1, size, half)
        passes.append((slice(start, start + size), folded[:, :size], fewer))
    return passes


def _hemispheres(maps: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rings from each pole to the equator. A ring on the equator is in both."""
    half = (maps.shape[1] + 1) // 2
    return maps[:, :half], maps[:, ::-1][:, :half]


def _phases(rings: Rings, lmax: int) -> NDArray[Any]:
    return np.exp(1j * np.radians(rings.first_lon % 360) * np.arange(lmax + 1))


def _table(rings: Rings, lmax: int, dtype: np.dtype[Any], *, analysis: bool) -> NDArray[Any]:
    with _BUILDING:  # tasks that start together wait for one table
        return _built_table(rings.layout, rings.shape, lmax, dtype, analysis)


@lru_cache(_TABLES_KEPT)
def _built_table(
    layout: str, shape: tuple[int, int], lmax: int, dtype: np.dtype[Any], analysis: bool
) -> NDArray[Any]:
    """A column for each northern ring, and rows sorted by order, then parity, then degree."""
    order, degree = np.triu_indices(lmax + 1)
    rows = np.lexsort((degree, (degree - order) % 2, order))
    order, degree = order[rows], degree[rows]
    table = np.empty((len(rows), (shape[0] + 1) // 2), dtype)
    for ring in range(table.shape[1]):
        column = engine.point_response(layout, shape, ring, lmax, analysis=analysis)[order, degree]
        table[:, ring] = np.where(np.abs(column) < _NEGLIGIBLE, 0, column)
    if analysis and shape[0] % 2:
        table[:, -1] /= 2  # folding counts the equator twice
    return table


@kernel
def _project(
    waves: NDArray[Any], table: NDArray[Any], scale: NDArray[Any], phases: NDArray[Any], real: NDArray[Any]
) -> None:
    fields, lmax = len(real), len(scale) - 1
    sums = np.empty((len(table), 2 * fields), real.dtype)
    for order in range(lmax + 1):
        for parity in range(min(2, lmax + 1 - order)):
            rows = _rows(lmax, order, parity)
            parts = waves[parity, 2 * order : 2 * order + 2].reshape(2 * fields, -1)
            np.dot(table[rows], parts.T, sums[rows])
    for degree in range(lmax + 1):
        for order in range(degree + 1):
            row, phase = _row(lmax, order, degree), scale[order, degree] * phases[order]
            # Unsigned indices spare the test for negative ones.
            sine, cosine = np.uint64(lmax - order), np.uint64(lmax + order)
            for field in range(fields):
                x, y = sums[row, field], sums[row, np.uint64(fields + field)]
                real[field, degree, sine] = x * phase.imag - y * phase.real
                real[field, degree, cosine] = x * phase.real + y * phase.imag


@kernel
def _expand(
    real: NDArray[Any], table: NDArray[Any], scale: NDArray[Any], phases: NDArray[Any], waves: NDArray[Any]
) -> None:
    fields, lmax = len(real), len(scale) - 1
    terms = np.empty((len(table), 2 * fields), real.dtype)
    for degree in range(lmax + 1):
        for order in range(degree + 1):
            row, phase = _row(lmax, order, degree), scale[order, degree] * phases[order]
            sine, cosine = np.uint64(lmax - order), np.uint64(lmax + order)
            for field in range(fields):
                c, s = real[field, degree, cosine], real[field, degree, sine]
                terms[row, field] = c * phase.real + s * phase.imag
                terms[row, np.uint64(fields + field)] = c * phase.imag - s * phase.real
    waves[:, 2 * lmax :] = 0  # no odd harmonic has order lmax, and none at all a higher one
    for order in range(lmax + 1):
        for parity in range(min(2, lmax + 1 - order)):
            rows = _rows(lmax, order, parity)
            parts = waves[parity, 2 * order : 2 * order + 2].reshape(2 * fields, -1)
            np.dot(terms[rows].T, table[rows], parts)


@inlined
def _row(lmax: int, order: int, degree: int) -> np.uint64:
    """Where a harmonic lies in the table."""
    return np.uint64(_rows(lmax, order, (degree - order) & 1).start + ((degree - order) >> 1))


@inlined
def _rows(lmax: int, order: int, parity: int) -> slice:
    """Where the even or the odd harmonics of an order lie in the table."""
    start = (order * (2 * lmax + 3 - order) >> 1) + parity * ((lmax - order + 2) >> 1)
    return slice(start, start + ((lmax - order - parity + 2) >> 1))
