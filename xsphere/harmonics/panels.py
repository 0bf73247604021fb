"""Many small matrices, stored so that products read them in order and keep their sums in registers.

Each item is a pair of matrices, even and odd, which multiplies two columns. BLAS would repack both factors at
every call, which at these sizes costs as much as the arithmetic.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import kernel, lanes
from xsphere.compiled.lanes import WIDTH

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
