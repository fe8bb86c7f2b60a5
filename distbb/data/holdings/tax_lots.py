"""Tax lots as brokers export them, and the table of recent sales at a loss."""

import re
from datetime import date

import numpy as np

from distbb.common.text import counted, listing
from distbb.data.assets import match_rows
from distbb.data.holdings.currencies import HUNDREDTHS
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.headers import parse_header
from distbb.data.holdings.money import Money
from distbb.data.journal import Journal
from distbb.data.market import Market
from distbb.data.settings import Settings
from distbb.data.tables import words
from distbb.data.tables.dates import counted_dates, parse_dates
from distbb.data.tables.reader import read_table
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Floats, Ints
from distbb.problem.statement import TaxLots

_FOR_EACH_SHARE = re.compile(r"(per|/) ?(sh|unit)", re.I)
_IN_TOTAL = re.compile(r"total", re.I)
_ISO_DAY = re.compile(r"(19|20)\d\d-\d\d-\d\d")
_ODD_BASIS = 20  # times the price, or that many times less, in the median lot


def read_lots(entries: Entries, money: Money, prices: Floats, as_of: str) -> TaxLots:
    """A lot for each row that holds shares of an asset, with its cost in the currency of `prices`."""
    rows, table, keys, journal = entries.rows, entries.table, entries.keys, entries.journal
    shares = entries.amounts(entries.columns.shares)
    held = np.flatnonzero(entries.is_held & (shares != 0))
    basis_column, is_total = _basis_column(table)
    day_column = table.find_once((*words.ACQUIRED, "opendatetime", "open"))
    if basis_column is None or day_column is None:
        raise InputError(
            f"Taxes need a row for each lot, with the columns asset, shares, basis and acquired. {table.source} has "
            f"{listing(table.header, 12)}. A column total cost will do for the basis."
        )
    basis = entries.numbers(basis_column) * _basis_factors(entries, money, basis_column, is_total)
    for row in held[(shares[held] < 0) | ~(basis[held] >= 0)].tolist():
        if shares[row] < 0:
            raise InputError(f"{table.place(row)} is a short position, and the tax on those is not modelled.")
        fault = "has no cost" if np.isnan(basis[row]) else f"has a negative cost, {basis[row]:g}"
        raise InputError(f"{table.place(row, basis_column)}: the lot {fault}. Write what was paid for it.")
    days = _days(table.keeping(held), day_column, as_of, keys)
    basis = basis[held] / (shares[held] if is_total else 1.0)
    reading = f"{table.header[basis_column]} is the cost of {'the whole lot' if is_total else 'one share'}"
    journal.note(f"{table.source}: {counted(len(held), 'tax lot')} as of {as_of}; {reading}.")
    if len(held) and not 1 / _ODD_BASIS < np.median(basis / prices[rows.places[held]]) < _ODD_BASIS:
        advice = f"If that is wrong, name the column {'basis' if is_total else 'total cost'}."
        journal.warn(f"{table.source}: the costs are far from today's prices if {reading}. {advice}")
    return TaxLots(rows.places[held], shares[held], basis, days)


def _basis_factors(entries: Entries, money: Money, column: int, is_total: bool) -> Floats | float:
    """A cost is in the unit that its header names, or else in that of the value or the price beside it."""
    header = parse_header(entries.table.header[column])
    if header.currency in HUNDREDTHS:
        return 0.01
    if header.is_base or (header.currency and header.currency == money.currency):
        return 1.0
    if (money.is_foreign & entries.is_held).any():
        raise InputError(
            f"{entries.table.source} has lots in other currencies, whose gains depend on the rate of the day they were "
            f"bought. Give each cost in the account's currency, in a column '{entries.table.header[column]} (base)'."
        )
    if is_total:
        return money.value_factors
    by_contract = np.where(money.is_contract, money.prices / money.quotes, 1.0)
    return np.where(money.prices < money.quotes / 50, 0.01, by_contract)


def _basis_column(table: Table) -> tuple[int | None, bool]:
    """The column, and whether it holds the cost of a whole lot. A unit in brackets, as in "Cost (per share)", wins."""
    named = [j for name in (*words.BASIS, *words.TOTAL_COST) for j, own in enumerate(table.words) if own == name]
    if not named:
        return None, False
    named.sort(key=lambda column: not parse_header(table.header[column]).is_base)
    title = table.header[named[0]]
    if table.header.count(title) > 1:
        raise InputError(f"{table.source} has two columns named {title!r}. Remove one.")
    is_total = table.words[named[0]] in words.TOTAL_COST or bool(_IN_TOTAL.search(title))
    return named[0], is_total and not _FOR_EACH_SHARE.search(title)


def read_recent_losses(market: Market, as_of: str, keys: Settings, journal: Journal) -> tuple[tuple[int, int], ...]:
    """For each sale, the place of its asset and its day."""
    known = (*words.ASSET, *words.SOLD)
    table = read_table(keys["recent_losses"], "recent_losses", keys.only("encoding", "decimal"), journal, known)
    if table.find_once(words.SOLD) is None:
        raise InputError(f"{table.source} needs the columns asset and date. It has {listing(table.header)}.")
    if not len(table.rows):
        return ()
    rows = match_rows(table, market, keys["asset_column"], may_repeat=True)
    column = rows.table.find_once(words.SOLD)
    if rows.name_column is None or column is None:
        raise InputError(f"{table.source} needs the columns asset and date. It has {listing(table.header)}.")
    days = _days(rows.table, column, as_of, keys)
    if unknown := [rows.names[row] for row in np.flatnonzero(rows.places < 0)]:
        journal.warn(f"{table.source}: ignored {listing(unknown)}, which the data does not have.")
    return tuple((asset, day) for asset, day in zip(rows.places.tolist(), days.tolist(), strict=True) if asset >= 0)


def _days(table: Table, column: int, as_of: str, keys: Settings) -> Ints:
    """Each row's date as `date.toordinal` counts it. None may be after `as_of`."""
    if not len(table.rows):
        return np.zeros(0, np.int64)
    cells, codes = table.coded(column)
    days = np.array(_ordinals(cells, keys["date_order"], table.source), np.int64)[codes]
    for row in np.flatnonzero((days == 0) | (days > date.fromisoformat(as_of).toordinal())).tolist():
        place = table.place(row, column)
        if not days[row]:
            raise InputError(f"{place}: {cells[codes[row]][:40]!r} is not a date. Write it as 2024-12-31.")
        raise InputError(f"{place}: {date.fromordinal(days[row])} is after as_of, {as_of}. Correct it, or set as_of.")
    return days


def _ordinals(cells: list[str], order: str, source: str) -> list[int]:
    """Zero for a cell that is no date."""
    if all(map(_ISO_DAY.fullmatch, cells)):
        try:
            return [date.fromisoformat(cell).toordinal() for cell in cells]
        except ValueError:
            pass
    dates = parse_dates(cells, order, source)
    return [day.toordinal() if day else 0 for day in (dates if any(dates) else counted_dates(cells) or dates)]
