"""Cuts a table with an `account` column into each account's rows."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distbb.common.text import from_spreadsheet, listing
from distbb.data import Journal, Settings
from distbb.data.holdings.balance import is_balance
from distbb.data.holdings.sections import read_source
from distbb.data.tables import words
from distbb.data.tables.cells import is_number
from distbb.data.tables.grid import Grid
from distbb.data.tables.header import find_table
from distbb.data.tables.reader import read_uncut
from distbb.data.tables.table import Table, is_numeric
from distbb.errors import InputError
from distbb.problem import Ints

_LARGEST_EXACT = 2**53  # whole numbers from here on are rounded when a table is read
_PACKING = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


@dataclass(frozen=True, eq=False)
class Excerpt(Table):
    """Some rows of a larger table. Messages name them by their places in that one."""

    lines: Ints = field(default_factory=lambda: np.zeros(0, int))

    def place(self, row: int, column: int | None = None) -> str:
        """As for any table, with the number that the row had in the whole."""
        return Table.place(replace(self, rows=self.lines[self.rows]), row, column)


class PackedRows(NamedTuple):
    """One account's rows, compressed: the driver holds those of all accounts."""

    cells: bytes  # the same for the same rows, wherever they stand
    lines: bytes
    source: str
    row_word: str
    usual_decimal: str | None

    def unpacked(self) -> Excerpt:
        """The table that the readers of holdings take."""
        cells = pa.ipc.open_stream(self.cells, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
        return Excerpt(
            self.source,
            json.loads(cells.schema.metadata[b"header"]),
            cells.columns,
            np.arange(cells.num_rows),
            row_word=self.row_word,
            usual_decimal=self.usual_decimal,
            lines=np.frombuffer(self.lines, "<i4"),
        )


class AccountTable(NamedTuple):
    """A table with a column of accounts, and the rows that belong to each."""

    table: Table
    column: int
    rows: dict[str, Ints]  # by account, in the order of their first rows
    faults: dict[str, str]  # by account


def read_whole(
    source: Any, role: str, known: Collection[str], keys: Settings, journal: Journal
) -> tuple[Table, list[int]]:
    """The table, and its lines that have too many cells. Those are the fault of one account, and not of the file."""
    if role == "holdings":
        cells, _, remarks = read_source(source, role, keys, journal)
        if balances := [repr(line) for line in remarks if is_balance(line)]:
            journal.warn(
                f"{cells.source}: {listing(balances)} outside the tables was not counted. Give each account's cash in "
                "a column cash of --accounts."
            )
    else:
        cells = read_uncut(source, role, keys.only("encoding", "decimal"), journal)
    if not isinstance(cells, Grid):
        return cells, []
    table = find_table(replace(cells, ragged={}), None, (*words.ACCOUNT, *known), journal)
    return table, [line for line, count in cells.ragged.items() if count > len(cells.columns) and line >= table.rows[0]]


def by_account(table: Table, long_lines: list[int]) -> AccountTable | None:
    """Sort out what `read_whole` gave. None if the table has no column of accounts."""
    column = table.find_once(words.ACCOUNT)
    if column is None:
        return None
    cells, codes = table.coded(column)
    if is_numeric(table.columns[column]) and any(abs(float(cell or 0)) >= _LARGEST_EXACT for cell in cells):
        raise InputError(f"{table.source}: the account numbers are too long to be kept as numbers. Give them as text.")
    order = np.argsort(codes, kind="stable")
    rows: dict[str, Ints] = {}
    for cell, own in zip(cells, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True):
        name = from_spreadsheet(cell)
        if not name:
            _check_unowned(table, own)
        elif len(own) > 1 or not _is_footer(table, int(own[0]), name):
            rows[name] = np.sort(np.append(rows[name], own)) if name in rows else own
    if not rows:
        raise InputError(f"{table.source} names no account. Fill in its column {table.header[column]}.")
    faults: dict[str, str] = {}
    for line in long_lines:
        row = int(np.searchsorted(table.rows, line))
        fault = f"{table.place(row)} has more cells than the header. Put quotes round any that holds the delimiter."
        if column > 0:  # the extra cell may have pushed the account's name aside
            raise InputError(fault)
        faults.setdefault(from_spreadsheet(cells[codes[row]]), fault)
    return AccountTable(table, column, rows, faults)


def _is_footer(table: Table, row: int, name: str) -> bool:
    is_prose = name.count(" ") > 3 and not any(map(is_number, table.cells(row)))
    return is_prose or words.word(name) in ("total", "totals", "grandtotal")


def _check_unowned(table: Table, rows: Ints) -> None:
    """A row without an account could be anyone's, so no account can be trusted to be whole."""
    for row in rows.tolist():
        cells = table.cells(row)
        is_total = any(words.word(cell) in ("total", "totals", "subtotal", "grandtotal") for cell in cells)
        if any(map(is_number, cells)) and not is_total:
            raise InputError(f"{table.place(row)} names no account. Fill it in, or remove the row.")


def pack_rows(found: AccountTable) -> dict[str, PackedRows]:
    """Each account's rows without the column of accounts. The table is emptied, so that it is never held twice."""
    table = found.table
    header = [name for column, name in enumerate(table.header) if column != found.column]
    del table.columns[found.column]
    columns = []
    while table.columns:
        columns.append(table.columns.pop(0).combine_chunks())
    whole = pa.record_batch(
        columns, [str(place) for place in range(len(columns))], metadata={"header": json.dumps(header)}
    )
    packed = {}
    for name, rows in found.rows.items():
        lines = table.rows[rows].astype("<i4")
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, whole.schema, options=_PACKING) as writer:
            writer.write_batch(whole.take(pa.Array.from_buffers(pa.int32(), len(lines), [None, pa.py_buffer(lines)])))
        cells = stream.getvalue().to_pybytes()
        packed[name] = PackedRows(cells, lines.tobytes(), table.source, table.row_word, table.usual_decimal)
    return packed
