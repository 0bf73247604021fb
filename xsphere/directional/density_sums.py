"""Sums of Fisher kernels at any bandwidth: over a tree when narrow, through harmonics when wide."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from ducc0 import sht
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import ive

from xsphere.arrays import Floats
from xsphere.geometry.kernels import fisher_peak, fisher_reach, fisher_tree_sums
from xsphere.geometry.tree import CapTree, build_tree
from xsphere.geometry.vectors import chord_of
from xsphere.harmonics.basis import degrees_of

# The error of a sum, as a share of its value if all the weight stood at the target.
ACCURACY = 1e-11

_TRANSFORM_ACCURACY = 1e-12
_HIGHEST_DEGREE = 4096  # a transform to this degree takes about 2 GB
_PROBES = 1024


@dataclass(frozen=True)
class TreeSum:
    tree: CapTree
    weights: Floats
    concentration: float

    def at(self, targets: Floats, threads: int = 1) -> Floats:
        return fisher_tree_sums(self.tree, self.weights, targets, self.concentration)


@dataclass(frozen=True)
class HarmonicSum:
    coefficients: NDArray[np.complex128]
    lmax: int
    noise: float

    def at(self, targets: Floats, threads: int = 1) -> Floats:
        if len(targets) == 0:
            return np.empty(0)
        sums = sht.synthesis_general(alm=self.coefficients, **_options(targets, self.lmax, threads))[0]
        return np.where(sums > self.noise, sums, 0)


KernelSum: TypeAlias = TreeSum | HarmonicSum


def kernel_sum(
    points: Floats, weights: Floats, concentration: float, probes: Floats, count: int, threads: int = 1
) -> KernelSum:
    """The quicker form of the sum, per steradian, for `count` targets that are spread like `probes`."""
    lmax = _last_degree(concentration)
    if lmax <= _HIGHEST_DEGREE:
        chords = cdist(points[probe_rows(len(points))], probes[probe_rows(len(probes))])
        pairs = (chords <= chord_of(fisher_reach(concentration))).mean() * len(points) * count
        # Both transforms, in units of the time that one pair takes.
        if pairs > 1e6 + 40 * (len(points) + count) + 50 * lmax**2 + 0.03 * lmax**3:
            return harmonic_sum(points, weights, concentration, threads)
    return TreeSum(build_tree(points), weights, concentration)


def harmonic_sum(points: Floats, weights: Floats, concentration: float, threads: int = 1) -> HarmonicSum:
    """The harmonics of the point masses, times the kernel's Legendre spectrum."""
    lmax = _last_degree(concentration)
    masses = sht.adjoint_synthesis_general(map=weights[None], **_options(points, lmax, threads))
    spectrum = ive(np.arange(lmax + 1) + 0.5, concentration) / ive(0.5, concentration)
    masses *= spectrum[degrees_of(lmax)]
    return HarmonicSum(masses, lmax, ACCURACY / 2 * weights.sum() * fisher_peak(concentration))


def probe_rows(count: int) -> NDArray[np.int64]:
    """A few of `count` rows, always the same. A stride could fall in step with a grid's columns."""
    return np.random.default_rng(0).choice(count, min(count, _PROBES), replace=False)


def _last_degree(concentration: float) -> int:
    """The spectrum falls as exp(-l² / 2κ), and beyond this degree holds under 1e-13 of the peak."""
    return int(np.sqrt(60 * concentration)) + 12


def _options(points: Floats, lmax: int, threads: int) -> dict[str, Any]:
    x, y, z = points.T
    angles = np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)])
    return {"loc": angles, "spin": 0, "lmax": lmax, "epsilon": _TRANSFORM_ACCURACY, "nthreads": threads}
