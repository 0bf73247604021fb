"""The Legendre functions on eight rings at a time, for transforms in which several fields share them.

With x the sine of latitude, the orthonormal functions of order m obey x P(l) = e(l+1) P(l+1) + e(l) P(l-1).
So all of them follow from Q(k) = P(m + 1 + 2k) / x, whose own recurrence has half the steps (Ishioka 2018):
the odd ones are x Q(k), and the even ones are sums of two neighbours. Q is the same on mirrored rings.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats
from xsphere.core.compiled import inlined
from xsphere.core.lanes import WIDTH
from xsphere.labeled.rings import colatitudes

# A function grows by less than 1.62 a degree, so one that starts below this stays negligible to the end.
_UNDERFLOW, HIGHEST_DEGREE = 1e-250, 1100
_NEGLIGIBLE = 1e-18


class Recurrence(NamedTuple):
    links: Floats  # e, over (order, degree - order)
    steps: Floats  # over (order, k): the a, b, c of Q(k + 1) = (a x² - b) Q(k) - c Q(k - 1)
    starts: Floats  # Q(0), over (order, northern ring), with whole lanes of rings
    x: Floats


@lru_cache(maxsize=4)
def recurrence_of(layout: str, count: int, lmax: int) -> Recurrence:
    order = np.arange(lmax + 1.0)[:, None]
    degree = order + np.arange(lmax + 4)
    links = np.sqrt((degree**2 - order**2) / np.abs(4 * degree**2 - 1))
    below, own, above, next_above = (links[:, shift : shift + lmax + 1 : 2] for shift in range(4))
    steps = np.stack([np.ones_like(own), own**2 + above**2, own * below], axis=-1)

    angles = np.radians(colatitudes(layout, count)[: (count + 1) // 2])
    angles = np.pad(angles, (-len(angles) % WIDTH, 0))  # spare lanes cost least at the pole
    growth = -np.sqrt((2 * order[1:] + 1) / (2 * order[1:])) * np.sin(angles)
    starts = (
        np.cumprod(np.vstack([np.full(len(angles), (4 * np.pi) ** -0.5), growth]), axis=0) / links[:, 1:2]
    )
    starts[np.abs(starts) < _UNDERFLOW] = 0
    return Recurrence(links, steps / (above * next_above)[..., None], starts, np.cos(angles))


@inlined
def fill_functions(value: Any, square: Any, steps: Floats, end: int, functions: Floats) -> int:
    """Q on eight rings, from its first `value`. Returns the first k at which any is not negligible."""
    before = lanes.spread(0.0)
    for k in range(end):
        lanes.store(functions, k * WIDTH, value)
        before, value = value, (steps[k, 0] * square - steps[k, 1]) * value - steps[k, 2] * before
    first = 0
    while first < end and not lanes.bits(abs(lanes.load(functions, first * WIDTH)) > _NEGLIGIBLE):
        first += 1
    return first
