"""Station records: a list of stations joined to their values, whatever the shape of that table."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from xsphere.core.checks import listing, require_choice, require_memory
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.io import ghcn
from xsphere.io.columns import Missing, MissingCodes
from xsphere.io.dates import looks_like_dates, parse_dates
from xsphere.io.ghcn import Element
from xsphere.io.stations import read_stations, read_table
from xsphere.io.text import read_content
from xsphere.labeled.conversion import to_dataset
from xsphere.labeled.locations import STATION

File: TypeAlias = str | os.PathLike[str]

_DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "año", "ano", "année", "annee"),
    "month": ("month", "mon", "mo", "mm", "monat", "mes", "mois"),
    "day": ("day", "dy", "dd", "tag", "dia", "día", "jour"),
    "hour": ("hour", "hr", "hh", "stunde", "hora", "heure"),
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_records(
    values: File | Iterable[File] | pd.DataFrame,
    stations: File | gpd.GeoDataFrame,
    var: str | Sequence[str] | None = None,
    *,
    on: str | tuple[str, str] | None = None,
    time: str | None = None,
    date_format: str | None = None,
    missing: Missing = None,
    flagged: bool = False,
) -> xr.Dataset:
    """Join a list of stations to their values, as records over `time` and `station`.

    Parameters
    ----------
    values
        A table, a file, several files, a folder or a pattern such as `daily/*.dly`. A table is long, or has a
        column for each station, for each date, or for each month of a year. GHCN's monthly `.dat` and daily
        `.dly` files are recognised, and come in physical units.
    stations
        The list of stations: a file for `read_stations`, or its result.
    var
        The columns or GHCN elements to keep; by default all. For a wide table, the name of its values.
    on
        The column of identifiers, or its names in the values and in the list. By default the pair of
        columns that match best. Zeros in front do not count.
    time
        The column of dates. By default it is found, or made of columns for year, month, day and hour.
    date_format
        Such as "%d/%m/%Y", where the dates do not show their order.
    missing
        A number or word that means "no value" in either file, or a list of them.
    flagged
        Keep the values that failed one of GHCN's quality checks.

    Returns
    -------
    xarray.Dataset
        NaN marks the gaps, and the list's columns are coordinates. Stations without values are left out. So
        are values whose station is not listed, and a warning names those.

    Examples
    --------
    >>> import geopandas, pandas
    >>> places = geopandas.points_from_xy([0, 1], [5, 6])
    >>> stations = geopandas.GeoDataFrame({"id": ["a", "b"]}, geometry=places)
    >>> rain = pandas.DataFrame({"date": ["30.01.2021", "31.01.2021"], "a": [0, 2.5], "b": [1, 4]})
    >>> read_records(rain, stations, "rain").rain.sel(time="2021-01-31").values.tolist()
    [2.5, 4.0]
    """
    listed = stations if isinstance(stations, gpd.GeoDataFrame) else read_stations(stations, missing=missing)
    names = [var] if isinstance(var, str) else None if var is None else list(var)
    if not (on is None or isinstance(on, str) or (isinstance(on, tuple | list) and len(on) == 2)):
        raise InputTypeError(f"on must be the name of a column, or a pair of names, not {on!r}.")
    own, key = (on, on) if on is None or isinstance(on, str) else on
    require_choice("on", key, (None, *listed.columns))
    found: dict[str, list[Element]] = defaultdict(list)
    for source in _sources(values, MissingCodes.from_argument(missing), names, flagged):
        if isinstance(source, pd.DataFrame):
            column, key = _identifiers(source, listed, own, key)
            source = _table_elements(source, column, _keys(listed[key]), names, time, date_format)
        for name, element in source.items():
            found[name].append(element)
    if absent := [name for name in names or [] if name not in found]:
        raise InputError(f"The values have no {listing(absent)}. Leave out var= to see what they have.")
    ids = {one for parts in found.values() for part in parts for one in part.ids.categories}
    key = key or _identifiers(pd.DataFrame({"id": sorted(ids)}), listed, None, None)[1]
    return _joined(found, listed, key)


def _sources(values: Any, codes: MissingCodes, names: list[str] | None, flagged: bool) -> Iterator[Any]:
    """Tables, and the elements of GHCN's files."""
    if isinstance(values, pd.DataFrame):
        table = values.reset_index(drop=values.index.name is None and values.index.dtype.kind != "M")
        yield table.rename(columns=str).replace([*codes.numbers, *codes.words], np.nan)
        return
    for path in _paths(values):
        content = read_content(path)
        is_ghcn = ghcn.holds_values(content)
        yield (
            ghcn.elements(content, path.name, names, flagged)
            if is_ghcn
            else read_table(content, path.name, codes)
        )


def _paths(values: Any) -> list[Path]:
    if not isinstance(values, str | os.PathLike):
        if isinstance(values, bytes) or not np.iterable(values):
            raise InputTypeError(
                f"values must be a table or the paths of files, not a {type(values).__name__}."
            )
        return [path for one in values for path in _paths(one)]
    path = Path(values).expanduser()
    if path.is_dir():
        return sorted(one for one in path.iterdir() if one.is_file() and not one.name.startswith("."))
    return [path] if path.exists() else [Path(one) for one in sorted(glob.glob(str(path)))] or [path]


def _keys(ids: Iterable[Any]) -> pd.Index:
    """One spelling for 7, 7.0 and "007"."""
    return pd.Index([re.sub(r"^0*([0-9]+)(\.0)?$", r"\1", str(one).strip()) for one in ids], dtype=object)


def _identifiers(
    table: pd.DataFrame, listed: pd.DataFrame, own: str | None, key: str | None
) -> tuple[Any, str]:
    """The column that names stations, or None if the header does, and the list's column that it matches."""
    labels = [key] if key else [name for name in listed if _may_identify(listed[name])]
    spellings: dict[Any, pd.Index] = {
        name: _keys(table[name].dropna().unique())
        for name in table
        if name == own or (own not in table and _may_identify(table[name]))
    }
    if own not in table:
        spellings[None] = _keys(table.columns)
    scores = {}
    for label in labels:
        known = _keys(listed[label].dropna().unique())
        for name, ids in spellings.items():
            matches = ids.isin(known)
            # Months and days match small identifiers by chance.
            if matches.any() and (name == own or _date_part(name) is None):
                is_namesake = str(name).casefold() == label.casefold()
                is_key = len(known) > 0.9 * len(listed)
                scores[name, label] = (is_key, is_namesake, matches.mean() >= 0.5, matches.sum())
    if not scores:
        raise InputError(
            f"No column of the values ({listing(table.columns)}), nor their header, holds identifiers from "
            f"the list of stations ({listing(labels)}). Check that the files belong together, and name the "
            "columns with on=."
        )
    return max(scores, key=scores.__getitem__)


def _may_identify(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return bool((column.dropna() % 1 == 0).all())
    return column.dtype.name != "geometry" and column.dtype.kind in "iuO"


def _date_part(name: object) -> str | None:
    return next((part for part, names in _DATE_PARTS.items() if str(name).lower() in names), None)


def _table_elements(
    table: pd.DataFrame,
    column: str | None,
    known: pd.Index,
    names: list[str] | None,
    time: str | None,
    date_format: str | None,
) -> dict[str, Element]:
    require_choice("time", time, (None, *table.columns))
    parts = {part: name for name in table if (part := _date_part(name))}
    rest = [name for name in table if name != column]
    months, headed = _month_columns(rest), [name for name in rest if looks_like_dates(pd.Series([name]))]
    if column is not None and months and months[0] not in headed and "month" not in parts:
        if (year := time or parts.get("year")) is None:
            raise InputError(
                "The values have a column for each month, but none for the year. Name it with time=."
            )
        years = pd.DataFrame({"year": table[year], "day": 1})
        dates = np.column_stack([_from_parts(years.assign(month=month)) for month in range(1, 13)])
        return _wide(table, months, table[column].to_numpy()[:, None], dates, names)
    if column is not None and time is None and len(headed) > 1:
        dates = parse_dates(pd.Series(headed, name="the header"), date_format).to_numpy()
        return _wide(table, headed, table[column].to_numpy()[:, None], dates, names)

    dates, used = _dates_of(table[rest], time, parts, date_format, known if column is None else pd.Index([]))
    rest = [name for name in rest if name not in used]
    if column is None:
        return _wide(table, rest, np.array(rest, object), dates[:, None], names)
    ids = pd.Categorical(table[column])
    return {
        name: Element(ids, dates, table[name].to_numpy(), {}) for name in rest if not names or name in names
    }


def _month_columns(names: list[str]) -> list[str]:
    """The twelve that are called after the months, or are numbered 1 to 12 after one stem."""
    by_stem: dict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        if numbered := re.fullmatch(r"(.*?)0?([0-9]+)", name):
            by_stem[numbered[1]][int(numbered[2])] = name
        elif name[:3].lower() in _MONTHS:
            by_stem["named"].setdefault(_MONTHS.index(name[:3].lower()) + 1, name)
    whole = (found for found in by_stem.values() if sorted(found) == list(range(1, 13)))
    return next(([found[month] for month in range(1, 13)] for found in whole), [])


def _dates_of(
    table: pd.DataFrame, time: str | None, parts: dict[str, str], date_format: str | None, ids: pd.Index
) -> tuple[np.ndarray, list[str]]:
    """The date of each row, and the columns that gave it."""
    others = table.columns[~_keys(table.columns).isin(ids)]
    dated = [time] if time else [name for name in others if looks_like_dates(table[name].iloc[:1000])]
    if len(dated) > 1:
        raise InputError(f"{listing(dated)} could each hold the dates. Choose with time=.")
    if dated and (dated[0] != parts.get("year") or len(parts) == 1):
        return parse_dates(table[dated[0]], date_format).to_numpy(), dated
    if "year" not in parts:
        raise InputError(f"Found no dates among {listing(table.columns)}. Name their column with time=.")
    given = {"month": 1, "day": 1} | {part: table[name] for part, name in parts.items()}
    return _from_parts(pd.DataFrame(given)), list(parts.values())


def _from_parts(parts: pd.DataFrame) -> np.ndarray:
    dates = pd.to_datetime(parts.apply(pd.to_numeric, errors="coerce"), errors="coerce")
    if dates.isna().any():
        raise InputError(
            f"{parts[dates.isna()].iloc[0].to_dict()} is not a date. Correct or remove that row."
        )
    return dates.to_numpy()


def _wide(
    table: pd.DataFrame, columns: list[str], ids: np.ndarray, dates: np.ndarray, names: list[str] | None
) -> dict[str, Element]:
    if names and len(names) > 1:
        raise InputError(
            f"A wide table holds one variable, but var= names {listing(names)}. Give it one name."
        )
    if text := [
        name for name in columns if table[name].dtype.kind not in "iuf" and table[name].notna().any()
    ]:
        raise InputError(
            f"The values under {listing(text)} are not all numbers. Give codes for gaps with missing=."
        )
    values, stations = table[columns].to_numpy(float), pd.Categorical(ids.ravel())
    which, dates = (
        np.broadcast_to(one, values.shape).ravel() for one in (stations.codes.reshape(ids.shape), dates)
    )
    element = Element(pd.Categorical.from_codes(which, dtype=stations.dtype), dates, values.ravel(), {})
    return {names[0] if names else "value": element}


def _joined(found: dict[str, list[Element]], listed: gpd.GeoDataFrame, key: str) -> xr.Dataset:
    parts = [part for element in found.values() for part in element]
    given = pd.Index([one for part in parts for one in part.ids.categories], dtype=object).unique()
    known, wanted = _keys(listed[key]), _keys(given)
    if len(strangers := given[~wanted.isin(known)]):
        warn(
            f"{len(strangers):,} station(s) are not in the list, and their values were left out: "
            f"{listing(strangers, 20)}."
        )
    listed, known = listed[known.isin(wanted)], known[known.isin(wanted)]
    if known.has_duplicates:
        raise InputError(
            f"The list repeats the {key!r} {listing(listed[key][known.duplicated()])}. Keep one row for each."
        )
    if lost := sum(int((np.isnat(part.dates) | (part.ids.codes < 0)).sum()) for part in parts):
        warn(f"{lost:,} value(s) have no date or no station, and were left out.")
    times = np.unique(np.concatenate([np.unique(part.dates).astype("M8[s]") for part in parts]))
    times = times[~np.isnat(times)]
    shape = (len(times), len(listed))
    work = f"Holding {len(found)} variable(s) on {shape[0]:,} dates at {shape[1]:,} stations"
    require_memory(
        16.0 * len(found) * shape[0] * shape[1], work, "Choose some with var=, or read fewer files."
    )

    places = to_dataset(listed.set_index(pd.Index(listed[key], name=STATION)).drop(columns=key))
    records = places.set_coords(list(places)).drop_vars(found, errors="ignore").assign_coords(time=times)
    for name, element in found.items():
        is_text = any(part.values.dtype.kind not in "biuf" for part in element)
        cube = np.full(shape, "" if is_text else np.nan, object if is_text else float)
        for ids, dates, values, _ in element:
            columns = np.append(known.get_indexer(_keys(ids.categories)), -1)[ids.codes]
            kept = (columns >= 0) & ~np.isnat(dates) & pd.notna(values)
            at, values = (np.searchsorted(times, dates[kept].astype("M8[s]")), columns[kept]), values[kept]
            earlier, cube[at] = cube[at], values
            clash = (cube[at] != values) | ((earlier != values) & pd.notna(earlier) & (earlier != ""))
            if clash.any():
                date, station = (index[clash.argmax()] for index in at)
                raise InputError(
                    f"Station {listed[key].iloc[station]} has two values of {name!r} for "
                    f"{pd.Timestamp(times[date])}. Keep one, or give each quantity a column of its own."
                )
        records[name] = (("time", STATION), cube, element[0].attrs)
    return records
