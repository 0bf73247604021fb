"""From the coordinate columns of a table to points."""

import re
from collections.abc import Collection

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from xsphere.checks import listing
from xsphere.errors import InputError, warn
from xsphere.io.columns import parse_numbers
from xsphere.io.missing import MissingCodes
from xsphere.located.coordinates import Axis
from xsphere.located.screening import impossible_coordinates

_DEGREES_SUFFIX = re.compile(r"[\s_]*[(\[]?(°|deg(rees?)?|dd)([\s_]*(e|n|east|north))?[)\]]?$")


def matching_columns(names: Collection[str], axis: Axis, name: str | None) -> list[str]:
    """The columns that could hold `axis`: the one named, else those with a usual name, as in "Lat (°N)"."""
    if name is not None:
        return [column for column in names if column == name.strip()]
    return [column for column in names if _DEGREES_SUFFIX.sub("", column.lower()) in axis.usual_names]


def find_column(names: Collection[str], axis: Axis, name: str | None) -> str:
    found = matching_columns(names, axis, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{listing(found)} could each be {axis.standard_name}. Choose with {axis.keyword}=.")
    wanted = axis.standard_name if name is None else repr(name)
    raise InputError(f"No {wanted} among the columns {listing(names, 30)}. Name one with {axis.keyword}=.")


def parse_degrees(cells: pd.Series, decimal: str, missing: MissingCodes) -> pd.Series:
    degrees, unread = parse_numbers(cells, decimal, missing)
    if len(unread):
        raise InputError(
            f"{cells.name!r} is {unread.iloc[0]!r} on line {unread.index[0]}, but must be signed decimal "
            f"degrees, such as -12{decimal}5. Correct it or, if it means no value, add it to missing=."
        )
    return degrees


def points(lon: pd.Series, lat: pd.Series, missing: MissingCodes) -> gpd.array.GeometryArray:
    """A point for each row. It is empty where the row has no place, and one warning names those rows."""
    # A code can be a real coordinate: the meridian of -99.9 runs through Kansas.
    lon_coded, lat_coded = lon.isin(missing.numbers), lat.isin(missing.numbers)
    coded = (lon_coded & (lat_coded | (lon.abs() > 360))) | (lat_coded & (lat.abs() > 90))
    x, y = lon.mask(coded).to_numpy(), lat.mask(coded).to_numpy()

    nowhere = impossible_coordinates(x, y) | np.isnan(x) | np.isnan(y)
    if nowhere.any():
        warn(
            f"{np.count_nonzero(nowhere)} row(s) have missing or impossible coordinates, on line(s) "
            f"{listing(lon.index[nowhere])}. They are kept with empty geometry, which analyses skip."
        )
    geometry = gpd.points_from_xy(x, y, crs=4326)
    geometry[nowhere] = shapely.Point()
    return geometry
