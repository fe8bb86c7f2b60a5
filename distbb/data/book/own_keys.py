"""The `accounts` table: a row for each account, and a column for each key that differs among them."""

from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from distbb.common.text import listing
from distbb.data import Journal, Settings
from distbb.data.book.splitting import AccountTable, by_account, read_whole
from distbb.data.spec.shelf import READING_KEYS, SHARED_OPTIONS
from distbb.data.tables import words
from distbb.data.tables.numbers import read_quantities
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem.keys import KEYS
from distbb.problem.options import OPTIONS, search_options
from distbb.problem.values import checked_value

_SHARED = {*READING_KEYS, *SHARED_OPTIONS, "holdings", "accounts"} - {"exclude"}
_KEYS_BY_WORD = {words.word(name): key for name, key in (KEYS | OPTIONS).items()}

OwnKeys = dict[str, Any]  # checked values of keys and of search options


def read_own_keys(keys: Settings, journal: Journal) -> dict[str, OwnKeys | InputError]:
    """Each listed account's keys, or what is wrong with its row. An empty cell leaves the general key."""
    source = keys["accounts"]
    found = by_account(*read_whole(source, "accounts", _KEYS_BY_WORD, keys, journal))
    if found is None:
        raise InputError("accounts needs a column named account, beside one for each key that differs.")
    table = found.table
    folder = source.parent if isinstance(source, Path) else Path()
    columns = {name: _values(table, column, name, keys) for name, column in _key_columns(found, journal).items()}
    own: dict[str, OwnKeys | InputError] = {}
    for account, (row, *repeats) in found.rows.items():
        if account in found.faults:
            own[account] = InputError(found.faults[account])
        elif repeats:
            own[account] = InputError(f"{table.place(repeats[0])} lists {account} a second time. Keep one row.")
        else:
            own[account] = _checked({name: values[row] for name, values in columns.items()}, table.place(row), folder)
    return own


def _key_columns(found: AccountTable, journal: Journal) -> dict[str, int]:
    table = found.table
    columns = {}
    unused = []
    for column, word in enumerate(table.words):
        if word in _KEYS_BY_WORD:
            name = _KEYS_BY_WORD[word].name
            if name in _SHARED:
                raise InputError(f"{table.source}: {name} cannot differ by account. Give it once, for all of them.")
            table.find_once([word])
            columns[name] = column
        elif column != found.column:
            if near := get_close_matches(word, _KEYS_BY_WORD, 1, cutoff=0.8):
                meant = _KEYS_BY_WORD[near[0]].name
                raise InputError(
                    f"{table.source} has the unknown column {table.header[column]!r}. Did you mean {meant!r}?"
                )
            unused.append(table.header[column] or f"column {column + 1}")
    if unused:
        journal.warn(f"{table.source}: ignored {listing(unused)}, which no key is named.")
    return columns


def _values(table: Table, column: int, name: str, keys: Settings) -> list[Any]:
    """A value for each row: None for an empty cell, and the error for one that cannot be read."""
    cells = table.texts(column)
    if (KEYS | OPTIONS)[name].type is not float:
        return [cell or None for cell in cells]
    try:
        numbers = read_quantities(table, [column], keys["decimal"])[:, 0].tolist()
    except InputError:
        numbers = [_number(table.keeping(slice(row, row + 1)), column, keys) for row in range(len(cells))]
    # A cell such as #N/A is kept as text, to be refused: the general key must not stand in for it.
    is_blank = [isinstance(number, float) and np.isnan(number) for number in numbers]
    return [(cell or None) if blank else number for cell, number, blank in zip(cells, numbers, is_blank, strict=True)]


def _number(row: Table, column: int, keys: Settings) -> float | InputError:
    try:
        return float(read_quantities(row, [column], keys["decimal"])[0, 0])
    except InputError as error:
        return error


def _checked(cells: dict[str, Any], place: str, folder: Path) -> OwnKeys | InputError:
    own = {}
    for name, cell in cells.items():
        if isinstance(cell, InputError):
            return cell
        try:
            if cell is not None and name in KEYS:
                own[name] = checked_value(KEYS[name], cell, folder)
            elif cell is not None:
                own[name] = getattr(search_options(**{name: cell}), name)
        except InputError as error:
            return InputError(f"{place}: {error}")
    return own
