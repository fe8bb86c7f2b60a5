"""A history from a file for each day, which has a row for each asset, as exchanges and end-of-day vendors publish."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time

import numpy as np

from distbb.data import Journal, Settings
from distbb.data.tables import words
from distbb.data.tables.cells import is_whole
from distbb.data.tables.dates import counted_dates, date_text, is_date, parse_date, parse_dates
from distbb.data.tables.table import Table
from distbb.errors import InputError

from .fields import choose_field, kind_of_field
from .layouts import asset_names, pivot, stated_asset_column
from .series import History
from .timeline import Timeline, find_date_column
from .wide import read_series, stated_units

_TICKER = ("tckrsymb", "sccode", *words.ASSET)  # the first two are those of India's exchanges
_TRADE_DATE = (*words.DATE, "traddt", "date1", "dtyyyymmdd")
_SERIES = ("series", "sctysrs")
_SHARE_SERIES = ("EQ", "BE", "BZ", "SM", "ST")  # of a bhavcopy, the usual one first. Others are bonds or block deals.
# How a file's name may hold a date, the most telling first.
_DATES_IN_NAMES = (
    r"\d{4}[-./ ]\d\d?[-./ ]\d\d?",
    r"\d\d?[-. ]\d\d?[-. ]\d{4}",
    r"\d\d?[-. ]?[a-z]{3,9}[-. ]?(\d{4}|\d\d)",
    r"\d{4}[-./ ]?[a-z]{3,9}[-./ ]?\d\d?",
    r"[a-z]{3,9}[-. ]?\d\d?[-, ]+\d{4}",
    r"\d{8}",
    r"\d\d[-. ]\d\d[-. ]\d\d",
    r"\d{6}",
    r"\d{4}-\d\d",
)


def is_one_day(table: Table, keys: Settings) -> bool:
    """Whether the table has a row for each of several assets, where another would have one for each period."""
    ticker = _ticker_column(table, keys)
    if ticker is None or keys["layout"] not in ("auto", "long"):
        return False
    assets = len(table.coded(ticker)[0])
    dates = _date_column(table)
    if assets < 2 or any(map(is_date, table.header)):
        return False
    if dates is None:
        return 2 * assets >= len(table.rows)
    if len(table.coded(dates)[0]) == 1:
        return True
    # Each row may bear the time of its own last trade.
    return assets == len(table.rows) and table.words[ticker] in _TICKER


def _ticker_column(table: Table, keys: Settings) -> int | None:
    if keys["asset_column"] is not None:
        return stated_asset_column(table, keys["asset_column"])
    if (named := table.find(_TICKER)) is not None:
        return named
    first_columns = range(min(len(table.columns), 3))
    return next((j for j in first_columns if table.is_text(j) and not is_date(table.head(j, 1)[0])), None)


def _date_column(table: Table) -> int | None:
    if (named := table.find(_TRADE_DATE)) is not None:
        return named
    if (found := find_date_column(table)) is not None:
        return found
    first_columns = range(min(len(table.columns), 3))
    return next((j for j in first_columns if all(map(_is_compact_date, table.head(j)))), None)


def _is_compact_date(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d{6}", cell) and parse_date(cell, "ymd"))


def read_day(table: Table, name: str, excluded: set[str], keys: Settings, journal: Journal) -> History:
    """One period, whose label is its date as written. `name` is the file's, within its folder."""
    ticker = _ticker_column(table, keys)
    if ticker is None:
        raise InputError(
            f"{table.source} names no assets, as the files of the other days do. Name their column with "
            "--asset-column, or leave the file out with --exclude."
        )
    dates = _date_column(table)
    label = _written_date(table, dates, name)
    table = _only_shares(table, ticker, journal)
    fields = _fields(table, {ticker, dates}, keys)
    field = choose_field(list(fields), keys["price_field"], table.source, journal)
    names, assets = asset_names(table, ticker)
    quotes, (in_percent,) = read_series(table, [fields[field]], keys, journal)
    quotes[np.array([asset in excluded for asset in names])[assets]] = np.nan  # so that their rows cannot clash
    one_period = Timeline([label], None, np.zeros(len(assets), dtype=np.int64))
    return History(
        table.source,
        tuple(names),
        pivot(table, one_period, assets, quotes, journal),
        [label],
        kind=kind_of_field(field),
        price_field=field,
        in_percent=frozenset(names if in_percent else ()),
        units=stated_units(names, [field] * len(names)),
    )


def _written_date(table: Table, column: int | None, name: str) -> str:
    """A column that is named as the date wins over the file's name. Any other might be a maturity."""
    in_name = _date_in_name(name)
    if column is not None and (in_name is None or table.words[column] in _TRADE_DATE):
        cells, codes = table.coded(column)
        return cells[np.bincount(codes).argmax()]
    if in_name is None:
        raise InputError(
            f"{table.source} has a row for each asset, but no date. Put one in its name, as in 2024-01-31.csv, "
            "add a column date, or leave the file out with --exclude."
        )
    return in_name


def _date_in_name(name: str) -> str | None:
    """The last part of the path that holds a date counts, as in date=2024-01-31/part-0. Or all do: 2024/01/31."""
    path = re.sub(r"[a-z]+=", "", name.lower()).replace("_", "-")
    for pattern in _DATES_IN_NAMES:
        for text in (*reversed(path.split("/")), path):
            for match in re.finditer(rf"(?<!\d)(?=({pattern})(?!\d))", text):
                written = re.sub(r"(?<=\d) (?=\d)", "-", match[1])
                if is_whole(written) or is_date(written):
                    return written
    return None


def _only_shares(table: Table, ticker: int, journal: Journal) -> Table:
    """A bhavcopy lists a company's bonds and block deals under the symbol of its shares."""
    column = table.find(_SERIES)
    series = [] if column is None else table.texts(column)
    if _SHARE_SERIES[0] not in series:
        return table
    symbols = table.texts(ticker)
    rows = list(zip(symbols, series, strict=True))
    usual = {symbol for symbol, kind in rows if kind == _SHARE_SERIES[0]}
    is_kept = [kind == _SHARE_SERIES[0] if symbol in usual else kind in _SHARE_SERIES for symbol, kind in rows]
    if not all(is_kept):
        journal.warn(
            f"Only shares were read: of each symbol the series {_SHARE_SERIES[0]}, or else "
            f"{', '.join(_SHARE_SERIES[1:])}. The rows of other series were left out."
        )
    return table.keeping(np.flatnonzero(is_kept))


def _fields(table: Table, taken: set[int | None], keys: Settings) -> dict[str, int]:
    """The columns of numbers by name. With no header, an open, a high, a low and a close are known by their order."""
    columns = [j for j in range(len(table.columns)) if j not in taken and not table.is_text(j)]
    if not columns:
        raise InputError(f"{table.source} has no column of numbers. Check --delimiter and --decimal.")
    if not table.has_header and keys["price_field"] is None and len(columns) in (4, 5):
        opening, high, low, close = read_series(table, columns[:4], keys, Journal()).values.T
        is_within = (low <= np.minimum(opening, close)) & (np.maximum(opening, close) <= high)
        if is_within.mean() > 0.9:
            return {"close": columns[3]}
    return {table.header[j] or f"column {j + 1}": j for j in columns}


def with_dates(days: Sequence[History], source: str, order: str) -> list[History]:
    """Read the labels of all the days as dates at once, since one of them can settle the order of day and month."""
    labels = [day.labels[0] for day in days]
    found = counted_dates(labels) or parse_dates(_with_separators(labels), order, source)
    dates = [date for date in found if date]
    if len(dates) < len(days):
        day = next(day for day, date in zip(days, found, strict=True) if not date)
        raise InputError(
            f"{day.source}: {day.labels[0][:40]!r} is no date like those of the other files. Correct it, "
            "pass --date-order, or leave the file out with --exclude."
        )
    if len({date.date() for date in dates}) == len(set(dates)):
        dates = [datetime.combine(date, time()) for date in dates]
    return [replace(day, labels=[date_text(date)], dates=[date]) for day, date in zip(days, dates, strict=True)]


def _with_separators(labels: list[str]) -> list[str]:
    """31012024 and 310124 as 31/01/2024 and 31/01/24. 20240131 stays, and so do months such as 202401."""
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", label) for label in labels):
        return labels
    digits = re.compile(r"^(\d\d)(\d\d)(\d\d|\d{4})$")
    return [label if _is_compact_date(label) else digits.sub(r"\1/\2/\3", label) for label in labels]
