"""Which column of a portfolio's table holds what."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from distbb.common.names import Names
from distbb.common.text import listing
from distbb.data.holdings import headers
from distbb.data.holdings.currencies import holds_currencies
from distbb.data.holdings.headers import kind_of_weight, parse_header
from distbb.data.tables import words
from distbb.data.tables.table import Table
from distbb.errors import InputError

_UNNAMED = re.compile(r"(Unnamed: \d+|_duplicated_\d+)?")  # as pandas and Polars call a blank header
_MONEY = (*headers.VALUES, *headers.PRICES)


class Columns(NamedTuple):
    """The place of each column that tells something, or None. Those that may be ambiguous list every candidate."""

    weights: list[int]
    values: list[int]
    shares: int | None
    price: int | None
    day: int | None  # of a lot or a trade
    owner: int | None
    chosen: int | None  # by `holdings_column`


def with_currencies_named(table: Table) -> Table:
    """Name the columns of an amount and its currency that share one header, of which the other cell is blank."""
    header = list(table.header)
    for column in range(1, len(header) if table.has_header else 0):
        if not _UNNAMED.fullmatch(header[column]):
            continue
        before = header[column - 1]
        follows_money = parse_header(before).subject in _MONEY
        if holds_currencies(table, column):
            header[column] = f"Currency ({parse_header(before).subject})" if follows_money else "Currency"
        elif follows_money and holds_currencies(table, column - 1):
            header[column - 1 : column + 1] = f"Currency ({parse_header(before).subject})", before
    return table if header == table.header else replace(table, header=header)


def find_columns(table: Table, role: str, chosen_name: str | None = None) -> Columns:
    """`role` is the key that named the table: a benchmark is after other weights than the holdings are."""
    day = table.find(headers.DAYS)
    shares = _only(table, _named(table, headers.SHARES))
    values = _values(table)
    prices = _named(table, headers.PRICES)
    price = min(prices, key=lambda column: parse_header(table.header[column]).is_local, default=None)
    weights = _weights(table, role, bool(values))
    either = next(iter(_named(table, headers.SHARES_OR_MONEY)), None)
    if either is not None and "%" not in table.header[either] + table.head(either, 1)[0]:
        is_position = table.words[either] in ("position", "pos") and (values or prices)
        if shares is None and ((values and prices) or is_position):
            shares = either
            weights = [column for column in weights if column != either]
        elif shares is not None and prices and not values and day is None and table.words[either] == "amount":
            values = [either]
    if not values and (shares is None or role == "benchmark"):
        values = _named(table, ("marketcap",))
    columns = Columns(weights, values, shares, price, day, table.find(headers.OWNERS), None)
    return columns if chosen_name is None else _with_choice(table, columns, chosen_name)


def currency_column(table: Table, amounts: int | None = None) -> int | None:
    """The column that gives the currency of that column of amounts; without one, that of each asset."""
    parsed = [parse_header(name) for name in table.header]
    found = [column for column, header in enumerate(parsed) if header.names_a_currency]
    if amounts is not None:
        alike = [column for column, header in enumerate(parsed) if header.subject == parsed[amounts].subject]
        rivals = [column for column in alike if column not in found]
        own = (column for column in alike if column in found)
        return next((column for column in own if min(rivals, key=lambda rival: abs(rival - column)) == amounts), None)
    general = [column for column in found if not parsed[column].is_base and parsed[column].subject not in headers.RATES]
    if not found:  # under a header that we do not know, the cells still show it
        unknown = (column for column, header in enumerate(parsed) if column and header.subject not in headers.KNOWN)
        return next((column for column in unknown if holds_currencies(table, column)), None)
    return min(general, key=lambda column: bool(parsed[column].subject), default=None)


def how_to_choose(role: str) -> str:
    """The sentence that ends a refusal of a table with several columns that could be meant."""
    return "Name the one to use with --holdings-column." if role == "holdings" else "Keep only the one to use."


def _named(table: Table, subjects: Sequence[str]) -> list[int]:
    """The columns of numbers with one of these subjects, the earliest subject first."""
    parsed = [parse_header(name) for name in table.header]
    found = [
        column
        for column, header in enumerate(parsed)
        if header.subject in subjects and not header.names_a_currency and "%" not in header.tokens
        if _has_digits(table, column) or not table.is_text(column)
    ]
    return sorted(found, key=lambda column: subjects.index(parsed[column].subject))


def _has_digits(table: Table, column: int) -> bool:
    return any(map(str.isdigit, table.head(column, 1)[0]))


def _only(table: Table, columns: list[int]) -> int | None:
    if len(columns) > 1 and table.words[columns[0]] == table.words[columns[1]]:
        raise InputError(f"{table.source} has two columns named {table.header[columns[0]]!r}. Rename one.")
    return next(iter(columns), None)


def _values(table: Table) -> list[int]:
    """The best columns of market values: those in the base currency, then in a named one, and local ones last."""

    def rank(column: int) -> tuple[int, int]:
        header = parse_header(table.header[column])
        by_currency = 0 if header.is_base else 1 if header.currency else 3 if header.is_local else 2
        return by_currency, headers.VALUES.index(header.subject)

    columns = _named(table, headers.VALUES)
    best = min(map(rank, columns), default=None)
    return [column for column in columns if rank(column) == best]


def _weights(table: Table, role: str, has_values: bool) -> list[int]:
    """The best columns of weights. Targets are never the holdings."""
    kinds = ("plain", "target", "current") if role == "benchmark" else ("current", "plain")
    ranks = {}
    for column, name in enumerate(table.header):
        kind = kind_of_weight(parse_header(name), has_values)
        word = table.words[column]
        if kind in kinds and word not in words.ASSET_COLUMNS and not table.is_text(column):
            ranks[column] = kinds.index(kind), words.WEIGHT.index(word) if word in words.WEIGHT else len(words.WEIGHT)
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _with_choice(table: Table, columns: Columns, name: str) -> Columns:
    chosen = Names(table.header).find(name)
    if chosen is None:
        raise InputError(f"holdings_column: {table.source} has no {name!r}. It has {listing(table.header, 20)}.")
    columns = columns._replace(chosen=chosen, weights=[])
    if chosen == columns.shares or chosen in _named(table, headers.SHARES):
        return columns._replace(shares=chosen)
    if chosen in columns.values or chosen in _named(table, headers.VALUES):
        return columns._replace(values=[chosen])
    weights = [chosen] if kind_of_weight(parse_header(table.header[chosen])) else []
    return columns._replace(weights=weights, values=[], shares=None)
