"""Opening what xarray reads, by content and lazily: netCDF, Zarr, GeoTIFF and GRIB."""

import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from xsphere.errors import InputError, warn
from xsphere.io.text import NETCDF_SIGNATURES, TIFF_SIGNATURES

# The name of each format's engine, and the package that brings it.
_READERS = {
    "netCDF": ("netcdf4", "netCDF4"),
    "Zarr": ("zarr", "zarr"),
    "GeoTIFF": ("rasterio", "rioxarray"),
    "GRIB": ("cfgrib", "cfgrib"),
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "GRIB": {"indexpath": ""},  # or it would leave an index beside the file
    "Zarr": {"consolidated": False},
    "GeoTIFF": {"band_as_variable": True},
}
# A bulletin's heading may come first.
_GRIB = re.compile(rb"GRIB(?:...\x01|...\x02)", re.DOTALL)
_IN_MONTHS = re.compile(r"\s*(month|year)s? since (.+)", re.IGNORECASE)


def format_of(path: Path) -> str | None:
    """None for anything else, such as a table."""
    if path.is_dir():
        return "Zarr" if any((path / name).exists() for name in ("zarr.json", ".zgroup")) else None
    with path.open("rb") as file:
        start = file.read(256)
    if start.startswith(NETCDF_SIGNATURES):
        return "netCDF"
    return "GeoTIFF" if start.startswith(TIFF_SIGNATURES) else "GRIB" if _GRIB.search(start) else None


def require_package(format_name: str) -> None:
    if not find_spec(package := _READERS[format_name][1]):
        raise ImportError(
            f"{format_name} needs the package {package}. Install it with 'pip install {package}'."
        )


def open_gridded(path: Path, format_name: str) -> xr.Dataset:
    require_package(format_name)
    own = _OPTIONS.get(format_name, {})
    try:
        data = xr.open_dataset(
            path,
            engine=_READERS[format_name][0],
            cache=False,
            decode_times=False,
            decode_timedelta=False,
            **own,
        )
    except (OSError, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f"Cannot read {path} as {format_name}: {error}") from error
    if format_name == "GeoTIFF":
        names = [str(band.attrs.get("long_name", name)) for name, band in data.items()]
        data = (
            data.rename(dict(zip(data, names, strict=True)))
            if len(set(names) - set(data.coords)) == len(names)
            else data
        )
    return _with_dates(data)


def _with_dates(data: xr.Dataset) -> xr.Dataset:
    for name, variable in list(data.variables.items()):
        units, calendar = (
            str(variable.attrs.get("units")),
            str(variable.attrs.get("calendar", "standard")).lower(),
        )
        if " since " not in units:
            continue
        calendar = {"360": "360_day", "365": "noleap"}.get(calendar, calendar)
        for key in (name, variable.attrs.get("bounds")):
            if key not in data.variables:
                continue
            raw = data.variables[key].to_base_variable().compute()
            try:
                data[key] = _decoded(raw, units, calendar)
            except (ValueError, OverflowError):
                warn(f"{key!r} has the units {units!r}, which give no dates. It keeps its numbers.")
    return data


def _decoded(raw: xr.Variable, units: str, calendar: str) -> xr.Variable:
    """xarray refuses months and years, whose lengths vary. Here they are those of the calendar."""
    if found := _IN_MONTHS.fullmatch(units):
        units = f"days since {found[2]}"
        origin = cftime.num2date(0, units, calendar)
        whole, part = np.divmod(raw.values * (12 if found[1].lower() == "year" else 1), 1)

        def days_after(months: float) -> float:
            year, month = divmod(12 * origin.year + origin.month - 1 + int(months), 12)
            return (origin.replace(year=year, month=month + 1) - origin).days

        start, end = (np.vectorize(days_after, [float])(whole + step) for step in (0, 1))
        raw = raw.copy(data=start + part * (end - start))
        raw.encoding = {}
    raw.attrs |= {"units": units, "calendar": calendar}
    return xr.coders.CFDatetimeCoder().decode(raw).load()
