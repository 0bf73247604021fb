"""Distance classes as thresholds on the squared chord, so that no pair needs trigonometry."""

from typing import NamedTuple

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import inlined
from xsphere.geometry.vectors import CHORD_SLACK, chord_of

_MANTISSA_BITS = 52

# Every task keeps sums for each class, and no curve needs more.
MOST_CLASSES = 1_000_000


class Slots(NamedTuple):
    """A pair's slot is the number of thresholds below its squared chord.

    Slots from `first` up to, but without, `beyond` are wanted. `table` holds the least slot for each value
    of a squared chord's leading bits, which makes finding a slot one look-up however many there are.
    """

    thresholds: Floats  # ends with infinity
    first: int
    beyond: int
    table: Ints
    shift: int
    base: int


def slots_up_to(angles: Floats) -> Slots:
    """One slot for each angle, holding the pairs above the angle before it and up to itself."""
    return _slots((chord_of(angles) + CHORD_SLACK) ** 2, first=0)


def slots_between(edges: Floats) -> Slots:
    """One slot for each bin (low, high]; the first includes its lower edge."""
    thresholds = (chord_of(edges) + CHORD_SLACK) ** 2
    lowest = chord_of(edges[0]) - CHORD_SLACK
    if edges[0] <= np.pi * (1 + 1e-15):
        thresholds[0] = lowest**2 if lowest > 0 else -1.0
    return _slots(thresholds, first=1)


def _slots(thresholds: Floats, first: int) -> Slots:
    # Enough cells an octave that few hold a threshold, over at most 24 octaves below the last.
    shift = _MANTISSA_BITS - min(len(thresholds).bit_length() + 2, 12)
    top = thresholds[-1]
    bottom = max(thresholds[thresholds > 0][0], top * 2.0**-24)
    base, last = (np.array([bottom, top]).view(np.int64) >> shift) + np.array([-1, 1])
    cell_starts = (np.arange(base, last + 1) << shift).view(np.float64)
    cell_starts[0] = 0.0
    table = np.searchsorted(thresholds, cell_starts).astype(np.int64)
    return Slots(np.append(thresholds, np.inf), first, len(thresholds), table, shift, int(base))


@inlined
def slot_of(slots: Slots, square: float) -> np.uint64:
    """The slot of a squared chord; `beyond` for NaN. Unsigned indices spare numba's test for negatives."""
    leading = np.int64(np.float64(square).view(np.uint64) >> np.uint64(slots.shift))
    cell = min(max(int(leading) - slots.base, 0), len(slots.table) - 1)
    slot = np.uint64(slots.table[np.uint64(cell)])
    slot += np.uint64(square > slots.thresholds[slot])
    while square > slots.thresholds[slot]:
        slot += np.uint64(1)
    return slot
