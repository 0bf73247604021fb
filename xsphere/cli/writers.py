"""A result in each format. Lazy ones are written part by part."""

import errno
import itertools
import math
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import geopandas as gpd
import numpy as np
import xarray as xr

import xsphere
from xsphere.errors import InputError
from xsphere.labeled.locating import locate
from xsphere.labeled.polygons import has_polygons

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Depending on its language, a spreadsheet also starts a cell after a semicolon, a tab or a line end.
_BEFORE_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_ROWS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Report:
    """A command's result, the findings to print, and the options to plot it with."""

    result: xr.Dataset | gpd.GeoDataFrame
    findings: Mapping[str, str] = field(default_factory=dict)
    drawing: Mapping[str, Any] = field(default_factory=dict)
    shapes: gpd.GeoSeries | None = None  # the polygons that the result is on

    @property
    def dataset(self) -> xr.Dataset:
        result = self.result
        if isinstance(result, xr.Dataset):
            return result
        if has_polygons(result):
            result = result.set_geometry(xsphere.centroid(result).geometry.array)
        return xsphere.to_dataset(result)


def write_netcdf(report: Report, path: Path) -> None:
    try:
        report.dataset.to_netcdf(path)
    except (RuntimeError, PermissionError) as error:
        # The netCDF library hides the cause. The folder is new, so it is not really a matter of permission.
        raise OSError(errno.EIO, f"the disk may be full ({error})") from error


def write_zarr(report: Report, path: Path) -> None:
    data = report.dataset.copy()
    for name, variable in list(data.variables.items()):
        variable.encoding = {
            key: value for key, value in variable.encoding.items() if key in ("grid_mapping", "bounds")
        }
        if variable.chunks:  # which Zarr wants even
            data[name] = variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")  # about parts of its specification that may change
        data.to_zarr(path)


def raster_axes(grid: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """The y and x of a grid with even steps."""
    places = locate(grid) if isinstance(grid, xr.Dataset) else None
    if (
        places
        and places.has_rows
        and (places.is_rectilinear or places.crs)
        and set(places.dims) <= set(grid.coords)
    ):
        y, x = (grid[dim] for dim in places.dims)
        steps = [np.diff(axis.to_numpy().astype(float)) for axis in (y, x)]
        if all(np.ptp(step) < 0.01 * abs(step).min() for step in steps):
            is_x_first = places.lon.shape[0] > 1 if places.is_rectilinear else y.attrs.get("axis") == "X"
            return (x, y) if is_x_first else (y, x)
    raise InputError("GeoTIFF holds only grids with even steps. Write .nc, .zarr or .csv instead.")


def write_geotiff(report: Report, path: Path) -> None:
    """A band for each variable and each of its dates or quantiles, which its description names."""
    import rasterio

    data = report.dataset
    y, x = raster_axes(data)
    y, x = y.sortby(y, ascending=False), x.sortby(x)
    data, bands = data.sel({y.name: y.values, x.name: x.values}), []
    for name, array in data.items():
        if {*y.dims, *x.dims} <= set(array.dims) and array.dtype.kind in "biuf":
            others = [dim for dim in array.dims if dim not in (y.name, x.name)]
            for at in itertools.product(*(range(array.sizes[dim]) for dim in others)):
                labels = (
                    f"{dim}={array.get_index(dim)[[i]].astype(str)[0]}"
                    for dim, i in zip(others, at, strict=True)
                )
                bands.append((" ".join([str(name), *labels]), array.transpose(..., y.name, x.name)[at]))
    if not 0 < len(bands) < 2**16:
        raise InputError(
            f"GeoTIFF holds 1 to 65,535 bands of numbers, not {len(bands):,}. Write .nc instead."
        )
    scale = 1000 if x.attrs.get("units") == "km" else 1
    (left, dx), (top, dy) = (
        (scale * float(a[0]), scale * float(a[-1] - a[0]) / (a.size - 1)) for a in (x, y)
    )
    place = rasterio.Affine(dx, 0, left - dx / 2, 0, dy, top - dy / 2)
    layout = {"width": x.size, "height": y.size, "count": len(bands), "crs": locate(data).crs or "EPSG:4326"}
    storage = {
        "dtype": "float32",
        "nodata": np.nan,
        "interleave": "band",
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    with rasterio.open(path, "w", "GTiff", transform=place, **layout, **storage) as file:
        for number, (description, band) in enumerate(bands, 1):
            for start in range(0, y.size, step := max(1, 16 * _ROWS_AT_ONCE // x.size)):
                rows = band[start : start + step].to_numpy().astype(np.float32)
                file.write(rows, number, window=((start, start + len(rows)), (0, x.size)))
            file.set_band_description(number, description)
            file.set_band_unit(number, str(band.attrs.get("units", "")))


def write_picture(report: Report, path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    drawn: Any = report.result
    if report.shapes is not None and isinstance(drawn, xr.Dataset):
        rows = drawn.drop_dims(["quantile", "threshold"], errors="ignore").to_dataframe().reset_index()
        (dim,) = drawn["lon"].dims
        drawn = gpd.GeoDataFrame(
            rows, geometry=report.shapes.array[drawn.get_index(dim).get_indexer(rows[dim])]
        )
    estimates = [name for name in drawn if f"{name}_variance" in drawn]
    options = dict(report.drawing)
    if "var" in options:
        options["var"] = options["var"] or (estimates[0] if len(estimates) == 1 else None)
    figure: Any = xsphere.plot(drawn, **options).figure
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    finally:
        plt.close(figure)


def write_csv(report: Report, destination: Path | TextIO) -> None:
    """One row for each element of the result's main variable, with its coordinates first."""
    data = report.dataset
    dims = max((variable.dims for variable in data.data_vars.values()), key=len, default=tuple(data.dims))
    dims = (*(dim for dim in ("quantile", "threshold") if dim in data.dims and dim not in dims), *dims)
    data = data.drop_dims(set(data.dims) - set(dims))  # Such as the two ends of a cell's bounds.
    columns = list(dict.fromkeys([*dims, *data.coords, *data.data_vars]))
    for number, part in enumerate(_parts(data.assign_coords({dim: data[dim] for dim in dims}), dims)):
        table = part.to_dataframe(dims).reset_index()[columns]
        for name in table:
            if table[name].dtype.kind not in "biufM":
                table[name] = table[name].astype(object).map(_inert, na_action="ignore")
        header = not number and [_inert(name) for name in table]
        table.to_csv(destination, mode="a", index=False, header=header, lineterminator="\n")


def _parts(data: xr.Dataset, dims: tuple[Hashable, ...]) -> Iterator[xr.Dataset]:
    rows = math.prod(data.sizes[dim] for dim in dims)
    if rows <= _ROWS_AT_ONCE:
        yield data
        return
    step = max(1, _ROWS_AT_ONCE * data.sizes[dims[0]] // rows)
    for start in range(0, data.sizes[dims[0]], step):
        yield from _parts(data.isel({dims[0]: slice(start, start + step)}), dims[1:])


def _inert(cell: object) -> str:
    """The cell as text, with an apostrophe wherever a spreadsheet would start a formula."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if _PLAIN_NUMBER.fullmatch(text):
        return text
    # The CSV writer quotes a line feed, but not always a carriage return.
    return _BEFORE_FORMULA.sub(r"\1'", re.sub(r"\r\n?", "\n", text))
