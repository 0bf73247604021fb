"""From a file to its bytes, and on to its text."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from xsphere.core.checks import require_memory
from xsphere.errors import InputError, warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted spreadsheet. Save it as xlsx or CSV",
    NETCDF_SIGNATURES: "netCDF or HDF. Open it with xarray.open_dataset()",
    TIFF_SIGNATURES: "a TIFF raster. Open it with xarray.open_dataset(), which needs the package rioxarray",
}
_DOS_END_OF_FILE = "\x1a"
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\x00-\x7f\udc80-\udcff]")
# The most memory that reading takes for each byte of text.
_GROWTH = 20
_BLOCK, _MOST_DEFLATION = 2**24, 1032


def read_content(path: Path) -> bytes:
    """The file's bytes, unpacked if they are in gzip. What could not be parsed in memory is refused."""

    def require_room(size: int) -> None:
        work = f"Reading {path.name}, of {size / 1e6:,.0f} MB or more,"
        require_memory(_GROWTH * size, work, "Divide the file, or keep only the rows that you need.")

    try:
        require_room(path.stat().st_size)
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            # The last bytes tell the size, but only of the last member, and only up to 4 GiB.
            require_room(min(int.from_bytes(content[-4:], "little"), _MOST_DEFLATION * len(content)))
            blocks = []
            with gzip.open(io.BytesIO(content)) as packed:
                while block := packed.read(_BLOCK):
                    blocks.append(block)
                    require_room(sum(map(len, blocks)))
            content = b"".join(blocks)
        elif zipfile.is_zipfile(io.BytesIO(content)):
            with suppress(zipfile.BadZipFile):
                require_room(
                    sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).filelist)
                )
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Give the path of an intact local file.") from None
    for signatures, advice in _OTHER_FORMATS.items():
        if content.startswith(signatures):
            raise InputError(f"{path.name} is {advice}.")
    return content


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """The text, without the marks that only describe the file."""
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown. Use a name such as 'cp1251'.") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not {encoding}: {error}. Name the right one with encoding=.") from None
    if "\0" in text:
        raise InputError(f"{name} holds zero bytes. If it is text, remove them or name its encoding=.")
    if not text.isascii() and _ESCAPED_BYTE.search(text):
        text = _mend(text, content, name)
    text = plain_text(text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\r\n"))
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def plain_text(text: str) -> str:
    """One spelling for accents and spaces that look alike."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")


def _mend(text: str, content: bytes, name: str) -> str:
    """Text that is not all UTF-8. Nothing tells one code page from another, but they agree on numbers."""
    strays = list(_ESCAPED_BYTE.finditer(text))
    line = len(text[: strays[0].end()].splitlines())
    # A code page seldom forms valid UTF-8 by chance.
    if len(_BEYOND_ASCII.findall(text)) * 10 >= len(strays):
        found = f"is UTF-8 but for {len(strays)} byte(s), which were"
        text = _ESCAPED_BYTE.sub(_as_windows_1252, text)
    else:
        found = "is not UTF-8, so it was"
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    warn(
        f"{name} {found} read as Windows-1252, which gives {_as_windows_1252(strays[0])!r} on line {line}. "
        "If that is wrong, correct the file or name its encoding=."
    )
    return text


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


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
