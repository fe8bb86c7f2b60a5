"""pandas, Polars, Arrow and NumPy data, dicts and lists as tables. Imports neither pandas nor Polars."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbb.data.limits import MAX_CELLS, MAX_COLUMNS, refuse_above
from distbb.data.tables import words
from distbb.data.tables.table import Table, cell_text
from distbb.errors import InputError

_Named = list[tuple[Any, Any]]  # each column's name and values


def read_frame(data: Any, source: str) -> Table:
    """Turn data in memory into a table. `source` names it in errors."""
    refuse_above(MAX_CELLS, int(np.prod(getattr(data, "shape", 0))), "cells", source)
    try:
        named = _named_columns(data, source)
        refuse_above(MAX_COLUMNS, len(named), "columns", source)
        columns = [_column(values) for _, values in named]
    except InputError:
        raise
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{source} cannot be read as a table ({error!s:.100}). Give numbers in columns.") from None
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"The columns of {source} differ in length. Pad the short ones with NaN.")
    if not columns or len(columns[0]) == 0:
        raise InputError(f"{source} has no rows of data. Give a table that has some.")
    header, fields = _header([name for name, _ in named])
    metadata = (data.schema.metadata if isinstance(data, pa.Table) else None) or {}
    kind = metadata.get(b"distbb.data_kind", b"").decode(errors="replace")
    return Table(source, header, columns, np.arange(len(columns[0])), fields, declared_kind=kind)


def _named_columns(data: Any, source: str) -> _Named:
    if hasattr(data, "iloc"):
        return _from_pandas(data)
    if isinstance(data, pa.Table):
        return _from_arrow(data)
    if hasattr(data, "to_arrow"):
        return _named_columns(data.to_arrow(), source)
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return [("", data)]
    if hasattr(data, "__arrow_c_stream__"):
        return _from_arrow(pa.table(data))
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):  # a lazy Polars frame
        return _named_columns(data.collect(), source)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        return _from_records(data)
    array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        found = f"{array.ndim} dimensions" if array.ndim else f"a {type(data).__name__}"
        raise InputError(f"{source} must be a path, or a table of rows and columns; not {found}.")
    return [("", column) for column in np.atleast_2d(array.T)]


def _from_pandas(data: Any) -> _Named:
    """The columns of a frame or a series. Its index is one too, unless it only counts the rows."""
    index = data.index
    labels = []
    if index.name is not None or not _only_counts(index):
        labels = [(name or "", index.get_level_values(level)) for level, name in enumerate(index.names)]
    if data.ndim == 1:
        has_name = bool(labels) and isinstance(data.name, str)
        return [*labels, (data.name if has_name else "", data)]
    is_unnamed = _only_counts(data.columns)
    columns = [("" if is_unnamed else name, values) for name, values in data.items()]
    return [*labels, *columns]


def _only_counts(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.start == 0 and index.step == 1


def _from_arrow(table: pa.Table) -> _Named:
    """The columns, with any pandas index first: pandas stores it last."""
    metadata = table.schema.pandas_metadata or {}
    stored = [name for name in metadata.get("index_columns", []) if isinstance(name, str)]
    named = sorted(zip(table.column_names, table.columns, strict=True), key=lambda pair: pair[0] not in stored)
    return [("" if name.startswith("__index_level_") else name, column) for name, column in named]


def _from_mapping(data: Mapping[Any, Any]) -> _Named:
    values = list(data.values())
    if all(isinstance(value, Mapping) or hasattr(value, "iloc") for value in values):
        inner = [dict(value.items()) for value in values]
        if any(isinstance(key, str) and words.word(key) in words.ASSET_COLUMNS for row in inner for key in row):
            return [("asset", list(data)), *_from_records(inner)]
        labels = list(dict.fromkeys(label for column in inner for label in column))
        columns = [[column.get(label) for label in labels] for column in inner]
        return [("", labels), *zip(data, columns, strict=True)]
    if all(np.ndim(value) == 0 for value in values):
        return [("asset", list(data)), ("", values)]
    return list(data.items())


def _from_records(rows: Sequence[Mapping[Any, Any]]) -> _Named:
    names = dict.fromkeys(name for row in rows for name in row)
    return [(name, [row.get(name) for row in rows]) for name in names]


def _column(values: Any) -> pa.ChunkedArray:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if "period" in str(getattr(values, "dtype", "")):
            values = values.astype(str)
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # mixed types
            values = pa.array([cell_text(value) for value in values])
    column = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.float64(), safe=False)
    if pa.types.is_nested(kind):
        raise TypeError("a cell holds several values")
    if pa.types.is_timestamp(kind) and kind.tz:
        local = pc.local_timestamp(column)
        repeats_an_hour = len(pc.unique(local)) < len(pc.unique(column))  # when the clock is put back
        column = column.cast(pa.timestamp(kind.unit)) if repeats_an_hour else local
    return column.cast(pa.large_string())


def _header(names: list[Any]) -> tuple[list[str], list[str]]:
    """Names and price fields. yfinance names each column by a field and a ticker, in either order."""
    pairs = {name for name in names if isinstance(name, tuple) and len(name) == 2 and all(map(cell_text, name))}
    for level in (0, 1):
        if pairs and all(words.word(str(pair[level])) in words.FIELD for pair in pairs):
            split = [(name[1 - level], name[level]) if name in pairs else (_joined(name), "") for name in names]
            return [cell_text(name) for name, _ in split], [cell_text(field) for _, field in split]
    return [_joined(name) for name in names], []


def _joined(name: Any) -> str:
    return " ".join(map(cell_text, name)).strip() if isinstance(name, tuple) else cell_text(name)
