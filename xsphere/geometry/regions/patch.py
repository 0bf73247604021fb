"""What every part of the unit sphere can do."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from xsphere.arrays import Bools, Floats
from xsphere.errors import InputError
from xsphere.geometry.areas import band_heights
from xsphere.geometry.regions.boundary import Boundary
from xsphere.geometry.vectors import angle_between, unit_vectors

# A point this angle from an edge, 6 µm on the Earth, is on it.
ON_EDGE = 1e-12

_MOST_COVER_CELLS = 200_000
_MOST_DRAWS = 2**22


class Patch(ABC):
    """A part of the unit sphere. `area` is in steradians."""

    area: float
    boundary: Boundary

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Which of (n, 3) `points` are inside or on the edge. NaN is not."""

    def complement(self) -> "Patch":
        return _Complement(self)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` independent, uniform points."""
        cells, areas = self.cover
        if self.area <= 1e-4 * areas.sum():
            raise InputError(f"A region of {self.area:.2g} sr is too thin to draw points from. Widen it.")
        found, missing = [np.empty((0, 3))], count
        while missing > 0:
            draws = min(int(1.1 * missing * areas.sum() / self.area) + 16, _MOST_DRAWS)
            west, south, east, north = cells[rng.choice(len(cells), draws, p=areas / areas.sum())].T
            lat = np.arcsin(rng.uniform(np.sin(np.radians(south)), np.sin(np.radians(north))))
            points = unit_vectors(rng.uniform(west, east), np.degrees(lat))
            found.append(points[self.contains(points)][:missing])
            missing -= len(found[-1])
        return np.concatenate(found)

    @cached_property
    def cover(self) -> tuple[Floats, Floats]:
        """Boxes that hold the patch in about twice its area, so that even scattered islets sample quickly."""
        cells = np.array([(w, s, w + 90, s + 90) for w in range(-180, 180, 90) for s in (-90, 0)], float)
        settled = np.empty((0, 4))
        while len(cells) and len(cells) < _MOST_COVER_CELLS and _box_areas(cells).sum() > self.area > 0:
            cells = _quartered(cells)
            centres = unit_vectors(*((cells[:, :2] + cells[:, 2:]) / 2).T)
            radii = angle_between(centres[:, None], unit_vectors(cells[:, :1], cells[:, 1::2])).max(axis=1)
            crossed = self.boundary.distance(centres) <= radii
            settled = np.concatenate([settled, cells[~crossed & self.contains(centres)]])
            cells = cells[crossed]
        cells = np.concatenate([settled, cells])
        return cells, _box_areas(cells)


class _Complement(Patch):
    def __init__(self, patch: Patch) -> None:
        self.patch, self.area, self.boundary = (
            patch,
            max(0.0, 4 * np.pi - patch.area),
            patch.boundary.reversed(),
        )

    def contains(self, points: Floats) -> Bools:
        return ~self.patch.contains(points) & ~np.isnan(points[:, 0])

    def complement(self) -> Patch:
        return self.patch


def _box_areas(cells: Floats) -> Floats:
    west, south, east, north = cells.T
    return np.radians(east - west) * band_heights(south, north)


def _quartered(cells: Floats) -> Floats:
    west, south, east, north = cells.T
    lon, lat = (west + east) / 2, (south + north) / 2
    quarters = [(w, s, e, n) for w, e in ((west, lon), (lon, east)) for s, n in ((south, lat), (lat, north))]
    return np.concatenate([np.column_stack(quarter) for quarter in quarters])
