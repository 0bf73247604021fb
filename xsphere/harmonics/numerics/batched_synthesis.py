"""Synthesis of several scalar fields at once, which share each step of the Legendre recurrence."""

from typing import Any

import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from xsphere.core import lanes
from xsphere.core.arrays import Floats
from xsphere.core.compiled import inlined, kernel
from xsphere.core.lanes import WIDTH
from xsphere.harmonics.numerics import basis
from xsphere.harmonics.numerics.recurrence import HIGHEST_DEGREE, Recurrence, fill_functions, recurrence_of
from xsphere.labeled.rings import Rings

_FEWEST_FIELDS = 3


def pays_off(rings: Rings, lmax: int, *, per_block: int) -> bool:
    fits = 2 * lmax < rings.shape[1] and lmax <= HIGHEST_DEGREE
    return rings.is_symmetric and fits and per_block >= _FEWEST_FIELDS


def synthesize(alm: NDArray[Any], rings: Rings, maps: NDArray[Any]) -> None:
    """Fill maps (field, ring, longitude) in the standard form, from complex coefficients."""
    (count, longitudes), lmax = rings.shape, basis.lmax_of(alm)
    recurrence, half = recurrence_of(rings.layout, count, lmax), (count + 1) // 2
    waves = np.empty((len(alm), 2, longitudes + 1, len(recurrence.x)), maps.dtype)
    _sum_degrees(alm, recurrence, rings.phases(lmax), waves)
    # FFTPACK omits the imaginary part of order 0.
    waves[:, :, 1], waves[:, :, 2 * lmax + 2 :] = waves[:, :, 0], 0
    for side, rings_of_side in enumerate([maps[:, :half], maps[:, ::-1][:, : count // 2]]):
        of_side = waves[:, side, 1:, -half:][..., : rings_of_side.shape[1]]
        fft.r2r_fftpack(of_side.swapaxes(1, 2), (2,), False, False, out=rings_of_side)


@kernel
def _sum_degrees(
    alm: NDArray[Any], recurrence: Recurrence, phases: NDArray[Any], waves: NDArray[Any]
) -> None:
    """Fill `waves`: (field, hemisphere, the real and imaginary part of each order, ring from the pole)."""
    fields, _, count, rings = waves.shape
    most = recurrence.steps.shape[1]
    terms, functions = np.empty((fields, most, 2), np.complex128), lanes.aligned(most * WIDTH)
    parts, start = terms.view(np.float64), 0
    for order, phase in enumerate(phases):
        degrees = len(phases) - order
        for field in range(fields):
            _fill_terms(alm[field, start : start + degrees], phase, recurrence.links[order], terms[field])
        start += degrees
        for ring in range(0, rings, WIDTH):
            x, end = lanes.load(recurrence.x, ring), (degrees + 1) // 2
            first_value = lanes.load(recurrence.starts, order * rings + ring)
            first = fill_functions(first_value, x * x, recurrence.steps[order], end, functions)
            for field in range(fields):
                even_real = even_imaginary = odd_real = odd_imaginary = lanes.spread(0.0)
                for k in range(np.uint64(first), np.uint64(end)):  # unsigned, to spare the test for negatives
                    function = lanes.load(functions, k * WIDTH)
                    even_real += function * parts[field, k, 0]
                    even_imaginary += function * parts[field, k, 1]
                    odd_real += function * parts[field, k, 2]
                    odd_imaginary += function * parts[field, k, 3]
                north = (2 * field * count + 2 * order) * rings + ring
                south = north + count * rings
                lanes.store(waves, north, even_real + x * odd_real)
                lanes.store(waves, north + rings, even_imaginary + x * odd_imaginary)
                lanes.store(waves, south, even_real - x * odd_real)
                lanes.store(waves, south + rings, even_imaginary - x * odd_imaginary)


@inlined
def _fill_terms(of_order: NDArray[Any], phase: complex, links: Floats, terms: NDArray[Any]) -> None:
    """What multiplies each Q(k) in the even and in the odd sum."""
    even = of_order[0] * phase
    for k in range((len(of_order) + 1) // 2):
        odd_degree, even_degree = np.uint64(2 * k + 1), np.uint64(2 * k + 2)
        odd = of_order[odd_degree] * phase if 2 * k + 1 < len(of_order) else 0j
        above = of_order[even_degree] * phase if 2 * k + 2 < len(of_order) else 0j
        a, b = links[odd_degree], links[even_degree]
        terms[k, 0] = complex(a * even.real + b * above.real, a * even.imag + b * above.imag)
        terms[k, 1], even = odd, above
