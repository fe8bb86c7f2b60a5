"""Tables with a row per asset, matched with the assets of the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from distbb.common.names import Names
from distbb.common.text import counted, listing
from distbb.data.journal import Journal
from distbb.data.market import Market, numbered_names
from distbb.data.settings import Settings
from distbb.data.tables import words
from distbb.data.tables.cells import is_number
from distbb.data.tables.numbers import read_quantities
from distbb.data.tables.reader import read_table
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Floats, Ints

_MOST_TRANSPOSED_ROWS = 10
_MOST_NAME_COLUMNS = 10
_TOTAL = re.compile(
    r"^(sub-?)?totals?(:| (for|of|account|portfolio|equit|net|holdings|assets|value|market|positions|stocks))"
    r"|\w (sub-?)?totals?:?$"
    r"|^(sub-?totals?|(gesamt|zwischen)?summe|gesamt|totale|totaal|summa|[合小総总][計计]|합계):?$",
    re.I,
)


@dataclass(frozen=True)
class AssetRows:
    """A table whose rows are matched with the market's assets."""

    table: Table
    name_column: int | None  # None: the rows follow the order of the data
    names: list[str]
    places: Ints  # of each row's asset in the market; -1 if it is not there
    size: int

    def numbers(self, column: int, keys: Settings) -> Floats:
        """A column's number in each row, NaN where it is empty. A spreadsheet error is refused."""
        values = read_quantities(self.table, [column], keys["decimal"])
        for row in np.flatnonzero(np.isnan(values[:, 0])).tolist():
            cell = self.table.keeping(slice(row, row + 1)).head(column)[0]
            if cell.startswith("#"):
                raise InputError(f"{self.table.place(row, column)} holds the error {cell}. Correct it.")
        return values[:, 0]

    def texts(self, column: int) -> list[str]:
        """A column's text for each asset of the market; empty for one that is not listed."""
        cells = dict(zip(self.places.tolist(), self.table.texts(column), strict=True))
        return [cells.get(place, "") for place in range(self.size)]

    def by_asset(self, values: Floats) -> Floats:
        """Put one value a row into the order of the market's assets, with NaN for those not listed."""
        is_matched = self.places >= 0
        ordered = np.full(self.size, np.nan)
        ordered[self.places[is_matched]] = values[is_matched]
        return ordered


def read_asset_rows(
    source: Any, role: str, known: Sequence[str], market: Market, keys: Settings, journal: Journal
) -> AssetRows:
    """Read a table of assets and match its rows with the market. `known` lists its usual header words."""
    table = read_table(source, role, keys.only("encoding", "decimal"), journal, (*words.ASSET, *known))
    return match_rows(table, market, keys["asset_column"])


def match_rows(table: Table, market: Market, named: str | None = None, may_repeat: bool = False) -> AssetRows:
    """Find the asset of each row, and drop totals and remarks. `named` is the user's column of names."""
    size = len(market.names)
    assets = Names(market.names)
    table = _with_assets_as_rows(table, assets)
    column = Names(table.header).find(named) if named else None
    if column is None:
        column = _name_column(table, assets)
    if column is None:
        if len(table.rows) != size:
            raise InputError(
                f"{table.source} has {counted(len(table.rows), 'row')} and no names, but the data has "
                f"{counted(size, 'asset')}. Add a column named asset."
            )
        return AssetRows(table, None, list(market.names), np.arange(size), size)
    places = _places(table, column, assets)
    if not named and (places < 0).all():
        column, places = _better_names(table, column, places, assets)
    unmatched = np.flatnonzero(places < 0).tolist()
    remarks = [row for row in unmatched if _is_remark(table, row, column, assets)]
    table = table.keeping(np.delete(np.arange(len(table.rows)), remarks))
    if len(table.rows) == 0:
        raise InputError(f"{table.source} names no asset. Give it a row for each.")
    names = table.texts(column)
    places = np.delete(places, remarks)
    seen: set[int] = set()
    for row, place in enumerate(places.tolist()):
        if place in seen and place >= 0 and not may_repeat:
            raise InputError(f"{table.place(row)} lists {names[row]} a second time. Keep one row for each asset.")
        seen.add(place)
    return AssetRows(table, column, names, places, size)


def _places(table: Table, column: int, assets: Names) -> Ints:
    """Of each row's asset, or -1. A name is looked up once, however many lots bear it."""
    names, codes = table.coded(column)
    return np.array([-1 if place is None else place for place in assets.find_all(names)], np.int64)[codes]


def _name_column(table: Table, assets: Names) -> int | None:
    """Of the columns that could name assets, the one that names most of ours."""
    columns = [j for j, name in enumerate(table.words) if name in words.ASSET]
    if not columns and len(table.columns) > 1:
        value_words = (*words.ASSET_COLUMNS, *words.WEIGHT, *words.SHARES)
        unknown = [j for j, name in enumerate(table.words) if name not in value_words]
        columns = [j for j in unknown[:_MOST_NAME_COLUMNS] if j == 0 or table.is_text(j)]

    if len(columns) == 1:
        return columns[0]
    return max(columns, key=lambda column: (_places(table, column, assets) >= 0).sum(), default=None)


def _better_names(table: Table, column: int, places: Ints, assets: Names) -> tuple[int, Ints]:
    """Where the usual column names none of our assets, one with an unusual header may name most of its rows."""
    for other in filter(table.is_text, range(len(table.columns))[:_MOST_NAME_COLUMNS]):
        found = _places(table, other, assets)
        if 2 * len(set(found[found >= 0].tolist())) >= len(table.coded(other)[0]) > 1:
            return other, found
    return column, places


def _with_assets_as_rows(table: Table, assets: Names) -> Table:
    """Transpose a table that has a few rows under a header of the assets' names."""
    if len(table.rows) > _MOST_TRANSPOSED_ROWS or table.find(words.ASSET) not in (None, 0):
        return table
    has_titles = assets.find(table.header[0]) is None and (table.is_text(0) or not table.header[0])
    first = 1 if has_titles else 0
    names = table.header[first:]
    if sum(assets.find(name) is not None for name in names) < max(2, len(names) / 2):
        return table
    titles = table.texts(0) if first and table.is_text(0) else [""] * len(table.rows)
    cells = zip(*(table.texts(column) for column in range(first, len(table.columns))), strict=True)
    columns = [pa.chunked_array([[cell or None for cell in row]], pa.string()) for row in (names, *cells)]
    return replace(table, header=["asset", *titles], columns=columns, rows=np.arange(len(names)), row_word="entry")


def _is_remark(table: Table, row: int, column: int, assets: Names) -> bool:
    """A total, a row of units or a line of text, among the rows that name no asset."""
    line = table.keeping(slice(row, row + 1))
    cells = [line.head(j)[0] for j in range(min(len(table.columns), 20))]
    name = line.head(column)[0]
    labels = (name, cells[0]) if name else cells
    is_total = row > 0 and any(words.word(cell) in words.SUMMARY or _TOTAL.search(cell) for cell in labels)
    is_units = row == 0 and not any(map(str.isalnum, name))
    is_prose = sum(map(bool, cells)) <= 1 or cells[0].count(" ") > 3
    is_subtotal = name.lower().startswith("total ") and assets.find(name[6:]) is not None
    filled = list(filter(None, cells))
    is_heading = len(filled) == 2 and words.word(filled[0]) in words.ACCOUNT
    return is_total or is_subtotal or is_heading or ((is_units or is_prose) and not any(map(is_number, cells)))


def value_column(rows: AssetRows, known: Sequence[str]) -> int:
    """The column that one of the `known` words names, or else the only column of numbers."""
    table = rows.table
    if (named := table.find_once(known)) is not None:
        return named
    others = [j for j in range(len(table.columns)) if j != rows.name_column]
    numeric = [j for j in others if not table.is_text(j)] or others
    if len(numeric) != 1:
        raise InputError(f"{table.source} needs the columns asset and {known[0]}. It has {listing(table.header)}.")
    return numeric[0]


def check_unnamed_columns(rows: AssetRows) -> None:
    """Refuse a last column that has no name, which is what an unquoted decimal comma makes."""
    table = rows.table
    if table.row_word == "line" and table.has_header and not table.header[-1] and len(table.header) > 2:
        raise InputError(f"{table.source} has more cells in its rows than names in its header. Write 0.25, not 0,25.")


def read_vector(rows: AssetRows, known: Sequence[str], market: Market, keys: Settings) -> Floats:
    """A number for every asset of the market; other rows do not matter."""
    check_unnamed_columns(rows)
    values = rows.by_asset(rows.numbers(value_column(rows, known), keys))
    if lacking := [market.names[place] for place in np.flatnonzero(np.isnan(values))]:
        raise InputError(f"{rows.table.source} has no value for {listing(lacking)}. Add a row for each asset.")
    return values


def is_vector(table: Table) -> bool:
    """Whether the table gives one number for each asset, and so is no history."""
    return len(table.columns) <= 2 or (table.find(words.ASSET) is not None and table.find(words.MEAN) is not None)


def market_of_means(table: Table, keys: Settings) -> Market:
    """A scenario that gives expected returns and nothing else."""
    label = table.find(words.ASSET) or 0
    names = numbered_names(len(table.rows)) if len(table.columns) == 1 else tuple(table.texts(label))
    market = Market(table.source, names)
    return replace(market, mean=read_vector(match_rows(table, market), words.MEAN, market, keys))
