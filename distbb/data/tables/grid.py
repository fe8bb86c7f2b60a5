"""Cells of text in rows and columns, before anyone knows where the header is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbb.data.tables.table import as_floats, cell_text
from distbb.problem import Ints


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a text file or a sheet, with its titles, header and notes still among them."""

    source: str
    columns: list[pa.ChunkedArray]
    row_word: str
    usual_decimal: str | None
    ragged: dict[int, int] = field(default_factory=dict)  # the cell count of each row that is not the grid's width
    overflow: dict[int, list[str]] = field(default_factory=dict)  # the cells that longer rows have beyond it

    @cached_property
    def _occupancy(self) -> tuple[Ints, Ints]:
        """How many cells are filled in each row, and the last filled row of each column."""
        counts = np.zeros(len(self.columns[0]), dtype=np.int64)
        ends = []
        for column in self.columns:
            is_filled = as_floats(pc.binary_length(column)) > 0
            counts += is_filled
            ends.append(np.flatnonzero(is_filled).max(initial=-1))
        return counts, np.array(ends)

    @property
    def filled(self) -> Ints:
        """How many cells are filled in each row."""
        return self._occupancy[0]

    @property
    def last_filled(self) -> Ints:
        """The last filled row of each column; -1 for an empty one."""
        return self._occupancy[1]

    def row(self, number: int, columns: Sequence[int] | None = None) -> list[str]:
        """The text of one row, in all columns or in those given."""
        chosen = self.columns if columns is None else [self.columns[column] for column in columns]
        return [cell_text(column[int(number)].as_py()) for column in chosen]

    def whole_row(self, number: int) -> list[str]:
        """As `row`, with any cells beyond the grid's width."""
        return self.row(number) + self.overflow.get(number, [])

    def whole_rows(self) -> list[list[str]]:
        """Every `whole_row`, for a file of several tables of different widths."""
        rows = zip(*(column.to_pylist() for column in self.columns), strict=True)
        return [[*map(cell_text, row), *self.overflow.get(number, [])] for number, row in enumerate(rows)]


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """Turn rows of text into `width` columns. Short rows are padded, and long ones cut."""
    columns = []
    for j in range(width):
        cells = [row[j] if j < len(row) and row[j] else None for row in rows]
        columns.append(pa.array(cells, pa.string()))
    return columns
