"""A function of the angle between unit vectors, as a table of polynomials or as its Legendre spectrum.

A pair's *key* is its squared chord or, beyond a right angle, minus the squared chord to the antipode, so
that keys are accurate at both ends. The key's sign, exponent and first mantissa bits choose a row. Rows
thus narrow geometrically towards zero and the antipode, where functions of the arc are singular in the key.

A row is one cache line: where it starts, six coefficients in the distance from that start, and a link.
A row that holds a kink ends there, and links to an extra row for the rest of its segment.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined
from xsphere.spherical.vectors import angle_of, chord_of

_START, _LINK = 0, 7
_TERMS = 6
_NODES = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2  # Chebyshev's, on [0, 1]

_SHIFT = 52 - 5  # leaves five bits of the mantissa: 32 segments an octave
_MAGNITUDE = (1 << (63 - _SHIFT)) - 1
# Chords below 2⁻⁵⁵ are lost in the rounding of unit vectors. They share the first row, which is constant.
_FIRST = int(np.float64(2.0**-110).view(np.int64)) >> _SHIFT
_SEGMENTS = (int(np.float64(2.0).view(np.int64)) >> _SHIFT) - _FIRST + 1
_EDGES = ((_FIRST + np.arange(_SEGMENTS + 1, dtype=np.int64)) << _SHIFT).view(np.float64)

# Most functions are so smooth across a whole octave that a few values there give those of all its rows.
_PER_OCTAVE = 1 << (52 - _SHIFT)
_COARSE = chebyshev.chebpts1(22)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_COARSE, len(_COARSE) - 1)).T
_FINE = 2 * (np.arange(_PER_OCTAVE)[:, None] + _NODES).ravel() / _PER_OCTAVE - 1
_TO_FINE = chebyshev.chebvander(_FINE, len(_COARSE) - 1).T
_CONVERGED = 1e-14
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T

RUN = 1024  # keys looked up at a time, few enough to stay in the nearest cache

_GAUSS_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_PANEL_PHASE = 16  # radians of the highest degree's oscillation that so many nodes integrate to rounding


def tabulate(function: Callable[[Floats], Floats], kinks: Iterable[float]) -> Floats:
    """The table of a `function` of angle that is smooth between zero, the angles `kinks` and π."""
    angles = np.array([kink for kink in kinks if kink < np.pi])
    near, far = (
        _layout(tuple(angles[angles <= np.pi / 2])),
        _layout(tuple(np.pi - angles[angles > np.pi / 2])),
    )
    size = len(near.starts) + len(far.starts)
    table = lanes.aligned(size * lanes.WIDTH).reshape(size, lanes.WIDTH)
    _fill_half(table, function, near, first=0, first_extra=2 * _SEGMENTS)
    _fill_half(table, lambda angle: function(np.pi - angle), far, _SEGMENTS, _SEGMENTS + len(near.starts))
    return table


class _Layout(NamedTuple):
    """One hemisphere's rows, in the order of their keys: one for each segment, and an extra one for a
    kink."""

    starts: Floats
    segments: Ints
    extras: Ints
    nodes: Floats  # as angles
    scales: Floats  # of the coefficients, from a width of 1 to the row's own


@lru_cache(maxsize=8)
def _layout(kinks: tuple[float, ...]) -> _Layout:
    cuts = chord_of(np.array(kinks)) ** 2
    edges = np.union1d(_EDGES, cuts[cuts > _EDGES[1]])
    starts, widths = edges[:-1], np.diff(edges)[:, None]
    segments = np.searchsorted(_EDGES, starts, side="right") - 1
    nodes = angle_of(np.sqrt(starts[:, None] + widths * _NODES))
    scales = np.power(widths, -np.arange(_TERMS), dtype=np.float64)
    return _Layout(starts, segments, np.flatnonzero(starts != _EDGES[segments]), nodes, scales)


def _fill_half(
    table: Floats, function: Callable[[Floats], Floats], layout: _Layout, first: int, first_extra: int
) -> None:
    starts, segments, extras, nodes, scales = layout
    values = _by_octaves(function, uneven=segments[extras] // _PER_OCTAVE).take(segments, axis=0)
    left = np.flatnonzero(np.isnan(values[:, 0]))
    values[left] = function(nodes[left])
    values[0] = function(np.zeros(1))

    # Fitting the change from the first node keeps a constant exact.
    rows = np.zeros((len(starts), lanes.WIDTH))
    rows[:, _START], rows[:, 1:_LINK] = starts, (values - values[:, :1]) @ _TO_POWERS * scales
    rows[:, 1] += values[:, 0]
    rows[extras - 1, _LINK] = first_extra + np.arange(len(extras))
    table[first_extra : first_extra + len(extras)] = rows[extras]
    table[first : first + _SEGMENTS] = np.delete(rows, extras, axis=0) if len(extras) else rows


def _by_octaves(function: Callable[[Floats], Floats], uneven: NDArray[np.intp]) -> Floats:
    """The values at each segment's nodes, or NaN in octaves that are `uneven` or not smooth enough."""
    coarse = function(angle_of(np.sqrt(_EDGES[:-1:_PER_OCTAVE, None] * (3 + _COARSE) / 2)))
    series = (coarse - coarse[:, :1]) @ _TO_SERIES
    values = coarse[:, :1] + series @ _TO_FINE
    values[np.abs(series[:, -2:]).max(axis=1) > _CONVERGED * np.abs(coarse).max()] = np.nan
    values[uneven] = np.nan
    return values.reshape(-1, _TERMS)


@inlined
def look_up(table: Floats, keys: Floats, rows: NDArray[np.uint64]) -> None:
    """Replace `keys` by their values. `rows` is scratch space."""
    for j in range(len(keys)):
        # Clamping keeps every key inside the table, NaN included, which then comes out as NaN.
        bits: Any = np.float64(keys[j]).view(np.int64)
        segment = min(max(((bits >> _SHIFT) & _MAGNITUDE) - _FIRST, 0), _SEGMENTS - 1)
        rows[j] = segment + (_SEGMENTS if bits < 0 else 0)

    if len(table) > 2 * _SEGMENTS:
        _follow_links(table, keys, rows)

    whole = len(keys) - len(keys) % lanes.WIDTH
    for j in range(0, whole, lanes.WIDTH):
        start, a, b, c, d, e, f, _ = lanes.columns(table, rows, j)
        x = abs(lanes.load(keys, j)) - start
        lanes.store(keys, j, ((((f * x + e) * x + d) * x + c) * x + b) * x + a)
    for j in range(whole, len(keys)):
        offset, total = abs(keys[j]) - table[rows[j], _START], 0.0
        for term in range(_TERMS, 0, -1):
            total = total * offset + table[rows[j], term]
        keys[j] = total


@in_place
def _follow_links(table: Floats, keys: Floats, rows: NDArray[np.uint64]) -> None:
    """A kernel of its own, since this loop runs at half the speed as a step of `look_up`."""
    for j in range(len(keys)):
        link = int(table[rows[j], _LINK])
        while link and abs(keys[j]) >= table[link, _START]:
            rows[j] = link
            link = int(table[link, _LINK])


def fill_blocks(table: Floats, a: Floats, b: Floats, shapes: Ints, out: Floats) -> None:
    """Fill the flat `out` with blocks of these `shapes`, between successive columns of `a` and of `b`."""
    _fill_blocks(table, a, b, shapes, np.empty(2 * RUN, np.uint64), out)


@in_place
def _fill_blocks(
    table: Floats, a: Floats, b: Floats, shapes: Ints, rows: NDArray[np.uint64], out: Floats
) -> None:
    i = left = filled = done = 0
    for block in range(len(shapes)):
        right = left + shapes[block, 1]
        for _ in range(shapes[block, 0]):
            x, y, z = a[0, i], a[1, i], a[2, i]
            for first in range(left, right, RUN):
                size = min(RUN, right - first)
                for j in range(size):
                    k = np.uint64(first + j)
                    xs, ys, zs = b[0, k], b[1, k], b[2, k]
                    near = (x - xs) ** 2 + (y - ys) ** 2 + (z - zs) ** 2
                    far = (x + xs) ** 2 + (y + ys) ** 2 + (z + zs) ** 2
                    out[np.uint64(filled + j)] = near if near <= far else -far
                filled += size
                if filled - done >= RUN or filled == len(out):
                    look_up(table, out[done:filled], rows)
                    done = filled
            i += 1
        left = right


def fill_among(table: Floats, groups: Floats, out: Floats) -> None:
    """Fill each row of `out` with the packed lower triangle of one of `groups` (g, k, 3 or more)."""
    # Lanes run past the end of each short row, into room that the next row then takes.
    axes, keys = np.zeros((3, groups.shape[1] + lanes.WIDTH)), np.empty(out.shape[1] + lanes.WIDTH)
    _fill_among(table, groups, axes, keys[: out.shape[1]], np.empty(len(keys), np.uint64), out)


@in_place
def _fill_among(
    table: Floats, groups: Floats, axes: Floats, keys: Floats, rows: NDArray[np.uint64], out: Floats
) -> None:
    size, stride = groups.shape[1], axes.shape[1]
    for group in range(len(groups)):
        for i in range(size):
            for axis in range(3):
                axes[axis, i] = groups[group, i, axis]
        for i in range(size):
            x, y, z = axes[0, i], axes[1, i], axes[2, i]
            for j in range(0, i + 1, lanes.WIDTH):
                xs, ys, zs = (
                    lanes.load(axes, j),
                    lanes.load(axes, stride + j),
                    lanes.load(axes, 2 * stride + j),
                )
                near = (xs - x) * (xs - x) + (ys - y) * (ys - y) + (zs - z) * (zs - z)
                far = (xs + x) * (xs + x) + (ys + y) * (ys + y) + (zs + z) * (zs + z)
                lanes.store(keys, i * (i + 1) // 2 + j, lanes.where(near <= far, near, far * -1.0))
        look_up(table, keys, rows)
        for entry in range(len(keys)):
            out[group, entry] = keys[entry]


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
    return (edges[:-1, None] + halves * (1 + _GAUSS_NODES)).ravel(), (halves * _WEIGHTS).ravel()
