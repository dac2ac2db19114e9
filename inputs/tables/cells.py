"""Read one cell as a number or a gap."""

import math
import re

from ..errors import AmbiguousCell, BadCell
from .schema import DataSpec

USUAL_GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil", "missing", "\\n"}
    | {"-", "--", "---", "\u2013", "\u2014", "?", "."}
)
_NUMBER = {mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FULL_WIDTH = {ord(each) + 0xFEE0: each for each in "0123456789+-.,"}  # as East Asian keyboards type them
MAX_CELL_LENGTH = 400  # characters of a number or a time


class NumberReader:
    """Unless the decimal mark is declared, the first cell that shows it settles it for all others."""

    def __init__(self, data: DataSpec, delimiter: str) -> None:
        self.decimal: str | None = data.decimal
        self._declared = data.decimal is not None
        self._usual = "," if delimiter == ";" else "."
        markers = data.missing if isinstance(data.missing, list) else [data.missing]
        words = {str(marker).strip().lower() for marker in markers if marker is not None}
        self.gap_words = USUAL_GAPS | words
        pointed = (word.replace(",", ".") for word in words)
        self.gap_numbers = frozenset(float(word) for word in pointed if _NUMBER["."].fullmatch(word))

    def reading(self, text: str) -> float:
        """Return NaN for a gap."""
        if text.lower() in self.gap_words:
            return math.nan
        try:
            value = self.number(text)
        except BadCell as error:
            if error.args != ("is not a number.",):
                raise
            if text.startswith("="):
                raise BadCell("is a formula with no saved value. Open and save the file in a spreadsheet.") from None
            raise BadCell("is not a number. If it marks a gap, list it under `missing` in the file's `data`.") from None
        return math.nan if value in self.gap_numbers else value

    def number(self, text: str) -> float:
        if math.isinf(value := float(self.pointed(text))):
            raise BadCell("is too large a number.")
        return value

    def pointed(self, text: str) -> str:
        """Return the number with a decimal point and no marks between thousands."""
        if len(text) > MAX_CELL_LENGTH:
            raise BadCell("is not a number.")
        if not text.isascii():
            text = text.translate(_FULL_WIDTH)
        if self.decimal and _NUMBER[self.decimal].fullmatch(text):
            return text.replace(",", ".")
        marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)]
        if not marks:
            raise BadCell("is not a number.")
        mark = self.decimal or (marks[0] if len(marks) == 1 else self._usual)
        if mark not in marks:
            raise BadCell(f"does not fit the file's decimal mark, which is {mark!r}. Correct it, or set `decimal`.")
        if not self._declared and mark not in text and _EITHER.fullmatch(text):
            raise AmbiguousCell('may have a decimal mark or a mark between thousands. Set `decimal` to "." or ",".')
        if len(marks) == 1 or mark in text:
            self.decimal = mark
        if grouped := _GROUPED[mark].fullmatch(text):
            text = text.replace(grouped[1], "")
        return text.replace(",", ".")
