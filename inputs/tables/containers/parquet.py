"""Turn a Parquet file into text, a batch of rows at a time."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

from ...errors import InputError
from ...text import plain
from .json_lines import as_line
from .unpacked import BLOCK, Text, check_size, collected, encoded

_CELLS_AT_ONCE = 2**15
_LONGEST_TEXT = 1000  # characters that are kept of a cell: more than any number, time or name has
_PERIODS = {"Y-DEC": "Y", "A-DEC": "Y", "Q-DEC": "3M", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "s": "s"}
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def parquet_table(file: BinaryIO, source: str, decimal: str | None) -> Text:
    """Return a header and a line for each row."""
    try:
        import pyarrow
    except ImportError:
        raise InputError(f"{source}: reading Parquet needs pyarrow. Run: pip install 'kalmesh[parquet]'") from None
    try:
        return collected(_blocks(file, source, decimal), source)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        problem = str(error).partition("\n")[0].rstrip(".")[:200]
        raise InputError(f"{source}: the Parquet file cannot be read ({problem}). Copy or write it again.") from None


def _blocks(file: BinaryIO, source: str, decimal: str | None) -> Iterator[bytes]:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(file)
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    check_size(sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks), source)
    # One long text that many rows share is stored once, and must not be copied for each before it is cut.
    texts = [each.path for each in metadata.schema if each.physical_type == "BYTE_ARRAY"]
    parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=texts, buffer_size=BLOCK, pre_buffer=False)
    empty = parquet.schema_arrow.empty_table()
    names = [name for name, _ in _flattened(empty.column_names, [each.combine_chunks() for each in empty.columns])]
    if not names or not metadata.num_rows:
        raise InputError(f"{source}: the file has no rows.")
    size = 0
    for text in texts:  # measuring them is much faster than writing them out
        for batch in parquet.iter_batches(_CELLS_AT_ONCE, columns=[text], use_threads=False):
            check_size(size := size + _text_size(batch), source)
    yield from encoded([as_line(names)])
    for batch in parquet.iter_batches(max(_CELLS_AT_ONCE // len(names), 1), use_threads=False):
        columns = _flattened(batch.schema.names, [*map(_dates_of_periods, batch.schema, batch.columns)])
        cells = [_as_text(column, decimal).fill_null("") for _, column in columns]
        lines = pc.binary_join_element_wise(*cells, "\t")
        if len(lines):
            yield plain(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_py().encode())
            yield b"\n"


def _text_size(batch: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    size = 0
    for _, column in _flattened(batch.schema.names, batch.columns):
        if pa.types.is_dictionary(column.type):
            lengths = pc.min_element_wise(pc.binary_length(column.dictionary), _LONGEST_TEXT)
            size += pc.sum(lengths.take(column.indices)).as_py() or 0
    return size


def _flattened(names: list[str], columns: list[Any]) -> Iterator[tuple[str, Any]]:
    import pyarrow as pa

    for name, column in zip(names, columns, strict=True):
        if pa.types.is_struct(column.type):
            yield from _flattened([f"{name}.{field.name}" for field in column.type], column.flatten())
        else:
            yield name, column


def _dates_of_periods(field: Any, column: Any) -> Any:
    """pandas stores a period as its number since 1970, which would read as a plain time. It counts as its start."""
    import pyarrow as pa

    if isinstance(field.type, pa.ExtensionType):  # as it is once pandas has registered its types
        kind, settings, column = (
            field.type.extension_name.encode(),
            field.type.__arrow_ext_serialize__(),
            column.storage,
        )
    else:
        kind, settings = ((field.metadata or {}).get(b"ARROW:extension:" + key) for key in (b"name", b"metadata"))
    if kind != b"pandas.period":
        return column
    if (unit := _PERIODS.get(json.loads(settings)["freq"])) is None:
        return pa.repeat("(period)", len(column))
    starts = column.fill_null(0).to_numpy().astype(f"M8[{unit}]").astype("M8[s]")
    return pa.array(starts, mask=column.is_null().to_numpy(zero_copy_only=False))


def _as_text(column: Any, decimal: str | None) -> Any:
    """A float gets the shortest digits that give it back."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return _as_text(column.dictionary, decimal).take(column.indices)
    if types.is_timestamp(kind):  # with a zone it is kept in UTC, and without one it is a local time
        text = column.cast(pa.int64()).cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.binary_join_element_wise(text, "Z", "") if kind.tz else text
    if types.is_duration(kind):
        seconds = pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), float(_PER_SECOND[kind.unit]))
        return _as_text(seconds, decimal)
    if types.is_floating(kind) or types.is_decimal(kind):
        text = (column.cast(pa.float32()) if types.is_float16(kind) else column).cast(pa.string())
        return pc.replace_substring(text, ".", ",") if decimal == "," else text
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_temporal(kind) or types.is_null(kind):
        return column.cast(pa.string())
    try:
        text = pc.utf8_slice_codeunits(column.cast(pa.string()), 0, _LONGEST_TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists and raw bytes are a fault only if they are read
        return pa.repeat(f"({str(kind).partition('<')[0]})", len(column))
    text = pc.replace_substring(pc.replace_substring_regex(text, r"[\t\n\r]+", " "), "\0", "\ufffd")
    return pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
