"""Take the numbers and the labels out of pandas, polars and xarray objects, mappings and structured arrays.

No library is imported here: an object of one exists only if the caller has imported it.
"""

import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.record import record
from ..inputs.errors import InputError, Place
from ..inputs.matrices import as_floats, is_plain

_PLAIN = frozenset({type(None), int, float, str, list, tuple, np.float64})


@record
class Labelled:
    """`axes` has, for each axis of `values`, its labels (a list or a pandas Index) or None."""

    values: Array
    axes: tuple[Any, ...]


@record
class NamedColumns:
    """Columns that are not yet numbers, as one of them may hold the times."""

    labels: list[Any]
    columns: list[Any]
    index: Any = None

    def without(self, position: int) -> "NamedColumns":
        labels, columns = (each[:position] + each[position + 1 :] for each in (self.labels, self.columns))
        return NamedColumns(labels, columns, self.index)

    def numbers(self, place: Place) -> Labelled:
        if not self.columns:
            raise place.error("is empty.")
        columns = []
        for label, column in zip(self.labels, self.columns, strict=True):
            try:
                columns.append(_floats(column, place))
            except InputError:
                raise place.error(f"should hold only real numbers, but its column {label} does not. Drop it.") from None
        if len({each.shape for each in columns}) > 1 or columns[0].ndim != 1:
            raise place.error("should have columns of equal length, with one number in each row.")
        return Labelled(np.column_stack(columns), (self.index, self.labels))


def is_a(value: object, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def may_have_labels(value: Any) -> bool:
    """A quick test, so that plain arrays cost little."""
    if value is None:
        return False
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return not (types := set(map(type, value))) <= _PLAIN and any(map(_is_container, types))
    return _is_container(type(value))


def _is_container(kind: type) -> bool:
    marks = ("keys", "columns", "coords", "to_pandas", "_fields")
    return kind not in _PLAIN and any(hasattr(kind, mark) for mark in marks)


def frame_of(value: Any, place: Place) -> NamedColumns | None:
    """Return the named columns of whatever has any."""
    if is_a(value, "xarray", "Dataset"):
        value = value.to_dataframe()[list(value.data_vars)]
    elif is_a(value, "pyarrow", "Table", "RecordBatch"):
        value = value.to_pydict()
    if isinstance(value, Mapping) and any(is_a(each, "pandas", "Series") for each in value.values()):
        try:
            value = sys.modules["pandas"].DataFrame(dict(value))  # which aligns them by their indexes
        except (ValueError, TypeError) as error:
            raise place.error(f"has columns that cannot be aligned: {error}") from None
    if is_a(value, "pandas", "DataFrame"):
        return NamedColumns(list(_flat(value.columns)), [column for _, column in value.items()], _flat(value.index))
    if is_a(value, "polars", "DataFrame"):
        return NamedColumns(value.columns, value.get_columns())
    if is_a(value, "polars", "LazyFrame"):
        raise place.error("is a LazyFrame. Pass what its collect() returns.")
    if isinstance(value, np.ndarray) and value.dtype.names and value.ndim == 1:
        return NamedColumns(list(value.dtype.names), [value[name] for name in value.dtype.names])
    if isinstance(value, Mapping) and value and all(map(_is_column, value.values())):
        return NamedColumns(list(value), list(value.values()))
    if isinstance(value, list | tuple) and value and all(map(_is_record, value)):
        records = [each._asdict() if isinstance(each, tuple) else each for each in value]  # type: ignore[attr-defined]
        labels = list(dict.fromkeys(label for each in records for label in each))
        return NamedColumns(labels, [[each.get(label) for each in records] for label in labels])
    return None


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or len(getattr(value, "shape", ())) > 0


def _is_record(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "_asdict")


def labelled(value: Any, place: Place) -> Labelled:
    """Return any argument as numbers, with NaN for what is missing, and with such labels as it has."""
    if isinstance(value, Labelled):
        return value
    if is_plain(value):
        return Labelled(value, (None,) * value.ndim)
    if may_have_labels(value) or hasattr(value, "coords"):
        if (frame := frame_of(value, place)) is not None:
            return frame.numbers(place)
        if is_a(value, "pandas", "Series"):
            return Labelled(_floats(value, place), (_flat(value.index),))
        if is_a(value, "xarray", "DataArray"):
            axes = tuple(_flat(value.indexes[dim]) if dim in value.indexes else None for dim in value.dims)
            return Labelled(as_floats(value.to_numpy(), place), axes)
        if _is_record(value):
            return _of_mapping(value if isinstance(value, Mapping) else value._asdict(), place)
        if isinstance(value, list | tuple):
            return _stacked([labelled(each, place) for each in value], place)
        if hasattr(value, "coords") or hasattr(value, "columns"):
            kind = type(value).__name__
            warnings.warn(f"The labels of {place} were not used, as those of a {kind} cannot be read.", stacklevel=2)
    numbers = _floats(value, place)
    return Labelled(numbers, (None,) * numbers.ndim)


def _of_mapping(value: Mapping[Any, Any], place: Place) -> Labelled:
    if any(isinstance(each, Mapping) for each in value.values()):
        raise place.error("is a mapping of mappings, which could be rows or columns. Pass a pandas DataFrame.")
    return Labelled(as_floats(list(value.values()), place), (list(value),))


def _stacked(entries: Sequence[Labelled], place: Place) -> Labelled:
    """Put the entries of a list in the order of the first one's labels."""
    first, arrays = entries[0], []
    for number, entry in enumerate(entries):
        values = entry.values
        for axis, (own, wanted) in enumerate(zip(entry.axes, first.axes, strict=False)):
            own, wanted = ([] if each is None else list(each) for each in (own, wanted))
            if own != wanted and own and wanted and len(own) == len(wanted) > 1:
                if len(set(own)) < len(own) or set(own) != set(wanted):
                    raise place.at(number).error("has other labels than the first entry.")
                values = values.take([own.index(label) for label in wanted], axis)
        arrays.append(values)
    return Labelled(as_floats(arrays, place), (None, *first.axes))


def _floats(value: Any, place: Place) -> Array:
    if is_temporal(value):
        raise place.error("should hold only real numbers. Times belong in the index, or in `times`.")
    if is_a(value, "pandas", "Series") and value.dtype.kind in "iufb":
        return np.asarray(value.to_numpy(np.float64, na_value=np.nan) if value.hasnans else value, np.float64)
    return as_floats(value.to_numpy() if is_a(value, "polars", "Series") else value, place)


def series_name(value: Any) -> Any:
    return value.name if is_a(value, "pandas", "Series") or is_a(value, "polars", "Series") else None


def is_temporal(column: Any) -> bool:
    """Whether a series holds dates, periods or timedeltas."""
    if is_a(column, "polars", "Series"):
        return bool(column.dtype.is_temporal())
    if is_a(column, "pandas", "Series", "Index"):
        return column.dtype.kind in "Mm" or is_a(column.dtype, "pandas", "PeriodDtype")
    return False


def _flat(index: Any) -> Any:
    """Drop the levels of a MultiIndex that have one value, as after picking a station or after a pivot."""
    if index.nlevels == 1 and not is_a(index, "pandas", "MultiIndex"):
        return index
    varying = [level for level in range(index.nlevels) if index.get_level_values(level).nunique(dropna=False) > 1]
    return index if len(varying) > 1 else index.get_level_values(varying[0] if varying else -1)
