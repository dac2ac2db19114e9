"""Find a table's header, its delimiter and the columns that a scenario asks for, from its first lines.

Files may open with titles, comments and a line of units, or have no header, and the delimiter is seldom declared.
So each line is split by every delimiter that it could have (its `ways`). A line that has all the wanted columns
becomes the candidate header. The first line of numbers below it with as many fields settles both.
"""

import re
from collections.abc import Sequence

from ..errors import AmbiguousCell, BadCell, InputError, Place
from .cells import NumberReader
from .containers.unpacked import MAX_COLUMNS
from .fields import COMMENT, DELIMITERS, filled, folded, is_comment, looks_numeric, named, split, splits
from .layout import Layout, Wanted
from .schema import DataSpec

__all__ = ["Layout", "LayoutFinder", "folded", "is_comment", "looks_numeric", "split", "splits"]

_DASHES = {"-", "--", "---", "\u2013", "\u2014"}
_BRACKETED = re.compile(r"[(\[].*[)\]]|")


class LayoutFinder:
    """Takes a file's lines one by one, until one is the first row."""

    def __init__(
        self,
        data: DataSpec,
        time: list[str],
        source: str,
        place: Place,
        width: int | None = None,
        labels: Sequence[str] = (),
    ) -> None:
        """With a `width`, rows that have just the fields needed may come without a header."""
        self._data, self._source, self._width = data, source, width
        self.wanted = Wanted(data, time, source, place, labels)
        self._names = self.wanted.names
        declared = {"tab": "\t", "space": " "}.get(data.delimiter or "", data.delimiter)
        self._delimiters = (declared,) if declared else DELIMITERS
        self._gaps = NumberReader(data, "").gap_words
        self._header: dict[str, list[str]] = {}
        self.header_line, self._commented = 0, False
        self._comments: list[tuple[int, dict[str, list[str]]]] = []  # earlier candidates, among the comments
        self._closest: tuple[int, list[str]] = (-1, [])  # for the message if no line is a header
        self._previous: dict[str, list[str]] = {}
        self._rows_seen = self._only_a_title = False
        self.last_resort: Layout | None = None  # reading by it names what is wrong with the first row
        self.stray = 0  # the first line below the header that is neither a row nor units

    def take(self, line: str, number: int) -> Layout | None:
        """Return the layout if this line is the first row, and None if more lines are needed."""
        data = self._data
        declared = None if isinstance(data.header, bool) else data.header
        if not line.strip(" \t,;|") or number < (declared or 0):
            return None
        comment = COMMENT.match(line)
        if number == declared:
            self._consider(splits(line[comment.end() :] if comment else line), number, bool(comment))
            if not self._header:
                raise self.failure()
            return None
        if comment:
            if not declared and data.header is not False and (self._commented or not self._is_named_plainly()):
                with_mark = any(name.startswith(("#", "%")) for name in self._names)
                self._consider(splits(line[comment.end() :]) | (splits(line) if with_mark else {}), number, True)
            return None
        ways = splits(line, self._delimiters)
        if number >= (data.first_row or 0):
            if data.header is False:
                return self._headless(ways, number)
            if self._commented and not declared and any(map(self._opens_row, ways.values())):
                self._pass_over_titles(ways)
            if self._header and (layout := self._below_header(ways, number)):
                return layout
            if not self._header and any(self._opens_row(fields) for fields in ways.values()):
                by_name = self._names and any(set(self._names) <= set(fields) for fields in ways.values())
                if self._width is not None and data.header is None and not by_name:
                    return self._headless(ways, number)
                self._note_row(ways)
        if not declared:
            self._consider(splits(line), number, False)
        return None

    def failure(self) -> InputError:
        """Say why the lines so far hold no table."""
        if self._only_a_title:
            return self._no_header()
        if self._header and self.stray:
            return self.stray_error()
        if self._header or self._closest[0] < 0:
            return InputError(f"{self._source}: the file has no rows{' below its header' if self._header else ''}.")
        names = self._closest[1]
        if all(looks_numeric(name) or not name for name in names):
            return self._no_header()
        self.wanted.layout("", names, 0)  # it names the column that is missing
        return InputError(f"{self._source}: no header was found. Set `header` to its line.")

    def _no_header(self) -> InputError:
        return InputError(
            f"{self._source}: the file seems to have no header. Set `header: false` in its `data`, and give "
            "columns by position, from 1. If the header is made of numbers, set `header` to its line."
        )

    def stray_error(self) -> InputError:
        return InputError(
            f"{self._source}:{self.stray}: this is not a row of numbers, and the header seems to be on line "
            f"{self.header_line}. Set `header` or `first_row` to the right line, or list gaps under `missing`."
        )

    def _opens_row(self, fields: list[str]) -> bool:
        first = next(filter(None, fields), "")
        return looks_numeric(first) or (not self.wanted.time and first.lower() in self._gaps and "-" not in first)

    def _note_row(self, ways: dict[str, list[str]]) -> None:
        """Remember the line above the first row of numbers, as an error should name it as the likely header."""
        fields = next(iter(ways.values()))
        if not self._rows_seen and 2 * sum(map(looks_numeric, fields)) >= len(fields):
            self._rows_seen = True
            names = next((names for names in self._previous.values() if len(names) == len(fields)), fields)
            if (found := self.wanted.count_in(names)) >= self._closest[0]:
                self._closest = found, names

    def _consider(self, ways: dict[str, list[str]], number: int, commented: bool) -> None:
        """Make this line the candidate header, if it has all the wanted columns."""
        self._previous = ways
        for fields in ways.values():
            if (found := self.wanted.count_in(fields)) > self._closest[0]:
                self._closest = found, fields
        fitting = {delimiter: fields for delimiter, fields in ways.items() if self._has_columns(fields)}
        if not fitting:
            return
        if self._names_all(self._header) and not self._names_all(fitting):
            return
        has, had = (any(map(self.wanted.has_labels, each.values())) for each in (fitting, self._header))
        if had and all(map(_BRACKETED.fullmatch, next(iter(fitting.values())))):  # units
            return
        if all(name.isdigit() for name in self._names) and number != self._data.header and (had or not has):
            # No name marks the header, so it must differ from the rows below and from the title above.
            fields = next(iter(fitting.values()))
            by_name = self._names and all(name in fields for name in self._names)
            if not by_name and (self._rows_seen or all(looks_numeric(each) or not each for each in fields)):
                return
            if self.stray and self._is_all_figures(fields):  # a row, below one that did not fit a title
                return
            above = next(iter(self._header.values()), [])
            if not self._commented and filled(above) == filled(fields):
                return
        if self.stray and fitting == self._header:
            return
        self._comments = [*self._comments[-20:], (self.header_line, self._header)] if self._commented else []
        self._header, self.header_line, self._commented = fitting, number, commented
        self.stray, self.last_resort, self._only_a_title = 0, None, False

    def _names_all(self, header: dict[str, list[str]]) -> bool:
        """A position may lie among the empty cells that end a header, but a title ends in those too."""
        return any(self._has_columns(names[: filled(names)]) for names in header.values())

    def _is_named_plainly(self) -> bool:
        """Whether the candidate has the columns by their very names. With units, it may yet be a title."""
        names = [name for name in self._names if not name.isdecimal()]
        plain = (all(named(name, fields, units=False) for name in names) for fields in self._header.values())
        return self._names_all(self._header) and any(plain)

    def _is_all_figures(self, fields: list[str]) -> bool:
        return any(map(looks_numeric, fields)) and all(looks_numeric(c) or c.lower() in self._gaps for c in fields)

    def _has_columns(self, fields: list[str]) -> bool:
        return self.wanted.count_in(fields) == len(self._names)

    def _pass_over_titles(self, ways: dict[str, list[str]]) -> None:
        """Given the first row, settle on the last comment that fits it, if possible one with the labels, or on none."""
        one_field = len(ways) == 1 or self._is_one_number(ways.get("", [""])[0])
        candidates = [(self.header_line, self._header), *reversed(self._comments)]
        candidates.sort(key=lambda each: not any(map(self.wanted.has_labels, each[1].values())))
        for number, header in candidates:
            if any(delimiter or one_field for delimiter, _ in self._fits(header, ways)):
                self.header_line, self._header = number, header
                return
        if any(d.strip(" ") and (d in ways or filled(names) == len(ways) == 1) for d, names in self._header.items()):
            return  # the row may be the one at fault
        if self._width is None:  # a file may yet have a header further down
            self._only_a_title = True
        else:
            self._header, self.header_line, self._commented, self._comments, self.stray = {}, 0, False, [], 0

    def _is_one_number(self, text: str) -> bool:
        try:
            NumberReader(self._data, "").number(text)
        except BadCell as error:
            return isinstance(error, AmbiguousCell)
        return True

    def _fits(self, header: dict[str, list[str]], ways: dict[str, list[str]]) -> list[tuple[str, list[str]]]:
        """Return each delimiter under which the row fits the header, with the header's names."""
        pairs = [(d, header[d]) for d in ways if d in header]
        pairs += [(d, names) for d in ways for names in header.values() if d == "\t" or self._data.delimiter]
        pairs.sort(key=lambda pair: DELIMITERS.index(pair[0]))
        fits = [(d, names) for d, names in pairs if filled(ways[d]) <= len(names) and filled(names) <= len(ways[d])]
        fits = [(d, names) for d, names in fits if d or not any(c in names[0] for c in "\t;,|") or self._names]
        if not fits and self.wanted.where and not all(name.isdigit() for name in self._names):
            # Each sensor's rows may have a width of their own.
            fits = [(d, names) for d, names in pairs if d and any(map(looks_numeric, ways[d]))]
        return fits

    def _below_header(self, ways: dict[str, list[str]], number: int) -> Layout | None:
        """Return the layout if this line is a row under the candidate header, and not units or a second header."""
        fits = self._fits(self._header, ways)
        delimiter, names = fits[0] if fits else next(iter(self._header.items()))
        layout = self.wanted.layout(delimiter, names, self._data.first_row or self.stray or number)
        fields = ways.get(delimiter) or next(iter(ways.values()), [])
        cells = [fields[i] for i in layout.time + layout.values if i < len(fields)]
        if [*map(folded, fields)] == [*map(folded, names)]:
            return None
        numeric = any(map(looks_numeric, cells if fits else fields[:1]))
        if self._data.first_row or (numeric and (fits or self._width is not None)):
            return layout
        if numeric and not (
            self.stray or self._only_a_title
        ):  # either this row is broken, or what seemed the header is a title
            self.last_resort = layout
        if (
            fits
            and not (layout.time or self.wanted.has_labels(fields))
            and all(cell.lower() in self._gaps for cell in cells)
        ):
            if _DASHES.intersection(cells) and not any(map(looks_numeric, fields)):
                raise InputError(
                    f"{self._source}:{number}: the dashes may be units or a step with no reading. "
                    "Set `first_row` to the line of the first step."
                )
            return layout
        stamped = layout.time and any(c.isdigit() for c in "".join(cells[:1]))
        if not (fits and not stamped and (layout.time or all(map(_BRACKETED.fullmatch, cells)))):  # else units
            self.stray = self.stray or number
        return None

    def _headless(self, ways: dict[str, list[str]], number: int) -> Layout:
        """Lay out a table that has no header: by the positions given, or else as time, readings and their std."""
        wanted, time = self.wanted, self.wanted.time
        if self._data.header is False and all(name.isdigit() for name in self._names[len(time) :]):
            ordered = sorted(ways, key=lambda d: not all(looks_numeric(c) or c.lower() in self._gaps for c in ways[d]))
            numbered = all(name.isdigit() for name in time)
            wanted.time = time if numbered else [str(i + 1) for i in range(len(time))]
            if ordered:
                count = len(ways[ordered[0]])
                if wanted.where and wanted.columns:  # this row may be another sensor's, and shorter
                    count = max(count, *(min(int(n[:9]), MAX_COLUMNS) for n in self._names if n.isdecimal()))
                return wanted.layout(ordered[0], [str(i + 1) for i in range(count)], number, has_header=False)
        width = self._width or len(wanted.columns)
        count = len(time) + width + len(wanted.noise)
        for delimiter, fields in ways.items():
            whole = delimiter or len(ways) == 1 or self._data.decimal
            if filled(fields) <= count <= len(fields) and whole and not wanted.where:
                positions, std = list(range(count)), len(time) + width
                names = [*time, *(wanted.columns or (str(i + 1) for i in range(len(time), std))), *wanted.noise]
                values = positions[len(time) : std]
                return Layout(delimiter, names, positions[: len(time)], values, positions[std:], [], number, False)
        needs = f"{count} field{'s' * (count > 1)}{', the time first' if time else ''}"
        needs = "`where` and `columns` must give positions" if wanted.where else f"a row needs just {needs}"
        having = f" with the columns {', '.join(self._names)}" if self._names else ""
        raise InputError(f"{self._source}:{number}: there has been no header{having}, and without one {needs}.")
