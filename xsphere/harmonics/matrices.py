"""Transforms of many scalar fields at once: an FFT along the rings, and matrix products for each order.

Harmonics are even or odd about the equator as degree minus order is, so each half of them meets only the sum
or the difference of mirrored rings. The matrices are ducc0's own response to one point on each northern
ring, so results equal ducc0's to rounding, also for fields that are not band-limited.

Between the two steps lie waves, over (wave, field, ring): the real and the imaginary part of each order.
FFTPACK omits the imaginary part of order 0, and so starts at the second wave.
"""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from xsphere.arrays import Floats
from xsphere.compiled import kernel
from xsphere.harmonics import basis, engine
from xsphere.harmonics.panels import Panels, multiply, panels_of, room_for_sums
from xsphere.located.rings import Rings

_SYMMETRIC_LAYOUTS = ("CC", "F1", "F2", "GL")
_TABLE_BYTES = 100e6  # admits half a degree
_TABLES_KEPT = 4
_FEWEST_PER_BLOCK = 4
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


def analyze(maps: NDArray[Any], rings: Rings, lmax: int) -> NDArray[Any]:
    """The complex coefficients of maps (field, ring, slot) in the standard form."""
    waves = _room_for_waves(maps)
    fft.r2r_fftpack(maps, (2,), True, True, out=np.moveaxis(waves[1:], 0, 2))
    waves[0], waves[1] = waves[1], 0
    alm = np.empty((len(maps), basis.count_of(lmax)), np.result_type(maps, np.complex64))
    _project(waves, _table(rings, lmax, analysis=True), _phases(rings, lmax).conj(), alm)
    return alm


def synthesize(alm: NDArray[Any], rings: Rings, maps: NDArray[Any]) -> None:
    """Fill maps (field, ring, slot) in the standard form, from complex coefficients."""
    lmax, waves = basis.lmax_of(alm), _room_for_waves(maps)
    _expand(alm.view(maps.dtype), _table(rings, lmax, analysis=False), _phases(rings, lmax), waves)
    waves[1], waves[2 * lmax + 2 :] = waves[0], 0
    fft.r2r_fftpack(np.moveaxis(waves[1:], 0, 2), (2,), False, False, out=maps)


def _room_for_waves(maps: NDArray[Any]) -> NDArray[Any]:
    fields, count, slots = maps.shape
    return np.empty((slots + 1, fields, count), maps.dtype)


def _phases(rings: Rings, lmax: int) -> NDArray[Any]:
    return np.exp(1j * np.radians(rings.first_lon % 360) * np.arange(lmax + 1))


def _table(rings: Rings, lmax: int, *, analysis: bool) -> Panels:
    with _BUILDING:  # tasks that start together wait for one table
        return _built_table(rings.layout, rings.shape, lmax, analysis)


@lru_cache(_TABLES_KEPT)
def _built_table(layout: str, shape: tuple[int, int], lmax: int, analysis: bool) -> Panels:
    """An item for each order, which links the northern rings with its pairs of even and odd degrees."""
    responses = np.empty(((shape[0] + 1) // 2, basis.count_of(lmax)))
    for ring in range(len(responses)):
        responses[ring] = engine.point_response(layout, shape, ring, lmax, analysis=analysis)
    if analysis and shape[0] % 2:
        responses[-1] /= 2  # folding counts the equator twice

    def item(of_order: Floats) -> Floats:
        paired = np.pad(of_order, [(0, 0), (0, of_order.shape[1] % 2)]).reshape(len(of_order), -1, 2)
        return paired.transpose((0, 2, 1) if analysis else (1, 2, 0))

    return panels_of(map(item, np.split(responses, np.cumsum(np.arange(lmax + 1, 1, -1)), axis=1)))


@kernel
def _project(waves: NDArray[Any], table: Panels, phases: NDArray[Any], alm: NDArray[Any]) -> None:
    _, fields, count = waves.shape
    half, start = (count + 1) // 2, 0
    terms, sums = np.empty((fields, half, 2, 2)), room_for_sums(fields, (len(phases) + 1) // 2)
    for order, phase in enumerate(phases):
        for field in range(fields):
            real, imaginary, folded = waves[2 * order, field], waves[2 * order + 1, field], terms[field]
            for north in range(half):
                south = np.uint64(count - 1 - north)
                folded[north, 0, 0] = real[north] + real[south]
                folded[north, 0, 1] = imaginary[north] + imaginary[south]
                folded[north, 1, 0] = real[north] - real[south]
                folded[north, 1, 1] = imaginary[north] - imaginary[south]
        multiply(table, order, terms.reshape(fields, -1), sums)
        degrees = len(phases) - order
        for field in range(fields):
            for parity in range(2):
                x, y = sums[field, parity, 0], sums[field, parity, 1]
                out = alm[field, start + parity : start + degrees : 2]
                for pair in range(len(out)):
                    out[pair] = complex(x[pair], y[pair]) * phase
        start += degrees


@kernel
def _expand(parts: NDArray[Any], table: Panels, phases: NDArray[Any], waves: NDArray[Any]) -> None:
    """`parts` are the real and imaginary parts of the coefficients, in turn."""
    _, fields, count = waves.shape
    half, start = (count + 1) // 2, 0
    # An odd number of degrees leaves a stale term at the end, which meets zeros in the table.
    terms, sums = np.zeros((fields, 2 * len(phases) + 2)), room_for_sums(fields, half)
    for order, phase in enumerate(phases):
        length = 2 * (len(phases) - order)
        for field in range(fields):
            of_order = parts[field, start : start + length]
            for part in range(length):
                terms[field, part] = of_order[part]
        multiply(table, order, terms, sums)
        for field in range(fields):
            real, imaginary, found = waves[2 * order, field], waves[2 * order + 1, field], sums[field]
            for ring in range(count // 2):
                wave = complex(found[0, 0, ring] - found[1, 0, ring], found[0, 1, ring] - found[1, 1, ring])
                wave, south = wave * phase, np.uint64(count - 1 - ring)
                real[south], imaginary[south] = wave.real, wave.imag
            for ring in range(half):
                wave = complex(found[0, 0, ring] + found[1, 0, ring], found[0, 1, ring] + found[1, 1, ring])
                wave *= phase
                real[ring], imaginary[ring] = wave.real, wave.imag
        start += length
