"""Any file or frame as a table. A file's content decides its format, not its name."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pyarrow as pa

from distbb.data import Journal, Settings
from distbb.data.files import as_utf8, read_bytes
from distbb.data.limits import MAX_CELLS, refuse_above
from distbb.data.tables.delimited import read_delimited
from distbb.data.tables.excel import OLD_EXCEL, ZIP, read_sheet
from distbb.data.tables.frames import read_frame
from distbb.data.tables.grid import Grid
from distbb.data.tables.header import find_table
from distbb.data.tables.table import Table
from distbb.errors import InputError

_PARQUET = b"PAR1"
_ARROW_FILE = b"ARROW1"
_ARROW_STREAM = b"\xff\xff\xff\xff"


def read_table(source: Any, role: str, keys: Settings, journal: Journal, known: Collection[str] = ()) -> Table:
    """Read a file or a frame. `role` is the key that named it, and `known` the header words of a table of assets."""
    cells = read_uncut(source, role, keys, journal)
    return find_table(cells, keys["header_row"], known, journal) if isinstance(cells, Grid) else cells


def read_uncut(source: Any, role: str, keys: Settings, journal: Journal) -> Grid | Table:
    """A frame's table, or the cells of a file in which the header is yet to be found."""
    if not isinstance(source, Path):
        return source if isinstance(source, Table) else read_frame(source, role)  # one account's rows of a book
    cells = _read_cells(source, role, keys, journal)
    return cells if isinstance(cells, Grid) else read_frame(cells, str(source))


def _read_cells(path: Path, role: str, keys: Settings, journal: Journal) -> Grid | pa.Table:
    """What a file holds, before its header is looked for."""
    content = read_bytes(path, journal)
    if content.startswith((_PARQUET, _ARROW_FILE, _ARROW_STREAM)):
        journal.unused(keys.given, ("sheet", "delimiter", "header_row"), path)
        return _read_columnar(content, path)
    if content.startswith((ZIP, OLD_EXCEL)):
        journal.unused(keys.given, ("delimiter",), path)
        return read_sheet(content, str(path), role, keys, journal)
    journal.unused(keys.given, ("sheet",), path)
    content = as_utf8(content, path, journal, keys["encoding"])
    if content[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b'{"', b"{\n", b"[{", b"[\n")):
        raise InputError(f"{path} holds HTML, XML or JSON, not a table. Save the data as CSV, Parquet, Arrow or .xlsx.")
    return read_delimited(content, str(path), keys["delimiter"])


def _read_columnar(content: bytes, path: Path) -> pa.Table:
    stream = pa.BufferReader(content)
    try:
        if content.startswith(_ARROW_FILE):
            return pa.ipc.open_file(stream).read_all()
        if content.startswith(_ARROW_STREAM):
            return pa.ipc.open_stream(stream).read_all()
        from pyarrow.parquet import ParquetFile

        file = ParquetFile(stream)
        refuse_above(MAX_CELLS, file.metadata.num_rows * file.metadata.num_columns, "cells", path)
        return file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged or cut short ({error!s:.100}). Download or export it again.") from None
