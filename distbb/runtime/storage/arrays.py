"""Arrow arrays from Python lists. Arrow's own way imports pandas, which takes longer than a small solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

_DTYPES = {pa.float64(): np.float64, pa.int64(): np.int64, pa.uint32(): np.uint32}


def record_batch(columns: Sequence[Sequence[Any]], schema: pa.Schema) -> pa.RecordBatch:
    """Columns of numbers, text or bytes, in which None stands for a null."""
    arrays = [_array(values, kind) for values, kind in zip(columns, schema.types, strict=True)]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def _array(values: Sequence[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.string():
        return _array([None if text is None else text.encode() for text in values], pa.large_binary()).cast(kind)
    validity = np.packbits(np.array([value is not None for value in values], bool), bitorder="little")
    buffers: list[Any]
    if kind == pa.large_binary():
        parts = [value or b"" for value in values]
        offsets = np.cumsum([0, *map(len, parts)], dtype=np.int64)
        buffers = [validity, offsets, b"".join(parts)]
    else:
        buffers = [validity, np.array([0 if value is None else value for value in values], _DTYPES[kind])]
    return pa.Array.from_buffers(kind, len(values), [pa.py_buffer(buffer) for buffer in buffers])
