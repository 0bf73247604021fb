"""Analysis of many scalar fields at once: an FFT along the rings, then matrix products for each order.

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

from xsphere.arrays import Floats
from xsphere.compiled import kernel
from xsphere.harmonics import basis, engine
from xsphere.harmonics.panels import Panels, multiply, panels_of, room_for_sums
from xsphere.located.rings import Rings

_TABLE_BYTES = 100e6  # admits half a degree
_TABLES_KEPT = 4
_FEWEST_PER_BLOCK = 4
_BUILDING = threading.Lock()


def pays_off(rings: Rings, lmax: int, *, fields: int, per_block: int) -> bool:
    """Whether the matrices apply, fit in memory and repay building: one transform for every two rings."""
    count, slots = rings.shape
    return (
        rings.is_symmetric
        and 2 * lmax < slots
        and 2 * (lmax + 1) * (lmax + 2) * (count + 1) <= _TABLE_BYTES
        and fields >= count
        and per_block >= _FEWEST_PER_BLOCK
    )


def analyze(maps: NDArray[Any], rings: Rings, lmax: int) -> NDArray[Any]:
    """The complex coefficients of maps (field, ring, slot) in the standard form."""
    fields, count, slots = maps.shape
    waves = np.empty((slots + 1, fields, count), maps.dtype)
    fft.r2r_fftpack(maps, (2,), True, True, out=waves[1:].transpose(1, 2, 0))
    waves[0], waves[1] = waves[1], 0  # FFTPACK omits the imaginary part of order 0
    with _BUILDING:  # tasks that start together wait for one table
        table = _table(rings.layout, rings.shape, lmax)
    alm = np.empty((fields, basis.count_of(lmax)), np.result_type(maps, np.complex64))
    _project(waves, table, rings.phases(lmax).conj(), alm)
    return alm


@lru_cache(_TABLES_KEPT)
def _table(layout: str, shape: tuple[int, int], lmax: int) -> Panels:
    """An item for each order, which takes the northern rings to its even and its odd degrees."""
    responses = np.empty(((shape[0] + 1) // 2, basis.count_of(lmax)))
    for ring in range(len(responses)):
        responses[ring] = engine.point_response(layout, shape, ring, lmax)
    if shape[0] % 2:
        responses[-1] /= 2  # folding counts the equator twice

    def item(of_order: Floats) -> Floats:
        paired = np.pad(of_order, [(0, 0), (0, of_order.shape[1] % 2)])
        return paired.reshape(len(of_order), -1, 2).swapaxes(1, 2)

    return panels_of(map(item, np.split(responses, np.cumsum(np.arange(lmax + 1, 1, -1)), axis=1)))


@kernel
def _project(waves: NDArray[Any], table: Panels, phases: NDArray[Any], alm: NDArray[Any]) -> None:
    """`waves` is over (the real and imaginary part of each order, field, ring)."""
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
