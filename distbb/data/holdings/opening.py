"""From a file or a frame to its entries, and the column that gives the size of each position."""

from typing import Any, Literal, NamedTuple

import numpy as np

from distbb.common.names import Names
from distbb.common.text import listing
from distbb.data import Journal, Market, Settings
from distbb.data.assets import check_unnamed_columns, match_rows
from distbb.data.history.timeline import find_date_column
from distbb.data.holdings import headers
from distbb.data.holdings.columns import Columns, find_columns, how_to_choose, with_currencies_named
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.sections import Source, read_source
from distbb.data.holdings.summaries import leave_out_summaries
from distbb.data.holdings.sums import MOST_LEVERAGE
from distbb.data.holdings.trades import net_trades
from distbb.data.holdings.wholes import are_of_several_accounts
from distbb.data.market import SeriesError
from distbb.data.tables.dates import is_date
from distbb.data.tables.grid import Grid
from distbb.data.tables.header import find_table
from distbb.data.tables.table import Table
from distbb.errors import InputError


class Measure(NamedTuple):
    """The column that says how large each position is."""

    kind: Literal["weights", "values", "shares"]
    column: int


def read_positions(source: Any, role: str, keys: Settings, journal: Journal) -> tuple[Table, Source]:
    """The table of positions, and what else the file has."""
    found = read_source(source, role, keys, journal)
    if not isinstance(found.cells, Grid):
        return with_currencies_named(found.cells), found
    table = find_table(found.cells, None, headers.KNOWN, journal)
    titles = [" ".join(filter(None, found.cells.whole_row(row))) for row in range(table.rows[0] - 1)]
    return with_currencies_named(table), found._replace(remarks=list(filter(None, titles)))


def open_entries(
    source: Any, role: str, market: Market, keys: Settings, journal: Journal, wants_lots: bool = False
) -> tuple[Entries, Measure]:
    """The rows that count, with their signs. `role` is the key that named the source."""
    table, found = read_positions(source, role, keys, journal)
    chosen = keys["holdings_column"] if role == "holdings" else None
    columns = find_columns(table, role)
    if role == "benchmark" and _is_series(table, columns, market):
        raise SeriesError(f"{table.source} holds a series over time. Only one benchmark can be an index.", source)
    is_money = not columns.weights and (columns.shares is not None or bool(columns.values))
    may_repeat = is_money or len(table.columns) > 3 or columns.owner is not None
    rows = match_rows(table, market, keys["asset_column"], may_repeat)
    check_unnamed_columns(rows)
    is_transposed = rows.table.header != table.header
    if is_transposed or chosen is not None:
        columns = find_columns(rows.table, role, chosen)
    entries = Entries(rows, columns, role, keys, journal)
    entries.left_out |= found.skipped
    entries.remarks = found.remarks
    if not is_transposed and len(rows.table.rows) < len(table.rows):
        entries.left_out |= dict.fromkeys(np.setdiff1d(table.rows, rows.table.rows).tolist(), "a total or a remark")
    net_trades(entries, wants_lots)
    measure = _measure(entries, wants_lots)
    if not entries.are_trades:
        leave_out_summaries(entries, measure.column, wants_lots)
    if measure.kind == "weights" and are_of_several_accounts(entries, measure.column):
        entries.columns = entries.columns._replace(weights=[])
        measure = _measure(entries, wants_lots)
    if role == "holdings" and entries.owners.any():
        journal.warn(f"{table.source} lists several accounts, which were taken as one. `distbb batch` solves each.")
    return entries, measure


def _is_series(table: Table, columns: Columns, market: Market) -> bool:
    day = find_date_column(table)
    # A list of positions may have dates in a later column, such as those of maturity.
    is_unlike_positions = table.find(tuple(headers.KNOWN)) is None and not any(map(table.is_text, range(day or 0)))
    column = day if day is not None and is_unlike_positions else 0
    first = table.head(column, 1)[0]
    last = table.keeping(slice(len(table.rows) // 2, None)).head(column, 1)[0]
    is_dated = column == day or (is_date(first) and is_date(last))
    return is_dated and first != last and columns.weights in ([], [1]) and Names(market.names).find(last) is None


def _measure(entries: Entries, wants_lots: bool) -> Measure:
    """Shares are preferred to weights wherever cash or lots show that orders are wanted."""
    columns, keys, table = entries.columns, entries.keys, entries.table
    has_cash = entries.role == "holdings" and keys["cash"] is not None
    wants_orders = has_cash or (entries.role == "holdings" and bool(keys["lot_size"]))
    if wants_lots and columns.shares is None:
        raise InputError(f"Taxes need the columns asset, shares, basis and acquired, and {table.source} has no shares.")
    has_money = columns.shares is not None or bool(columns.values)
    needs_money = wants_lots or has_cash or (wants_orders and not keys["capital"])
    if columns.weights and not (has_money and needs_money):
        return Measure("weights", _weight_column(entries))
    wants_shares = wants_orders or wants_lots or columns.chosen == columns.shares or not columns.values
    if columns.shares is not None and wants_shares:
        return Measure("shares", columns.shares)
    if columns.values:
        return Measure("values", columns.values[0])
    column = _unnamed_column(entries)
    if has_cash and np.nansum(np.abs(entries.numbers(column))) > MOST_LEVERAGE:
        entries.columns = columns._replace(shares=column)
        return Measure("shares", column)
    return Measure("weights", column)


def _weight_column(entries: Entries) -> int:
    table, weights = entries.table, entries.columns.weights
    if len(weights) > 1:
        titles = listing([table.header[column] for column in weights])
        raise InputError(f"{table.source} has several columns of weights: {titles}. {how_to_choose(entries.role)}")
    if sum(bool(headers.kind_of_weight(headers.parse_header(name))) for name in table.header) > 1:
        entries.journal.note(f"{table.source}: the weights of {entries.role} are {table.header[weights[0]]}.")
    return weights[0]


def _unnamed_column(entries: Entries) -> int:
    """The one that the user chose, or else the only column of numbers."""
    if entries.columns.chosen is not None:
        return entries.columns.chosen
    table = entries.table
    others = [column for column in range(len(table.columns)) if column != entries.rows.name_column]
    numeric = [column for column in others if not table.is_text(column)] or others
    if len(numeric) != 1:
        raise InputError(
            f"{table.source} needs the columns asset and weight, value or shares. It has {listing(table.header, 12)}. "
            f"{how_to_choose(entries.role)}"
        )
    return numeric[0]
