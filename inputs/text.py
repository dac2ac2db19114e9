"""Turn the bytes of a file, however it was saved, into UTF-8 with plain line ends."""

import codecs
import re
from typing import Any

from .errors import InputError

_MARKS = {  # UTF-32's mark begins with that of UTF-16, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
GZIP, PARQUET, ZIP = b"\x1f\x8b", b"PAR1", b"PK\x03\x04"
_REPACK = "Unpack it, or pack it with gzip"
_NOT_TEXT = {
    ZIP: ("a workbook or a zip archive", "Save or unpack it as text"),
    GZIP: ("compressed with gzip", "Unpack it"),
    PARQUET: ("a Parquet file", "Save it as text"),
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook (.xls), or one with a password", "Save it as plain .xlsx or CSV"),
    b"BZh91AY&SY": ("compressed with bzip2", _REPACK),
    b"\xfd7zXZ": ("compressed with xz", _REPACK),
    b"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _REPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _REPACK),
    b"ARROW1": ("an Arrow or Feather file", "Save it as Parquet or CSV"),
    b"SQLite format 3": ("an SQLite database", "Export its table as CSV"),
    b"\x93NUMPY": ("a NumPy array", "Give it a name that ends in .npy"),
    b"MATLAB 5.0 MAT": ("a MATLAB file", "Save it as CSV"),
    b"\x89HDF": ("an HDF5 file", "Save it as Parquet or CSV"),
    b"{\\rtf": ("rich text (RTF)", "Save it as plain text"),
}
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
_OPENS_AS_UTF8 = re.compile(rb"[\0-\x7f]*+(?:[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2})+[\0-\x7f]")
_BLOCK = 2**20


def _stray_bytes(error: Any) -> tuple[str, int]:
    """Read what another program has added to a file in UTF-8."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("kalmesh.stray", _stray_bytes)


def as_utf8(content: bytes, source: str, encoding: str | None = None) -> tuple[bytes, bool]:
    """Return the text, and whether its code page is a guess (Windows-1252), which leaves only ASCII certain."""
    check_is_text(content, source)
    encoding = marked_encoding(content) or encoding
    guessed = False
    if encoding:
        content = _recode(content, source, encoding)
    elif not content.isascii():
        try:
            content = _recode(content, source, "utf-8")
        except InputError:
            encoding, errors = stray_decoding(content)
            content, guessed = _recode(content, source, encoding, errors), encoding != "utf-8"
    content = with_line_feeds(content.rstrip(b"\0\x1a"))  # loggers pad their last block, and DOS marks the end
    if (position := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, position) + 1
        raise InputError(f"{source}:{line}: the line has a zero byte, so the file is damaged or is not text.")
    return content, guessed


def check_is_text(head: bytes, source: str) -> None:
    for start, (kind, remedy) in _NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(f"{source}: this is {kind}, not plain text. {remedy}.")
    if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]:
        raise InputError(f"{source}: this is a tar archive, not plain text. Unpack it, and name the file within.")


def stray_decoding(content: bytes) -> tuple[str, str]:
    """Return the encoding and the error handler for text that is not valid UTF-8."""
    return ("utf-8", "kalmesh.stray") if _OPENS_AS_UTF8.match(content) else ("cp1252", "replace")


def with_line_feeds(content: bytes) -> bytes:
    if b"\r" not in content:
        return content
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > max(len(content[:400]) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def plain(content: bytes) -> bytes:
    """Replace the spaces and the minus sign of typesetting by those that they look like."""
    if not content.isascii():
        for lookalike, meant in _LOOKALIKES.items():
            content = content.replace(lookalike.encode(), meant.encode())
    return content


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _recode(content: bytes, source: str, encoding: str, errors: str = "strict") -> bytes:
    """Work in blocks, as Python's text can take four bytes for each character."""
    decoder, parts = codecs.getincrementaldecoder(encoding)(errors), []
    try:
        for start in range(0, len(content), _BLOCK):
            parts.append(decoder.decode(content[start : start + _BLOCK], start + _BLOCK >= len(content)).encode())
    except UnicodeError as error:
        before = content[: len(parts) * _BLOCK + getattr(error, "start", 0)]
        line = before.decode(encoding, "replace").count("\n") + 1 if isinstance(error, UnicodeDecodeError) else 1
        raise InputError(f"{source}:{line}: the line is not valid {encoding.removesuffix('-sig')}.") from None
    return b"".join(parts)
