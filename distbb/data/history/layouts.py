"""A history from a table that is wide, long or transposed."""

import re
from dataclasses import replace

import numpy as np

from distbb.common.names import Names
from distbb.common.text import listing
from distbb.data import Journal, Settings, numbered_names
from distbb.data.limits import MAX_ASSETS, MAX_CELLS, refuse_above
from distbb.data.names import check_distinct, excluded_names
from distbb.data.tables import words
from distbb.data.tables.cells import is_missing, is_number, is_whole
from distbb.data.tables.dates import is_date, parse_dates
from distbb.data.tables.table import Table, is_numeric
from distbb.errors import InputError
from distbb.problem import Floats, Ints

from .fields import choose_field, count_fields, kind_of_field
from .joining import dated_blocks, joined
from .series import History
from .timeline import (
    Timeline,
    dated_timeline,
    find_label_column,
    is_counter,
    read_timeline,
    unix_time_columns,
    without_summary_rows,
)
from .wide import one_row_each, read_series, read_wide, stated_units

_PERCENT_HINT = re.compile(r"%|per ?cent|\bpct\b|CRSP|Fama|-99\.99", re.I)


def read_history(table: Table, keys: Settings, journal: Journal, asset: str | None = None) -> History:
    """Read a table of any layout. `asset` names the one whose quotes it may hold, as a file's name does."""
    may_have_blocks = keys["layout"] in ("auto", "wide") and keys["asset_column"] is None
    blocks = dated_blocks(table) if may_have_blocks else []
    if blocks:
        journal.note(f"{table.source}: {len(blocks)} columns of dates. The series were joined by date.")
        parts = [read_history(block, keys.without("exclude"), journal) for block in blocks]
        check_distinct([name for part in parts for name in part.names], table.source)
        history = joined(parts, table.source)
        return history.without(excluded_names(keys, history.names, table.source))
    label = find_label_column(table)
    layout = keys["layout"]
    if layout == "auto":
        layout = "long" if keys["asset_column"] is not None else _detect_layout(table, label)
    if layout == "transposed":
        history = _read_transposed(table, keys, journal)
    else:
        if label is not None:
            table = without_summary_rows(table, label, journal)
        if layout == "long":
            history = _read_long(table, label, keys, journal)
        else:
            history = read_wide(table, label, keys, journal, asset)
    if layout != "wide":
        journal.note(f"{table.source}: a {layout} table. --layout overrides that.")
    # Fama-French files leave the corner empty, above dates such as 192607.
    is_french = table.row_word == "line" and not table.header[0] and re.fullmatch(r"\d{6,8}", table.head(0, 1)[0])
    hints_percent = bool(is_french or _PERCENT_HINT.search(f"{table.title} {table.header[0]}"))
    return replace(history, kind=table.declared_kind or history.kind, hints_percent=hints_percent)


def _detect_layout(table: Table, label: int | None) -> str:
    names = table.header[1:][-5:]
    if names and all(map(is_date, names)):
        return "transposed"
    corner = "" if label is None and table.words[0] != "asset" else table.words[label or 0]
    has_means = table.find(("mean", "expectedreturn")) is not None
    is_by_asset = corner in words.ASSET or (has_means and corner not in words.PERIOD)
    if is_by_asset and not is_date(table.head(label or 0, 1)[0]):
        raise InputError(
            f"{table.source} has a row per asset, but is neither a covariance matrix, whose columns name the same "
            "assets, nor a factor model, which has a column specific_variance. If its columns are periods, pass "
            "--layout transposed."
        )
    if label is None or table.fields:
        return "wide"
    is_named_so = table.find(("ticker", "symbol", "asset")) is not None and count_fields(table.header) > 0
    repeats_dates = 1.5 * len(table.coded(label)[0]) <= len(table.rows)
    if (is_named_so or repeats_dates) and _ticker_column(table, label) is not None:
        return "long"
    return "wide"


def _ticker_column(table: Table, label: int) -> int | None:
    named = table.find(words.ASSET)
    if named is not None and named != label:
        return named
    others = [column for column in range(min(len(table.columns), 20)) if column != label]
    for column in others:
        if is_numeric(table.columns[column]):
            continue
        cells, _ = table.coded(column)
        if not all(is_number(cell) or is_missing(cell) for cell in cells):
            return column
    if len(others) == 2 and all(map(is_whole, table.head(others[0]))):
        return others[0]
    return None


def stated_asset_column(table: Table, wanted: str) -> int:
    """The column that `asset_column` names."""
    column = Names(table.header).find(wanted)
    if column is None:
        raise InputError(f"asset_column: {table.source} has no {wanted!r}. It has {listing(table.header, 12)}.")
    return column


def asset_names(table: Table, ticker: int) -> tuple[list[str], Ints]:
    """The distinct names in the column of tickers, and each row's place among them."""
    names, assets = table.coded(ticker)
    if "" in names:
        row = int((assets == names.index("")).argmax())
        raise InputError(f"{table.place(row, ticker)} is empty. Name the asset.")
    return names, assets


def _read_long(table: Table, label: int | None, keys: Settings, journal: Journal) -> History:
    ticker = None if label is None else _ticker_column(table, label)
    if keys["asset_column"] is not None:
        ticker = stated_asset_column(table, keys["asset_column"])
    if ticker is None or label is None or len(table.columns) < 3:
        raise InputError(
            f"{table.source} is not a long table, which has the columns date, ticker and price. "
            "Name its ticker with --asset-column."
        )
    if table.find(words.PROBABILITY) is not None:
        raise InputError(f"{table.source}: probabilities need a wide table, with a row per scenario. Pivot it.")
    taken = {label, ticker, *unix_time_columns(table)}
    numeric = [j for j in range(len(table.columns)) if j not in taken and not table.is_text(j)]
    fields = {table.header[j]: j for j in numeric if len(numeric) == 1 or not is_counter(table, j)}
    if not fields:
        raise InputError(f"{table.source} has no column of numbers. Check --delimiter and --decimal.")
    field = choose_field(list(fields), keys["price_field"], table.source, journal)
    names, assets = asset_names(table, ticker)
    timeline = read_timeline(table, label, keys["date_order"], journal)
    quotes, (in_percent,) = read_series(table, [fields[field]], keys, journal)
    history = History(
        table.source,
        tuple(names),
        pivot(table, timeline, assets, quotes, journal),
        timeline.labels,
        timeline.dates,
        kind=kind_of_field(field),
        price_field=field,
        in_percent=frozenset(names if in_percent else ()),
        units=stated_units(names, [field] * len(names)),
    )
    return history.without(excluded_names(keys, names, table.source))


def pivot(table: Table, timeline: Timeline, assets: Ints, quotes: Floats, journal: Journal) -> Floats:
    """A quote for each row, as periods by assets."""
    periods = len(timeline.labels)
    count = int(assets.max()) + 1
    refuse_above(MAX_ASSETS, count, "assets", table.source)
    refuse_above(MAX_CELLS, periods * count, "pairs of date and asset", table.source)
    slots = timeline.period_of_row * count + assets
    if np.bincount(slots).max() > 1:
        one_row_each(table, slots, quotes, None, journal)
    values = np.full(periods * count, np.nan)
    values[slots] = quotes[:, 0]
    return values.reshape(periods, count)


def _read_transposed(table: Table, keys: Settings, journal: Journal) -> History:
    is_named = table.has_header or table.is_text(0)
    columns = list(range(1 if is_named else 0, len(table.columns)))
    names = table.texts(0) if is_named else list(numbered_names(len(table.rows)))
    check_distinct(names, table.source)
    dates = parse_dates([table.header[column] for column in columns], keys["date_order"], table.source)
    if any(dates):
        if undated := [table.header[j] for j, date in zip(columns, dates, strict=True) if not date]:
            journal.warn(f"{table.source}: {listing(undated)} is not a date, and was left out.")
        columns = [column for column, date in zip(columns, dates, strict=True) if date]
        timeline = dated_timeline([date for date in dates if date], np.arange(len(columns)))
        check_distinct([timeline.labels[period] for period in timeline.period_of_row], table.source)
    else:
        timeline = Timeline([table.header[j] or f"column {j + 1}" for j in columns], None, np.arange(len(columns)))
    values, in_percent = read_series(table, columns, keys, journal)
    history = History(
        table.source,
        tuple(names),
        values.T[np.argsort(timeline.period_of_row)],
        timeline.labels,
        timeline.dates,
        in_percent=frozenset(names if any(in_percent) else ()),
        units=stated_units(names, names),
    )
    return history.without(excluded_names(keys, names, table.source))
