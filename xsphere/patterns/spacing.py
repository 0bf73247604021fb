"""Nearest-neighbour G, empty-space F, their ratio J, and the Clark-Evans test, on arrays.

Of n uniform points, none falls in a cap that takes the share p of the window with probability (1 - p)^n.
The border correction looks only from places whose cap lies wholly inside, so this holds in any window.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.special import betainc, betaincc, betainccinv

from xsphere.core.arrays import Floats
from xsphere.patterns.pattern import Pattern, Statistic
from xsphere.spherical.neighbors import nearest_points
from xsphere.spherical.patches import Patch
from xsphere.spherical.tree import CapTree, build_tree
from xsphere.spherical.vectors import CHORD_SLACK, angle_of, chord_of, unit_vectors

_FEWEST_PROBES, _MOST_PROBES, _PROBES_A_POINT = 2**11, 2**20, 8
_LARGEST_SPIRAL = 2**21
_GOLDEN_ANGLE = 180 * (3 - 5**0.5)


class _Viewpoints(NamedTuple):
    """Places to look from, and the last of a statistic's distances at which each may be used, plus one."""

    points: Floats
    stops: np.ndarray


class _Spacing(Statistic):
    corrections = ("border", "none")

    @staticmethod
    def _empty_at_reach(count: int) -> float:
        """The chance of an empty cap where default distances end."""
        return 1e-3

    @classmethod
    def default_reach(cls, pattern: Pattern, window: Patch | None) -> float:
        count = max(pattern.neighbor_count, 1)
        share = 1 - cls._empty_at_reach(count) ** (1 / count)
        if window is None:
            return float(angle_of(2 * np.sqrt(share)))
        return float(min(angle_of(np.sqrt(share * window.area / np.pi)), np.sqrt(window.area) / 4))

    def _chance_empty(self, count: int) -> Floats:
        """Of fewer than `rank` points in each cap."""
        outside = np.maximum(1 - np.pi * chord_of(self.angles) ** 2 / self.area, 0)
        if self.rank == 1:
            return outside**count
        return (
            betainc(count - self.rank + 1, self.rank, outside)
            if count >= self.rank
            else np.ones(len(outside))
        )

    def _viewpoints(self, points: Floats) -> _Viewpoints:
        if self.window is None or self.correction == "none":
            return _Viewpoints(points, np.full(len(points), len(self.angles)))
        depths = self.window.boundary.distance(points)
        return _Viewpoints(points, np.searchsorted(self.angles, depths, side="right"))

    def _share_within(self, viewpoints: _Viewpoints, chords: Floats) -> Floats:
        """At each distance, the share of usable viewpoints whose nearest point is no farther."""
        size, stops = len(self.angles), viewpoints.stops
        starts = np.minimum(np.searchsorted(chord_of(self.angles) + CHORD_SLACK, chords), stops)
        started, stopped = (np.bincount(at, minlength=size)[:size].cumsum() for at in (starts, stops))
        usable = len(stops) - stopped
        return (started - stopped) / np.where(usable > 0, usable, np.nan)

    def _g(self, pattern: Pattern, tree: CapTree) -> Floats:
        rank = self.rank + (pattern.other is None)  # within one set, each point finds itself first
        chords = nearest_points(tree, pattern.points, rank)[1][:, -1]
        return self._share_within(self._viewpoints(pattern.points), chords)

    def _f(self, tree: CapTree) -> Floats:
        count = probe_count(len(tree.order))
        if count not in self._probes:
            self._probes[count] = self._viewpoints(probes_in(self.window, count))
        probes = self._probes[count]
        return self._share_within(probes, nearest_points(tree, probes.points, self.rank)[1][:, -1])

    @cached_property
    def _probes(self) -> dict[int, _Viewpoints]:
        return {}


class G(_Spacing):
    name, long_name = "g", "nearest-neighbour distribution G"

    def estimate(self, pattern: Pattern) -> Floats:
        if pattern.is_too_small:
            return np.full(len(self.angles), np.nan)
        return self._g(pattern, build_tree(_sought(pattern)))

    def expected(self, pattern: Pattern) -> Floats:
        return 1 - self._chance_empty(pattern.neighbor_count)


class F(_Spacing):
    """With two sets of points, it is the F of the second, as the cross J needs."""

    name, long_name = "f", "empty-space function F"

    def estimate(self, pattern: Pattern) -> Floats:
        points = _sought(pattern)
        return self._f(build_tree(points)) if len(points) else np.full(len(self.angles), np.nan)

    def expected(self, pattern: Pattern) -> Floats:
        return 1 - self._chance_empty(len(_sought(pattern)))


class J(_Spacing):
    name, long_name = "j", "J function"

    @staticmethod
    def _empty_at_reach(count: int) -> float:
        """Beyond this the empty share is so uncertain that dividing by it biases J by over about 5%."""
        return float(np.clip(1.5 / count**0.5, 0.1, 0.75))

    def estimate(self, pattern: Pattern) -> Floats:
        if pattern.is_too_small:
            return np.full(len(self.angles), np.nan)
        tree = build_tree(_sought(pattern))
        empty = 1 - self._f(tree)
        return (1 - self._g(pattern, tree)) / np.where(empty > 0, empty, np.nan)

    def expected(self, pattern: Pattern) -> Floats:
        # A point has one neighbour fewer than an arbitrary place has, so J is a little above 1.
        empty = self._chance_empty(1 if pattern.other is None else 0)
        return 1 / np.where(empty > 0, empty, np.nan)


def probe_count(points: int) -> int:
    """Enough test locations to see the space between so many points; a power of two, so they are reused."""
    return min(max(_FEWEST_PROBES, 1 << (_PROBES_A_POINT * points).bit_length()), _MOST_PROBES)


def probes_in(window: Patch | None, count: int) -> Floats:
    """About `count` places that stand for equal areas, the same at every call."""
    size = count if window is None else count * 4 * np.pi / max(window.area, 1e-300)
    if window is not None and size > _LARGEST_SPIRAL:
        probes = window.sample(count, np.random.default_rng(0x5EED_F00D))  # no seed that a pattern might use
    else:
        steps = np.arange(round(size))
        probes = unit_vectors(steps * _GOLDEN_ANGLE, np.degrees(np.arcsin((2 * steps + 1) / len(steps) - 1)))
        probes = probes if window is None else probes[window.contains(probes)]
    return probes[build_tree(probes).order]  # a search is quickest when it follows one nearby


def neighbor_angles(points: Floats, k: int) -> Floats:
    """(points, k) angles to each point's nearest others; NaN where they run out."""
    tree = build_tree(points)
    chords = np.empty((len(points), k))
    chords[tree.order] = nearest_points(tree, points[tree.order], k + 1)[1][:, 1:]
    return np.where(np.isfinite(chords), angle_of(chords), np.nan)


def mean_neighbor_angle(count: int, k: int) -> float:
    """The expected angle to the k-th neighbour among `count` uniform points on the whole sphere.

    The share of the sphere that is nearer than that neighbour is Beta(k, count - k).
    """
    end = float(angle_of(2 * np.sqrt(betainccinv(k, count - k, 1e-15))))
    return quad(lambda angle: betaincc(k, count - k, np.sin(angle / 2) ** 2), 0, end, epsabs=0)[0]


def clark_evans_test(window: Patch | None, k: int, simulations: int, seed: int, pattern: Pattern) -> Floats:
    """The mean angle to the k-th neighbour, its expectation, z and the two-sided p-value.

    Neighbours' distances are correlated, and longer near an edge, so their mean's spread is simulated.
    """
    count = len(pattern.points)
    if count <= k:
        return np.full(4, np.nan)
    rng = np.random.default_rng(seed)
    observed = neighbor_angles(pattern.points, k)[:, -1].mean()
    null = np.array(
        [neighbor_angles(_uniform(window, count, rng), k)[:, -1].mean() for _ in range(simulations)]
    )
    expected = mean_neighbor_angle(count, k) if window is None else null.mean()
    # A centre that treats the observed pattern like the simulated ones makes the test exact.
    centre = (null.sum() + observed) / (simulations + 1)
    as_extreme = np.count_nonzero(np.abs(null - centre) >= abs(observed - centre))
    z = (observed - expected) / null.std(ddof=1)
    return np.array([observed, expected, z, (as_extreme + 1) / (simulations + 1)])


def _uniform(window: Patch | None, count: int, rng: np.random.Generator) -> Floats:
    if window is not None:
        return window.sample(count, rng)
    points = rng.standard_normal((count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _sought(pattern: Pattern) -> Floats:
    return (pattern.other or pattern).points
