"""Delaunay triangles, Voronoi cells and convex hulls of labelled points, and lattices as tables."""

import secrets
from dataclasses import asdict, fields
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import listing, require_choice, require_memory
from xsphere.errors import InputError
from xsphere.labeled.crs import LON_LAT, lon_lat_crs
from xsphere.labeled.locating import geometry_of, locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.results import cf_result, described, kind_of, on_target, squared, stamp
from xsphere.spherical import triangle_mesh
from xsphere.spherical.arcs import triangle_areas
from xsphere.spherical.delaunay import hull_rows, triangulate
from xsphere.spherical.lattices import KINDS, Lattice
from xsphere.spherical.outlines import lines_from_paths, polygons_from_rings
from xsphere.spherical.sphere import EARTH, Sphere, require_sphere
from xsphere.spherical.vectors import distinct_places, lon_lat
from xsphere.spherical.voronoi import ring_areas, voronoi_rings

_BYTES_PER_POINT, _BYTES_PER_CELL = 400, 8000


def delaunay(
    obj: Located, *, sphere: Sphere | None = None, lon: str | None = None, lat: str | None = None
) -> gpd.GeoDataFrame:
    """The Delaunay triangles, which cover the sphere, or the convex hull of a regional set.

    Parameters
    ----------
    obj
        The points. Those without a location are skipped; of repeated ones the first is used.

    Returns
    -------
    A GeoDataFrame with a row for each triangle: `a`, `b` and `c`, the index labels of its corners,
    anticlockwise; and its `area`, in the sphere's units squared.

    Examples
    --------
    >>> import geopandas
    >>> octahedron = geopandas.GeoSeries.from_xy([0, 90, 180, 270, 0, 0], [0, 0, 0, 0, 90, -90])
    >>> len(delaunay(octahedron))
    8
    """
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    locations.warn_if_pooled()
    points, rows = _present(locations)
    triangles = triangulate(points).triangles
    labels = _labels(locations).to_flat_index()
    corners = {name: labels[rows[corner]] for name, corner in zip("abc", triangles.T, strict=True)}
    shapes = polygons_from_rings(points[triangles.ravel()], 3 * np.arange(len(triangles) + 1))
    areas = triangle_areas(*points[triangles.T]) * locations.sphere.radius**2
    return _table("delaunay", {**corners, "area": areas, "geometry": shapes}, None, locations)


def voronoi(
    obj: Located, *, sphere: Sphere | None = None, lon: str | None = None, lat: str | None = None
) -> gpd.GeoDataFrame:
    """The Voronoi (Thiessen) cell of each point. Together the cells cover the whole sphere.

    Parameters
    ----------
    obj
        The points. Repeated ones get the same polygon and equal shares of its area. Those without a
        location get an empty polygon and NaN.

    Returns
    -------
    A GeoDataFrame with the points' index, and each cell's exact `area` in the sphere's units squared.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> points = geopandas.GeoSeries.from_xy([0, 90, 180], [0, 0, 0])
    >>> voronoi(points, sphere=xsphere.UNIT)["area"].round(3).tolist()
    [4.712, 3.142, 4.712]
    """
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    locations.warn_if_pooled()
    points, rows = _present(locations)
    firsts, place = distinct_places(points)
    rings = voronoi_rings(points[firsts])
    shares = ring_areas(points[firsts], *rings) / np.bincount(place)
    shapes, areas = np.full(locations.size, shapely.Polygon()), np.full(locations.size, np.nan)
    shapes[rows] = shapely.box(-180, -90, 180, 90) if len(firsts) == 1 else polygons_from_rings(*rings)[place]
    areas[rows] = shares[place] * locations.sphere.radius**2
    return _table("voronoi", {"area": areas, "geometry": shapes}, _labels(locations), locations)


def convex_hull(
    obj: Located, *, sphere: Sphere | None = None, lon: str | None = None, lat: str | None = None
) -> gpd.GeoDataFrame:
    """The smallest convex region that holds all the points, or all the vertices of other geometries.

    Parameters
    ----------
    obj
        Points or geometries that lie within some hemisphere.

    Returns
    -------
    A GeoDataFrame of one row, with the exact `area` in the sphere's units squared. The hull of points
    on an arc is a line, that of one place is a point, and that of nothing is empty.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> points = geopandas.GeoSeries.from_xy([135, -135, 0, 180], [0, 0, 90, 30])
    >>> convex_hull(points, sphere=xsphere.UNIT)["area"].round(3).item()
    1.571
    """
    if isinstance(obj, gpd.GeoDataFrame | gpd.GeoSeries) and lon is None and lat is None:
        shapes = geometry_of(obj)
        xy = shapes.get_coordinates()
        obj = gpd.GeoSeries(gpd.points_from_xy(xy.x, xy.y), index=xy.index, crs=shapes.crs)
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    locations.warn_if_pooled()
    points, _ = _present(locations)
    ring = points[hull_rows(points)]
    offsets, area = np.array([0, len(ring)]), 0.0
    if len(ring) == 1:
        shape = shapely.Point(*lon_lat(ring[0]))
    else:
        shape = (lines_from_paths if len(ring) == 2 else polygons_from_rings)(ring, offsets)[0]
    if len(ring) > 2:
        area = triangle_areas(*points[triangulate(points).triangles.T]).sum() * locations.sphere.radius**2
    return _table("convex_hull", {"area": [area], "geometry": [shape]}, None, locations)


def _present(locations: Locations) -> tuple[Floats, Ints]:
    points = locations.vectors()
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    return points[rows], rows


def _labels(locations: Locations) -> pd.Index:
    """A table's index, or the product of the indexes of the spatial dimensions."""
    if locations.geometry is not None:
        return locations.geometry.index
    indexes = [
        locations.coords.indexes.get(dim, pd.RangeIndex(size, name=dim))
        for dim, size in zip(locations.dims, locations.shape, strict=True)
    ]
    if len(indexes) > 1:
        return pd.MultiIndex.from_product(indexes)
    return indexes[0] if indexes else pd.RangeIndex(1)


def _table(
    kind: str, columns: dict[str, Any], index: pd.Index | None, locations: Locations
) -> gpd.GeoDataFrame:
    crs = lon_lat_crs(locations.crs)
    table = gpd.GeoDataFrame(columns, index=index, crs=crs)
    table.attrs = stamp(kind, locations.sphere, area_units=squared(locations.sphere.units))
    return table


def lattice(
    kind: str,
    *,
    count: int | None = None,
    resolution: float | None = None,
    frequency: int | None = None,
    seed: int | None = None,
    cells: bool = False,
    sphere: Sphere = EARTH,
) -> gpd.GeoDataFrame:
    """Points that cover the sphere, or their cells.

    Parameters
    ----------
    kind
        "random" is uniform by area, and "fibonacci" is the golden-angle spiral. "latlon" has the centres of
        boxes. "tetrahedron", "cube", "octahedron", "dodecahedron", "icosahedron" and "truncated_icosahedron"
        are subdivided, with pentagons and hexagons first cut in triangles about their centres. "isea3h" has
        the equal-area hexagons of aperture 3 on Snyder's projection, in the standard orientation. "qtm" has
        nested triangles, each with the `address` that `cell_address` gives.
    count
        The number of points of "random" or "fibonacci".
    resolution
        The spacing of "latlon" in degrees, or the level of "isea3h", with 10 * 3**resolution + 2 cells, or of
        "qtm", with 8 * 4**resolution.
    frequency
        Into how many parts each edge of a polyhedron is cut.
    seed
        Makes "random" repeatable.
    cells
        Give polygons in place of points, with their `area` and the `lon` and `lat` of their centres: boxes
        for "latlon", the projection's cells for "isea3h", triangles for "qtm", and otherwise Voronoi cells.
    sphere
        Gives `area` its units.

    Returns
    -------
    A GeoDataFrame with a row for each point or cell.

    Examples
    --------
    >>> len(lattice("isea3h", resolution=3))
    272
    >>> round(lattice("isea3h", resolution=3, cells=True)["area"].max())
    1889128
    """
    require_sphere(sphere)
    if kind == "random" and seed is None:
        seed = secrets.randbits(63)
    layout = _chosen(kind, count=count, resolution=resolution, frequency=frequency, seed=seed)
    require_memory(
        layout.size * (_BYTES_PER_CELL if cells else _BYTES_PER_POINT),
        f"A lattice of {layout.size:,} points",
        "Use a coarser one.",
    )
    lon, lat = layout.lon_lat()
    if cells:
        columns = {**layout.labels(), "lon": lon, "lat": lat, "area": layout.areas() * sphere.radius**2}
        table = gpd.GeoDataFrame(columns, geometry=layout.polygons(), crs=LON_LAT)
    else:
        table = gpd.GeoDataFrame(layout.labels(), geometry=gpd.points_from_xy(lon, lat), crs=LON_LAT)
    options = {f"lattice_{name}": value for name, value in asdict(layout).items()}
    area_units = squared(sphere.units) if cells else None
    table.attrs = stamp("lattice", sphere, lattice=kind, area_units=area_units, **options)
    return table


@cf_result
def cell_address(
    obj: Located, *, resolution: int, lon: str | None = None, lat: str | None = None
) -> pd.Series | xr.DataArray:
    """The address of each point's triangle in `lattice("qtm")`. Each shorter prefix is that of a coarser one.

    Parameters
    ----------
    obj
        The points.
    resolution
        The level, from 0 to 24. Each halves the sides, which are a quarter of the circumference at first.
    lon, lat
        The names of the coordinates, if they are not found by themselves.

    Returns
    -------
    Text of `resolution` + 1 digits, which is empty for a point without a location. A table gives a Series.

    Examples
    --------
    >>> cell_address(gpd.GeoSeries.from_xy([10, -100], [89, -35]), resolution=2).tolist()
    ['011', '621']
    """
    level, locations = KINDS["qtm"](resolution).resolution, locate(obj, lon=lon, lat=lat)
    points = locations.vectors()
    found = triangle_mesh.addresses(triangle_mesh.containing(np.nan_to_num(points), level)[0], level)
    found[np.isnan(points[:, 0])] = ""
    record = stamp("cell_address", locations.sphere, resolution=level)
    array = xr.DataArray(
        found.reshape(locations.shape), dims=locations.dims, attrs=described("address of the cell") | record
    )
    return on_target({"address": array}, locations, record, lazy=False)["address"]


def recorded_lattice(table: object) -> Lattice | None:
    """The lattice that `table` was made as, or cut from."""
    if kind_of(table) != "lattice":
        return None
    attrs = getattr(table, "attrs", {})
    options = {key.removeprefix("lattice_"): attrs[key] for key in attrs if key.startswith("lattice_")}
    return _chosen(attrs.get("lattice"), **options)


def _chosen(kind: Any, **options: Any) -> Any:
    family = KINDS[require_choice("kind", kind, KINDS)]
    needed = [field.name for field in fields(family)]
    given = {name: value for name, value in options.items() if value is not None}
    if set(given) != set(needed):
        raise InputError(
            f"The kind {kind!r} takes {listing(needed)}, but was given {listing(given) or 'nothing'}."
        )
    return family(**given)
