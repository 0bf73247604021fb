"""Sets of points that cover the sphere, and the cell that belongs to each point."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import shapely
from numpy.typing import NDArray

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_count, require_positive
from xsphere.errors import InputError
from xsphere.spherical import polyhedra, triangle_mesh
from xsphere.spherical.arcs import band_heights, direction_of, triangle_areas
from xsphere.spherical.axes import latitude_bands, longitude_bands, nearest_centres
from xsphere.spherical.outlines import polygons_from_rings
from xsphere.spherical.polyhedra import icosahedron, octahedron, subdivided
from xsphere.spherical.vectors import lon_lat, unit_vectors
from xsphere.spherical.voronoi import voronoi_areas, voronoi_rings

_GOLDEN_ANGLE = 180 * (3 - math.sqrt(5))
# Cells of under a square metre on the Earth, and more than any memory holds.
_FINEST_ISEA = 30


class Lattice(ABC):
    """A lattice whose cells are those of Voronoi, unless a kind has its own. Its fields are its options."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def _centres(self) -> Floats: ...

    @cached_property
    def centres(self) -> Floats:
        return self._centres()

    def lon_lat(self) -> tuple[Floats, Floats]:
        return lon_lat(self.centres)

    def labels(self) -> dict[str, NDArray[Any]]:
        return {}

    def areas(self) -> Floats:
        """In steradians."""
        return voronoi_areas(self.centres)

    def polygons(self) -> NDArray[Any]:
        if self.size == 1:
            return shapely.box([-180], -90, 180, 90)
        return polygons_from_rings(*voronoi_rings(self.centres))

    def containing_centres(self, lon: Floats, lat: Floats) -> Floats:
        """The centre of the cell that holds each point."""
        return self.centres[nearest_centres(self.centres, unit_vectors(lon, lat))]


@dataclass
class Fibonacci(Lattice):
    kind = "fibonacci"
    count: int

    def __post_init__(self) -> None:
        self.count = require_count("count", self.count)

    @property
    def size(self) -> int:
        return self.count

    def _centres(self) -> Floats:
        steps = np.arange(self.count)
        return unit_vectors(steps * _GOLDEN_ANGLE, np.degrees(np.arcsin(1 - (2 * steps + 1) / self.count)))


@dataclass
class Random(Lattice):
    kind = "random"
    count: int
    seed: int

    def __post_init__(self) -> None:
        self.count, self.seed = require_count("count", self.count), require_count("seed", self.seed, least=0)

    @property
    def size(self) -> int:
        return self.count

    def _centres(self) -> Floats:
        turns, heights = np.random.default_rng(self.seed).uniform(-1, 1, (self.count, 2)).T
        return unit_vectors(180 * turns, np.degrees(np.arcsin(heights)))


@dataclass
class Icosahedron(Lattice):
    kind = "icosahedron"
    solid = staticmethod(icosahedron)
    frequency: int

    def __post_init__(self) -> None:
        self.frequency = require_count("frequency", self.frequency)

    @property
    def size(self) -> int:
        return len(self.solid().faces) // 2 * self.frequency**2 + 2

    def _centres(self) -> Floats:
        return subdivided(self.solid(), self.frequency)


class Octahedron(Icosahedron):
    kind = "octahedron"
    solid = staticmethod(octahedron)


class Tetrahedron(Icosahedron):
    kind = "tetrahedron"
    solid = staticmethod(polyhedra.tetrahedron)


class Dodecahedron(Icosahedron):
    kind = "dodecahedron"
    solid = staticmethod(polyhedra.dodecahedron)


class TruncatedIcosahedron(Icosahedron):
    kind = "truncated_icosahedron"
    solid = staticmethod(polyhedra.truncated_icosahedron)


class Cube(Icosahedron):
    kind = "cube"

    @property
    def size(self) -> int:
        return 6 * self.frequency**2 + 2

    def _centres(self) -> Floats:
        return polyhedra.cubed_sphere(self.frequency)


@dataclass
class Qtm(Lattice):
    kind = "qtm"
    resolution: int

    def __post_init__(self) -> None:
        self.resolution = require_count(
            "resolution", self.resolution, least=0, most=triangle_mesh.FINEST_LEVEL
        )

    @property
    def size(self) -> int:
        return 8 * 4**self.resolution

    def labels(self) -> dict[str, NDArray[Any]]:
        return {"address": triangle_mesh.addresses(np.arange(self.size), self.resolution)}

    def areas(self) -> Floats:
        return triangle_areas(*triangle_mesh.triangles(self.resolution).swapaxes(0, 1))

    def polygons(self) -> NDArray[Any]:
        return polygons_from_rings(
            triangle_mesh.triangles(self.resolution).reshape(-1, 3), 3 * np.arange(self.size + 1)
        )

    def containing_centres(self, lon: Floats, lat: Floats) -> Floats:
        return direction_of(triangle_mesh.containing(unit_vectors(lon, lat), self.resolution)[1].sum(axis=1))

    def _centres(self) -> Floats:
        return direction_of(triangle_mesh.triangles(self.resolution).sum(axis=1))


@dataclass
class LatLon(Lattice):
    kind = "latlon"
    resolution: float

    def __post_init__(self) -> None:
        self.resolution = require_positive("resolution", self.resolution)
        if self._rows < 2 or not math.isclose(self._rows * self.resolution, 180):
            raise InputError(
                f"A resolution of {self.resolution:g}° does not divide 180° in two or more rows. "
                f"Use 180 / {max(2, self._rows)}."
            )

    @property
    def size(self) -> int:
        return 2 * self._rows**2

    def lon_lat(self) -> tuple[Floats, Floats]:
        lon, lat = np.meshgrid(*self._axes(0.5))
        return lon.ravel(), lat.ravel()

    def areas(self) -> Floats:
        heights = band_heights(self._axes(0)[1], self._axes(1)[1])
        return np.repeat(heights * math.radians(self.resolution), 2 * self._rows)

    def polygons(self) -> NDArray[Any]:
        (west, south), (east, north) = self._axes(0), self._axes(1)
        # Extra vertices keep the parallels curved in other projections.
        return shapely.segmentize(shapely.box(west, south[:, None], east, north[:, None]).ravel(), 1.0)

    def containing_centres(self, lon: Floats, lat: Floats) -> Floats:
        columns, rows = self._axes(0.5)
        return unit_vectors(columns[longitude_bands(columns, lon)], rows[latitude_bands(rows, lat)])

    @property
    def _rows(self) -> int:
        return round(180 / self.resolution)

    def _axes(self, share: float) -> tuple[Floats, Floats]:
        """The longitudes and latitudes that lie `share` of the way across each column and row."""
        steps = (np.arange(2 * self._rows) + share) * 180 / self._rows
        return np.round(steps - 180, 12), np.round(steps[: self._rows] - 90, 12)

    def _centres(self) -> Floats:
        return unit_vectors(*self.lon_lat())


@dataclass
class Isea3h(Lattice):
    kind = "isea3h"
    resolution: int

    def __post_init__(self) -> None:
        self.resolution = require_count("resolution", self.resolution, least=0)
        if self.resolution > _FINEST_ISEA:
            raise InputError(
                f"resolution must be at most {_FINEST_ISEA}, not {self.resolution}. "
                "It is a level, with 10 * 3**resolution + 2 cells."
            )

    @property
    def size(self) -> int:
        return polyhedra.cell_count(self.resolution)

    def areas(self) -> Floats:
        return polyhedra.areas(self.resolution)

    def polygons(self) -> NDArray[Any]:
        return polygons_from_rings(*polyhedra.rings(self.resolution))

    def containing_centres(self, lon: Floats, lat: Floats) -> Floats:
        return polyhedra.containing_centres(unit_vectors(lon, lat), self.resolution)

    def _centres(self) -> Floats:
        return polyhedra.centres(self.resolution)


KINDS: dict[str, Any] = {
    kind.kind: kind
    for kind in (
        Random,
        Fibonacci,
        LatLon,
        Tetrahedron,
        Cube,
        Octahedron,
        Dodecahedron,
        Icosahedron,
        TruncatedIcosahedron,
        Isea3h,
        Qtm,
    )
}


def lattices_of_size(size: int) -> list[Lattice]:
    """The lattices of `size` points whose cells are not those of Voronoi."""
    candidates = [
        Isea3h(round(math.log(max(1, size / 10), 3))),
        LatLon(180 / max(2, math.isqrt(size // 2))),
        Qtm(round(math.log(max(1, size / 8), 4))),
    ]
    return [candidate for candidate in candidates if candidate.size == size]
