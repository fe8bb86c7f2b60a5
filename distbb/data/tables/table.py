"""A table of named columns, whatever it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbb.data.tables.cells import is_missing, is_number
from distbb.data.tables.words import word
from distbb.errors import InputError
from distbb.problem import Floats, Ints


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of float64 or text. Text stays as typed until someone asks for numbers."""

    source: str
    header: list[str]  # empty text where a column has no name
    columns: list[pa.ChunkedArray]
    rows: Ints  # the positions in the columns that hold data
    fields: list[str] = field(default_factory=list)  # Close, Volume and so on, from a second header row
    title: str = ""  # the text around the header
    row_word: str = "row"
    usual_decimal: str | None = "."  # taken where the cells do not show the mark
    declared_kind: str = ""  # what the file says that it holds

    @cached_property
    def words(self) -> list[str]:
        """The header in the form that the lists of known words use."""
        return [word(name) for name in self.header]

    @property
    def has_header(self) -> bool:
        """Whether any column has a name."""
        return any(self.header)

    def find(self, words: Sequence[str]) -> int | None:
        """The column named by the earliest of `words` that names any."""
        found = next((wanted for wanted in words if wanted in self.words), None)
        return None if found is None else self.words.index(found)

    def find_once(self, words: Sequence[str]) -> int | None:
        """As `find`, but refuse a table with two columns of that name."""
        column = self.find(words)
        if column is not None and self.words.count(self.words[column]) > 1:
            raise InputError(f"{self.source} has two columns named {self.header[column]!r}. Remove one.")
        return column

    def keeping(self, rows: Ints | slice) -> "Table":
        """The table with only those rows."""
        return replace(self, rows=self.rows[rows])

    def place(self, row: int, column: int | None = None) -> str:
        """How a message names a row or a cell, as in "prices.csv, line 7, column IBM"."""
        where = f"{self.source}, {self.row_word} {self.rows[row] + 1}"
        return where if column is None else f"{where}, column {self.header[column] or column + 1}"

    def head(self, column: int, count: int = 20) -> list[str]:
        """The text of a column's first cells."""
        return [cell_text(self.columns[column][int(row)].as_py()) for row in self.rows[:count]]

    def cells(self, row: int) -> list[str]:
        """The text of each cell of a row."""
        return [cell_text(column[int(self.rows[row])].as_py()) for column in self.columns]

    def coded(self, column: int) -> tuple[list[str], Ints]:
        """The column's distinct cells in order of appearance, and each row's place among them."""
        encoded = pc.dictionary_encode(self.columns[column], null_encoding="encode")
        indices = pa.chunked_array([chunk.indices for chunk in encoded.chunks])
        codes = as_floats(indices)[self.rows].astype(np.int64)
        cells = encoded.chunks[-1].dictionary.to_pylist()
        first = np.full(len(cells), len(codes))
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        used = np.argsort(first)[: np.count_nonzero(first < len(codes))]
        places = np.zeros(len(cells), dtype=np.int64)
        places[used] = np.arange(len(used))
        return [cell_text(cells[code]) for code in used], places[codes]

    def texts(self, column: int) -> list[str]:
        """The text of every cell of a column."""
        cells, codes = self.coded(column)
        return [cells[code] for code in codes]

    def is_text(self, column: int) -> bool:
        """Whether the column holds words and not one number."""
        if is_numeric(self.columns[column]) or is_number(self.head(column, 1)[0]):
            return False
        if pc.any(pc.match_substring_regex(self.columns[column], r"^-?\d*\.\d+$")).as_py():
            return False
        cells = self.coded(column)[0]
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def is_numeric(column: pa.ChunkedArray) -> bool:
    """Whether the column is stored as numbers, and not as text."""
    return bool(pa.types.is_floating(column.type))


def cell_text(value: object) -> str:
    """A value as text: empty for None or NaN, and with no ".0" on a whole number."""
    if value is None or value != value:
        return ""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def as_floats(column: pa.ChunkedArray) -> Floats:
    """The column as an array, NaN for nulls. Arrow's own way imports pandas, which is slower than a small solve."""
    pieces = [np.empty(0)]
    for chunk in column.cast(pa.float64()).chunks:
        if len(chunk) == 0:
            continue
        validity, data = chunk.buffers()
        span = slice(chunk.offset, chunk.offset + len(chunk))
        values = np.frombuffer(data, np.float64, span.stop)[span]
        if chunk.null_count:
            is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span]
            values = np.where(is_valid, values, np.nan)
        pieces.append(values)
    return np.concatenate(pieces)
