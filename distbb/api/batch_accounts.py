"""From one problem whose holdings list many accounts to entries that any worker can solve."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from distbb.api.batch_problems import Entry, Work, is_one_input, settings_of
from distbb.api.solving import Voice
from distbb.api.sweep import in_this_process
from distbb.data.spec.shelf import SHARED_OPTIONS, digest, without_paths
from distbb.errors import InputError
from distbb.problem import Problem
from distbb.problem.options import OPTIONS
from distbb.problem.result.batch import Failure

if TYPE_CHECKING:
    from distbb.data.book.loading import AccountLoader
    from distbb.data.book.reading import Book


def find_book(problems: Any, keys: Mapping[str, Any]) -> "Book | None":
    """Read the batch as a book, if it is one problem whose holdings have a column of accounts.

    `problems` is a single input, or the problems by name.
    """
    from distbb.data.book.reading import read_book

    common = {name: value for name, value in keys.items() if name not in SHARED_OPTIONS}
    if is_one_input(problems):
        return read_book(settings_of(problems, common), must_be_read=True)
    if len(problems) > 1:
        return None
    try:
        settings = settings_of(next(iter(problems.values())), common)
    except InputError:
        return None  # it is reported as that problem's failure
    return read_book(settings, must_be_read=False)


def book_work(book: "Book", voice: Voice) -> Work:
    """Estimate the market, and say what was read."""
    from distbb.data.book.loading import AccountLoader

    loader = AccountLoader(book)
    read = book.settings.data.journal if loader.usual is None else loader.usual.journal
    for note in dict.fromkeys((*read.notes, *book.journal.notes)):
        voice.announce(note)
    for warning in book.journal.warnings:
        voice.warn(warning)
    inputs = (*book.settings.journal.files, *read.files, *book.journal.files)
    return Work(list(book.accounts), _entries(book), partial(_load, loader), True, inputs)


def _entries(book: "Book") -> Iterator[Entry]:
    """An account's fingerprint changes with the shared problem and with its own rows, and with no other account's."""
    settings = book.settings
    shared = digest(without_paths((settings.data, dict(sorted(settings.given.items())))))
    for name, account in book.accounts.items():
        search = {key: value for key, value in account.keys.items() if key in OPTIONS}
        options = in_this_process(replace(settings.options, **search))
        if account.fault:
            yield Entry(name, "", options, None, Failure(account.fault, InputError.exit_code))
            continue
        own = {key: value for key, value in sorted(account.keys.items()) if key not in OPTIONS}
        cells = [rows.cells for rows in account.rows.values()]
        yield Entry(name, digest((shared, repr(without_paths(own)), cells)), options, account)


def _load(loader: "AccountLoader", entry: Entry) -> Problem:
    account: Any = entry.problem
    return loader.load(account)
