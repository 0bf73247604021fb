"""The Voronoi cells of points that have no cells of their own, which change when some have no value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsphere.arrays import Bools, Floats, Ints
from xsphere.errors import warn
from xsphere.geometry.vectors import diameter_of, unit_vectors
from xsphere.geometry.voronoi import voronoi_areas
from xsphere.located.bounds import cell_bounds
from xsphere.located.gaps import gap_patterns
from xsphere.located.locations import Located, Locations


@dataclass(frozen=True)
class StationCells:
    """Of flat `points`, the `sites` divide the sphere. A masked site has a cell, but is not `counted`."""

    points: Floats
    sites: Bools
    counted: Bools

    def areas(self, present: Bools | None = None) -> Floats:
        """In steradians, were the counted points that are not `present` dropped. Zero where not counted."""
        sites = self.sites if present is None else self.sites & (present | ~self.counted)
        # Gaps get a warning only if the whole network has not had one.
        if self._is_regional(sites) and (present is None or not self._is_regional(self.sites)):
            warn(
                f"The points {'' if present is None else 'that have values '}lie within one hemisphere and "
                "have no cell bounds, so the outer Voronoi cells take in the rest of the globe. "
                "Give CF bounds, or interpolate to a regional grid first."
            )
        areas = np.zeros(len(sites))
        areas[sites] = voronoi_areas(self.points[sites])
        return areas * self.counted

    def by_gaps(self, rows: Floats, areas: Floats) -> Iterator[tuple[Floats, Ints]]:
        """For each pattern of gaps in `rows`, the areas of the points that remain, and the rows that have it.

        `areas` are those without gaps. A point that has none there shapes the others' cells, but gets none.
        Rows with no area left are skipped.
        """
        wanted = areas > 0
        for present, same in gap_patterns(
            rows if self.counted.all() else np.where(self.counted, rows, np.nan)
        ):
            if (present & wanted).any():
                yield areas if present[self.counted].all() else self.areas(present) * wanted, same

    def _is_regional(self, sites: Bools) -> bool:
        return diameter_of(self.points[sites]) < np.pi


def station_cells(obj: Located, locations: Locations) -> StationCells | None:
    """None where rows and columns, or CF bounds, fix the cells."""
    if locations.is_rectilinear or locations.has_rows:
        return None
    if all(bounds is not None for bounds in cell_bounds(obj, locations)):
        return None
    points = unit_vectors(*locations.flat_lon_lat())
    return StationCells(points, ~np.isnan(points[:, 0]) & ~locations.repeats().ravel(), locations.counted())
