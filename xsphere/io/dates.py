"""Dates as people write them. The order of day and month is never guessed."""

import numpy as np
import pandas as pd

from xsphere.errors import InputError

_TIME = r"(?:[ T]+[0-9]{1,2}:[0-9:.]+ ?(?:Z|[AaPp][Mm]|[+-][0-9:]+)?)?"
_YEAR, _MONTH = r"(?:1[5-9]|2[0-2])[0-9]{2}", r"(?:0[1-9]|1[0-2])"
_COMPACT = rf"{_YEAR}{_MONTH}(?:[0-3][0-9](?:[0-2][0-9](?:[0-5][0-9])?)?)?"
_YEAR_FIRST = rf"[0-9]{{4}}[-/.][0-9]{{1,2}}(?:[-/.][0-9]{{1,2}}{_TIME})?"
_YEAR_LAST = rf"([0-9]{{1,2}})[-/.] ?([0-9]{{1,2}})[-/.] ?([0-9]{{4}}|[0-9]{{2}})\.?({_TIME})"
_NAME = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WORDED = rf"(?:[0-9]{{1,2}}[-/. ]*)?{_NAME}[-/., ]*(?:[0-9]{{1,2}}[-/., ]+)?[0-9]{{4}}{_TIME}"
_ANY = "|".join((_COMPACT, _YEAR_FIRST, _YEAR_LAST, _WORDED))


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return True
    text = _spellings(column.dropna())[0]
    return len(text) > 0 and bool(text.str.fullmatch(f"(?:{_ANY})").all())


def parse_dates(column: pd.Series, date_format: str | None = None) -> pd.Series:
    """The column as dates, in UTC if it gives a zone. Gaps stay."""
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert(None)
    text, which = _spellings(column)
    written = text if date_format else _year_first(text, column.name)
    try:
        dates = pd.to_datetime(written, format=date_format or "mixed", errors="coerce", utc=True)
    except ValueError as error:
        raise InputError(f"date_format={date_format!r} is not a format such as '%d.%m.%Y': {error}") from None
    if dates.isna().any():
        expected = f"as {date_format!r}" if date_format else "such as 2021-01-31 or 31.01.2021"
        raise InputError(
            f"{column.name!r} holds {text[dates.isna()].iloc[0]!r}, which is not a date {expected}. "
            "Correct it, or describe the dates with date_format=."
        )
    return pd.Series(
        dates.dt.tz_convert(None).array.take(which, allow_fill=True), column.index, name=column.name
    )


def _spellings(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    which, values = column.factorize()
    return pd.Series([str(value).strip().removesuffix(".0") for value in values], dtype=object), which


def _year_first(text: pd.Series, name: object) -> pd.Series:
    """Spellings that pandas cannot mistake, and NaN for what is no date."""
    known = text.where(text.str.fullmatch(f"(?:{_ANY}|{_YEAR})"))
    compact = text.str.fullmatch(_COMPACT)
    padded = text[compact].map(lambda digits: (digits + "01" * (len(digits) == 6)).ljust(12, "0"))
    known[compact] = padded.astype(str).str.replace(r"(....)(..)(..)(..)(..)", r"\1-\2-\3 \4:\5", regex=True)
    parts = text.str.extract(f"^{_YEAR_LAST}$").dropna(subset=0).fillna("")
    if len(parts):
        first, second, year, time = (parts[column] for column in parts)
        is_day_first, is_month_first = (first.astype(int) > 12).any(), (second.astype(int) > 12).any()
        is_clear = is_day_first != is_month_first or (first.astype(int) == second.astype(int)).all()
        if not is_clear or (year.str.len() == 2).any():
            raise InputError(
                f"The dates in {name!r}, such as {text[parts.index[0]]!r}, do not show "
                f"{'their century' if is_clear else 'whether the day or the month comes first'}. "
                "Say so with date_format=, as in '%d/%m/%Y' or '%m/%d/%y'."
            )
        day, month = (first, second) if is_day_first else (second, first)
        known[parts.index] = year + "-" + month + "-" + day + time
    # pandas would take 2021-13-01 for the 13th of January.
    return known.mask(known.str.match(r"[0-9]{4}[-/.](1[3-9]|[2-9][0-9])", na=False))
