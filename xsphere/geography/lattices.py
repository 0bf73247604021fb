"""Lattices as tables of points or of cells."""

import secrets
from dataclasses import asdict, fields
from typing import Any, Literal

import geopandas as gpd

from xsphere.checks import listing, require_choice, require_memory
from xsphere.errors import InputError
from xsphere.geometry.lattices import KINDS, Lattice
from xsphere.geometry.sphere import EARTH, Sphere, require_sphere
from xsphere.located.crs import LON_LAT
from xsphere.located.results import kind_of, squared, stamp

_BYTES_PER_POINT, _BYTES_PER_CELL = 400, 8000


def lattice(
    kind: Literal["random", "fibonacci", "latlon", "icosahedron", "octahedron", "isea3h"],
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
        boxes. "icosahedron" and "octahedron" are subdivided. "isea3h" has the equal-area hexagons of
        aperture 3 on Snyder's projection, in the standard orientation.
    count
        The number of points of "random" or "fibonacci".
    resolution
        The spacing of "latlon" in degrees, or the level of "isea3h", with 10 * 3**resolution + 2 cells.
    frequency
        Into how many parts each edge of "icosahedron" or "octahedron" is cut.
    seed
        Makes "random" repeatable.
    cells
        Give polygons in place of points, with their `area` and the `lon` and `lat` of their centres: boxes
        for "latlon", the projection's cells for "isea3h", and otherwise Voronoi cells.
    sphere
        Gives `area` its units.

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
        columns = {"lon": lon, "lat": lat, "area": layout.areas() * sphere.radius**2}
        table = gpd.GeoDataFrame(columns, geometry=layout.polygons(), crs=LON_LAT)
    else:
        table = gpd.GeoDataFrame(geometry=gpd.points_from_xy(lon, lat), crs=LON_LAT)
    options = {f"lattice_{name}": value for name, value in asdict(layout).items()}
    area_units = squared(sphere.units) if cells else None
    table.attrs = stamp("lattice", sphere, lattice=kind, area_units=area_units, **options)
    return table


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
