"""Kernel density of locations, on any target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import xarray as xr
from ducc0 import sht
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from scipy.special import ive, logsumexp

from xsphere.core import parallel
from xsphere.core.arrays import Floats
from xsphere.core.checks import require_choice, require_memory, require_positive
from xsphere.directional.centres import facing, principal_axes
from xsphere.directional.samples import Sample, Samples, require_free_names, samples_of
from xsphere.errors import InputError
from xsphere.harmonics.numerics.basis import degrees_of
from xsphere.labeled.chunking import ChunkSizes, requested_chunks, target_blocks, target_chunks
from xsphere.labeled.groups import By
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.results import cf_result, described, on_target, stamp
from xsphere.spherical.fisher_kernel import (
    concentration_of,
    fisher_peak,
    fisher_reach,
    fisher_tree_sums,
    scott_bandwidth,
)
from xsphere.spherical.neighbors import nearest_points
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.tree import CapTree, build_tree, compact_order
from xsphere.spherical.vectors import SAME_PLACE, chord_of, distinct_places, unit_vectors

_MOST_SCORED = 2**14
_NEIGHBORS = 32
_WIDEST = 8.0  # so wide a kernel is uniform to 2%

# The error of a sum, as a share of its value if all the weight stood at the target.
ACCURACY = 1e-11

_TRANSFORM_ACCURACY = 1e-12
_HIGHEST_DEGREE = 4096  # a transform to this degree takes about 2 GB
_PROBES = 1024


def both_ends(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Axes as directions, with half the weight at each end."""
    return np.concatenate([points, -points]), np.tile(weights / 2, 2)


def by_rule(points: Floats, weights: Floats, axial: bool) -> float:
    """Scott's rule. Axes are first turned toward their principal axis."""
    angle = scott_bandwidth(facing(principal_axes(points, weights)[-1], points, axial), weights)
    return angle if angle > SAME_PLACE else np.nan


def by_cross_validation(points: Floats, weights: Floats, axial: bool) -> float:
    """The bandwidth under which each place is likeliest when it is left out.

    Repeated points leave together, since otherwise they would drive the bandwidth to zero.
    """
    if np.isnan(by_rule(points, weights, axial)):
        return np.nan
    if axial:
        points, weights = both_ends(points, weights)
    first, place = distinct_places(points)
    loss, narrowest = _held_out_loss(points[first], np.bincount(place, weights) / weights.sum(), axial)
    # The loss may have several minima, so an octave-wise scan comes before the fine search.
    step, tried, losses = np.log(2), [np.log(_WIDEST)], [loss(np.log(_WIDEST))]
    while tried[-1] > np.log(narrowest):
        tried.append(tried[-1] - step)
        losses.append(loss(tried[-1]))
    best = tried[np.argmin(losses)]
    return float(np.exp(minimize_scalar(loss, bounds=(best - step, best + step), options={"xatol": 1e-3}).x))


def _held_out_loss(places: Floats, shares: Floats, axial: bool) -> tuple[Callable[[float], float], float]:
    """Minus the log likelihood as a function of the log bandwidth, and a bandwidth below its minimum."""
    rows = compact_order(places)[:: -(-len(places) // _MOST_SCORED)]
    scored, own = places[rows], shares[rows]
    found = nearest_points(build_tree(places), scored, min(len(places), _NEIGHBORS))
    near, chords = found[0][:, 1:], found[1][:, 1:]
    if axial:
        chords[np.linalg.norm(places[near] + scored[:, None], axis=-1) < SAME_PLACE] = np.inf
    log_shares = np.log(shares[near])

    def loss(log_bandwidth: float) -> float:
        concentration = concentration_of(np.exp(log_bandwidth))
        peak = fisher_peak(concentration)
        others = kernel_sum(places, shares, concentration, scored, len(scored)).at(scored) / peak
        others -= own * (1 + axial * np.exp(-2 * concentration))
        # Where a lonely place's sum is lost in rounding, its nearest neighbours give the logarithm.
        logs = logsumexp(log_shares - concentration * chords**2 / 2, axis=1)
        np.log(others, out=logs, where=others > 100 * ACCURACY)
        return -float(np.average(logs, weights=own) + np.log(peak))

    # At a minimum, twice the squared bandwidth is a mean of squared chords to other places.
    return loss, float(np.sqrt(np.average(chords.min(axis=1) ** 2, weights=own) / 2))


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


_RULES = {"scott": by_rule, "cross_validation": by_cross_validation}
_LONG_NAMES = {"probability": "probability density", "intensity": "intensity"}
# Large, because each block of a wide kernel's target repeats a harmonic transform.
_POINTS_PER_BLOCK = 2**19


class _Recipe(NamedTuple):
    """What the estimates of all groups have in common."""

    probes: Floats
    targets: int
    radius: float
    normalised: bool
    axial: bool


@cf_result
def kernel_density(
    obj: Located,
    *,
    to: Located,
    bandwidth: float | Literal["scott", "cross_validation"] = "scott",
    kind: Literal["probability", "intensity"] = "probability",
    weights: str | ArrayLike | None = None,
    by: By = None,
    axial: bool = False,
    chunks: ChunkSizes = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset | gpd.GeoDataFrame:
    """The density of the points at each location of `to`, as a sum of Fisher kernels.

    It is never negative, and its error is below 1e-11 of the value at the centre of a kernel that held all
    the weight. These are values at points: a kernel narrower than a grid's cells can fall between them.

    Parameters
    ----------
    bandwidth
        The kernel's standard deviation along each axis, in the sphere's units: κ = (radius / bandwidth)².
        "scott" suits one cluster and smooths several too much. "cross_validation" maximises the likelihood
        of places left out. Both choose for each group, and give NaN for a group at a single place.
    kind
        A "probability" integrates to 1 over the sphere, an "intensity" to the count or the total weight.
    axial
        Whether a point and its antipode are the same. Each end then gets half of the weight.
    chunks
        Block sizes along the target's dimensions. With them the density is lazy.
    to
        The grid or points at which the density is wanted.

    Returns
    -------
    `density` per unit area over the groups and the target, and the `bandwidth` of each group.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> events = geopandas.GeoSeries.from_xy([179, -179, 180], [0, 0, 2])
    >>> found = kernel_density(events, to=xsphere.grid(2), bandwidth=800, kind="intensity")
    >>> round(float(found.density.sphere.integral()), 2)
    3.0
    """
    require_choice("kind", kind, _LONG_NAMES)
    samples = samples_of(obj, weights=weights, by=by, sphere=sphere, lon=lon, lat=lat)
    target, body = locate(to), samples.sphere
    require_free_names(samples, *target.dims, *target.coords.variables, "density", "bandwidth")
    if chunks is None:
        require_memory(16 * len(samples.each) * target.size, "This density", "Pass chunks= to keep it lazy.")
    blocks = _blocks(target, chunks, len(samples.each))
    angles = _bandwidths(samples, bandwidth, axial)

    recipe = _Recipe(_probes(target), target.size, body.radius, kind == "probability", axial)
    sums = parallel.run(
        _group_sum,
        parallel.each(samples.each, samples.shape),
        parallel.each(angles, samples.shape),
        parallel.share(recipe),
        threads=parallel.threads_per_task(len(angles)),
    )
    values = parallel.run(
        _block_density,
        sums[(..., *[None] * len(blocks))],
        target_blocks(target, blocks),
        leading=len(samples.shape),
        threads=parallel.threads_per_task(len(angles) * int(np.prod(parallel.grid_of(blocks)))),
    )
    density = parallel.assemble(values, [*((1,) * size for size in samples.shape), *blocks], np.float64)
    groups, widths = tuple(samples.groups), np.reshape(angles, samples.shape) * body.radius
    labels = described(_LONG_NAMES[kind], f"{body.units}^-2")
    variables = {
        "density": xr.DataArray(density, samples.groups, (*groups, *target.dims), attrs=labels),
        "bandwidth": xr.DataArray(widths, samples.groups, groups, attrs=described("bandwidth", body.units)),
    }
    attrs = stamp("kernel_density", body, density_kind=kind, axial=bool(axial))
    return on_target(variables, target, attrs, lazy=chunks is not None)


def _bandwidths(samples: Samples, bandwidth: float | str, axial: bool) -> list[float]:
    if not isinstance(bandwidth, str):
        return [require_positive("bandwidth", bandwidth) / samples.sphere.radius] * len(samples.each)
    angles = samples.map(_chosen_bandwidth, require_choice("bandwidth", bandwidth, _RULES), bool(axial))
    if np.isnan(angles).all():
        raise InputError(
            f"bandwidth={bandwidth!r} needs points at two or more places, but they all coincide. "
            f"Give a bandwidth in {samples.sphere.units}."
        )
    return angles


def _chosen_bandwidth(sample: Sample, rule: str, axial: bool) -> float:
    return _RULES[rule](sample.points, sample.weights, axial) if len(sample.points) else np.nan


def _blocks(target: Locations, chunks: ChunkSizes, groups: int) -> parallel.Chunks:
    sizes = dict(zip(target.dims, parallel.block_shape(target.shape, _POINTS_PER_BLOCK), strict=True))
    blocks = requested_chunks(sizes, target, {}) | requested_chunks(chunks, target, {})
    return target_chunks(target, blocks, ((1,) * groups,))


def _probes(target: Locations) -> Floats:
    rows = probe_rows(target.size)
    return unit_vectors(*(np.broadcast_to(v, target.shape).flat[rows] for v in (target.lon, target.lat)))


def _group_sum(sample: Sample, angle: float, recipe: _Recipe, *, threads: int) -> KernelSum | float:
    """The group's estimate, or the constant that stands for it when there is none."""
    if len(sample.points) == 0:
        return np.nan if recipe.normalised else 0.0
    if np.isnan(angle) or recipe.targets == 0:
        return np.nan
    weights = sample.weights / (sample.weights.sum() if recipe.normalised else 1) / recipe.radius**2
    points, weights = both_ends(sample.points, weights) if recipe.axial else (sample.points, weights)
    return kernel_sum(points, weights, concentration_of(angle), recipe.probes, recipe.targets, threads)


def _block_density(
    estimate: KernelSum | float, lon_lat: tuple[Floats, Floats], *, leading: int, threads: int
) -> Floats:
    places = unit_vectors(*lon_lat)[(None,) * leading]
    located = ~np.isnan(places[..., 0])
    density = np.full(located.shape, np.nan)
    density[located] = estimate if isinstance(estimate, float) else estimate.at(places[located], threads)
    return density
