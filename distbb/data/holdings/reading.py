"""The account that a table of weights, market values, shares or tax lots describes."""

from typing import Any, NamedTuple

import numpy as np

from distbb.common.text import listing
from distbb.data import Journal, Market, Settings
from distbb.data.holdings.balance import account_cash
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.exchange import CurrencyError
from distbb.data.holdings.money import Money, read_money
from distbb.data.holdings.opening import Measure, open_entries
from distbb.data.holdings.prices import trading_prices
from distbb.data.holdings.sums import Sums, add_up, as_weights
from distbb.data.holdings.tax_lots import read_lots
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Floats
from distbb.problem.statement import TaxLots


class Account(NamedTuple):
    """The holdings as weights, and the capital that they are shares of."""

    weights: Floats
    capital: float | None  # in money, where it is known
    prices: Floats  # of every asset, in the same money; NaN where unknown
    currency: str = ""
    lots: TaxLots | None = None


class UnpricedError(InputError):
    """Shares are held of an asset that has no price."""


def read_weights(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> Floats:
    """The weight of each asset, which is 0 if it is not listed. A benchmark is taken without its cash."""
    keys = keys.only("encoding", "decimal", "asset_column", "absent_assets")
    entries, measure = open_entries(source, role, market, keys, journal)
    if measure.kind == "weights":
        return _stated_weights(entries, measure, market)
    history = _last_prices(market)
    money = read_money(entries, _by_row(entries, history))
    if measure.kind == "values":
        return _weights_of_values(entries, measure, money, market)[0]
    prices = trading_prices(entries, money, market, np.full(len(history), np.nan))
    return as_weights(entries, _values_of_shares(entries, measure, money, prices, market), True, market)[0]


def read_holdings(
    market: Market, given_prices: Floats, keys: Settings, journal: Journal, as_of: str | None = None
) -> Account:
    """Read `holdings`. `given_prices` are the asset table's. With `as_of`, each row is a tax lot."""
    entries, measure = open_entries(keys["holdings"], "holdings", market, keys, journal, as_of is not None)
    return account_of(entries, measure, market, given_prices, as_of)


def account_of(entries: Entries, measure: Measure, market: Market, given_prices: Floats, as_of: str | None) -> Account:
    """Add up the entries, in the account's currency."""
    keys, table = entries.keys, entries.table
    prices = np.where(np.isnan(given_prices), _last_prices(market), given_prices)
    if measure.kind == "weights" and not keys["capital"]:
        return _without_money(entries, _stated_weights(entries, measure, market), prices)
    try:
        money = read_money(entries, _by_row(entries, prices))
        prices = trading_prices(entries, money, market, given_prices)
    except CurrencyError as mixed:
        measure = _without_own_money(entries, measure, given_prices, mixed)
        money, prices = Money.unknown(len(entries.counts), is_foreign=True), given_prices
    if measure.kind == "weights":
        return _without_money(entries, _stated_weights(entries, measure, market), prices)
    if measure.kind == "values":
        weights, worth = _weights_of_values(entries, measure, money, market)
        if worth is None:
            return _without_money(entries, weights, prices)
        values, cash = weights * worth, round(worth * (1 - float(weights.sum())), 6)
    else:
        values, cash, _ = _values_of_shares(entries, measure, money, prices, market, are_lots=as_of is not None)
    invested = float(values.sum())
    capital = _capital(invested, account_cash(entries, money, cash, invested), table, keys, entries.journal)
    lots = None if as_of is None else read_lots(entries, money, prices, as_of)
    return Account(values / capital, capital, prices, money.currency, lots)


def _without_own_money(entries: Entries, measure: Measure, given_prices: Floats, mixed: CurrencyError) -> Measure:
    """Weights need no currency, and shares can be valued by the asset table. Anything else is refused."""
    is_priced = not np.isnan(_by_row(entries, given_prices)[entries.is_held]).any()
    if measure.kind == "weights" and (is_priced or not entries.keys["lot_size"]):
        if not is_priced:
            entries.journal.warn(
                f"{entries.table.source} lists several currencies, so an order has a number of shares only where "
                "asset_table gives a price in the currency of capital."
            )
        return measure
    has_cash = entries.is_cash.any() and entries.keys["cash"] is None
    if has_cash or not is_priced or entries.columns.shares is None:
        raise mixed
    return Measure("shares", entries.columns.shares)


def _last_prices(market: Market) -> Floats:
    return np.full(len(market.names), np.nan) if market.prices is None else market.prices


def _by_row(entries: Entries, by_asset: Floats) -> Floats:
    return np.append(by_asset, np.nan)[entries.rows.places]


def _without_money(entries: Entries, weights: Floats, prices: Floats) -> Account:
    if entries.keys["cash"] is not None:
        raise InputError(f"cash goes with holdings in shares, but {entries.table.source} has weights. Give capital.")
    return Account(weights, entries.keys["capital"], prices)


def _stated_weights(entries: Entries, measure: Measure, market: Market) -> Floats:
    sums = add_up(entries, entries.amounts(measure.column), measure.column, "weight", market)
    return as_weights(entries, sums, False, market)[0]


def _weights_of_values(entries: Entries, measure: Measure, money: Money, market: Market) -> tuple[Floats, float | None]:
    weights, worth = as_weights(entries, add_up(entries, money.values, measure.column, "value", market), True, market)
    if worth is not None:
        table = entries.table
        entries.journal.note(f"{table.source}: the weights are the shares of {table.header[measure.column]}.")
    return weights, worth


def _values_of_shares(
    entries: Entries, measure: Measure, money: Money, prices: Floats, market: Market, are_lots: bool = False
) -> Sums:
    source = entries.table.source
    shares = add_up(entries, entries.amounts(measure.column), measure.column, "number of shares", market, are_lots)
    unpriced = np.flatnonzero((shares.by_asset != 0) & ~(prices > 0))
    if unpriced.size:
        raise UnpricedError(
            f"{source} holds shares of {listing([market.names[asset] for asset in unpriced])}, which has "
            "no price. Add a column price to asset_table, or give a history of prices."
        )
    cash = money.values[entries.is_cash & entries.counts]
    return Sums(np.where(shares.by_asset != 0, shares.by_asset * prices, 0.0), float(np.nansum(cash)), 0.0)


def _capital(invested: float, listed_cash: float, table: Table, keys: Settings, journal: Journal) -> float:
    """Of an account whose positions are worth `invested`. The key `cash` replaces any that the table lists."""
    worth = invested + (listed_cash if keys["cash"] is None else keys["cash"])
    capital = keys["capital"] or worth
    if worth <= 0 and (keys["cash"] or 0) < 0:
        raise InputError(
            f"cash is {keys['cash']:,.2f}, a withdrawal that leaves nothing: the shares of {table.source} are worth "
            f"{invested:,.2f}. Withdraw less."
        )
    if capital <= 0:
        raise InputError(f"The shares of {table.source} and the cash are worth {worth:,.2f}. Give cash or capital.")
    if worth / capital > 1 + 1e-4 or (keys["cash"] is not None and worth / capital < 1 - 1e-4):
        journal.warn(f"capital is {capital:,.2f}, but the shares and the cash are worth {worth:,.2f}.")
    journal.note(f"{table.source}: positions worth {invested:,.2f}, in a capital of {capital:,.2f}.")
    return capital
