"""Angles from squared chords, in lanes. The C library's arcsine would take ten times as long."""

from typing import Any

import numpy as np

from xsphere.compiled import inlined, lanes

# 2 asin(√u) / √u in powers of u - 1/4, highest first, right to 1e-14 for u in [0, 1/2].
_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda t: 2 * np.arcsin(np.sqrt(t + 0.25)) / np.sqrt(t + 0.25), 16, [-0.25, 0.25]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@inlined
def angles_of(squares: Any) -> Any:
    """Beyond a right angle this measures from the antipode, where the series would not converge."""
    far = squares > 2.0
    u = abs(lanes.where(far, 4.0 - squares, squares)) * 0.25
    centred = u - 0.25
    # Even and odd terms as two chains, which the processor runs side by side.
    step = centred * centred
    even, odd = lanes.spread(_SERIES[0]), lanes.spread(0.0)
    for term in range(1, len(_SERIES), 2):
        odd = odd * step + _SERIES[term]
        even = even * step + _SERIES[term + 1]
    near = (even + odd * centred) * lanes.sqrt(u)
    return lanes.where(far, np.pi - near, near)
