"""The Legendre spectrum of a function of angle, which may be rough at zero and have kinks."""

from collections.abc import Callable, Iterable

import numpy as np

from xsphere.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_PANEL_PHASE = 16  # radians of the highest degree's oscillation that so many nodes integrate to rounding


def legendre_power(function: Callable[[Floats], Floats], kinks: Iterable[float], lmax: int) -> Floats:
    """The terms up to `lmax` of function(θ) = Σ power[n] P_n(cos θ)."""
    angles, weights = _quadrature(kinks, lmax)
    weighted = function(angles) * np.sin(angles) * weights
    # Recurring on the step between degrees, in cos θ - 1, keeps small angles from rounding away.
    drop = -2 * np.sin(angles / 2) ** 2
    polynomial, step = np.ones_like(angles), np.zeros_like(angles)
    power = np.empty(lmax + 1)
    for n in range(lmax + 1):
        power[n] = (n + 0.5) * np.sum(weighted * polynomial)
        step = (n * step + (2 * n + 1) * drop * polynomial) / (n + 1)
        polynomial += step
    return power


def _quadrature(kinks: Iterable[float], lmax: int) -> tuple[Floats, Floats]:
    """Gauss's rule on panels that end at each kink and halve towards zero."""
    even = np.linspace(0, np.pi, 9 + int(np.pi * lmax / _PANEL_PHASE))
    halving = np.pi * 2.0 ** -np.arange(60)
    edges = np.unique(np.concatenate([even, halving, [kink for kink in kinks if kink < np.pi]]))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
