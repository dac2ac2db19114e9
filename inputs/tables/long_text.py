"""Open a text file of any length as UTF-8 with plain line ends. A long one gets the rules of text.py block by block."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from ..errors import read_bytes
from ..text import as_utf8, check_is_text, marked_encoding, plain, stray_decoding, with_line_feeds
from . import spill
from .spill import ByteFile

MAX_FILE_BYTES = 2**31
_BLOCK = 2**18
_PADDING = b"\0\x1a"

Text: TypeAlias = bytes | ByteFile


def read_text(path: Path, encoding: str | None) -> tuple[Text, bool]:
    """Return the text, and whether its code page is a guess."""
    # After a failure, reading the file whole finds the line at fault.
    with suppress(OSError, UnicodeError):
        if path.is_file() and spill.BYTES_IN_MEMORY < (size := path.stat().st_size) <= MAX_FILE_BYTES:
            return _long_text(ByteFile(path.open("rb", buffering=0), str(path), size), str(path), encoding)
    content, guessed = as_utf8(read_bytes(path, MAX_FILE_BYTES), str(path), encoding)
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
