"""Finding the table in a grid: its header among titles and units, and its end before notes and other tables."""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from distbb.common.text import counted
from distbb.data import Journal
from distbb.data.tables import words
from distbb.data.tables.cells import is_missing, is_number, is_whole
from distbb.data.tables.dates import is_date
from distbb.data.tables.grid import Grid
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Ints

_HEAD_ROWS = 100
_PROBES = 24
_LABELS = frozenset((*words.PERIOD, *words.ASSET))


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    if is_number(cell):
        return "number"
    if is_date(cell):
        return "date"
    return "text"


class _Head:
    """The first rows of a grid, on a spread of its columns."""

    def __init__(self, grid: Grid) -> None:
        used = np.flatnonzero(grid.last_filled >= 0)
        spread = used[np.linspace(0, len(used) - 1, _PROBES).astype(int)]
        self.grid = grid
        self.probes = sorted({*used[:4].tolist(), *spread.tolist()})
        self.cells = {int(row): grid.row(row, self.probes) for row in np.flatnonzero(grid.filled)[:_HEAD_ROWS]}
        self.kinds = [self._usual_kind(place) for place in range(len(self.probes))]
        self.width = int(grid.filled[list(self.cells)].max())

    def _usual_kind(self, place: int) -> str:
        rows = [cells for row, cells in self.cells.items() if self.grid.filled[row] > 1] or list(self.cells.values())
        if len(rows) > 1:
            rows = rows[1:]  # the first may be the header
        counts = Counter(_kind(cells[place]) for cells in rows)
        value = max(("number", "date"), key=counts.__getitem__)
        return value if counts[value] and 3 * counts[value] >= counts["text"] else "text"

    def is_data(self, cells: list[str]) -> bool:
        if "date" in self.kinds:
            return is_date(cells[self.kinds.index("date")])
        values = [cell for cell, kind in zip(cells, self.kinds, strict=True) if kind == "number"]
        numbers = [cell for cell in values if is_number(cell)]
        if not all(map(is_whole, numbers)):
            return True
        # Whole numbers may be tickers, such as 7203.
        has_words = any(_kind(cell) in ("text", "date") for cell in values)
        return bool(numbers) and not has_words and not self._is_corner(cells[0])

    def _is_corner(self, cell: str) -> bool:
        if cell:
            return words.word(cell) in _LABELS or (self.kinds[0] == "number" and _kind(cell) == "text")
        return sum(not cells[0] for cells in self.cells.values()) <= 3

    def has_label(self, cells: list[str]) -> bool:
        return any(words.word(cell) in _LABELS for cell in cells)

    def is_wide(self, row: int) -> bool:
        return bool(2 * self.grid.filled[row] >= self.width and self.grid.filled[row] >= min(2, self.width - 1))

    def first_data_row(self) -> int | None:
        """The row where the data begins. Lines such as `Rows,250` above the header look like data, but do not last."""
        rows = list(self.cells)
        is_data = [self.is_data(self.cells[row]) for row in rows]
        for place, row in enumerate(rows):
            if not is_data[place]:
                continue
            following = range(place + 1, min(place + 6, len(rows)))
            end = next((later for later in following if not is_data[later]), None)
            if end is None or not self._is_preamble(rows[place:end], rows[end]):
                return row
        return None

    def _is_preamble(self, rows: list[int], after: int) -> bool:
        is_narrow = all(self.grid.filled[row] <= 2 and self.grid.filled[row] < self.width for row in rows)
        has_header = any(self.is_wide(row) and self.has_label(self.cells[row]) for row in self.cells if row < rows[0])
        return not has_header and (is_narrow or self.has_label(self.cells[after]))


def find_table(grid: Grid, header_row: int | None, known: Collection[str], journal: Journal) -> Table:
    """Find the header and the data. `known` lists header words of a table of assets, whose rows may be short."""
    if not grid.filled.any():
        raise InputError(f"{grid.source} is empty. Export it again.")
    head = _Head(grid)
    if header_row is None:
        stated = _row_with_words(head, known)
    elif header_row == 0:  # the user says that there is no header
        stated = None
    else:
        stated = header_row - 1
    if stated is not None and not (stated < len(grid.filled) and grid.filled[stated]):
        raise InputError(f"{grid.source} has no header on {grid.row_word} {header_row}. Correct --header-row.")
    if stated is not None or header_row == 0:
        names_row = stated
        fields_row = None
        start = 0 if stated is None else stated + 1
    else:
        names_row, fields_row, start = _detect_header(head)
    rows = np.flatnonzero(grid.filled[start:]) + start
    if not known:
        rows = _before_footer(head, rows, journal)
    if len(rows) == 0:
        raise InputError(f"{grid.source} has a header but no rows of data. Export it again.")
    _check_widths(grid, rows, allow_short=bool(known))
    above = [row for row in head.cells if row < start and row not in (names_row, fields_row)]
    if above and names_row is not None:
        journal.note(f"{grid.source}: the header is on {grid.row_word} {names_row + 1}.")
    header, fields = _names(head, names_row, fields_row, start)
    used = [j for j, name in enumerate(header) if name or grid.last_filled[j] >= start]
    return Table(
        grid.source,
        [header[j] for j in used],
        [grid.columns[j] for j in used],
        rows,
        fields=[fields[j] for j in used] if fields else [],
        title=" ".join(cell for row in above for cell in head.cells[row] if cell),
        row_word=grid.row_word,
        usual_decimal=grid.usual_decimal,
    )


def _row_with_words(head: _Head, known: Collection[str]) -> int | None:
    def matches(row: int) -> int:
        return min(2, len({words.word(cell) for cell in head.cells[row]}.intersection(known)))

    best = max(head.cells, key=matches)
    return best if matches(best) == 2 or (matches(best) == 1 and "number" not in head.kinds) else None


def _detect_header(head: _Head) -> tuple[int | None, int | None, int]:
    """The rows of the names, of the price fields and of the first data."""
    start = head.first_data_row()
    if start is None or (len(head.cells) == 1 and head.has_label(head.cells[start])):
        widest = max(head.cells, key=lambda row: head.grid.filled[row])
        return widest, None, widest + 1
    above = [row for row in head.cells if row < start][-4:]
    fields = next((row for row in above if _holds_fields(head.cells[row])), None)
    candidates = [row for row in above if row != fields and head.is_wide(row)]
    if fields is not None:
        candidates = candidates or [row for row in above if row == fields - 1 and head.grid.filled[row] > 1]
        if not candidates or head.has_label(head.cells[fields][1:]):
            return fields, None, start
    if not candidates:
        return _numbered_header(head, start)

    def merit(row: int) -> tuple[bool, bool, int, int, int]:
        distinct = set(head.cells[row]) - {""}
        touches_data = bool(head.grid.filled[row:start].all())
        return touches_data, head.has_label(head.cells[row]), len(distinct), -sum(map(is_number, distinct)), row

    names = max(candidates, key=merit)
    # A row of units may follow the names. One with digits is flawed data, to be refused and not skipped.
    flawed = (row for row in above if row > max(names, fields or 0) and _has_digits(head.cells[row][1:]))
    if fields is None and (tickers := _row_that_tells_apart(head, names, above)) is not None:
        is_reversed = _holds_any_field(head.cells[tickers]) and not _holds_any_field(head.cells[names])
        return (names, tickers, start) if is_reversed else (tickers, names, start)
    return names, fields, next(flawed, start)


def _row_that_tells_apart(head: _Head, names_row: int, above: list[int]) -> int | None:
    """Where the names repeat, another row of the header may make each column distinct: tickers over fields."""
    if len(above) < 2:
        return None
    names = head.grid.row(names_row)
    series = [j for j, name in enumerate(names) if name and j and words.word(name) not in _LABELS]
    if len({names[j] for j in series}) == len(series):
        return None
    for row in sorted(set(above) - {names_row}, key=lambda row: abs(row - names_row)):
        others = _across_merged_cells(head.grid.row(row), [True] * len(names))
        if all(others[j] for j in series) and len({(others[j], names[j]) for j in series}) == len(series):
            return row
    return None


def _holds_any_field(cells: list[str]) -> bool:
    return any(words.word(cell) in words.BEST_FIELDS for cell in cells)


def _has_digits(cells: list[str]) -> bool:
    return any(letter.isdigit() for cell in cells for letter in cell)


def _holds_fields(cells: list[str]) -> bool:
    names = [words.word(cell) for cell in cells[1:] if cell]
    return bool(names) and all(name in words.FIELD for name in names) and names not in (["low"], ["open"])


def _numbered_header(head: _Head, start: int) -> tuple[int | None, None, int]:
    """With no text above the data, a first row of whole numbers may still be tickers."""
    cells = head.grid.row(start)
    others = (cell for row, later in head.cells.items() if row > start for cell in later)
    if len(set(cells)) == len(cells) > 1 and all(map(is_whole, cells)) and not all(map(is_whole, others)):
        if cells == [str(number) for number in range(len(cells))]:
            return start, None, start + 1
        raise InputError(
            f"{head.grid.source}: {head.grid.row_word} {start + 1} could be tickers or data. "
            f"Pass --header-row {start + 1}, or --header-row 0 if there is no header."
        )
    return None, None, start


def _names(head: _Head, names_row: int | None, fields_row: int | None, start: int) -> tuple[list[str], list[str]]:
    grid = head.grid
    if names_row is None:
        return [""] * len(grid.columns), []
    names = grid.row(names_row)
    count = grid.ragged.get(names_row, len(names))
    if count > len(names):
        raise InputError(
            f"{grid.source}: the header on line {names_row + 1} has {count} cells, but the rows have {len(names)}. "
            "Make them agree, or check --header-row."
        )
    if count == len(names) - 1 and grid.last_filled[-1] >= start and not head.has_label(names[:1]):
        names = ["", *names[:-1]]  # R and Fama-French text files leave out the corner
    if fields_row is None:
        return names, []
    fields = grid.row(fields_row)
    has_data = [last >= start for last in grid.last_filled]
    names = _across_merged_cells(names, has_data)
    fields = _across_merged_cells(fields, has_data)
    return ["date", *names[1:]], ["", *fields[1:]]


def _across_merged_cells(cells: list[str], has_data: list[bool]) -> list[str]:
    spread = [cells[0] if words.word(cells[0]) not in (*_LABELS, *words.FIELD) else ""]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return [wide if used else cell for cell, wide, used in zip(cells, spread, has_data, strict=True)]


def _before_footer(head: _Head, rows: Ints, journal: Journal) -> Ints:
    """The rows of the table, which ends at a line of text that no data follows directly."""
    grid = head.grid
    after_gap = np.diff(rows, prepend=rows[:1]) > 1
    for place in np.flatnonzero((grid.filled[rows] == 1) | after_gap).tolist():
        cells, *following = (grid.row(row, head.probes) for row in rows[place : place + 2])
        kinds = {_kind(cell) for cell in cells} - {"missing"}
        if kinds != {"text"} or any(map(head.is_data, following)):
            continue
        _report_footer(head, rows[place:], journal)
        return rows[:place]
    return rows


def _report_footer(head: _Head, rows: Ints, journal: Journal) -> None:
    grid = head.grid
    for header, row in pairwise(rows[:_HEAD_ROWS]):
        if grid.filled[row] > 1 and head.is_data(grid.row(row, head.probes)):
            journal.warn(
                f"{grid.source} holds another table from {grid.row_word} {header + 1} on. Only the first was read; "
                f"--header-row {header + 1} reads the next."
            )
            return
    journal.note(f"{grid.source}: the text from {grid.row_word} {rows[0] + 1} on is not part of the table.")


def _check_widths(grid: Grid, rows: Ints, allow_short: bool) -> None:
    width = len(grid.columns)
    least = 0 if allow_short else int(np.flatnonzero(grid.last_filled >= rows[0])[-1]) + 1
    for row, count in grid.ragged.items():
        if rows[0] <= row <= rows[-1] and grid.filled[row] and not least <= count <= width:
            raise InputError(
                f"{grid.source}, line {row + 1} has {counted(count, 'cell')} where others have {width}. "
                "Complete or remove that line, and put quotes round any cell that holds the delimiter."
            )
