"""A table of polygons as a target: each row gets the mean over its own area."""

from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from xsphere.core.checks import listing
from xsphere.errors import InputError, InputTypeError
from xsphere.labeled.crs import LON_LAT
from xsphere.labeled.groups import members_of
from xsphere.labeled.locating import geometry_of, locate
from xsphere.labeled.locations import Locations
from xsphere.labeled.regions import centroids, polygon_edges
from xsphere.spherical.interiors import Interior
from xsphere.spherical.patches import Boundary
from xsphere.spherical.polygons import Edges

_LEAST_AREA = 1e-16  # steradians, or some square decimetres on the Earth


def has_polygons(obj: Any) -> bool:
    if not isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries):
        return False
    return bool((shapely.get_dimensions(np.asarray(geometry_of(obj).array)) == 2).any())


class Polygons(NamedTuple):
    """The rows' `labels`, located at their centroids, and their `interiors`: None for a row with no area."""

    labels: Locations
    interiors: list[Interior | None]

    @classmethod
    def of(cls, table: Any) -> "Polygons":
        if not has_polygons(table):
            raise InputTypeError(
                f"to= takes a GeoDataFrame or GeoSeries of polygons, and this {type(table).__name__} has "
                "none."
            )
        geometry = geometry_of(table)
        shapes = np.asarray(geometry.array)
        if (others := np.isin(shapely.get_dimensions(shapes), (0, 1)) & ~shapely.is_empty(shapes)).any():
            raise InputTypeError(
                f"The target has {listing(geometry.geom_type[others].unique())} among its polygons, which "
                "have no area. Treat those rows apart, or buffer() them."
            )
        edges, row_of_ring = polygon_edges(geometry)
        rows = row_of_ring[edges.ring]
        areas = np.bincount(row_of_ring, edges.areas, len(shapes)).astype(np.float64)
        if not (areas > _LEAST_AREA).any():
            raise InputError("None of the target's polygons has an area. Check their coordinates.")
        members = members_of(rows, len(shapes))
        interiors = [
            Interior(Edges(edges.starts[own], edges.ends[own], edges.ring[own], area[None]))
            if area > _LEAST_AREA
            else None
            for own, area in zip(members, areas, strict=True)
        ]
        moments = np.zeros((len(shapes), 3))
        np.add.at(moments, rows, Boundary.of_edges(edges.starts, edges.ends).moments)
        middles = gpd.GeoSeries(centroids(moments, areas), geometry.index, LON_LAT)
        return cls(replace(locate(middles), geometry=geometry), interiors)
