"""Analysis of many scalar fields at once: an FFT along the rings, then matrix products for each order.

Harmonics are even or odd about the equator as degree minus order is, so each half of them meets only the sum
or the difference of mirrored rings. The matrices are ducc0's own response to one point on each northern
ring, so results equal ducc0's to rounding, also for fields that are not band-limited.

Many small matrices, stored so that products read them in order and keep their sums in registers. Each item is
a pair of matrices, even and odd, which multiplies two columns. BLAS would repack both factors at every call,
which at these sizes costs as much as the arithmetic.
"""

import threading
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import kernel
from xsphere.core.lanes import WIDTH
from xsphere.harmonics.numerics import basis, engine
from xsphere.labeled.rings import Rings

_TABLE_BYTES = 100e6  # admits half a degree
_TABLES_KEPT = 4
_FEWEST_PER_BLOCK = 4
_BUILDING = threading.Lock()

# Harmonics of high order vanish near the poles. Smaller entries change no result.
_NEGLIGIBLE = 1e-18


class Panels(NamedTuple):
    """A panel has the entries (term, parity, lane) for eight outputs, less its first `skipped` terms."""

    entries: Floats
    starts: Ints
    skipped: Ints
    first_of_item: Ints


def panels_of(items: Iterable[Floats]) -> Panels:
    """Store items whose axes are (term, parity, output)."""
    panels, skipped, first_of_item = [], [], [0]
    for item in items:
        padded = np.pad(item, [(0, 0), (0, 0), (0, -item.shape[-1] % WIDTH)]).reshape(len(item), 2, -1, WIDTH)
        skips = (np.abs(padded).max(axis=(1, 3)) < _NEGLIGIBLE).cumprod(axis=0).sum(axis=0)
        panels += [padded[skip:, :, number].ravel() for number, skip in enumerate(skips)]
        skipped += list(skips)
        first_of_item.append(len(panels))
    starts = np.cumsum([0, *map(len, panels)])
    entries = np.concatenate(panels, out=lanes.aligned(starts[-1]))
    return Panels(entries, starts, np.array(skipped), np.array(first_of_item))


@kernel
def room_for_sums(fields: int, outputs: int) -> Floats:
    padded = outputs + -outputs % WIDTH
    return lanes.aligned(fields * 4 * padded).reshape(fields, 2, 2, padded)


@kernel
def multiply(panels: Panels, item: int, terms: Floats, sums: Floats) -> None:
    """Fill `sums` (field, parity, column, output) from `terms` (field, term × parity × column)."""
    entries, starts, skipped, first_of_item = panels
    stride = sums.shape[-1]
    for panel in range(first_of_item[item], first_of_item[item + 1]):
        for field in range(len(terms)):
            a = b = c = d = lanes.spread(0.0)
            term = np.uint64(4 * skipped[panel])  # unsigned, to spare the test for negative indices
            for entry in range(starts[panel], starts[panel + 1], 2 * WIDTH):
                even, odd = lanes.load(entries, entry), lanes.load(entries, entry + WIDTH)
                a += even * terms[field, term]
                b += even * terms[field, term + np.uint64(1)]
                c += odd * terms[field, term + np.uint64(2)]
                d += odd * terms[field, term + np.uint64(3)]
                term += np.uint64(4)
            place = 4 * stride * field + WIDTH * (panel - first_of_item[item])
            lanes.store(sums, place, a)
            lanes.store(sums, place + stride, b)
            lanes.store(sums, place + 2 * stride, c)
            lanes.store(sums, place + 3 * stride, d)


def pays_off(rings: Rings, lmax: int, *, fields: int, per_block: int) -> bool:
    """Whether the matrices apply, fit in memory and repay building: one transform for every two rings."""
    count, longitudes = rings.shape
    return (
        rings.is_symmetric
        and 2 * lmax < longitudes
        and 2 * (lmax + 1) * (lmax + 2) * (count + 1) <= _TABLE_BYTES
        and fields >= count
        and per_block >= _FEWEST_PER_BLOCK
    )


def waves_of(maps: NDArray[Any]) -> NDArray[Any]:
    """The FFT along the rings, over (the real and imaginary part of each order, field, ring)."""
    fields, count, longitudes = maps.shape
    waves = np.empty((longitudes + 1, fields, count), maps.dtype)
    fft.r2r_fftpack(maps, (2,), True, True, out=waves[1:].transpose(1, 2, 0))
    waves[0], waves[1] = waves[1], 0  # FFTPACK omits the imaginary part of order 0
    return waves


def analyze(maps: NDArray[Any], rings: Rings, lmax: int) -> NDArray[Any]:
    """The complex coefficients of maps (field, ring, longitude) in the standard form."""
    fields, waves = len(maps), waves_of(maps)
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
