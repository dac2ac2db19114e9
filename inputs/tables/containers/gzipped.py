"""Unpack a file that is compressed with gzip."""

import gzip
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from ...errors import InputError
from .unpacked import BLOCK, MAX_LINE_BYTES, Text, check_size, collected

_SUSPECT = 50, 2**24  # past this ratio and this size, the rest is measured before any more of it is stored


def gunzipped(file: BinaryIO, source: str) -> Text:
    try:
        return collected(_blocks(file, source), source)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: the gzip file is damaged or cut short ({error}). Copy or pack it again.") from None


def _blocks(file: BinaryIO, source: str) -> Iterator[bytes]:
    size, unbroken, measured = 0, 0, False
    with gzip.GzipFile(fileobj=file) as packed:
        while block := packed.read(BLOCK):
            size += len(block)
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if unbroken > 4 * MAX_LINE_BYTES:  # UTF-32 takes four bytes a character
                raise InputError(f"{source}: the file unpacks to a line that is longer than the limit of 1 MiB.")
            if not measured and size > max(_SUSPECT[0] * (position := file.tell()), _SUSPECT[1]):
                _measure(file, source)
                file.seek(position)
                measured = True
            yield block


def _measure(file: BinaryIO, source: str) -> None:
    """The size that the file states is that of its last member, modulo 4 GiB, so only unpacking it tells."""
    file.seek(0)
    size = 0
    with gzip.GzipFile(fileobj=file) as packed:
        while block := packed.read(BLOCK):
            check_size(size := size + len(block), source)
