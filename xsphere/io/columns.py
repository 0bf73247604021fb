"""From a column of strings to numbers, where it holds numbers."""

import re

import numpy as np
import pandas as pd

from xsphere.errors import warn
from xsphere.io.missing import MissingCodes

# These mean "no value" only among numbers: among text, NA is Namibia.
_NO_NUMBER = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".")
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
# Digits that a number would lose: zeros in front, or more than a float holds.
_IDENTIFIER = r"0[0-9]+|[0-9]{16,}"
_LOOKS_NUMERIC = r"[-+−(<>$€£]?\s*[0-9][0-9.,'’\s]*[-%)]?"
_TO_PYTHON = {".": str.maketrans("−", "-"), ",": str.maketrans("−,.", "-.,")}


def decimal_mark(coordinates: pd.DataFrame) -> str:
    """The file's decimal mark. Degrees never reach a thousand, so a comma in them can be nothing else."""
    cells = coordinates.to_numpy().ravel()
    return max(".,", key=lambda mark: sum(mark in cell for cell in cells))


def parse_numbers(cells: pd.Series, decimal: str, missing: MissingCodes) -> tuple[pd.Series, pd.Series]:
    """The cells as floats, and those of them that are neither a number nor a gap."""
    spellings = {cell: cell.translate(_TO_PYTHON[decimal]) for cell in cells.unique()}
    values = {cell: float(text) for cell, text in spellings.items() if _NUMBER.fullmatch(text)}
    numbers = cells.map(values).astype(np.float64).mask(cells.isin(missing.words))
    others = cells[numbers.isna()]
    return numbers, others[~(others.str.lower().isin(_NO_NUMBER) | others.isin(missing.words))]


def typed_column(cells: pd.Series, decimal: str, missing: MissingCodes) -> pd.Series:
    """Integers, floats or text, whichever loses nothing, with NaN for the gaps."""
    numbers, unread = parse_numbers(cells, decimal, missing)
    coded = numbers.isin(missing.numbers)
    text = cells.mask(coded | cells.isin(["", *missing.words]))
    if text.isna().all():
        return numbers.mask(coded)
    if numbers.isna().all() or len(unread) or _holds_identifiers(cells[~coded]):
        _warn_if_meant_as_numbers(unread, numbers.count(), decimal)
        return text.infer_objects()
    if not coded.any() and cells.str.fullmatch(r"[-+−]?[0-9]{1,15}").all():
        return numbers.astype(np.int64)
    return numbers.mask(coded)


def _holds_identifiers(cells: pd.Series) -> bool:
    return bool(cells.str.fullmatch(_IDENTIFIER).any()) and not cells.str.contains("[.,]").any()


def _warn_if_meant_as_numbers(unread: pd.Series, number_count: int, decimal: str) -> None:
    if len(unread) and (len(unread) <= number_count or unread.str.fullmatch(_LOOKS_NUMERIC).all()):
        cell = unread.iloc[0]
        warn(
            f"Column {unread.name!r} was kept as text: {cell!r} on line {unread.index[0]} is not a plain "
            f"number with {decimal!r} as decimal mark. If it means no value, add it to missing=."
        )
