"""Random point patterns: uniform, inhomogeneous, clustered and regular."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xsphere.core.arrays import Floats
from xsphere.core.checks import formerly, require_count, require_memory, require_positive, require_seed
from xsphere.errors import InputError
from xsphere.labeled.crs import LON_LAT
from xsphere.labeled.regions import RegionLike, patch_of
from xsphere.patterns.intensity import Surface, SurfaceLike, uniform_points
from xsphere.spherical.arcs import direction_of
from xsphere.spherical.fisher_kernel import cap_sample, concentration_of, fisher_reach, fisher_sample
from xsphere.spherical.patches import Patch
from xsphere.spherical.sphere import EARTH, Sphere, require_sphere
from xsphere.spherical.vectors import chord_of, lon_lat

_BYTES_PER_POINT = 300


@dataclass(frozen=True)
class PointProcess(ABC):
    """A law of random patterns. Distances are in the units of `sphere`, and intensities per their square."""

    sphere: Sphere = field(default=EARTH, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        require_sphere(self.sphere)

    @formerly(region="window")
    def sample(self, *, region: RegionLike | None = None, seed: int | None = None) -> gpd.GeoDataFrame:
        """One pattern, in `region` or on the whole sphere. The same `seed` gives the same pattern."""
        points = self._draw(None if region is None else patch_of(region), require_seed(seed))
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(*lon_lat(points)), crs=LON_LAT)

    @abstractmethod
    def _draw(self, window: Patch | None, rng: np.random.Generator) -> Floats:
        """One pattern as (n, 3) unit vectors."""

    def _check(self, name: str, *, or_zero: bool = False) -> None:
        object.__setattr__(self, name, require_positive(name, getattr(self, name), or_zero=or_zero))

    def _require_room(self, count: float) -> None:
        remedy = f"Ask for fewer; an intensity is the number of points per {self.sphere.units}²."
        require_memory(_BYTES_PER_POINT * min(count, 1e15), f"Drawing {count:.3g} points", remedy)

    def _poisson_around(
        self, window: Patch | None, margin: float, intensity: float, rng: np.random.Generator
    ) -> Floats:
        """A uniform Poisson pattern in a cap that holds all within the angle `margin` of the window."""
        centre, radius = _enclosing_cap(window)
        mean = intensity * np.pi * float(self.sphere.radius * chord_of(radius + margin)) ** 2
        self._require_room(mean)
        return cap_sample(np.broadcast_to(centre, (rng.poisson(mean), 3)), radius + margin, rng)


@dataclass(frozen=True)
class Binomial(PointProcess):
    """Exactly `count` independent, uniform points.

    Parameters
    ----------
    count
        The number of points.

    Examples
    --------
    >>> len(Binomial(100).sample(seed=0))
    100
    """

    count: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "count", require_count("count", self.count, least=0))

    def _draw(self, window: Patch | None, rng: np.random.Generator) -> Floats:
        self._require_room(self.count)
        return uniform_points(window, self.count, rng)


@dataclass(frozen=True)
class Poisson(PointProcess):
    """Independent points, whose number is random too.

    Parameters
    ----------
    intensity
        Points per unit area: a number, a function of arrays of longitude and latitude, or a gridded
        DataArray, which is constant in each cell and zero where it has no value.

    Examples
    --------
    >>> northern = Poisson(lambda lon, lat: 1e-6 * (lat > 0))
    >>> bool((northern.sample(seed=0).geometry.y > 0).all())
    True
    """

    intensity: float | SurfaceLike
    _surface: Surface | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.intensity
        if callable(given) or (isinstance(given, xr.DataArray) and given.ndim):
            object.__setattr__(self, "_surface", Surface(given))
        else:
            self._check("intensity", or_zero=True)

    def _draw(self, window: Patch | None, rng: np.random.Generator) -> Floats:
        area = self.sphere.area if window is None else window.area * self.sphere.radius**2
        if self._surface is not None:
            self._require_room(self._surface.mean(window) * area)
            return self._surface.poisson(window, area, rng)
        assert isinstance(self.intensity, float)
        self._require_room(self.intensity * area)
        return uniform_points(window, rng.poisson(self.intensity * area), rng)


@dataclass(frozen=True, kw_only=True)
class _Cluster(PointProcess):
    """Poisson numbers of offspring about unseen Poisson parents, which may lie outside the window."""

    parent_intensity: float
    cluster_size: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("parent_intensity", or_zero=True)
        self._check("cluster_size", or_zero=True)

    def _parent_of_each(self, window: Patch | None, reach: float, rng: np.random.Generator) -> Floats:
        parents = self._poisson_around(window, reach, self.parent_intensity, rng)
        self._require_room(max(1, len(parents)) * self.cluster_size)
        return np.repeat(parents, rng.poisson(self.cluster_size, len(parents)), axis=0)


@dataclass(frozen=True, kw_only=True)
class ThomasCluster(_Cluster):
    """Clusters that thin out from their centres, following the Fisher distribution.

    Parameters
    ----------
    parent_intensity, cluster_size
        Clusters per unit area, and the mean number of points in one.
    scale
        A cluster's standard deviation along each axis. Fisher's concentration is (radius / scale)².

    Examples
    --------
    >>> process = ThomasCluster(parent_intensity=1e-6, cluster_size=20, scale=100)
    >>> 8000 < len(process.sample(seed=0)) < 12000
    True
    """

    scale: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("scale")

    def _draw(self, window: Patch | None, rng: np.random.Generator) -> Floats:
        concentration = concentration_of(self.scale / self.sphere.radius)
        parents = self._parent_of_each(window, fisher_reach(concentration), rng)
        return _inside(window, fisher_sample(parents, concentration, rng))


@dataclass(frozen=True, kw_only=True)
class MaternCluster(_Cluster):
    """Clusters that fill caps evenly.

    Parameters
    ----------
    parent_intensity, cluster_size
        Clusters per unit area, and the mean number of points in one.
    radius
        The distance from a cluster's centre to its rim.

    Examples
    --------
    >>> process = MaternCluster(parent_intensity=1e-6, cluster_size=20, radius=200)
    >>> 8000 < len(process.sample(seed=0)) < 12000
    True
    """

    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("radius")

    def _draw(self, window: Patch | None, rng: np.random.Generator) -> Floats:
        angle = self.radius / self.sphere.radius
        return _inside(window, cap_sample(self._parent_of_each(window, angle, rng), angle, rng))


@dataclass(frozen=True, kw_only=True)
class HardCore(PointProcess):
    """Points that keep apart: Matérn's second model, in which the later of two close Poisson points goes.

    Parameters
    ----------
    intensity
        Points per unit area in the result. It must be below one per cap of radius `distance`.
    distance
        No two points are closer.

    Examples
    --------
    >>> 450 < len(HardCore(intensity=1e-6, distance=400).sample(seed=0)) < 570
    True
    """

    intensity: float
    distance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("intensity", or_zero=True)
        self._check("distance")
        if self.intensity * self._core_area >= 1:
            raise InputError(
                f"intensity must be below {1 / self._core_area:.4g} for points {self.distance:g} "
                f"{self.sphere.units} apart, not {self.intensity:g}. Lower it or the distance."
            )

    @property
    def _core_area(self) -> float:
        return np.pi * float(self.sphere.radius * chord_of(self.distance / self.sphere.radius)) ** 2

    def _draw(self, window: Patch | None, rng: np.random.Generator) -> Floats:
        angle = self.distance / self.sphere.radius
        before_thinning = -np.log1p(-self.intensity * self._core_area) / self._core_area
        points = self._poisson_around(window, angle, before_thinning, rng)
        # The points come in random order, so a row number serves as a time of birth.
        # Our own tree does not list each pair once.
        later = KDTree(points).query_pairs(float(chord_of(angle)), output_type="ndarray")[:, 1]
        return _inside(window, np.delete(points, later, axis=0))


def _inside(window: Patch | None, points: Floats) -> Floats:
    return points if window is None or len(points) == 0 else points[window.contains(points)]


def _enclosing_cap(window: Patch | None) -> tuple[Floats, float]:
    if window is not None and len(window.boundary):
        opposite = -direction_of(window.boundary.moments.sum(axis=0)[None], 0)
        if np.isfinite(opposite).all() and not window.contains(opposite)[0]:
            return -opposite[0], np.pi - window.boundary.distance(opposite)[0]
    return np.array([0.0, 0.0, 1.0]), np.pi
