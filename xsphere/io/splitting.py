"""From text to a table of strings, by separators or by fixed widths."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import pandas as pd

from xsphere.errors import InputError
from xsphere.io.angles import is_angle
from xsphere.io.tables import TOP_ROWS, Layout, Row, Rows, build_table, from_start

# Commas and spaces come last, because they also stand inside cells.
_SEPARATORS = ";\t|, "
_EXCEL_HINT = re.compile(r"sep=(.)$")


def split_table(text: str, layout: Layout, separator: str | None) -> pd.DataFrame:
    """The cells below the header, stripped of padding and indexed by their line in the file."""
    lines = io.StringIO(text, newline=None).readlines()
    if lines and (hint := _EXCEL_HINT.match(lines[0])):
        lines[0], separator = "\n", separator or hint[1]
    tops = {mark: _top_rows(lines, mark) for mark in separator or _SEPARATORS}
    starts = {mark: layout.start(top) for mark, top in tops.items()}
    separator = max(tops, key=lambda s: (starts[s].located, len(tops[s].get(starts[s].line, [])) > 1))
    start = starts[separator]

    rows = from_start(dict(_rows(lines, separator)), start)
    if separator == " " and start.places and len({len(row) for row in rows.values()}) > 1:
        rows = _fixed_width_rows(lines, rows)
        start = layout.start(rows)
    return build_table(rows, start, layout.names)


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row that is not blank, with the line on which it starts."""
    source = (_spaced(line) for line in lines) if separator == " " else lines
    # One more line is added, which only a quote left open can draw into a row.
    reader = csv.reader(chain(source, ["\n"]), delimiter=separator, skipinitialspace=True)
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


def _spaced(line: str) -> str:
    """The line with spaces only between cells. A comment mark joins its word, so as not to be a cell."""
    return re.sub(r"^#+ +", "#", line.replace("\t", " ").strip()) + "\n"


def _top_rows(lines: list[str], separator: str) -> Rows:
    top = {}
    with suppress(InputError):  # Under a wrong separator, quotes need not pair up.
        for line, row in islice(_rows(lines, separator), TOP_ROWS):
            top[line] = row
    return top


def _fixed_width_rows(lines: list[str], ragged: Rows) -> Rows:
    """The same lines, cut where all of them are blank: only alignment shows which cell is absent."""
    texts = {line: lines[line - 1].expandtabs().rstrip() for line in ragged}
    filled = np.zeros(max(map(len, texts.values())), dtype=bool)
    for text in texts.values():
        filled[: len(text)] |= np.array(list(text)) != " "
    spans = np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2)
    rows = {line: [text[left:right].strip() for left, right in spans] for line, text in texts.items()}

    # If the columns are not aligned, the cuts leave neighbouring numbers in one cell.
    merged = (cell.split() for row in rows.values() for cell in row if " " in cell)
    first, width = next((line, len(row)) for line, row in ragged.items())
    if len(spans) < min(map(len, ragged.values())) or any(all(map(is_angle, words)) for words in merged):
        line = next(line for line, row in ragged.items() if len(row) != width)
        raise InputError(
            f"Line {line} has {len(ragged[line])} cells, but line {first} has {width}, and the columns are "
            "not aligned. Give each column one cell, with quotes around any that holds a space, "
            "or check separator=."
        )
    return rows
