"""Degrees as people write them: -0.5, 0.5W, 51°30'N, N 51 30 15."""

import re
import unicodedata

from xsphere.located.coordinates import LATITUDE, LONGITUDE, Axis

_SIGNS = {LONGITUDE: {"E": 1, "W": -1}, LATITUDE: {"N": 1, "S": -1}}
_PLAIN_MARKS = str.maketrans("−–,º˚′’´″”", "--.°°'''\"\"")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(E[+-]?[0-9]+)?|[+-]?INF(INITY)?")
_PART = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_SEXAGESIMAL = re.compile(
    rf"""([NSEW+-]?)\s*{_PART}
    (?:(?:\s*[°D:]\s*|\s+){_PART}
        (?:(?:\s*[':]\s*|\s+){_PART}\s*(?:"|'')?|\s*'?)
    |\s*°?)
    \s*([NSEW]?)""",
    re.VERBOSE,
)


def read_angle(cell: str, axis: Axis) -> float | None:
    """Signed degrees, or None. Degrees never reach a thousand, so a comma in them is a decimal mark."""
    text = unicodedata.normalize("NFKC", cell.translate(_PLAIN_MARKS)).upper()
    if _DECIMAL.fullmatch(text):
        return float(text)
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        return None
    before, *given, after = match.groups()
    parts = [part for part in given if part]
    # Two signs, as in -5W, or a letter of the other axis, leave the direction in doubt.
    sign = {"": 1, "+": 1, "-": -1, **_SIGNS[axis]}.get(before + after)
    if sign is None or "." in "".join(parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return None
    return sign * sum(float(part) / 60.0**place for place, part in enumerate(parts))


def is_angle(cell: str) -> bool:
    return any(read_angle(cell, axis) is not None for axis in _SIGNS)
