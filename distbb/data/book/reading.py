"""From one problem's settings to a book that needs no disk."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from distbb.common.text import counted, listing
from distbb.data import Journal, Settings
from distbb.data.book.own_keys import OwnKeys, read_own_keys
from distbb.data.book.splitting import AccountTable, PackedRows, by_account, pack_rows, read_whole
from distbb.data.files import carried, stored_bytes
from distbb.data.holdings import headers
from distbb.data.spec.sources import read_ahead
from distbb.data.tables import words
from distbb.data.tables.frames import read_frame
from distbb.errors import InputError
from distbb.problem.key import Key
from distbb.problem.keys import KEYS

_KNOWN = (*headers.KNOWN, *words.DATE)


class Account(NamedTuple):
    """All that sets one account apart from the others, or what is wrong with that."""

    keys: OwnKeys
    rows: dict[str, PackedRows]  # of `holdings` and of `recent_losses`, where it has any
    fault: str = ""


@dataclass(frozen=True)
class Book:
    """The settings that all accounts share, with the data read and each file's content in place of its path."""

    settings: Settings
    accounts: dict[str, Account]
    journal: Journal  # of reading the tables of accounts


def read_book(settings: Settings, must_be_read: bool) -> Book | None:
    """None if the holdings have no column of accounts. Raises InputError for a fault that is no one account's.

    Holdings that cannot be read at all are no book, unless they `must_be_read` or there is a table of accounts.
    """
    journal = Journal()
    holdings = _read_holdings(settings, must_be_read or settings["accounts"] is not None, journal)
    if holdings is None:
        return None
    source = holdings.table.source
    journal.note(f"{source}: {counted(len(holdings.rows), 'account')} in {counted(len(holdings.table.rows), 'row')}.")
    faults = holdings.faults
    rows = {"holdings": pack_rows(holdings)}
    del holdings
    pa.default_memory_pool().release_unused()
    own = {} if settings["accounts"] is None else read_own_keys(settings, journal)
    names = list(dict.fromkeys((*rows["holdings"], *own)))
    _report_mismatch(rows["holdings"], own, source, journal)
    if settings["recent_losses"] is not None:
        losses = by_account(*read_whole(settings["recent_losses"], "recent_losses", _KNOWN, settings, journal))
        if losses is not None:
            if strangers := sorted(set(losses.rows) - set(names)):
                journal.warn(f"{losses.table.source}: ignored {listing(strangers)}, which {source} does not have.")
            faults = losses.faults | faults
            rows["recent_losses"] = pack_rows(losses)

    carrier = _Carrier(journal)
    accounts = {}
    for name in names:
        own_rows = {key: packed[name] for key, packed in rows.items() if name in packed}
        accounts[name] = _account(own.get(name, {}), own_rows, faults.get(name, ""), source, carrier)
    shared = {name: value for name, value in settings.given.items() if name not in (*rows, "accounts")}
    return Book(replace(settings, data=read_ahead(settings), given=carrier.carry(shared)), accounts, journal)


def _read_holdings(settings: Settings, must_be_read: bool, journal: Journal) -> AccountTable | None:
    holdings = None
    if settings["holdings"] is not None:
        try:
            table, long_lines = read_whole(settings["holdings"], "holdings", _KNOWN, settings, journal)
        except InputError:
            if must_be_read:
                raise
            return None
        holdings = by_account(table, long_lines)
    if holdings is None and settings["accounts"] is not None:
        raise InputError("accounts needs holdings with a column named account. Add one.")
    return holdings


def _report_mismatch(held: Mapping[str, Any], listed: Mapping[str, Any], source: str, journal: Journal) -> None:
    """A name that is misspelt in one of the two tables shows up in both lists."""
    if listed and (unlisted := [name for name in held if name not in listed]):
        journal.warn(f"accounts does not list {listing(unlisted)}: the general keys apply.")
    if empty := [name for name in listed if name not in held]:
        journal.warn(f"{source} has no rows for {listing(empty)}, which accounts lists: they start from cash.")


def _account(
    own: OwnKeys | InputError, rows: dict[str, PackedRows], fault: str, source: str, carrier: "_Carrier"
) -> Account:
    if fault or isinstance(own, InputError):
        return Account({}, {}, fault or str(own))
    if "holdings" not in rows and not own.keys() & {"cash", "capital"}:
        return Account({}, {}, f"{source} has no rows for this account, and accounts gives it no cash.")
    try:
        return Account(carrier.carry(own), rows)
    except InputError as error:
        return Account({}, {}, str(error))


class _Carrier:
    """Turns each table that a key names into a file that brings its content along. Each is read once."""

    def __init__(self, journal: Journal) -> None:
        self._files: dict[Path, Path] = {}
        self._journal = journal

    def carry(self, given: Mapping[str, Any], keys: Mapping[str, Key] = KEYS) -> dict[str, Any]:
        return {name: self._value(keys[name], value) if name in keys else value for name, value in given.items()}

    def _value(self, key: Key, value: Any) -> Any:
        if key.entries is not None:
            return tuple(self.carry(entry, key.entries) for entry in value)
        if key.table and (key.many or key.is_benchmark) and isinstance(value, tuple):
            return tuple(self._table(key, source) for source in value)
        return self._table(key, value) if key.table else value

    def _table(self, key: Key, source: Any) -> Any:
        if isinstance(source, str | int):  # a word such as equal, or a count of windows
            return source
        if not isinstance(source, Path):
            return _as_file(source, key.name or "benchmark")
        if source not in self._files:
            self._files[source] = carried(source, stored_bytes(source))
            self._journal.files.append(Path(os.path.abspath(source)))
        return self._files[source]


def _as_file(frame: Any, role: str) -> Path:
    table = read_frame(frame, role)
    cells = pa.table(table.columns, table.header)
    stream = pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, cells.schema) as writer:
        writer.write_table(cells)
    return carried(role, stream.getvalue().to_pybytes())
