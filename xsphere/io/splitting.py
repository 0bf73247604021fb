"""From text to a table of strings."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice

import pandas as pd

from xsphere.checks import listing
from xsphere.errors import InputError, warn

Row = list[str]

_SEPARATORS = ",;\t| "
_MOST_TITLE_ROWS = 200
_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "mean", "average")


def split_table(text: str, is_header: Callable[[Row], bool]) -> pd.DataFrame:
    """The cells below the header, stripped of padding and indexed by their line in the file."""
    separator, header_line = _find_header(text, is_header)
    rows = {line: row for line, row in _rows(text, separator) if line >= header_line}
    header = rows.pop(header_line)
    rows = {line: row for line, row in rows.items() if row != header and not _is_comment(row, header)}
    _check_widths(rows, header, separator)
    _warn_of_summary_row(rows)

    padded = [(row + [""] * len(header))[: len(header)] for row in rows.values()]
    cells = pd.DataFrame(padded, index=list(rows), columns=range(len(header)), dtype=object)
    used = [place for place, name in enumerate(header) if name or cells[place].any()]
    names = [header[place] or f"column_{place + 1}" for place in used]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The header repeats {listing(repeated)}. Give each column its own name.")
    return cells[used].set_axis(names, axis="columns")


def _rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    """Each row that is not blank, with the line on which it starts."""
    lines = io.StringIO(text, newline=None).readlines()
    # One more line is added, which only a quote left open can draw into a row.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    start = 1
    with suppress(csv.Error):  # A cell past the size limit has the same cause.
        for row in reader:
            if reader.line_num > len(lines):
                break
            if any(cells := [cell.strip() for cell in row]):
                yield start, cells
            start = reader.line_num + 1
    if start <= len(lines):
        raise InputError(f'A quote (") opened on line {start} is never closed. Close or remove it.')


def _find_header(text: str, is_header: Callable[[Row], bool]) -> tuple[str, int]:
    """The separator, and the line of the header, which may follow titles and comments."""
    tops = {separator: _top_rows(text, separator) for separator in _SEPARATORS}
    for separator, rows in tops.items():
        # A title can mention the coordinates too, but is seldom as wide as the table.
        if lines := [line for line, row in rows.items() if is_header(row)]:
            usual_width = Counter(map(len, rows.values())).most_common(1)[0][0]
            return separator, min(lines, key=lambda line: len(rows[line]) != usual_width)

    # Go on with the first row, so that the error about its columns can list them.
    firsts = [(separator, *next(iter(rows.items()))) for separator, rows in tops.items() if rows]
    if not firsts:
        raise InputError("The file has no header row. Expected column names, then one row a station.")
    separator, line, _ = max(firsts, key=lambda first: len(first[2]) > 1)
    return separator, line


def _top_rows(text: str, separator: str) -> dict[int, Row]:
    top = {}
    with suppress(InputError):  # Under a wrong separator, quotes need not pair up.
        for line, row in islice(_rows(text, separator), _MOST_TITLE_ROWS):
            top[line] = row
    return top


def _is_comment(row: Row, header: Row) -> bool:
    return row[0].startswith("#") and len(row) < len(header)


def _warn_of_summary_row(rows: dict[int, Row]) -> None:
    if rows and (label := rows[max(rows)][0]).lower().rstrip(":") in _SUMMARY_LABELS:
        warn(f"The last row, {label!r}, was read as a station. If it sums up the others, drop it.")


def _check_widths(rows: dict[int, Row], header: Row, separator: str) -> None:
    width = max(place for place, name in enumerate(header, 1) if name)
    short = [line for line, row in rows.items() if len(row) < width]
    for line, row in rows.items():
        # Between spaces, nothing shows which of the cells is the absent one.
        if any(row[len(header) :]) or (separator == " " and len(row) < width):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {width}: {listing(header)}. "
                f"Give each column one cell, with quotes around any that holds {separator!r}."
            )
    if short:
        warn(f"Line(s) {listing(short)} have fewer than {width} cells. The last columns were left empty.")
