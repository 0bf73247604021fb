"""Opening a file that may be netCDF or a table of stations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsphere.errors import InputError
from xsphere.io import read_stations
from xsphere.io.decoding import NETCDF_SIGNATURES


def read(
    path: Path, *, missing: Sequence[float | str] | None, layout: dict[str, Any], **names: str
) -> tuple[Any, dict[str, Any]]:
    """The data, and those of the `lon` and `lat` names that an operation must still be told."""
    if not _is_netcdf(path):
        # A table without a header has its columns given by number.
        columns: dict[str, Any] = {axis: int(n) if n.isdecimal() else n for axis, n in names.items()}
        return read_stations(path, missing=missing, **columns, **layout), {}
    if layout:
        raise InputError(
            f"--{next(iter(layout))} describes a table, but {path.name} is netCDF. Leave it out."
        )
    data = xr.load_dataset(path, engine="netcdf4")
    return _masked(data, missing) if missing else data, names


def _is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in NETCDF_SIGNATURES


def _masked(data: xr.Dataset, codes: Sequence[float | str]) -> xr.Dataset:
    for code in codes:
        if isinstance(code, str):
            raise InputError(f"--missing must be a number for a netCDF file, not {code!r}.")
    for name, variable in list(data.data_vars.items()):
        if variable.dtype.kind in "fiu":
            # In single precision, -99.9 is another number than in double.
            is_code = variable.isin(np.array(codes, variable.dtype if variable.dtype.kind == "f" else float))
            if is_code.any():
                data[name] = variable.where(~is_code)
    return data
