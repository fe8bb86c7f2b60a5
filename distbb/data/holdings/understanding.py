"""How holdings were understood, for `distbb inspect`."""

from contextlib import suppress
from itertools import compress
from typing import Any, TypedDict

import numpy as np

from distbb.data import Journal, Market, Settings
from distbb.data.assets import match_rows
from distbb.data.holdings import headers
from distbb.data.holdings.columns import find_columns
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.opening import open_entries, read_positions
from distbb.data.holdings.reading import UnpricedError, account_of
from distbb.data.holdings.summaries import ONLY_A_LOT, leave_out_subtotals
from distbb.data.tables import words
from distbb.data.tables.dates import is_date
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Floats

_SPARSE = 0.6
_KEYS_OF_DATA = ("holdings", "data_kind", "layout", "price_field", "means", "specific_variances", "factor_covariance")


class Position(TypedDict):
    """One asset of the account. A figure that the table does not give is None."""

    asset: str
    shares: float | None
    price: float | None
    value: float | None
    weight: float | None


class LeftOut(TypedDict):
    """A row that was not counted. Lines are counted from 1."""

    line: int
    reason: str


class Understanding(TypedDict):
    """The total includes the cash. Both are money if `in_money`, and else shares of the capital."""

    source: str
    column: str
    read_as: str  # weights, values or shares
    positions: list[Position]
    left_out: list[LeftOut]
    in_money: bool
    currency: str | None
    total: float | None  # None for shares that have no prices
    cash: float | None


def understand(
    market: Market, given_prices: Floats, keys: Settings, journal: Journal, as_of: str | None
) -> Understanding:
    """Read `holdings` as a solve does. Shares that have no price are shown without a value."""
    entries, measure = open_entries(keys["holdings"], "holdings", market, keys, journal, as_of is not None)
    weights = prices = np.full(len(market.names), np.nan)
    capital, currency = None, ""
    with suppress(UnpricedError):
        weights, capital, prices, currency, _ = account_of(entries, measure, market, given_prices, as_of)
    held = entries.is_held
    shares = np.full(len(market.names), np.nan)
    with suppress(InputError):  # a column that the account did not need
        shares = np.bincount(entries.rows.places[held], entries.amounts(entries.columns.shares)[held], len(shares))
    figures = np.column_stack([shares, prices, weights * (capital or np.nan), weights])
    positions = [
        Position(asset=market.names[asset], shares=own[0], price=own[1], value=own[2], weight=own[3])
        for asset in dict.fromkeys(entries.rows.places[held].tolist())
        for own in [list(map(_figure, figures[asset]))]
    ]
    whole = np.nan if np.isnan(weights).any() else capital or 1.0
    return Understanding(
        source=entries.table.source,
        column=entries.table.header[measure.column] or f"column {measure.column + 1}",
        read_as=measure.kind,
        positions=positions,
        left_out=[LeftOut(line=line + 1, reason=reason) for line, reason in sorted(entries.left_out.items())],
        in_money=capital is not None,
        currency=currency or None,
        total=_figure(whole),
        cash=_figure(whole * (1 - weights.sum())),
    )


def _figure(value: float) -> float | None:
    return None if np.isnan(value) else round(float(value), 8) + 0.0


def table_of_holdings(source: Any, keys: Settings) -> Table | None:
    """The source's table if it lists an account, and None if it is a history, a risk model or neither."""
    if any(name in keys.given for name in _KEYS_OF_DATA):
        return None
    try:
        table = read_positions(source, "holdings", keys, Journal())[0]
        columns = find_columns(table, "holdings")
    except InputError:
        return None
    has_sizes = columns.weights or columns.values or columns.shares is not None or keys["holdings_column"]
    names = table.find(headers.NAMES)
    if not has_sizes or names is None or table.find((*words.MEAN, *words.SPECIFIC)) is not None:
        return None
    if any(map(is_date, table.head(names, 1))) or table.head(names, 1)[0] in set(table.header) - {""}:
        return None  # tickers such as NOW and WT head the columns of a history or a covariance matrix
    return None if _is_history(table, names, columns.shares is not None) else table


def _is_history(table: Table, names: int, has_shares: bool) -> bool:
    """A history has nearly every asset on every date. Lots and transactions have a few."""
    day = table.find(words.DATE)
    days = 0 if day is None else len(table.coded(day)[0])
    is_sparse = len(table.rows) < _SPARSE * days * len(table.coded(names)[0])
    has_lots = is_sparse or table.find((*headers.SIDES, *words.BASIS, *words.TOTAL_COST)) is not None
    return days > 1 and not (has_shares and has_lots)


def market_of_holdings(table: Table, keys: Settings) -> tuple[Market, str]:
    """A market of just the assets that the table names, for want of data; and the header of their column."""
    column = keys["asset_column"] or table.header[table.find(headers.NAMES) or 0]
    rows = match_rows(table, Market(table.source, ()), column)
    entries = Entries(rows, find_columns(rows.table, "holdings"), "holdings", keys, Journal())
    leave_out_subtotals(entries)
    names = (name for name in compress(rows.names, entries.counts & ~entries.is_cash) if not ONLY_A_LOT.match(name))
    return Market(table.source, tuple(dict.fromkeys(names))), column
