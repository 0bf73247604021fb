"""Writing results: whole or not at all, never over an input, and safe to open in a spreadsheet."""

import errno
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

import geopandas as gpd
import pandas as pd
import xarray as xr

import xsphere
from xsphere.errors import InputError

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Depending on its language, a spreadsheet also starts a cell after a semicolon, a tab or a line end.
_BEFORE_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


@dataclass(frozen=True)
class Report:
    """A command's result, the findings to print, and the options to plot it with."""

    result: xr.Dataset | gpd.GeoDataFrame
    findings: Mapping[str, str] = field(default_factory=dict)
    drawing: Mapping[str, Any] = field(default_factory=dict)


def check(output: Path | None, plot: Path | None, *, inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work is done, files that could not or must not be written."""
    sources = [path for path in inputs if path]
    if output:
        _check_file("--output", output, (".nc", ".csv"), sources)
    if plot:
        _check_file("--plot", plot, (".png", ".pdf", ".svg"), sources)
        if not (find_spec("matplotlib") and find_spec("cartopy")):
            raise ImportError("--plot needs xsphere's 'plot' extra. Install it.")
    if output and plot and output.resolve() == plot.resolve():
        raise InputError(f"{output} and {plot} are the same file. Give each its own name.")


def deliver(report: Report, output: Path | None, plot: Path | None) -> None:
    """Write the files and print the findings. With no file, standard output is left to the table."""
    writers: dict[Path, Callable[[Path], None]] = {}
    if output:
        writers[output] = partial(_write_netcdf if output.suffix.lower() == ".nc" else _write_csv, report)
    if plot:
        writers[plot] = partial(_write_picture, report)
    _write_all(writers)
    with _standard_output() as stdout:
        if not writers:
            _write_csv(report, stdout)
        for name, text in report.findings.items():
            print(f"{name}: {text}", file=stdout if writers else sys.stderr)


def _check_file(flag: str, path: Path, suffixes: Sequence[str], sources: Sequence[Path]) -> None:
    if path.exists():
        for source in sources:
            if path.samefile(source):
                raise InputError(f"{flag} {path} would overwrite the input, {source}. Choose another name.")
        if not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only or not a file. Choose another name.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} must end in {' or '.join(suffixes)}, but is {path}.")
    with _writing(path), _folder_beside(path):
        pass


def _write_all(writers: Mapping[Path, Callable[[Path], None]]) -> None:
    """Draft every file beside its destination, and move them into place once all are on disk."""
    with ExitStack() as cleanup:
        drafts = {}
        for path, write in writers.items():
            with _writing(path):
                drafts[path] = draft = Path(cleanup.enter_context(_folder_beside(path)), path.name)
                write(draft)
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
                if path.exists():
                    shutil.copymode(path, draft)
        for path, draft in drafts.items():
            with _writing(path):
                draft.replace(path.resolve())


def _folder_beside(path: Path) -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix=".xsphere-", dir=path.resolve().parent, ignore_cleanup_errors=True)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Name the user's file in an error, and not its draft."""
    try:
        yield
    except OSError as error:
        raise OSError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def _standard_output() -> Iterator[TextIO]:
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError:
        # Python would try the unwritten text again on exit, and complain a second time.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise


def _write_netcdf(report: Report, path: Path) -> None:
    result = report.result
    try:
        (result if isinstance(result, xr.Dataset) else xsphere.to_dataset(result)).to_netcdf(path)
    except (RuntimeError, PermissionError) as error:
        # The netCDF library hides the cause. The folder is new, so it is not really a matter of permission.
        raise OSError(errno.EIO, f"the disk may be full ({error})") from error


def _write_picture(report: Report, path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure: Any = xsphere.plot(report.result, **report.drawing).figure
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    finally:
        plt.close(figure)


def _write_csv(report: Report, destination: Path | TextIO) -> None:
    table = _table(report.result)
    for name in table:
        if table[name].dtype.kind not in "biufM":
            table[name] = table[name].astype(object).map(_inert, na_action="ignore")
    table.to_csv(destination, index=False, header=[_inert(name) for name in table], lineterminator="\n")


def _table(result: xr.Dataset | gpd.GeoDataFrame) -> pd.DataFrame:
    """One row for each element of the result's main variable, with its coordinates first."""
    data = result if isinstance(result, xr.Dataset) else xsphere.to_dataset(result)
    dims = max((variable.dims for variable in data.data_vars.values()), key=len)
    dims = (*(dim for dim in ("quantile", "threshold") if dim in data.dims and dim not in dims), *dims)
    data = data.drop_dims(set(data.dims) - set(dims))  # Such as the two ends of a cell's bounds.
    return data.to_dataframe(dims).reset_index()[list(dict.fromkeys([*dims, *data.coords, *data.data_vars]))]


def _inert(cell: object) -> str:
    """The cell as text, with an apostrophe wherever a spreadsheet would start a formula."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if _PLAIN_NUMBER.fullmatch(text):
        return text
    # The CSV writer quotes a line feed, but not always a carriage return.
    return _BEFORE_FORMULA.sub(r"\1'", re.sub(r"\r\n?", "\n", text))
