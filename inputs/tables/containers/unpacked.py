"""Collect the text that a container unpacks to, within the limit on a file's size."""

import re
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from ...errors import InputError
from ...text import plain
from .. import spill
from ..spill import ByteFile

MAX_FILE_BYTES = 2**31
MAX_LINE_BYTES = 2**20
MAX_COLUMNS = 2**14  # as in a spreadsheet
BLOCK = 2**18
_NEEDS_CARE = re.compile(r'[\t"\n\r\0]')

Text: TypeAlias = bytes | ByteFile


def too_large(source: str) -> InputError:
    return InputError(
        f"{source}: the file unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB. "
        "Split it, or leave out the columns that are not read."
    )


def check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise too_large(source)


def collected(blocks: Iterable[bytes], source: str) -> Text:
    """Join the blocks, in a temporary file once they are long."""
    held, file, size = [], None, 0
    for block in blocks:
        check_size(size := size + len(block), source)
        held.append(block)
        if size > spill.BYTES_IN_MEMORY:
            file = ByteFile.temporary() if file is None else file
            file.append(b"".join(held))
            held.clear()
    return b"".join(held) if file is None else file


def line_blocks(text: Text, source: str) -> Iterator[list[bytes]]:
    """Yield the lines, some at a time."""
    rest, count = b"", 0
    for start in range(0, len(text), BLOCK):
        *lines, rest = (rest + text[start : start + BLOCK]).split(b"\n")
        if len(lines[0] if lines else rest) > MAX_LINE_BYTES:  # only the first can be longer than a block
            raise InputError(f"{source}:{count + 1}: the line is longer than the limit of 1 MiB.")
        count += len(lines)
        yield lines
    if rest:
        yield [rest]


def as_field(cell: str) -> str:
    """Return a cell as it stands between tabs. It stays on one line, so that lines count the container's rows."""
    if not _NEEDS_CARE.search(cell):
        return cell
    return quoted(cell)


def quoted(cell: str) -> str:
    return '"' + re.sub(r"[\t\n\r]+", " ", cell).replace("\0", "\ufffd").replace('"', '""') + '"'


def encoded(lines: Iterable[str]) -> Iterator[bytes]:
    held, size = [], 0
    for line in lines:
        held.append(line + "\n")
        if (size := size + len(line) + 1) > BLOCK:
            yield plain("".join(held).encode(errors="replace"))
            held, size = [], 0
    yield plain("".join(held).encode(errors="replace"))


def padded(text: Text, rows: int, width: int, source: str) -> Iterator[bytes]:
    """Give every line `width` fields, a number that is known only once the last row has been read."""
    check_size(rows * width, source)
    tabs, at_once = width - 1, max(BLOCK // max(width, 1), 1)
    for lines in line_blocks(text, source):
        for start in range(0, len(lines), at_once):
            yield b"".join(line + b"\t" * (tabs - line.count(b"\t")) + b"\n" for line in lines[start : start + at_once])
