"""Reading a station file: decode it, split it into a table, type the columns, locate the rows."""

import os
from pathlib import Path

import geopandas as gpd
import pandas as pd

from xsphere.errors import InputError, InputTypeError, warn
from xsphere.io.columns import decimal_mark, typed_column
from xsphere.io.decoding import read_text
from xsphere.io.locating import find_column, matching_columns, parse_degrees, points
from xsphere.io.missing import Missing, MissingCodes, warn_of_unnamed_codes
from xsphere.io.splitting import split_table
from xsphere.located.coordinates import LATITUDE, LONGITUDE


def read_stations(
    path: str | os.PathLike[str], *, lon: str | None = None, lat: str | None = None, missing: Missing = None
) -> gpd.GeoDataFrame:
    r"""Read a CSV file with a longitude and a latitude on each row.

    The encoding, separator and decimal mark are detected. Names and cells lose their padding,
    and identifiers keep their leading zeros.

    Parameters
    ----------
    path
        A local file with a header row.
    lon, lat
        The columns of decimal degrees. By default they are found by their usual names.
    missing
        A number or word that means "no value", or a list of them. A usual code that is not
        named here, such as -999, stays in the data and gets a warning.

    Returns
    -------
    geopandas.GeoDataFrame
        Every row and column, in EPSG:4326. A row with missing or impossible coordinates has
        empty geometry, and a warning gives its line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stations.csv")
    ...     _ = path.write_text("id,lat,lon,rain\n007,-22.6,17.1,-999\n012,60.1,-1.2,1257")
    ...     read_stations(path, missing=-999)
        id   lat   lon    rain            geometry
    0  007 -22.6  17.1     NaN  POINT (17.1 -22.6)
    1  012  60.1  -1.2  1257.0   POINT (-1.2 60.1)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file, not a {type(path).__name__}.")
    codes = MissingCodes.from_argument(missing)
    cells, lon, lat = _read_cells(Path(path).expanduser(), lon, lat)

    decimal = decimal_mark(cells[[lon, lat]])
    degrees = {name: parse_degrees(cells[name], decimal, codes) for name in (lon, lat)}
    geometry = points(degrees[lon], degrees[lat], codes)
    values = {name: typed_column(cells[name], decimal, codes) for name in cells if name not in degrees}
    warn_of_unnamed_codes(pd.DataFrame(values))

    table = pd.DataFrame(degrees | values)[cells.columns].reset_index(drop=True)
    return gpd.GeoDataFrame(_without_geometry_name(table), geometry=geometry)


def _read_cells(path: Path, lon: str | None, lat: str | None) -> tuple[pd.DataFrame, str, str]:
    """The file as a table of strings, and the names of its longitude and latitude columns."""
    wanted = {LONGITUDE: lon, LATITUDE: lat}
    for axis, name in wanted.items():
        if not isinstance(name, str | None):
            raise InputTypeError(f"{axis.keyword} must be the name of a column, not {name!r}.")

    def is_header(row: list[str]) -> bool:
        return all(matching_columns(row, axis, name) for axis, name in wanted.items())

    cells = split_table(read_text(path), is_header)
    lon, lat = (find_column(cells.columns, axis, name) for axis, name in wanted.items())
    if lon == lat:
        raise InputError(f"Column {lon!r} cannot be both longitude and latitude. Check lon= and lat=.")
    return cells, lon, lat


def _without_geometry_name(table: pd.DataFrame) -> pd.DataFrame:
    name = "geometry"
    while name in table:
        name += "_"
    if name != "geometry":
        warn(f"The file's column 'geometry' was renamed {name!r}, to make room for the points.")
    return table.rename(columns={"geometry": name})
