"""Portfolios that the user brings: weights, market values or shares, as funds and brokers list them."""

import re
from typing import Any, NamedTuple

import numpy as np

from distbb.common.names import Names, same_stock
from distbb.common.text import counted, listing, percent
from distbb.data.assets import AssetRows, check_unnamed_columns, match_rows, value_column
from distbb.data.journal import Journal
from distbb.data.market import Market, SeriesError
from distbb.data.settings import Settings
from distbb.data.tables import words
from distbb.data.tables.dates import is_date
from distbb.data.tables.reader import read_table
from distbb.data.tables.table import Table
from distbb.data.tax_lots import read_lots
from distbb.errors import InputError
from distbb.problem import Floats, Mask
from distbb.problem.statement import TaxLots

_MOST_LEVERAGE = 5  # weights that sum to more are shares or money
_KNOWN = (*words.ASSET, *words.WEIGHT, *words.SHARES, *words.VALUE)
_SHARE_OF = re.compile(r"(percent|pct)?of(net|total)?(account|assets|portfolio|fund|index|nav)|.*weight(ing)?")
_CASH = re.compile(r"\b(cash|money market|sweep|pending activity|liquidity)\b", re.I)
_CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD")
_ONLY_CASH = re.compile(r"cash( (and|&|and/or) .*)?|money market", re.I)


class Account(NamedTuple):
    """The holdings as weights, and the capital that they are shares of."""

    weights: Floats
    capital: float | None  # in money, where it is known
    lots: TaxLots | None = None


class _Positions(NamedTuple):
    """One column of a table, summed."""

    by_asset: Floats
    cash: float
    absent: float  # in assets that the data lacks


def read_weights(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> Floats:
    """The weight of each asset, which is 0 if it is not listed. A benchmark is taken without its cash."""
    rows = _read_rows(source, role, market, keys, journal)
    return _weights(rows, role, market, keys, journal).weights


def read_holdings(
    market: Market, prices: Floats, keys: Settings, journal: Journal, as_of: str | None = None
) -> Account:
    """Read `holdings`. Shares are preferred to weights wherever cash or lots show that orders are wanted.

    With `as_of`, each row is a tax lot.
    """
    rows = _read_rows(keys["holdings"], "holdings", market, keys, journal)
    table = rows.table
    if (owners := table.find(words.ACCOUNT)) is not None and len(set(table.coded(owners)[0]) - {""}) > 1:
        journal.warn(f"{table.source} lists several accounts, which were taken as one. `distbb batch` solves each.")
    has_weights = _weight_column(table) is not None
    column = table.find_once(words.SHARES)
    values = table.find_once(words.VALUE)
    if as_of is not None:
        if column is None:
            raise InputError(
                f"Taxes need the columns asset, shares, basis and acquired, and {table.source} has no shares."
            )
        return _account_of_lots(rows, column, market, prices, as_of, keys, journal)
    if column is None and values is None and keys["cash"] is not None and not has_weights:
        column = value_column(rows, words.SHARES)
        if not np.nansum(np.abs(rows.numbers(column, keys))) > _MOST_LEVERAGE:
            column = None
    wants_shares = keys["cash"] is not None or keys["lot_size"] or not (has_weights or values is not None)
    if column is None or not wants_shares or (has_weights and keys["capital"] and keys["cash"] is None):
        weights, worth, _ = _weights(rows, "holdings", market, keys, journal)
        if keys["cash"] is not None and worth is None:
            raise InputError(f"cash goes with holdings in shares, but {table.source} has weights. Give capital.")
        if worth is None:
            return Account(weights, keys["capital"])
        return _account(weights * worth, worth * (1 - weights.sum()), table, keys, journal)
    shares = _positions(rows, column, "number of shares", market, keys, journal)
    return _account_of_shares(rows, shares, market, prices, keys, journal)


def _account_of_lots(
    rows: AssetRows, column: int, market: Market, prices: Floats, as_of: str, keys: Settings, journal: Journal
) -> Account:
    positions = _positions(rows, column, "number of shares", market, keys, journal, are_lots=True)
    account = _account_of_shares(rows, positions, market, prices, keys, journal)
    shares = rows.numbers(column, keys)
    held = np.flatnonzero((rows.places >= 0) & ~_is_cash(rows) & (shares != 0))
    return account._replace(lots=read_lots(rows, held, shares, prices, as_of, keys, journal))


def _account_of_shares(
    rows: AssetRows, shares: _Positions, market: Market, prices: Floats, keys: Settings, journal: Journal
) -> Account:
    table = rows.table
    values = table.find_once(words.VALUE)
    unpriced = np.flatnonzero((shares.by_asset != 0) & ~(prices > 0))
    if unpriced.size:
        raise InputError(
            f"{table.source} holds shares of {listing([market.names[asset] for asset in unpriced])}, which has "
            "no price. Add a column price to asset_table, or give a history of prices."
        )
    cash = shares.cash if values is None else _positions(rows, values, "value", market, keys, Journal()).cash
    position_values = np.where(shares.by_asset != 0, shares.by_asset * prices, 0.0)
    return _account(position_values, cash, table, keys, journal)


def _account(values: Floats, listed_cash: float, table: Table, keys: Settings, journal: Journal) -> Account:
    """The account with positions of these values. The key `cash` replaces any that the table lists."""
    worth = float(values.sum()) + (listed_cash if keys["cash"] is None else keys["cash"])
    capital = keys["capital"] or worth
    if worth <= 0 and (keys["cash"] or 0) < 0:
        raise InputError(
            f"cash is {keys['cash']:,.2f}, a withdrawal that leaves nothing: the shares of {table.source} are worth "
            f"{values.sum():,.2f}. Withdraw less."
        )
    if capital <= 0:
        raise InputError(f"The shares of {table.source} and the cash are worth {worth:,.2f}. Give cash or capital.")
    if keys["cash"] is not None and abs(worth / capital - 1) > 1e-4:
        journal.warn(f"capital is {capital:,.2f}, but the shares and the cash are worth {worth:,.2f}.")
    journal.note(f"{table.source}: positions worth {values.sum():,.2f}, in a capital of {capital:,.2f}.")
    return Account(values / capital, capital)


def _read_rows(source: Any, role: str, market: Market, keys: Settings, journal: Journal) -> AssetRows:
    table = read_table(source, role, keys.only("encoding", "decimal"), journal, _KNOWN)
    first = table.head(0, 1)[0]
    last = table.keeping(slice(len(table.rows) // 2, None)).head(0, 1)[0]
    is_dated = table.words[0] in words.DATE or (is_date(first) and is_date(last))
    if (
        role == "benchmark"
        and is_dated
        and first != last
        and _weight_column(table) in (None, 1)
        and Names(market.names).find(last) is None
    ):
        raise SeriesError(f"{table.source} holds a series over time. Only one benchmark can be an index.", source)
    is_money = _weight_column(table) is None and table.find((*words.SHARES, *words.VALUE)) is not None
    return match_rows(table, market, keys["asset_column"], may_repeat=is_money or len(table.columns) > 3)


def _weight_column(table: Table) -> int | None:
    named = [j for j, name in enumerate(table.words) if name in words.WEIGHT and not table.is_text(j)]
    if named:
        best = min(named, key=lambda j: words.WEIGHT.index(table.words[j]))
        return table.find_once([table.words[best]])
    alike = [j for j, name in enumerate(table.words) if _SHARE_OF.fullmatch(name) and name not in words.ASSET_COLUMNS]
    return alike[0] if len(alike) == 1 else None


def _weights(rows: AssetRows, role: str, market: Market, keys: Settings, journal: Journal) -> Account:
    """The account that a column of weights or market values gives. Only values tell its capital."""
    table = rows.table
    column = _weight_column(table)
    values = table.find_once(words.VALUE) if column is None else None
    if column is None:
        column = value_column(rows, words.WEIGHT) if values is None else values
    weights, cash, absent = _positions(rows, column, "weight" if values is None else "value", market, keys, journal)
    total = float(weights.sum()) + cash + absent
    is_money = values is not None and abs(total) > _MOST_LEVERAGE and abs(total - 100) > 0.5
    whole = total if is_money else _whole(total, float(np.abs(weights).sum()), table.source, role, journal)
    if is_money:
        journal.note(f"{table.source}: the weights are the shares of {table.header[column]}.")
    left_out = absent + (cash if role == "benchmark" else 0.0)
    if not left_out:
        return Account(weights / whole, whole if is_money else None)
    if not weights.any() or total - left_out <= 0:
        raise InputError(f"{table.source} gives no weight to any asset of {market.source}. Use the data's names.")
    journal.warn(f"{table.source}: {percent(left_out / total)} was left out, and the rest scaled up to make up for it.")
    return Account(weights / (total - left_out) * (total / whole), total - left_out if is_money else None)


def _positions(
    rows: AssetRows, column: int, noun: str, market: Market, keys: Settings, journal: Journal, are_lots: bool = False
) -> _Positions:
    check_unnamed_columns(rows)
    table = rows.table
    amounts = rows.numbers(column, keys)
    is_cash = _is_cash(rows)
    is_blank = np.isnan(amounts) & ~is_cash
    if is_blank.any():
        raise InputError(f"{table.place(int(is_blank.argmax()), column)} has no {noun}. Write one, or 0.")
    amounts = np.nan_to_num(amounts)
    is_held = (rows.places >= 0) & ~is_cash
    if is_cash.any():
        cash_names = [rows.names[row] or "a row" for row in np.flatnonzero(is_cash)]
        journal.note(f"{table.source}: {listing(cash_names)} is cash.")
    absent = np.flatnonzero(~is_held & ~is_cash & (amounts != 0))
    if absent.size:
        _report_absent(rows, absent.tolist(), market, keys, journal)
    row_counts = np.bincount(rows.places[is_held], minlength=1)
    repeated = [market.names[asset] for asset in np.flatnonzero(row_counts > 1)]
    if repeated and not are_lots:
        journal.warn(f"{table.source}: the rows of {listing(repeated)} were added up.")
    by_asset = np.bincount(rows.places[is_held], amounts[is_held], rows.size).astype(float)
    return _Positions(by_asset, float(amounts[is_cash].sum()), float(amounts[absent].sum()))


def _is_cash(rows: AssetRows) -> Mask:
    """A row that names no asset and speaks of cash, or one whose class is cash: USD and CASH are tickers too."""
    table = rows.table
    is_unmatched = rows.places < 0
    found = np.isin(rows.names, _CURRENCIES) & is_unmatched
    for column, title in enumerate(table.words[:30]):
        if column != rows.name_column and not table.is_text(column):
            continue
        if "account" in title or title == "type":
            continue  # a cash account holds stocks
        is_class = column != rows.name_column and re.search("class|sector|securitytype|assettype", title)
        if not is_class and not is_unmatched.any():
            continue
        for row, cell in enumerate(table.texts(column)):
            if is_unmatched[row]:
                found[row] |= bool(_CASH.search(cell))
            elif is_class:
                found[row] |= bool(_ONLY_CASH.fullmatch(cell))
    return found


def _report_absent(rows: AssetRows, absent: list[int], market: Market, keys: Settings, journal: Journal) -> None:
    table = rows.table
    names = [rows.names[row] for row in absent]
    if keys["absent_assets"] == "rescale":
        journal.warn(
            f"{table.source}: left out {counted(len(names), 'asset')} that the data lacks: {listing(names, 10)}."
        )
        return
    which = "it" if len(names) == 1 else f"all {len(names):,} such assets"
    policy = f"--absent-assets rescale leaves {which} out."
    if Names(market.left_out).find(names[0]) is not None:
        raise InputError(
            f"{table.place(absent[0])} gives weight to {names[0]}, which was left out of the data by exclude or for "
            f"missing values. Keep the asset (see --missing), or remove the row. {policy}"
        )
    hint = same_stock(names[0], market.names)
    if not hint and (rows.places < 0).all():
        hint = f" Use the data's names, such as {market.names[0]}."
    raise InputError(f"{table.place(absent[0])}: {names[0]!r} is not an asset of {market.source}.{hint} {policy}")


def _whole(total: float, gross: float, source: str, role: str, journal: Journal) -> float:
    """What stands for all of the capital."""
    if abs(total - 100) <= 0.5:
        journal.warn(f"{source}: the weights sum to {total:g}, so they were read as percent.")
        return 100.0
    if abs(total) > _MOST_LEVERAGE:
        other = "shares or market value" if role == "holdings" else "market value"
        raise InputError(
            f"{source}: the weights sum to {total:g}. Give shares of capital, as 0.05 or 5%, "
            f"or name the column {other}."
        )
    if min(abs(total - 1), abs(gross - 1)) > 1e-3:
        journal.warn(f"{source}: the weights of {role} sum to {total:.4g}, not 1. They were used as they are.")
    return 1.0
