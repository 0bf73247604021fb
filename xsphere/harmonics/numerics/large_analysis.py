"""Analysis of several scalar fields on a grid too fine for a table, sharing each step of the recurrence.

On evenly spaced rings, a coefficient is the exact integral of a harmonic times the trigonometric series
through the values. That weights the rings by a dense matrix, which ducc0 applies through four FFTs. But it
differs from the trapezoidal rule only by a matrix of low rank, which is cheaper. Results equal ducc0's to
rounding.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import inlined, kernel
from xsphere.core.lanes import WIDTH
from xsphere.harmonics.numerics import basis
from xsphere.harmonics.numerics.batched_analysis import waves_of
from xsphere.harmonics.numerics.recurrence import HIGHEST_DEGREE, Recurrence, fill_functions, recurrence_of
from xsphere.labeled.rings import Rings, colatitudes

_FEWEST_PER_BLOCK, _FEWEST_FIELDS, _FEWEST_RINGS = 4, 16, 200
_NEGLIGIBLE = 1e-14
# The functions on so many rings stay in cache while all fields use them.
_TILE = 6 * WIDTH


class _Weights(NamedTuple):
    """Of the northern rings: `diagonal` plus `left` times `right`."""

    diagonal: Floats
    left: Floats
    right: Floats


def pays_off(rings: Rings, lmax: int, *, fields: int, per_block: int) -> bool:
    count, longitudes = rings.shape
    # Below the highest degree, ducc0 lets a little of what is not band-limited alias.
    highest = {"CC": count - 2, "F1": count - 1}.get(rings.layout)
    fits = lmax == highest and 2 * lmax < longitudes and lmax <= HIGHEST_DEGREE
    return fits and count >= _FEWEST_RINGS and fields >= _FEWEST_FIELDS and per_block >= _FEWEST_PER_BLOCK


def analyze(maps: NDArray[Any], rings: Rings, lmax: int) -> NDArray[Any]:
    """The complex coefficients of maps (field, ring, longitude) in the standard form."""
    fields, count, longitudes = maps.shape
    half, recurrence = (count + 1) // 2, recurrence_of(rings.layout, count, lmax)
    waves = waves_of(maps)
    by_order, phases = waves[: 2 * lmax + 2].reshape(lmax + 1, 2 * fields, count), rings.phases(lmax).conj()
    alm = np.empty((fields, basis.count_of(lmax)), np.result_type(maps, np.complex64))
    step = 2 * max(1, 64 // fields)  # orders whose rings fit in cache together
    for first in (order for order in range(lmax + 1) if order % step < 2):
        some = by_order[first : first - first % step + step : 2]
        folded, extra = np.empty((2, 2, len(some) * 2 * fields, half))
        north, south = some[..., :half], some[..., ::-1][..., :half]
        weights = _weights(rings.layout, count, first % 2)
        for part, fold in enumerate((np.add, np.subtract)):
            fold(north, south, out=folded[part].reshape(north.shape), dtype=float)
            np.matmul(folded[part] @ weights[part].left, weights[part].right, out=extra[part])
        _project(
            folded, weights[0].diagonal, extra, first, recurrence, phases * (2 * np.pi / longitudes), alm
        )
    return alm


@lru_cache(maxsize=4)
def _weights(layout: str, count: int, parity: int) -> tuple[_Weights, ...]:
    """For the sums and for the differences of mirrored rings, at orders of one parity."""
    angles, has_poles, half = np.radians(colatitudes(layout, count)), layout == "CC", (count + 1) // 2
    spacing = angles[1] - angles[0]
    # Even orders are series of cosines in colatitude, and odd ones of sines.
    numbers = np.arange(parity, count + parity * (-1 if has_poles else 1))
    at_rings = (np.sin if parity else np.cos)(np.outer(numbers, angles))
    to_series = at_rings * np.where(has_poles & (np.arange(count) % (count - 1) == 0), 0.5, 1)
    to_series /= (to_series * at_rings).sum(axis=1, keepdims=True)

    def integral(number: Any) -> Floats:  # of its cosine times the sine
        return np.where(number % 2, 0, 2 / np.where(number % 2, 1, 1.0 - number**2))

    products = (
        integral(numbers[:, None] - numbers) + (-1) ** parity * integral(numbers[:, None] + numbers)
    ) / 2
    dense, diagonal = to_series.T @ products @ to_series, spacing * np.sin(angles[:half])
    # Folding counts the equator twice, going in and coming out.
    shares = np.where(np.arange(half) == count / 2 - 0.5, 0.5, 1)
    found = []
    for sign in (1, -1):
        rest = shares * ((dense[:half, :half] + sign * dense[:half, ::-1][:, :half]) * shares[:, None])
        values, vectors = np.linalg.eigh(rest - np.diag(diagonal * shares))
        kept = abs(values) > _NEGLIGIBLE * spacing * count**0.5
        found.append(_Weights(diagonal * shares, vectors[:, kept] * values[kept], vectors[:, kept].T.copy()))
    return tuple(found)


@kernel
def _project(
    folded: Floats,
    diagonal: Floats,
    extra: Floats,
    first: int,
    recurrence: Recurrence,
    phases: NDArray[Any],
    alm: NDArray[Any],
) -> None:
    """Fill `alm` for every other order from the `first`. `folded` is over (sum or difference, order × real or
    imaginary × field, ring), and is weighted by `diagonal` and by adding `extra`."""
    fields, half, rings, lmax = len(alm), len(diagonal), len(recurrence.x), len(phases) - 1
    columns, most = 4 * fields + -4 * fields % WIDTH, recurrence.steps.shape[1] + 3
    terms, sums, functions = (
        lanes.aligned(rings * columns),
        lanes.aligned(most * columns),
        lanes.aligned(most * _TILE),
    )
    terms[:], functions[:], starts = 0.0, 0.0, np.empty(_TILE // WIDTH, np.int64)
    for number in range(folded.shape[1] // (2 * fields)):
        order = first + 2 * number
        degrees, end = lmax + 1 - order, (lmax + 2 - order) // 2
        for field in range(fields):
            for part in range(4):
                odd, row = part // 2, (2 * number + part % 2) * fields + field
                values, more = folded[odd, row], extra[odd, row]
                for ring in range(half):
                    padded = np.uint64(ring + rings - half)
                    factor = recurrence.x[padded] if odd else 1.0
                    terms[np.uint64(padded * columns + 4 * field + part)] = (
                        values[ring] * diagonal[ring] + more[ring]
                    ) * factor
        sums[: (end + 3) * columns] = 0.0
        for tile in range(0, rings, _TILE):
            blocks = min(_TILE, rings - tile) // WIDTH
            for block in range(blocks):
                x = lanes.load(recurrence.x, tile + block * WIDTH)
                value = lanes.load(recurrence.starts, order * rings + tile + block * WIDTH)
                starts[block] = fill_functions(
                    value, x * x, recurrence.steps[order], end, functions[block * most * WIDTH :]
                )
            for k in range(0, end, 4):
                for column in range(0, columns, WIDTH):
                    _add_tile(
                        functions,
                        starts,
                        blocks,
                        most,
                        k,
                        terms,
                        tile * columns + column,
                        columns,
                        sums,
                        k * columns + column,
                    )
        start, links = order * (2 * lmax + 3 - order) // 2, recurrence.links[order]
        for field in range(fields):
            out, before = alm[field, start : start + degrees], 0j
            for k in range(end):
                at = k * columns + 4 * field
                even = complex(sums[at], sums[at + 1]) * phases[order]
                out[2 * k], before = even * links[2 * k + 1] + before, even * links[2 * k + 2]
                if 2 * k + 1 < degrees:
                    out[2 * k + 1] = complex(sums[at + 2], sums[at + 3]) * phases[order]


@inlined
def _add_tile(
    functions: Floats,
    starts: Ints,
    blocks: int,
    most: int,
    k: int,
    terms: Floats,
    term: int,
    columns: int,
    sums: Floats,
    at: int,
) -> None:
    """Four functions, from the `k`th, times eight columns of terms, summed over the rings of a tile."""
    a, b = lanes.load(sums, at), lanes.load(sums, at + columns)
    c, d = lanes.load(sums, at + 2 * columns), lanes.load(sums, at + 3 * columns)
    for block in range(blocks):
        if starts[block] < k + 4:
            for ring in range(WIDTH):
                values, own = (
                    lanes.load(terms, term + (block * WIDTH + ring) * columns),
                    np.uint64((block * most + k) * WIDTH + ring),
                )
                a += values * functions[own]
                b += values * functions[own + np.uint64(WIDTH)]
                c += values * functions[own + np.uint64(2 * WIDTH)]
                d += values * functions[own + np.uint64(3 * WIDTH)]
    for row, total in enumerate((a, b, c, d)):
        lanes.store(sums, at + row * columns, total)
