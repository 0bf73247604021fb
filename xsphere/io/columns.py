"""From a column of strings to numbers, where it holds numbers."""

import re

import numpy as np
import pandas as pd

from xsphere.errors import warn
from xsphere.io.missing import MissingCodes

# These mean "no value" only among numbers: among text, NA is Namibia.
NO_NUMBER = ("", "na", "n/a", "#n/a", "#div/0!", "#value!", "nan", "null", "none", "-", "--", "–", "—", ".")
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
# Digits that a number would lose: zeros in front, or more than a float holds.
_IDENTIFIER = r"0[0-9]+|[0-9]{16,}"
_LOOKS_NUMERIC = r"[-+−(<>$€£]?\s*[0-9][0-9.,'’\s]*[-%)]?"
_CLEAR_FRACTION = r"(?m)^[-+−]?[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,})$"
_TO_PYTHON = {".": str.maketrans("−", "-"), ",": str.maketrans("−,.", "-.,")}


def decimal_mark(coordinates: pd.DataFrame, cells: pd.DataFrame) -> str:
    """The mark in the coordinates or, if they are whole, in the numbers where it cannot group thousands."""
    for table, pattern in ((coordinates, r"[0-9]([.,])[0-9]"), (cells, _CLEAR_FRACTION)):
        if marks := re.findall(pattern, "\n".join(table.to_numpy().ravel())):
            return max(".,", key=marks.count)
    return "."


def without_grouping(cells: pd.Series, decimal: str) -> pd.Series:
    """The cells with 1,234.5 as 1234.5. Only a decimal mark that the user gave makes this safe."""
    group = "[ '’,]" if decimal == "." else "[ '’.]"
    grouped = cells.str.fullmatch(rf"[-+−]?[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+([{decimal}][0-9]*)?")
    return cells.mask(grouped, cells.str.replace(group, "", regex=True))


def parse_numbers(cells: pd.Series, decimal: str, missing: MissingCodes) -> tuple[pd.Series, pd.Series]:
    """The cells as floats, and those of them that are neither a number nor a gap."""
    spellings = {cell: cell.translate(_TO_PYTHON[decimal]) for cell in cells.unique()}
    values = {cell: float(text) for cell, text in spellings.items() if _NUMBER.fullmatch(text)}
    numbers = cells.map(values).astype(np.float64).mask(cells.isin(missing.words))
    others = cells[numbers.isna()]
    return numbers, others[~(others.str.lower().isin(NO_NUMBER) | others.isin(missing.words))]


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
            f"number with {decimal!r} as decimal mark. If it means no value, add it to missing=. "
            "If it has another mark or groups thousands, give decimal=."
        )
