"""The table of positions in a file that may hold several tables: one for each account, or trades after positions."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbb.common.text import listing
from distbb.data import Journal, Settings
from distbb.data.holdings import headers
from distbb.data.holdings.balance import is_balance
from distbb.data.holdings.currencies import CODES
from distbb.data.holdings.headers import kind_of_weight, parse_header
from distbb.data.holdings.statements import Line, Section, is_statement, statement_sections, without_frame
from distbb.data.holdings.trades import TRADE
from distbb.data.tables import words
from distbb.data.tables.cells import is_missing, is_number
from distbb.data.tables.grid import Grid, text_columns
from distbb.data.tables.reader import read_uncut
from distbb.data.tables.table import Table, as_floats, is_numeric
from distbb.errors import InputError

_FIGURE = r"^[-+($£€¥ ]*\d"
_FEW_ROWS = 8  # are quicker to look at one by one
_ROLES = (headers.SHARES, headers.VALUES, headers.PRICES)
_AMOUNTS = frozenset((*headers.SHARES, *headers.VALUES, *headers.SHARES_OR_MONEY))
_HEADER_WORDS = headers.KNOWN.union(
    _AMOUNTS, headers.PRICES, headers.OWNERS, headers.DAYS, headers.SIDES, ("description", "balance")
)
_OF_TRADES = re.compile(
    r"settle(ment)?date|proceeds|netamount|principal|transaction|orderid|datesold|saledate|exdate|paydate"
)
_NOT_HELD = re.compile(
    r"\b(transactions?|trades|activity|history|orders|dividends|reali[sz]ed|closed(?!.end)|watch ?list"
    r"|profits? (and|&) loss(es)?|(top|largest)( \w+)? (holdings|positions))\b",
    re.I,
)
_NO_ACCOUNT = re.compile(r"\D*\b(equit|stocks|bonds|fixed|funds|etfs|options|cash|long|short|lots|summary)\D*", re.I)


class Source(NamedTuple):
    """A file or a frame as it was cut into cells."""

    cells: Grid | Table  # a grid is one table, whose header has yet to be found
    skipped: dict[int, str]  # why a line is left out, by its number
    remarks: list[str]  # the text of each line outside the table


def read_source(source: Any, role: str, keys: Settings, journal: Journal) -> Source:
    """Of a source with several tables, those that list positions are joined into one."""
    if isinstance(source, Table):  # one account's rows of a book
        return Source(source, {}, [])
    cells = read_uncut(source, role, keys.only("encoding", "decimal"), journal)
    lines, sections = _sections(cells)
    if not sections:
        return Source(cells, {}, [])
    wanted = _of_positions(sections)
    if not wanted:
        found = listing([_described(section) for section in sections])
        raise InputError(f"{cells.source} has no table of positions, only {found}. Export the open positions too.")
    others = {section.start: _described(section) for section in sections if section not in wanted}
    if others:
        is_alike = any(section.header == wanted[0].header for section in sections if section not in wanted)
        say = journal.warn if is_alike else journal.note  # only its title spoke against such a table
        say(f"{cells.source}: left out the other tables, {listing(list(others.values()))}.")
    table = _joined(wanted, cells)
    inside = set(table.rows.tolist())
    in_tables = {line.number for section in sections for line in section.lines}
    with_figures = (line.number for line in lines if line.number not in in_tables and any(map(is_number, line.cells)))
    skipped = dict.fromkeys(with_figures, "a total or a remark")
    skipped |= {start: f"the start of another table, {name}" for start, name in others.items()}
    remarks = [line.text for line in lines if line.number not in inside and any(line.cells)]
    return Source(table, skipped, remarks)


def _sections(cells: Grid | Table) -> tuple[list[Line], list[Section]]:
    """Both are empty where there is just one table, which fits the grid."""
    if any(map(is_numeric, cells.columns)):
        return [], []
    grid = cells if isinstance(cells, Grid) else Grid(cells.source, cells.columns, cells.row_word, None)
    above = [Line(-1, cells.header)] if isinstance(cells, Table) and cells.has_header else []
    first_lines = [*above, *(Line(row, grid.whole_row(row)) for row in np.flatnonzero(grid.filled)[:2].tolist())]
    starts = [line.number for line in above if _header_words(line.cells) > 1] + _header_rows(grid)
    if len(starts) < 2 and not is_statement(first_lines) and grid.overflow.keys().isdisjoint(starts):
        return [], []
    lines = above + [Line(row, without_frame(cells)) for row, cells in enumerate(grid.whole_rows())]
    marked = statement_sections(lines) if is_statement(first_lines) else []
    return lines, marked or _cut(lines, [start + len(above) for start in starts])


def _of_positions(sections: list[Section]) -> list[Section]:
    """Transactions are taken only for want of positions, and the sum of all accounts for want of its parts."""
    wanted = [section for section in sections if _lists_assets(section)]
    for is_worse in (_lists_trades, _has_only_amounts, lambda section: headers.ALL_ACCOUNTS.search(section.title)):
        wanted = [section for section in wanted if not is_worse(section)] or wanted
    return wanted


def _header_rows(grid: Grid) -> list[int]:
    could_be = grid.filled > 1
    for column in reversed(grid.columns):  # figures stand on the right, and rule out nearly every row at once
        if could_be.sum() <= _FEW_ROWS:
            break
        could_be &= as_floats(pc.match_substring_regex(column, _FIGURE)) != 1
    found: list[int] = []
    for row in np.flatnonzero(could_be).tolist():
        known = _header_words(grid.whole_row(row))
        # Amid the data two words prove little: a position with no figures may say Stock and Equity.
        is_after_a_break = not found or grid.filled[row - 1] <= 1
        if known >= (2 if is_after_a_break or known == grid.filled[row] else 3):
            found.append(row)
    return found


def _header_words(cells: Sequence[str]) -> int:
    """How many of the cells are usual in a header. None are, in a row with a figure."""
    if any(re.match(_FIGURE, cell) and is_number(cell) for cell in cells):
        return 0
    parsed = set(map(parse_header, cells))
    return sum(own.subject in _HEADER_WORDS or own.names_a_currency or bool(kind_of_weight(own)) for own in parsed)


def _cut(lines: list[Line], starts: list[int]) -> list[Section]:
    """A section for each header. The short lines above a header are its title, and no rows of the table before it."""
    sections: list[Section] = []
    for start, end in pairwise([*starts, len(lines)]):
        title = _take_title(sections[-1].lines if sections else lines[:start])
        body = [line for line in lines[start + 1 : end] if any(line.cells)]
        sections.append(Section(title, lines[start].number, lines[start].cells, body))
    return [section for section in sections if section.lines]


def _take_title(lines: list[Line]) -> str:
    if len(lines) > 1 and is_balance(lines[-1].text) and _is_title(lines[-2].cells):
        lines.pop()  # between a title and its header, cash is no row of the table before
    titles = []
    while lines and _is_title(lines[-1].cells):
        titles.append(lines.pop().text)
    return next(filter(None, titles), "")


def _is_title(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    if len(filled) < 2:
        return not any(map(is_number, filled))
    is_prose = len(filled) == 2 and not any(is_number(cell) or is_missing(cell) for cell in filled)
    return is_prose or words.word(filled[0]) in headers.OWNERS


def _lists_assets(section: Section) -> bool:
    parsed = list(map(parse_header, section.header))
    has_amounts = any(header.subject in _AMOUNTS or kind_of_weight(header) for header in parsed)
    return section.may_hold_positions and has_amounts and any(header.subject in headers.NAMES for header in parsed)


def _has_only_amounts(section: Section) -> bool:
    """As a table of dividends or fees has."""
    parsed = list(map(parse_header, section.header))
    return not any(own.subject in _AMOUNTS - {"amount"} or kind_of_weight(own) for own in parsed)


def _lists_trades(section: Section) -> bool:
    names = list(map(words.word, section.header))
    sides = [column for column, name in enumerate(names) if name in headers.SIDES]
    has_trades = any(TRADE.search(cell) for line in section.lines for cell in map(line.cell, sides))
    return has_trades or bool(_NOT_HELD.search(section.title)) or any(map(_OF_TRADES.search, names))


def _described(section: Section) -> str:
    return section.title[:60] or f"the one headed {', '.join(filter(None, section.header[:4]))}"


def _joined(sections: list[Section], cells: Grid | Table) -> Table:
    """One table, whose rows keep their numbers. The accounts and currencies that titles name become columns."""
    titles = [section.title for section in sections]
    has_owners = any(words.word(name) in words.ACCOUNT for section in sections for name in section.header)
    are_accounts = len(set(titles)) > 1 and all(titles) and not any(map(_NO_ACCOUNT.fullmatch, titles))
    names: dict[object, str] = {"account": "account"} if are_accounts and not has_owners else {}
    currencies = [" ".join(set(re.findall(r"\b[A-Z]{3}\b", title)).intersection(CODES)) for title in titles]
    if len(set(currencies) - {""}) > 1:
        names["currency"] = "Currency"
    records: dict[int, dict[object, str]] = {}
    for section, currency in zip(sections, currencies, strict=True):
        column_keys = _column_keys(section.header)
        from_title: dict[object, str] = {"account": section.title, "currency": currency}
        for key, name in zip(column_keys, section.header, strict=True):
            names.setdefault(key, name)
        for line in section.lines:
            if any(line.cells[len(section.header) :]):
                raise InputError(
                    f"{cells.source}, {cells.row_word} {line.number + 1} has more cells than its header. "
                    "Put quotes round any cell that holds the delimiter."
                )
            records[line.number] = dict(zip(column_keys, line.cells, strict=False)) | from_title
    used = [key for key, name in names.items() if name or any(record.get(key) for record in records.values())]
    rows = [[records[row].get(key, "") for key in used] if row in records else [] for row in range(max(records) + 1)]
    columns = [pa.chunked_array([column]) for column in text_columns(rows, len(used))]
    header = [names[key] for key in used]
    numbers = np.array(sorted(records))
    return Table(cells.source, header, columns, numbers, row_word=cells.row_word, usual_decimal=cells.usual_decimal)


def _column_keys(header: list[str]) -> list[object]:
    """What makes a column the same one in two sections, of which one may say Shares and the other Quantity."""
    keys: list[object] = []
    for name in header:
        parsed = parse_header(name)
        role = next((subjects for subjects in _ROLES if parsed.subject in subjects), None)
        key: object = parsed._replace(subject=role[0], tokens=()) if role else (name.casefold(),)
        if parsed.subject in ("symbol", "ticker"):
            key = ("symbol",)
        while key in keys:
            key = (key, name)
        keys.append(key)
    return keys
