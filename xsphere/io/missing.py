"""Codes that stand for a missing value: those the user names, and those to warn about."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from xsphere.arrays import Floats
from xsphere.checks import listing, require_number
from xsphere.errors import warn

Missing: TypeAlias = float | str | Iterable[float | str] | None

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 9) for decimals in range(5)]
_FILL_VALUES = [32767, 32768, 1e20, 1e30, 1e35, 1e36, 9.96921e36]
_COMMON_VALUES = [code for code in _NINES if code < 100]
_USUAL_CODES = np.outer([-1, 1], _NINES + _FILL_VALUES).ravel()


@dataclass(frozen=True)
class MissingCodes:
    """Numbers match by value, so -999 covers -999.0; words match as written."""

    numbers: tuple[float, ...]
    words: tuple[str, ...]

    @classmethod
    def from_argument(cls, missing: Missing) -> Self:
        if missing is None:
            return cls((), ())
        codes = [missing] if isinstance(missing, str) or not np.iterable(missing) else list(missing)
        numbers = [require_number("Each code in missing", c) for c in codes if not isinstance(c, str)]
        return cls(tuple(numbers), tuple(code.strip() for code in codes if isinstance(code, str)))


def warn_of_unnamed_codes(table: pd.DataFrame) -> None:
    """One warning for all the columns in which a usual code stands far from the other values."""
    numeric = table.select_dtypes("number")
    outlying = {name: _outlying_codes(numeric[name].to_numpy(float)) for name in numeric}
    # 99 is also a common measurement. Where a column has it as one, naming it would erase real values.
    ordinary = {
        code
        for code in _COMMON_VALUES
        for name in numeric
        if code not in outlying[name] and (numeric[name] == code).any()
    }
    found = {name: left for name, codes in outlying.items() if (left := set(codes) - ordinary)}
    if found:
        shown = listing(sorted(set().union(*found.values())), most=20)
        warn(
            f"Found {shown} far from the other values of {listing(found)}, and kept as data. "
            f"If that means no value, pass missing=[{shown}]."
        )


def _outlying_codes(values: Floats) -> list[float]:
    values = np.unique(values[np.isfinite(values)])
    is_code = np.isin(values, _USUAL_CODES)
    codes, others = values[is_code], values[~is_code]
    if others.size == 0:
        return codes[codes < 0].tolist()
    low, high = others[0], others[-1]
    margin = max((high - low) / 2, abs(high) / 10)
    # A lone negative among amounts is suspect however wide their range.
    return codes[(codes < low - margin) | (codes > high + margin) | ((codes < 0) & (low >= 0))].tolist()
