"""From the bytes of a file to its text."""

import codecs
from pathlib import Path

from xsphere.errors import InputError, warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a spreadsheet or a zip archive. Save or unpack it as CSV",
    (b"\x1f\x8b",): "compressed with gzip. Unpack it first",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netCDF or HDF. Open it with xarray.open_dataset()",
}
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """The file's text, without the marks that only describe the file."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a local file.") from None
    for signatures, advice in _OTHER_FORMATS.items():
        if content.startswith(signatures):
            raise InputError(f"{path.name} is not text: it is {advice}.")
    text = _decode(content, path.name)
    if "\0" in text:
        raise InputError(f"{path.name} is not text: it holds zero bytes. Save it as CSV in UTF-8.")
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\r\n")


def _decode(content: bytes, name: str) -> str:
    encoding = _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} starts as {encoding}, but byte {error.start} is not. Save it again in UTF-8."
            ) from None
        line = content.count(b"\n", 0, error.start) + 1
        example = content[error.start : error.start + 1].decode("cp1252", errors="replace")
    # Nothing in a file tells one code page from another, but they all agree on the numbers.
    warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, which gives {example!r} on line {line}. "
        "If that is wrong, save the file in UTF-8."
    )
    return content.decode("cp1252", errors="replace")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 every digit and separator has a zero byte, always on the same side.
    start = content[:1000]
    for side, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[side::2].count(0) > len(start) / 4:
            return encoding
    return None
