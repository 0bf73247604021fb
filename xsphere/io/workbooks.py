"""From an xlsx workbook to a table of strings."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from xsphere.checks import listing, require_choice
from xsphere.errors import InputError, warn
from xsphere.io.decoding import plain_text
from xsphere.io.tables import Layout, Rows, build_table, from_start


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def sheet_table(content: bytes, layout: Layout, sheet: str | None, decimal: str) -> pd.DataFrame:
    """The cells of the sheet named, or else of the only one with coordinates."""
    sheets = _load(content, data_only=True)
    titles = list(sheets) if sheet is None else [require_choice("sheet", sheet, sheets)]
    rows = {title: _rows(sheets[title], decimal) for title in titles}
    starts = {title: layout.start(rows[title]) for title in titles}
    located = [title for title in titles if starts[title].places]
    if len(located) > 1:
        raise InputError(f"The sheets {listing(located)} each have coordinates. Choose one with sheet=.")
    title = (located or titles)[0]
    _warn_of_bare_formulas(sheets[title], _load(content, data_only=False)[title])
    return build_table(from_start(rows[title], starts[title]), starts[title], layout.names)


def _load(content: bytes, *, data_only: bool) -> dict[str, Any]:
    import openpyxl  # Slow to import, and most files are text.

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it would not save.
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=data_only)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise InputError(f"The spreadsheet is damaged ({error}). Save it again as xlsx or CSV.") from error
    return {sheet.title: sheet for sheet in book.worksheets}


def _rows(sheet: Any, decimal: str) -> Rows:
    rows = ([_as_text(cell, decimal) for cell in row] for row in sheet.iter_rows())
    return {line: row for line, row in enumerate(rows, 1) if any(row)}


def _as_text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # An identifier whose zeros are only shown.
    return "" if value is None else plain_text(str(value)).strip()


def _warn_of_bare_formulas(values: Any, formulas: Any) -> None:
    places = (cell.coordinate for row in formulas.iter_rows() for cell in row if cell.data_type == "f")
    if bare := [place for place in places if values[place].value is None and values[place].data_type == "n"]:
        warn(
            f"The formulas in {listing(bare)} have no stored result, and were read as empty. "
            "Open and save the file in a spreadsheet program."
        )
