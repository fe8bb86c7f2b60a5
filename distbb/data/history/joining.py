"""Series that each have their own dates, brought onto one timeline."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np

from distbb.common.text import listing
from distbb.data import Journal
from distbb.data.limits import MAX_CELLS, refuse_above
from distbb.data.names import check_distinct
from distbb.data.tables import words
from distbb.data.tables.dates import date_text, is_date
from distbb.data.tables.table import Table, is_numeric
from distbb.errors import InputError
from distbb.problem import Floats

from .fields import count_fields
from .series import History
from .timeline import unix_time_columns

_DAILY = 0.9  # of all values are the only one of their series on their day
_STALE = np.timedelta64(5, "D")  # an index's last level serves for so long
_FRIDAY = 4
_SUNDAY = 6


def dated_blocks(table: Table) -> list[Table]:
    """Each column of dates with the series beside it, if there are several such."""
    dates = [j for j in range(len(table.columns)) if _holds_dates(table, j)] or _repeated_times(table)
    if len(dates) < 2 or table.find(words.ASSET) is not None:
        return []
    others = [j for j in range(len(table.columns)) if j not in dates]
    if any(table.is_text(j) for j in others):
        return []
    ends = [*dates, len(table.columns)]
    spans = zip(dates, pairwise(ends), strict=True)
    if dates[-1] == len(table.columns) - 1 and dates[0] > 0:  # each date follows its series
        spans = zip(dates, pairwise([-1, *dates]), strict=True)
    blocks = [[date, *range(start + 1, stop)] for date, (start, stop) in spans if stop > start + 1]
    return [_block(table, columns) for columns in blocks] if len(blocks) > 1 else []


def _holds_dates(table: Table, column: int) -> bool:
    name = words.word(table.fields[column]) if table.fields and column else table.words[column]
    if name.rstrip("0123456789") in words.DATE:  # pandas numbers the repeats
        return True
    cell = "" if is_numeric(table.columns[column]) else table.head(column, 1)[0]
    return not cell.replace(".", "", 1).lstrip("-").isdigit() and is_date(cell)


def _repeated_times(table: Table) -> list[int]:
    """The columns of Unix times, unless they are the start and the end of one asset's periods."""
    columns = unix_time_columns(table)
    names = {table.words[j].rstrip("0123456789") for j in columns}
    is_one_asset = len(names) > 1 and count_fields(table.header) > 0
    return columns if table.has_header and not is_one_asset else []


def _block(table: Table, columns: list[int]) -> Table:
    """The table of those columns alone, without the empty cells in which a shorter series ends."""
    cells = [table.texts(column) for column in columns]
    header = ["date", *(table.header[j] for j in columns[1:])]
    if len(columns) == 2 and not table.fields and words.word(header[1]) in ("", *words.FIELD):
        header[1] = table.header[columns[0]]  # the name stands over the dates
    is_filled = [any(row) for row in zip(*cells, strict=True)]
    return replace(
        table.keeping(np.flatnonzero(is_filled)),
        header=header,
        columns=[table.columns[j] for j in columns],
        fields=table.fields and ["", *(table.fields[j] for j in columns[1:])],
    )


def joined(parts: Sequence[History], source: str) -> History:
    """The histories on every date that any of them has. One may go on with an asset where another ends."""
    if undated := [part.source for part in parts if part.dates is None]:
        raise InputError(f"{undated[0]} has no dates, so it cannot be lined up with the others. Add a column date.")
    if {"prices", "returns"} <= {part.kind for part in parts}:
        raise InputError(f"{source} mixes prices with returns. Choose one field for all with --price-field.")
    names = tuple(dict.fromkeys(name for part in parts for name in part.names))
    check_distinct(names, source)
    dates = sorted({date for part in parts for date in part.dates or ()})
    refuse_above(MAX_CELLS, len(dates) * len(names), "pairs of date and asset", source)
    rows = {date: row for row, date in enumerate(dates)}
    values = np.full((len(dates), len(names)), np.nan)
    columns = {name: column for column, name in enumerate(names)}
    for part in parts:
        cells = np.ix_([rows[date] for date in part.dates or ()], [columns[name] for name in part.names])
        earlier = values[cells]
        if (clashes := np.argwhere(np.abs(earlier - part.values) > 0)).size:
            raise InputError(
                f"{source} lists {part.cell(*clashes[0])} more than once, and {part.source} has another value. "
                "Remove or rename the repeat, or leave it out with --exclude."
            )
        values[cells] = np.where(np.isnan(part.values), earlier, part.values)
    history = History(
        source,
        names,
        values,
        list(map(date_text, dates)),
        dates,
        kind=max(part.kind for part in parts),
        in_percent=frozenset().union(*(part.in_percent for part in parts)),
        hints_percent=all(part.hints_percent for part in parts),
        units={name: unit for part in parts for name, unit in part.units.items()},
    )
    _check_units(parts, history)
    return history


def _check_units(parts: Sequence[History], whole: History) -> None:
    if not whole.units and not whole.in_percent:
        return
    for part in parts:
        for name in part.names:
            if part.units.get(name) != whole.units.get(name) or (name in whole.in_percent) != (name in part.in_percent):
                raise InputError(f"{part.source} gives {name} in another unit than the rest. Write them all one way.")


def one_period_a_day(history: History, journal: Journal) -> History:
    """Merge the rows of each day, where daily series are stamped at different hours, as by two exchanges."""
    days = _trading_days(history.dates or [])
    distinct = sorted(set(days))
    if len(distinct) == len(days) or len(distinct) < 3:
        return history
    rows = {day: row for row, day in enumerate(distinct)}
    values = np.full((len(distinct), len(history.names)), np.nan)
    for day, own in zip(days, history.values, strict=True):
        np.copyto(values[rows[day]], own, where=~np.isnan(own))
    kept = np.count_nonzero(~np.isnan(values))
    given = np.count_nonzero(~np.isnan(history.values))
    if kept < _DAILY * given or history.probabilities is not None:
        return history
    said = f"{history.source}: the hours of each day were taken as one period."
    if kept < given:
        journal.warn(f"{said} Of two values on a day, the later counts.")
    else:
        journal.note(said)
    return replace(history, values=values, dates=distinct, labels=list(map(date_text, distinct)))


def _trading_days(dates: list[datetime]) -> list[datetime]:
    """An hour that comes on Sundays and never on Fridays is the midnight of an exchange further east."""
    weekdays: dict[time, set[int]] = {}
    for date in dates:
        weekdays.setdefault(date.time(), set()).add(date.weekday())
    is_early = {hour: hour.hour >= 10 and _SUNDAY in days and _FRIDAY not in days for hour, days in weekdays.items()}
    return [datetime.combine(date, time()) + timedelta(days=is_early[date.time()]) for date in dates]


def with_index(history: History, index: History, journal: Journal) -> History:
    """Add an index from a file of its own, on the history's dates and of its kind. Both are of known kinds."""
    if history.dates is None or index.dates is None:
        raise InputError(f"{history.source} has no dates, so the index in {index.source} cannot be lined up with it.")
    if len(index.names) > 1:
        raise InputError(f"{index.source} holds {listing(index.names)}. Name the index with --index-column.")
    wanted = _as_times(history.dates, index.dates)
    times, levels = _levels(index, history.dates)
    inside = wanted[(wanted >= times[0]) & (wanted <= times[-1])]
    shared = np.isin(inside, times).mean() if len(inside) else 0.0
    if shared < 0.5:
        raise InputError(
            f"{index.source} has hardly any of the dates of {history.source}. Export both on the same days."
        )
    if shared < 1:
        journal.warn(f"{index.source} lacks {1 - shared:.1%} of the dates. Its last level was carried over those.")
    if history.kind == "returns":
        wanted = np.append(_one_before(wanted, times), wanted)
    places = np.searchsorted(times, wanted, side="right") - 1
    has_level = (places >= 0) & (wanted <= times[-1]) & (wanted - times[places] <= _STALE)
    series = np.where(has_level, levels[places], np.nan)
    if history.kind == "returns":
        series = series[1:] / series[:-1] - 1
    name = f"the index of {index.source}"
    values = np.column_stack([history.values, series])
    return replace(history, names=(*history.names, name), values=values, index_name=name)


def _as_times(dates: list[datetime], others: list[datetime]) -> np.ndarray:
    """Hours count only if both have several periods a day."""
    is_daily = any(len({date.date() for date in own}) == len(own) for own in (dates, others))
    return np.array(dates, "datetime64[s]").astype("datetime64[D]" if is_daily else "datetime64[s]")


def _one_before(times: np.ndarray, known: np.ndarray) -> np.datetime64:
    """When the period that ends at the first of `times` began: a usual step earlier, on the nearest known date."""
    guess = times[0]
    if len(times) > 1:
        steps = np.sort(np.diff(times))
        guess = times[0] - steps[len(steps) // 2]
    near = known[(known < times[0]) & (np.abs(known - guess) <= _STALE)]
    return near[np.abs(near - guess).argmin()] if len(near) else guess


def _levels(index: History, others: list[datetime]) -> tuple[np.ndarray, Floats]:
    """The index's times and levels. Returns are compounded from 1, the level one period before their first."""
    is_known = ~np.isnan(index.values[:, 0])
    times = _as_times(index.dates or [], others)[is_known]
    values = index.values[is_known, 0]
    if index.kind == "prices" or len(times) < 2:
        return times, values
    start = _one_before(times, _as_times(others, index.dates or []))
    levels = np.cumprod(np.append(1.0, 1 + values))
    return np.append(start, times), levels
