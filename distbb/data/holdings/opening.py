"""From a file or a frame to its entries, and the column that gives the size of each position."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np

from distbb.common.names import Names
from distbb.common.text import listing
from distbb.data import Journal, Market, Settings
from distbb.data.assets import check_unnamed_columns, match_rows
from distbb.data.holdings import headers
from distbb.data.holdings.columns import Columns, find_columns, how_to_choose, with_currencies_named
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.sections import read_source
from distbb.data.holdings.summaries import leave_out_summaries
from distbb.data.holdings.sums import MOST_LEVERAGE
from distbb.data.holdings.trades import net_trades
from distbb.data.market import SeriesError
from distbb.data.tables import words
from distbb.data.tables.dates import is_date
from distbb.data.tables.grid import Grid
from distbb.data.tables.header import find_table
from distbb.data.tables.table import Table
from distbb.errors import InputError

_CASH_IN_A_TITLE = re.compile(
    r"\bcash( (balance|available|currency|total|amount|(?-i:[A-Z]{3})))*:? [-$£€(]*[\d.,]*[1-9][\d.,]*", re.I
)


class Measure(NamedTuple):
    """The column that says how large each position is."""

    kind: Literal["weights", "values", "shares"]
    column: int


def read_positions(source: Any, role: str, keys: Settings, journal: Journal) -> tuple[Table, dict[int, str]]:
    """The table of positions, and why other lines of the file are no part of it."""
    cells, skipped = read_source(source, role, keys, journal)
    table = find_table(cells, None, headers.KNOWN, journal) if isinstance(cells, Grid) else cells
    return with_currencies_named(table), skipped


def open_entries(
    source: Any, role: str, market: Market, keys: Settings, journal: Journal, wants_lots: bool = False
) -> tuple[Entries, Measure]:
    """The rows that count, with their signs. `role` is the key that named the source."""
    table, skipped = read_positions(source, role, keys, journal)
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
    entries.left_out |= skipped
    if not is_transposed and len(rows.table.rows) < len(table.rows):
        entries.left_out |= dict.fromkeys(np.setdiff1d(table.rows, rows.table.rows).tolist(), "a total or a remark")
    net_trades(entries, wants_lots)
    measure = _measure(entries, wants_lots)
    if not entries.are_trades:
        leave_out_summaries(entries, measure.column, wants_lots)
    if measure.kind == "weights" and _has_several_wholes(entries, measure.column):
        entries.columns = entries.columns._replace(weights=[])
        measure = _measure(entries, wants_lots)
    if role == "holdings":
        _warn_of_the_rest(entries)
    return entries, measure


def _is_series(table: Table, columns: Columns, market: Market) -> bool:
    first = table.head(0, 1)[0]
    last = table.keeping(slice(len(table.rows) // 2, None)).head(0, 1)[0]
    is_dated = table.words[0] in words.DATE or (is_date(first) and is_date(last))
    return is_dated and first != last and columns.weights in ([], [1]) and Names(market.names).find(last) is None


def _measure(entries: Entries, wants_lots: bool) -> Measure:
    """Shares are preferred to weights wherever cash or lots show that orders are wanted."""
    columns, keys, table = entries.columns, entries.keys, entries.table
    has_cash = entries.role == "holdings" and keys["cash"] is not None
    wants_orders = has_cash or (entries.role == "holdings" and bool(np.any(keys["lot_size"])))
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


def _has_several_wholes(entries: Entries, column: int) -> bool:
    """Whether the weights are shares of several accounts. Refuses those with no money to weigh the accounts by."""
    total = float(np.nansum(entries.amounts(column)[entries.counts]))
    wholes = total / 100 if total > 50 else total
    is_multiple = round(wholes) > 1 and abs(wholes - round(wholes)) < 0.02
    is_multiple &= not entries.keys.changed("net_exposure")
    has_owners = bool(entries.owners.any())
    if entries.columns.shares is not None or entries.columns.values:
        return entries.columns.chosen is None and (is_multiple or (has_owners and abs(wholes - 1) > 0.02))
    is_long = not (entries.amounts(column) < 0).any()
    may_be_leveraged = entries.role != "holdings" or not is_long
    if (has_owners and wholes > 1.02) or (is_multiple and wholes < MOST_LEVERAGE + 0.5 and not may_be_leveraged):
        leverage = "" if has_owners else " If it is one account that borrows, set --net-exposure."
        raise InputError(
            f"{entries.table.source}: the weights sum to {wholes:.0%}, as those of several accounts do, and nothing "
            "says how large each is. Add a column of market values, or solve each by itself: `distbb batch` does, "
            f"given a column named account.{leverage}"
        )
    return False


def _warn_of_the_rest(entries: Entries) -> None:
    table = entries.table
    if entries.owners.any():
        entries.journal.warn(
            f"{table.source} lists several accounts, which were taken as one. `distbb batch` solves each."
        )
    cash = _CASH_IN_A_TITLE.search(table.title)
    if cash and entries.keys["cash"] is None and not entries.is_cash.any():
        entries.journal.warn(f"{table.source}: {cash[0]!r} stands outside the table, and was not counted. Pass --cash.")
