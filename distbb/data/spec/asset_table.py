"""The asset table: keys by asset, prices, and the columns that `limits` name."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

from distbb.common.names import Names, same_stock
from distbb.common.text import listing
from distbb.data.assets import AssetRows, check_unnamed_columns, read_asset_rows
from distbb.data.journal import Journal
from distbb.data.market import Market
from distbb.data.settings import Settings
from distbb.data.spec.per_asset import AssetTable
from distbb.data.tables import words
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Floats
from distbb.problem.keys import PER_ASSET_KEYS

_NUMBERS = {"expected_return": words.MEAN} | {key: (words.word(key),) for key in PER_ASSET_KEYS}
_KNOWN = ("group", *_NUMBERS, "required", "price")
_YES = ("true", "yes", "y", "1", "x", "wahr", "vrai")
_NO = ("", "false", "no", "n", "0", "falsch", "faux")
_MOST_CLASSES = 40  # a column with more different texts is no classification, unless a limit says so


def read_asset_table(market: Market, keys: Settings, journal: Journal) -> AssetTable:
    """Read `asset_table` into columns that follow the order of the market's assets."""
    limits = keys["limits"] or ()
    class_names = [limit["by"] for limit in limits if "by" in limit]
    exposure_names = [limit["of"] for limit in limits if "of" in limit]
    if keys["impact_factor"] or keys["max_participation"] is not None:
        exposure_names.append("daily_volume")
    known = (*words.ASSET_COLUMNS, "price", *map(words.word, (*class_names, *exposure_names)))
    rows = read_asset_rows(keys["asset_table"], "asset_table", known, market, keys, journal)
    table = rows.table
    found = AssetTable(header=tuple(table.header))
    check_unnamed_columns(rows)
    columns = _find_columns(table, (*_KNOWN, *class_names, *exposure_names))
    others = [j for j in range(len(table.columns)) if j not in (rows.name_column, *columns.values())]
    _check_other_columns(table, others, bool(columns), journal)
    _check_coverage(rows, market, journal)
    for name, column in columns.items():
        if name in _NUMBERS:
            found.values[name] = rows.by_asset(rows.numbers(column, keys))
        if name in exposure_names:
            found.numbers[name] = rows.by_asset(rows.numbers(column, keys))
        if name in ("group", *class_names):
            found.texts[name] = tuple(rows.texts(column))
    for column in others:
        if table.header[column] and table.is_text(column):
            cells = rows.texts(column)
            if 1 < len(set(cells)) <= min(_MOST_CLASSES, len(cells) // 2):
                found.texts[table.header[column]] = tuple(cells)
    for name in class_names:
        if "" in found.texts.get(name, ()):
            blank = [asset for asset, cell in zip(market.names, found.texts[name], strict=True) if not cell]
            journal.warn(f"{table.source} has no {name} for {listing(blank)}. In a limit, those are one more class.")
    if "required" in columns:
        found.required = _required(rows, columns["required"], market)
    if "price" in columns:
        found.numbers |= _prices(rows, columns["price"], market, keys, journal)
    return found


def _find_columns(table: Table, names: Iterable[str]) -> dict[str, int]:
    """The column of each name that the table has: as typed, or else by one of its usual spellings."""
    columns = {}
    for name in names:
        spellings = _NUMBERS.get(name, (words.word(name),))
        column = table.header.index(name) if table.header.count(name) == 1 else table.find_once(spellings)
        if column is not None:
            columns[name] = column
    return columns


def _required(rows: AssetRows, column: int, market: Market) -> tuple[str, ...]:
    for row, cell in enumerate(rows.table.texts(column)):
        if cell.lower() not in (*_YES, *_NO):
            raise InputError(f"{rows.table.place(row, column)}: {cell[:40]!r} must be true, false or empty.")
    return tuple(name for name, cell in zip(market.names, rows.texts(column), strict=True) if cell.lower() in _YES)


def _prices(rows: AssetRows, column: int, market: Market, keys: Settings, journal: Journal) -> dict[str, Floats]:
    """A problem that counts no money is not held up by a flawed price."""
    try:
        prices = rows.by_asset(rows.numbers(column, keys))
        if (wrong := np.flatnonzero(prices <= 0)).size:
            raise InputError(f"{rows.table.source}: the price of {market.names[wrong[0]]} must be above 0. Correct it.")
    except InputError as error:
        if keys["lot_size"] or keys["cash"] is not None or rows.table.find(("lotsize",)) is not None:
            raise
        journal.warn(f"{error} The column price was not used.")
        return {}
    return {"price": prices}


def _check_other_columns(table: Table, others: list[int], has_known: bool, journal: Journal) -> None:
    names = [table.header[column] for column in others]
    for name in names:
        if near := get_close_matches(name.lower(), _KNOWN[:-2], 1, cutoff=0.85):
            raise InputError(f"{table.source} has the unknown column {name!r}. Did you mean {near[0]!r}?")
        if near := get_close_matches(name.lower(), _KNOWN[-2:], 1, cutoff=0.85):
            journal.warn(f"{table.source}: the column {name!r} was not used. Did you mean {near[0]!r}?")
    if not has_known and not any(names):
        raise InputError(f"{table.source} needs a header with asset and any of {', '.join(_KNOWN)}.")
    if any(names):
        say = journal.note if has_known else journal.warn
        say(f"{table.source}: no rule uses {listing(names)}. limits may name any column.")


def _check_coverage(rows: AssetRows, market: Market, journal: Journal) -> None:
    source = rows.table.source
    left_out = Names(market.left_out)
    unmatched = [rows.names[row] for row in np.flatnonzero(rows.places < 0)]
    unknown = [name for name in unmatched if left_out.find(name) is None]
    if (rows.places < 0).all():
        raise InputError(f"{source} names no asset of {market.source}. Use its names: {listing(market.names, 3)}.")
    if unknown:
        hint = same_stock(unknown[0], market.names)
        journal.warn(f"{source}: ignored {listing(unknown)}, which the data does not have.{hint}")
    if unlisted := [market.names[place] for place in np.setdiff1d(np.arange(rows.size), rows.places)]:
        journal.note(f"{source} does not list {listing(unlisted)}: the general keys apply, and no group.")
