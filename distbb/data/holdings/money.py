"""Each row's value and price in one currency, checked against its number of shares."""

import re
from typing import NamedTuple

import numpy as np

from distbb.common.text import listing
from distbb.data.holdings import headers
from distbb.data.holdings.columns import currency_column, how_to_choose
from distbb.data.holdings.currencies import (
    DOLLARS,
    HUNDREDTHS,
    Labels,
    column_of_currencies,
    currency_within,
    in_whole_units,
)
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.exchange import check_against_weights, exchange_rates
from distbb.data.holdings.headers import parse_header
from distbb.errors import InputError
from distbb.problem import Floats, Mask

_ROUNDING = 0.51  # values may be given in whole units of money
_CLOSE = 0.02  # a price and a value may be of different moments
_FAR = 0.1
_OPTION = re.compile(r"\b(opt|options?|calls?|puts?)\b|\d{6}[CP]\d|\d [CP]$", re.I)
_SHARES_IN_AN_OPTION = 100


class Money(NamedTuple):
    """By row, with NaN where the table does not say."""

    values: Floats
    prices: Floats
    quotes: Floats  # the prices as written
    value_factors: Floats  # from the values as written
    is_foreign: Mask  # quoted in another currency than the account's
    is_contract: Mask  # held in units of many shares, as an option is
    currency: str

    @staticmethod
    def unknown(rows: int, is_foreign: bool) -> "Money":
        """For a table that has no prices or values, or whose own are not used."""
        blank = np.full(rows, np.nan)
        return Money(blank, blank, blank, np.ones(rows), np.full(rows, is_foreign), np.full(rows, False), "")


class _Written(NamedTuple):
    """The figures as the table has them, and how each row's value compares with its shares times its price."""

    column: int | None  # of the values
    shares: Floats
    quotes: Floats  # of one share or one contract
    multipliers: Floats  # the shares in a contract
    values: Floats
    counts: Mask
    is_same: Mask
    is_hundredth: Mask  # as for a price in pence beside a value in pounds
    differs: Mask


def read_money(entries: Entries, data_prices: Floats) -> Money:
    """`data_prices` has the data's own price for each row. Refuses to add two currencies."""
    has_figures = entries.columns.values or entries.columns.price is not None or entries.is_cash.any()
    if not has_figures and currency_column(entries.table) is None:
        return Money.unknown(len(entries.counts), is_foreign=False)
    written = _written(entries)
    general = _general_currencies(entries)
    quoted_in = _either(_stated_currencies(entries, entries.columns.price, general), general)
    valued_in, factors = _units(entries, written, general, quoted_in)
    prices = _prices(written, factors, quoted_in, data_prices)
    matters = written.counts & (written.values != 0) & (written.shares != 0)
    rates, currency = exchange_rates(entries, valued_in, matters, prices / data_prices, written.column)
    is_converted = written.differs & _is_converted(entries, written.column, quoted_in, valued_in)
    _check_products(entries, written, written.differs & ~is_converted, prices / data_prices)
    if (entries.is_held & ((factors != 1) | (written.is_hundredth & ~written.is_same))).any():
        entries.journal.note(f"{entries.table.source}: prices in pence or cents were divided by 100.")
    factors = factors * rates
    is_foreign = is_converted | (rates != 1)
    values, quotes = written.values * factors, written.quotes / written.multipliers
    check_against_weights(entries, values)
    return Money(values, (prices * rates).round(10), quotes, factors, is_foreign, written.multipliers != 1, currency)


def _written(entries: Entries) -> _Written:
    columns = entries.columns
    column = _value_column(entries)
    counts = entries.counts if entries.keys["cash"] is None else entries.counts & ~entries.is_cash
    needs_shares = column is None and not columns.weights
    shares = entries.numbers(columns.shares) if needs_shares else _optional(entries, columns.shares)
    shares = entries.signed(shares)
    values = entries.amounts(column)
    if columns.chosen is not None and columns.chosen == columns.shares:
        values = np.where(entries.is_cash, values, np.nan)
    values = np.where(entries.is_cash & np.isnan(values), shares, values)  # cash may be listed as so many shares
    shares = np.where(entries.is_cash, np.nan, shares)
    quotes = _quotes(entries, has_values=column is not None)
    multipliers = _multipliers(entries, shares * quotes, entries.amounts(column))
    quotes = quotes * multipliers
    is_same, is_hundredth = (_agree(shares * quotes / unit, values, _CLOSE) for unit in (1, 100))
    differs = counts & np.isfinite(shares * quotes * values) & ~is_same & ~is_hundredth
    return _Written(column, shares, quotes, multipliers, values, counts, is_same, is_hundredth, differs)


def _multipliers(entries: Entries, products: Floats, values: Floats) -> Floats:
    """The table's own, or else the usual one of a row that speaks of an option and whose value bears that out."""
    multipliers = _optional(entries, entries.table.find(headers.MULTIPLIERS))
    could_be_option = np.isnan(multipliers) & _agree(_SHARES_IN_AN_OPTION * products, values, _CLOSE)
    for column in entries.labels if could_be_option.any() else ():
        multipliers = np.where(could_be_option & entries.matching(column, _OPTION), _SHARES_IN_AN_OPTION, multipliers)
    is_missing_from_price = np.isfinite(products) & ~_agree(products, values, _CLOSE)
    return np.where((multipliers > 0) & is_missing_from_price, multipliers, 1.0)


def _units(entries: Entries, written: _Written, general: Labels, quoted_in: Labels) -> tuple[Labels, Floats]:
    """Each row's currency, and the factor that brings its value, or else its price, from pence to pounds.

    A row stays in pence where nothing shows which of the two its value is in.
    """
    stated = _stated_currencies(entries, written.column, general)
    has_value = ~np.isnan(written.values)
    labels = np.where(has_value, _value_currencies(entries, written, stated, _either(general, quoted_in)), quoted_in)
    is_shown = np.where(has_value, (stated != "") | written.is_same, written.quotes > 0)
    is_in_pence = np.isin(labels, list(HUNDREDTHS)) & is_shown
    is_settled = is_in_pence | written.is_hundredth | entries.is_cash
    return np.where(is_settled, in_whole_units(labels), labels), np.where(is_in_pence, 0.01, 1.0)


def _prices(written: _Written, factors: Floats, quoted_in: Labels, data_prices: Floats) -> Floats:
    """A share's part of each value. Since values are rounded, a price that fits one is preferred."""
    values, quotes = factors * written.values, factors * written.quotes
    prices = values / np.where(written.shares == 0, np.nan, written.shares)
    for better, tolerance in ((data_prices, 0.0), (quotes / 100, 1e-3), (quotes, 1e-3)):
        prices = np.where(_agree(written.shares * better, values, tolerance), better, prices)
    whole_quotes = written.quotes * np.where(np.isin(quoted_in, list(HUNDREDTHS)), 0.01, 1.0)
    return np.where(prices > 0, prices, whole_quotes)


def _agree(one: Floats, other: Floats, tolerance: float) -> Mask:
    return np.abs(one - other) <= _ROUNDING + tolerance * np.abs(other)


def _either(first: Labels, second: Labels) -> Labels:
    return np.where(first != "", first, second)


def _optional(entries: Entries, column: int | None) -> Floats:
    """A column that the account can do without does not stop it from being read."""
    try:
        return entries.numbers(column)
    except InputError as error:
        entries.journal.warn(f"{error} The column was not used.")
        return entries.numbers(None)


def _value_column(entries: Entries) -> int | None:
    """Values in two currencies give the same account, so either will do."""
    if not entries.columns.values:
        return None
    first, *others = entries.columns.values
    if not all(in_proportion(entries.numbers(first), entries.numbers(other), entries.counts) for other in others):
        titles = listing([entries.table.header[column] for column in entries.columns.values])
        raise InputError(
            f"{entries.table.source} has several values or currencies: {titles}. {how_to_choose(entries.role)}"
        )
    return first


def in_proportion(one: Floats, other: Floats, rows: Mask) -> bool:
    """Whether one column is a multiple of the other in those rows, but for rounding."""
    one, other = np.nan_to_num(one[rows]), np.nan_to_num(other[rows])
    return bool(one.sum() and other.sum()) and np.allclose(one / one.sum(), other / other.sum(), rtol=5e-3, atol=6e-4)


def _quotes(entries: Entries, has_values: bool) -> Floats:
    """Today's prices. Beside a date and no value, a plain "price" is what was paid."""
    column = entries.columns.price
    if column is not None and not has_values and (entries.columns.day is not None or entries.are_trades):
        is_current = parse_header(entries.table.header[column]).subject in headers.CURRENT_PRICES
        column = column if is_current else None
    quotes = _optional(entries, column)
    return np.where(quotes > 0, quotes, np.nan)


def _general_currencies(entries: Entries) -> Labels:
    """The currency in which each row's asset trades, where the table has a column for that."""
    column = currency_column(entries.table)
    labels = np.full(len(entries.counts), "") if column is None else column_of_currencies(entries.table, column)
    if not entries.is_cash.any():
        return labels
    # A row of cash may be named after its currency. A value that is not its quantity has been converted.
    is_unconverted = entries.is_cash
    if entries.columns.values:
        quantities = _optional(entries, entries.columns.shares)
        is_unconverted = is_unconverted & (entries.numbers(entries.columns.values[0]) == quantities)
    names = np.array([currency_within(name) for name in entries.rows.names])
    return np.where(is_unconverted, _either(labels, names), labels)


def _stated_currencies(entries: Entries, column: int | None, general: Labels) -> Labels:
    """What the column's own cells, its header or a column of its own say."""
    labels = np.full(len(general), "")
    if column is None:
        return labels
    if (beside := currency_column(entries.table, column)) is not None:
        labels = column_of_currencies(entries.table, beside)
    in_header = np.full(len(general), parse_header(entries.table.header[column]).currency)
    labels = _either(labels, _either(entries.currencies_in_cells.get(column, labels), in_header))
    return np.where(labels == "$", np.where(np.isin(general, DOLLARS), "", "USD"), labels)


def _value_currencies(entries: Entries, written: _Written, stated: Labels, general: Labels) -> Labels:
    """A value with no currency of its own is in its asset's, unless the table shows that it was converted."""
    column, weights = written.column, entries.columns.weights
    if column is None or not (general != "").any():
        return _either(stated, general)
    header = parse_header(entries.table.header[column])
    agrees = written.counts & (written.is_same | written.is_hundredth)
    unconverted = set(in_whole_units(general[agrees]).tolist()) - {""}
    converted = set(in_whole_units(general[written.differs]).tolist()) - unconverted - {""}
    is_shown = len(unconverted) < 2 and not header.is_local and (bool(converted) or column == entries.columns.chosen)
    fits_weights = bool(weights) and in_proportion(entries.numbers(weights[0]), written.values, written.counts)
    is_one_currency = len(set(general[written.counts].tolist()) - {""}) == 1
    if not (header.is_base or is_shown or fits_weights) or (is_one_currency and unconverted and not header.is_base):
        return _either(stated, general)
    is_known = len(unconverted) == 1 and not (stated != "").any()
    return np.full(len(general), unconverted.pop()) if is_known else stated


def _is_converted(entries: Entries, column: int | None, quoted_in: Labels, valued_in: Labels) -> Mask:
    """Whether a row's price is in another currency than its value, by what the table says."""
    pair = [parse_header(entries.table.header[own]) for own in (column, entries.columns.price) if own is not None]
    is_marked = len(pair) == 2 and (pair[0].is_base or pair[1].is_local or bool(pair[0].currency))
    return np.where(quoted_in == "", is_marked, in_whole_units(quoted_in) != in_whole_units(valued_in))


def _check_products(entries: Entries, written: _Written, differs: Mask, against_data: Floats) -> None:
    """Shares times price is not the value. The value stands if it is near, or if the data's price bears it out."""
    column, products, values = written.column, written.shares * written.quotes, written.values
    differs = differs & entries.is_held
    if column is None or not differs.any():
        return
    table = entries.table
    is_wrong = differs & ~_agree(products, values, _FAR) & ~(np.abs(against_data - 1) < _FAR)
    row = int((is_wrong if is_wrong.any() else differs).argmax())
    fault = (
        f"{table.place(row)}: the shares of {entries.rows.names[row]} times their price are {products[row]:,.2f}, "
        f"but {table.header[column]} is {values[row]:,.2f}."
    )
    if is_wrong.any() and entries.role == "holdings" and entries.columns.chosen is None:
        raise InputError(
            f"{fault} The price may be in another currency or unit. Name the column to trust, the value or the "
            "shares, with --holdings-column."
        )
    entries.journal.warn(f"{fault} The value was used.")
