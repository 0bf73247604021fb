"""Rows of values, one for each date, level or member, grouped by where they have gaps."""

import numpy as np

from xsphere.arrays import Bools, Floats, Ints


def gap_patterns(rows: Floats) -> list[tuple[Bools, Ints]]:
    """Each distinct pattern of present values but the empty one, with the rows that have it."""
    present = ~np.isnan(rows)
    if present.size and present.all():
        return [(present[0], np.arange(len(rows)))]
    packed = np.packbits(present, axis=1)
    sharing: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(packed.any(axis=1)).tolist():
        sharing.setdefault(packed[row].tobytes(), []).append(row)
    return [(present[same[0]], np.array(same)) for same in sharing.values()]
