"""Open a data file of any kind and length as UTF-8 text with plain line ends.

A long one gets the rules of text.py block by block.
"""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ...estimation.record import record
from ..errors import InputError, read_bytes
from ..text import GZIP, PARQUET, ZIP, as_utf8, check_is_text, marked_encoding, plain, stray_decoding, with_line_feeds
from . import spill
from .containers.json_lines import is_json, json_table
from .containers.unpacked import MAX_FILE_BYTES, Text
from .spill import ByteFile

__all__ = ["MAX_FILE_BYTES", "OpenText", "Text", "open_text", "read_text"]

_BLOCK = 2**18
_PADDING = b"\0\x1a"


@record
class OpenText:
    """Any kind but a text file has tabs between its cells."""

    content: Text
    kind: str
    guessed: bool = False  # its code page
    order_varies: bool = False  # that of the keys, in JSON Lines

    @property
    def keyed(self) -> bool:
        """Whether the first line has the columns' names, and is no line of the file itself."""
        return self.kind in ("JSON Lines", "a Parquet file")


def read_text(path: Path, encoding: str | None, sheet: str | int | None = None) -> tuple[Text, bool]:
    """Return the text, and whether its code page is a guess."""
    text = open_text(path, encoding, sheet)
    return text.content, text.guessed


def open_text(path: Path, encoding: str | None, sheet: str | int | None = None, decimal: str | None = None) -> OpenText:
    """Numbers that the file holds as numbers are written with the `decimal` mark of those that it holds as text."""
    raw, source = _raw(path), str(path)
    if (head := raw[:4]).startswith((GZIP, PARQUET, ZIP)):
        with io.BytesIO(raw) if isinstance(raw, bytes) else path.open("rb") as file:
            if not head.startswith(GZIP):
                return _typed_table(file, head, source, sheet, decimal)
            from .containers.gzipped import gunzipped

            raw = gunzipped(file, source)
    content, guessed = _as_text(raw, source, encoding)
    if is_json(content, path.name):
        content, varies = json_table(content, source, decimal)
        return OpenText(content, "JSON Lines", guessed, varies)
    return OpenText(content, "a text file", guessed)


def _raw(path: Path) -> Text:
    with suppress(OSError):
        if path.is_file() and spill.BYTES_IN_MEMORY < (size := path.stat().st_size) <= MAX_FILE_BYTES:
            return ByteFile(path.open("rb", buffering=0), str(path), size)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name one file in it.")
    return read_bytes(path, MAX_FILE_BYTES)


def _typed_table(file: BinaryIO, head: bytes, source: str, sheet: str | int | None, decimal: str | None) -> OpenText:
    if head == ZIP:
        from .containers.workbook import workbook_table

        return OpenText(workbook_table(file, source, sheet, decimal), "a workbook")
    from .containers.parquet import parquet_table

    return OpenText(parquet_table(file, source, decimal), "a Parquet file")


def _as_text(raw: Text, source: str, encoding: str | None) -> tuple[Text, bool]:
    if isinstance(raw, ByteFile):
        with suppress(UnicodeError):  # after a failure, reading the file whole finds the line at fault
            return _long_text(raw, source, encoding)
    content, guessed = as_utf8(raw[:], source, encoding)
    return plain(content), guessed


def _long_text(raw: ByteFile, source: str, encoding: str | None) -> tuple[ByteFile, bool]:
    check_is_text(head := raw[:400], source)
    if encoding := marked_encoding(head) or encoding:
        return _converted(raw, encoding), False
    if raw[-1:] not in _PADDING and all(b.isascii() and b"\r" not in b and b"\0" not in b for b in _blocks(raw)):
        return raw, False
    try:
        return _converted(raw, "utf-8"), False
    except UnicodeDecodeError:
        start = _BLOCK * next(i for i, block in enumerate(_blocks(raw)) if not block.isascii())
    encoding, errors = stray_decoding(raw[start : start + 2 * _BLOCK])
    return _converted(raw, encoding, errors), encoding != "utf-8"


def _blocks(raw: ByteFile) -> Iterator[bytes]:
    return (raw[start : start + _BLOCK] for start in range(0, len(raw), _BLOCK))


def _converted(raw: ByteFile, encoding: str, errors: str = "strict") -> ByteFile:
    decoder, text, held = codecs.getincrementaldecoder(encoding)(errors), ByteFile.temporary(), b""

    def write(content: bytes) -> None:
        if b"\0" in content:
            raise UnicodeError("a zero byte")
        text.append(plain(with_line_feeds(content)))

    for block in _blocks(raw):
        content = held + decoder.decode(block).encode()
        certain = len(content.rstrip(b"\r" + _PADDING))  # what these mean depends on what follows
        write(content[:certain])
        held = re.sub(b"\0+", b"\0", content[certain:])  # a logger may have padded most of its file
    write((held + decoder.decode(b"", True).encode()).rstrip(_PADDING))
    return text
