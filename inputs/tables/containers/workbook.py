"""Turn one sheet of an .xlsx workbook into text, a row at a time. Line k is the sheet's row k."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice, repeat
from typing import Any, BinaryIO

from ...errors import InputError, suggest
from ..fields import folded, is_comment, looks_numeric
from .unpacked import BLOCK, Text, as_field, check_size, collected, encoded, padded, quoted

MAX_ROWS = 2**20  # as in Excel
_ROWS_SEARCHED = 2000  # for numbers, to choose a sheet
_CELL_BYTES = 32  # about what a cell takes in a sheet's XML. The empty cells within a row count as much
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")

_latest: dict[object, Text] = {}  # sensors often share a sheet, which is slow to read


def workbook_table(file: BinaryIO, source: str, sheet: str | int | None, decimal: str | None) -> Text:
    try:
        with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things that are not read
            _check_archive(archive, source)
            key = (sheet, decimal, *((each.filename, each.CRC, each.file_size) for each in archive.infolist()))
            if (text := _latest.get(key)) is None:
                _latest.clear()
                text = _latest[key] = _Sheet(file, archive, source, sheet, decimal).text()
            return text
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip, XML and number parsers raise
        problem = str(error).partition("\n")[0][:200]
        raise InputError(f"{source}: the workbook cannot be read ({problem}). Save it again, as .xlsx.") from None


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    names = archive.namelist()
    if "content.xml" in names or "xl/workbook.bin" in names or any(name.endswith(".iwa") for name in names):
        raise InputError(f"{source}: this is an .ods, .xlsb or Numbers workbook. Save it as .xlsx or CSV.")
    if not any(name.startswith("xl/") for name in names):
        raise InputError(f"{source}: this is a zip archive, not a table. Unpack it, and name the file within.")
    check_size(sum(each.file_size for each in archive.infolist()), source)  # zipfile gives no more than is stated


class _Sheet:
    def __init__(
        self, file: BinaryIO, archive: zipfile.ZipFile, source: str, sheet: str | int | None, decimal: str | None
    ) -> None:
        self._file, self._archive, self._source, self._sheet, self._mark = file, archive, source, sheet, decimal or "."
        self._rows = self._width = 0

    def text(self) -> Text:
        body = collected(encoded(self._lines()), self._source)
        return collected(padded(body, self._rows, self._width, self._source), self._source)

    def _open(self, values: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(self._file, read_only=True, data_only=values, keep_links=False)

    def _lines(self) -> Iterator[str]:
        with closing(self._open(values=True)) as book:
            sheet, cells = self._choose(book.worksheets), 0
            # A formula whose value was never saved looks like an empty cell, so the formulas are read alongside.
            formulas = _rows(self._open(values=False)[sheet.title], True) if self._has("xl/worksheets/") else repeat(())
            zero_is_unsaved = self._has("xl/workbook.xml", _NOT_CALCULATED)  # XlsxWriter saves 0 for every formula
            for number, (row, written) in enumerate(zip(_rows(sheet, False), formulas, strict=False), 1):
                check_size(_CELL_BYTES * (cells := cells + len(row)), self._source)
                if number > MAX_ROWS:
                    raise InputError(f"{self._source}: the sheet has more than the limit of {MAX_ROWS:,} rows.")
                fields = ["" if (value := cell.value) is None else self._field(value) for cell in row]
                for i, (cell, formula) in enumerate(zip(row, written, strict=False)):
                    unsaved = cell.data_type != "str" if cell.value is None else zero_is_unsaved and cell.value == 0
                    if unsaved and formula is not None and formula != cell.value:
                        fields[i] = as_field(formula) if isinstance(formula, str) else "=..."
                if fields and is_comment(fields[0]) and not all(isinstance(cell.value, str | None) for cell in row):
                    fields[0] = quoted(fields[0])  # a row, such as that of sensor #1
                if line := "\t".join(fields).rstrip("\t"):  # empty rows count only if a filled one follows
                    yield from repeat("", number - self._rows - 1)
                    self._rows, self._width = number, max(self._width, line.count("\t") + 1)
                    yield line

    def _field(self, value: Any) -> str:
        if isinstance(value, str):
            return as_field(value)
        if isinstance(value, timedelta):
            value = value.total_seconds()
        if isinstance(value, datetime) and value.time() == time():  # another column may have the time of day
            value = value.date()
        if isinstance(value, float):
            return repr(value).replace(".", self._mark)
        return str(value).upper()

    def _has(self, prefix: str, pattern: re.Pattern[bytes] = _FORMULA) -> bool:
        for name in self._archive.namelist():
            if name.startswith(prefix):
                with self._archive.open(name) as part:
                    block = b""
                    while more := part.read(BLOCK):
                        if pattern.search(block := block[-100:] + more):
                            return True
        return False

    def _choose(self, sheets: list[Any]) -> Any:
        titles, wanted = [each.title for each in sheets], str(self._sheet)
        if self._sheet is None:
            shown = [each for each in sheets if each.sheet_state == "visible"]
            filled = [*filter(_has_numbers, shown)] if shown[1:] else shown
            if filled[1:]:
                names = ", ".join(each.title for each in filled[:30])
                raise InputError(
                    f"{self._source}: the workbook has several sheets ({names}). Set `sheet` to one (`init --sheet`)."
                )
            return (filled or shown or sheets)[0]
        found = [each for each in sheets if each.title == wanted]
        found = found or [each for each in sheets if folded(each.title) == folded(wanted)]
        if not found and wanted.isdecimal() and 0 < int(wanted[:9]) <= len(sheets):
            return sheets[int(wanted) - 1]
        if len(found) != 1:
            raise InputError(
                f"{self._source}: `sheet` is {wanted!r}, which the workbook lacks. {suggest(wanted, titles)}"
            )
        return found[0]


def _rows(sheet: Any, values_only: bool) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state too small a range, and the rows past it would be lost
    yield from sheet.iter_rows(values_only=values_only)


def _has_numbers(sheet: Any) -> bool:
    """Whether it could be a table of readings, as an empty sheet or one of notes could not."""
    rows = islice(_rows(sheet, True), _ROWS_SEARCHED)
    return any(looks_numeric(str(value)) for row in rows for value in row if value is not None)
