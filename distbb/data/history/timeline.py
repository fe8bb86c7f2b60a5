"""Which column labels the periods, and their order in time."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from distbb.data import Journal
from distbb.data.tables import words
from distbb.data.tables.cells import is_whole
from distbb.data.tables.dates import (
    across_clock_changes,
    counted_dates,
    date_text,
    is_date,
    parse_date,
    parse_dates,
    unix_times,
)
from distbb.data.tables.table import Table, is_numeric
from distbb.errors import InputError
from distbb.problem import Ints

_NAMES_A_TIME = re.compile(r"time|date|epoch|unix|^(t|dt|mts|day|ts(event|recv|ms|ns)?|(window|period)?(start|end))$")
_FIRST_COLUMNS = 12  # a quote has no more fields


@dataclass(frozen=True)
class Timeline:
    """The distinct periods, oldest first, and the period of each row."""

    labels: list[str]
    dates: list[datetime] | None
    period_of_row: Ints


def find_date_column(table: Table) -> int | None:
    """The column that is named as the date, or else the first that holds dates or Unix times."""
    if (named := table.find(words.DATE)) is not None:
        return named
    for column, cells in enumerate(table.columns):
        if not is_numeric(cells) and is_date(table.head(column, 1)[0]):
            return column
    return next(iter(unix_time_columns(table)), None)


def unix_time_columns(table: Table) -> list[int]:
    """Those that count time since 1970. Such numbers could be amounts, so their name or their steps must say so."""
    last_row = table.keeping(slice(-1, None))
    columns = []
    for column, name in enumerate(table.words):
        is_named_so = _NAMES_A_TIME.search(name) is not None
        if not is_named_so and column >= _FIRST_COLUMNS:
            continue
        # Either end may be empty, or too early to show its unit.
        if not (unix_times(table.head(column, 1)) or unix_times(last_row.head(column))):
            continue
        if is_named_so or _steps_like_a_clock(unix_times(table.head(column)) or []):
            columns.append(column)
    return columns


def _steps_like_a_clock(times: list[datetime]) -> bool:
    """Whether they run one way, by whole minutes."""
    steps = [later - earlier for earlier, later in pairwise(times) if later != earlier]
    runs_one_way = len({step > timedelta() for step in steps}) == 1
    return len(steps) >= 3 and runs_one_way and not any(step % timedelta(minutes=1) for step in steps)


def find_label_column(table: Table) -> int | None:
    """The column that dates or numbers the periods, or None if there is none."""
    if (dated := find_date_column(table)) is not None:
        return dated
    named = table.find(words.PERIOD)
    if named is not None and (table.is_text(named) or is_counter(table, named)):
        return named
    if len(table.columns) > 1 and (table.is_text(0) or is_counter(table, 0) or _holds_compact_dates(table)):
        return 0
    return None


def is_counter(table: Table, column: int) -> bool:
    """Whether the column numbers the rows, or holds a part of their date."""
    is_named_so = table.words[column] in words.COUNTER or (table.has_header and not table.header[column])
    if not is_named_so and column != 0:
        return False
    cells = table.head(column)
    if not all(map(is_whole, cells)):
        return False
    if table.words[column] not in ("t", "id", "no", "index") and is_named_so:
        return True
    numbers = [int(cell) for cell in cells]
    is_run = len(numbers) > 2 and {later - earlier for earlier, later in pairwise(numbers)} in ({1}, {-1})
    return is_run and numbers[0] in (0, 1, len(table.rows) - 1, len(table.rows))


def _holds_compact_dates(table: Table) -> bool:
    cells = table.head(0)
    if len(cells) < 3 or not all(map(is_whole, cells)):
        return False
    if all(len(cell) in (6, 8) and parse_date(cell, "ymd") for cell in cells):
        return True
    steps = np.diff([int(cell) for cell in cells])
    is_steady = len(cells) > 5 and (np.abs(steps) <= 31).all() and abs(np.sign(steps).sum()) == len(steps)
    return bool(is_steady and counted_dates(cells))


def without_summary_rows(table: Table, column: int, journal: Journal) -> Table:
    """Drop the totals and averages that a spreadsheet keeps below its data."""
    is_dated = is_date(table.head(column, 1)[0])
    while len(table.rows) > 1:
        last = table.keeping(slice(-1, None))
        label = last.head(column)[0]
        is_summary = any(words.word(cell) in words.SUMMARY for cell in (label, last.head(0)[0]))
        lacks_date = is_dated and not re.search(r"\d", label)
        if not (is_summary or lacks_date):
            break
        journal.warn(f"{last.place(0)} ({label or 'no date'}) is not a period, and was left out.")
        table = table.keeping(slice(-1))
    return table


def read_timeline(table: Table, column: int | None, date_order: str, journal: Journal) -> Timeline:
    """The periods that a column of labels gives. With no column, each row is a period."""
    if column is None:
        return Timeline([f"{table.row_word} {row + 1}" for row in table.rows], None, np.arange(len(table.rows)))
    cells, codes = table.coded(column)
    dates = _dates(table, column, cells, date_order)
    if dates is None:
        return _undated(table.source, cells, codes, journal)
    if None in dates:
        code = dates.index(None)
        raise InputError(
            f"{table.place(int((codes == code).argmax()), column)}: {cells[code][:40]!r} is no date like the others. "
            "Correct it, or pass --date-order if the day and month are the other way round."
        )
    return dated_timeline(across_clock_changes(cells, [date for date in dates if date]), codes)


def dated_timeline(dates: list[datetime], codes: Ints) -> Timeline:
    """Sort the dates into periods. `codes` gives each row's position in `dates`."""
    distinct = sorted(set(dates))
    place = {date: period for period, date in enumerate(distinct)}
    periods = np.array([place[date] for date in dates])
    return Timeline(list(map(date_text, distinct)), distinct, periods[codes])


def _dates(table: Table, column: int, cells: list[str], order: str) -> list[datetime | None] | None:
    if table.words[column] == "scenario":
        return None
    if (counted := counted_dates(cells)) is not None:
        return [*counted]
    dates = parse_dates(cells, order, table.source)
    if all(map(is_whole, cells)):  # or else plain numbers of periods
        is_compact = len(cells[0]) > 4 and 2 * dates.count(None) < len(dates) and table.words[column] in words.DATE
        return dates if is_compact or None not in dates else None
    if 2 * dates.count(None) <= len(dates) or any(map(is_date, cells[:5])):
        return dates
    if table.words[column] in words.DATE and not all(re.fullmatch(r"\D*\d+", cell) for cell in cells):
        raise InputError(
            f"{table.place(0, column)}: {cells[0][:40]!r} is no date that distbb knows. Write dates as 2024-01-31, "
            "or rename the column period to take the rows in their order."
        )
    return None


def _undated(source: str, cells: list[str], codes: Ints, journal: Journal) -> Timeline:
    """Labels such as T1, T2 are taken in the order given, unless they count down."""
    matches = [re.fullmatch(r"[^\d-]*(\d{1,18})", cell) for cell in cells]
    numbers = [int(match[1]) for match in matches if match]
    if len(numbers) == len(cells) > 1 and all(earlier > later for earlier, later in pairwise(numbers)):
        journal.note(f"{source}: the periods count down, so their order was reversed.")
        cells = cells[::-1]
        codes = len(cells) - 1 - codes
    return Timeline([f"period {cell}" if is_whole(cell) else cell for cell in cells], None, codes)
