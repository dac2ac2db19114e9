"""Lay a stream of JSON objects out as a table, whose columns are the keys that have come so far."""

import warnings

from ..errors import InputError, suggest
from ..matrices import counted
from ..tables.containers.json_lines import RecordReader, as_line, too_many_keys
from ..tables.containers.unpacked import MAX_COLUMNS
from ..tables.fields import looks_numeric, named
from ..tables.labels import labelled
from ..tables.layout import Layout, Wanted, matches, warn_of_key_order


class ObjectTable:
    """A key that a line lacks is a gap, as in a file. A stream cannot look ahead to see whether it ever comes."""

    def __init__(self, wanted: Wanted, width: int, source: str, decimal: str | None) -> None:
        self.records = RecordReader(source, decimal)
        self._wanted, self._width, self._source = wanted, width, source
        self._keys: dict[str, None] = {}
        self._awaited: list[str] = []  # columns that no line has had yet
        self._by_position = self._has_warned = False
        self.layout: Layout | None = None

    def is_title(self, cells: dict[str, str]) -> bool:
        """Whether the object has nothing that was asked for, as when it describes a table that follows."""
        wanted = self._wanted
        if wanted.names or wanted.has_labels([*cells]):
            return bool(cells and wanted.names and not any(named(name, [*cells]) for name in wanted.names))
        return len(cells) > self._width or any(
            cell.lower() not in ("", "nan") and not looks_numeric(cell) for cell in cells.values()
        )

    def line(self, cells: dict[str, str], number: int) -> str:
        """Return the object as a line of the `layout`, which a new key may change."""
        if self.layout is None or not cells.keys() <= self._keys.keys():
            keys = self._keys | dict.fromkeys(cells)
            if len(keys) > MAX_COLUMNS:
                raise too_many_keys(self._source, number)
            self.layout, self._keys = self._lay_out([*keys], number), keys
        if self._by_position and [*cells] != [key for key in self._keys if key in cells]:
            warn_of_key_order(self.layout, self._source)
        return as_line([cells.get(key, "") for key in self._keys] + [""] * len(self._awaited))

    def row_was_taken(self, number: int) -> None:
        if self._awaited and not self._has_warned:
            self._has_warned, name = True, self._awaited[0]
            text = f"{self._source}:{number}: no line has had the key {name!r} yet, so it is read as a gap."
            warnings.warn(f"{text} {suggest(name, self._keys)}", stacklevel=2)

    def _lay_out(self, keys: list[str], number: int) -> Layout:
        wanted = self._wanted
        awaited = [name for name in dict.fromkeys(wanted.names) if name not in wanted.time and not matches(name, keys)]
        layout = wanted.layout("\t", keys + awaited, number)
        if not wanted.columns and len(layout.values) != self._width:
            lacking = [label for label in wanted.labels if not named(label, keys)]
            if len(lacking) == len(wanted.labels) and (layout.values or not lacking):
                lacking = [f"reading {i + 1}" for i in range(len(layout.values), self._width)]
            awaited += lacking
            layout = wanted.layout("\t", keys + awaited, number)
        if len(layout.values) != self._width:
            raise wrong_width(layout, self._width, f"{self._source}:{number}")
        layout = wanted.checked(layout)
        if self.layout and not wanted.columns:
            for before, now in zip(self.layout.values, layout.values, strict=True):
                if before < len(self._keys) and before != now:
                    raise InputError(
                        f"{self._source}:{number}: the key {layout.names[now]!r} would take the place of "
                        f"{keys[before]!r}, which has been read so far. Name the readings under `columns`."
                    )
        self._awaited = awaited
        self._by_position = not (wanted.columns or labelled(wanted.labels, layout.names, layout.values))
        return layout


def wrong_width(layout: Layout, width: int, where: str) -> InputError:
    names = ", ".join(layout.names[i] for i in layout.values[:12])
    return InputError(
        f"{where}: the row has {counted(len(layout.values), 'reading')} ({names}), but the sensor takes {width}. "
        "Name them under `columns`."
    )
