"""A book of accounts as the plain values and arrays that the codec stores, so that a job can carry it."""

from dataclasses import fields, is_dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from distbb.data import Journal, Market, Settings
from distbb.data.files import CarriedFile, carried
from distbb.data.history.series import History
from distbb.data.spec.sources import ReadSource

if TYPE_CHECKING:
    from distbb.data.book.reading import Book

_KIND = "stored as"  # what a dict stands for


def _records() -> dict[str, Any]:
    """The only types that are built from a stored book."""
    from distbb.data.book.reading import Account, Book
    from distbb.data.book.splitting import PackedRows

    return {kind.__name__: kind for kind in (Book, Account, PackedRows, Settings, ReadSource, Market, History, Journal)}


def stored_book(book: "Book") -> Any:
    """What a job's task holds of a book: its inputs. The job's driver estimates the market."""
    return _stored(book, _records())


def restored_book(stored: Any) -> "Book":
    """The inverse of `stored_book`."""
    return _restored(stored, _records())


def _stored(value: Any, records: dict[str, Any]) -> Any:
    kind = type(value).__name__
    if isinstance(value, Journal):
        value = replace(value, files=[])  # they are on the client's machine
    if kind in records:
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        return {_KIND: [kind], "fields": {name: _stored(getattr(value, name), records) for name in names}}
    if isinstance(value, CarriedFile):
        return {_KIND: ["file", str(value), value.content]}
    if isinstance(value, date):
        return {_KIND: ["datetime" if isinstance(value, datetime) else "date", value.isoformat()]}
    if kind == "dict":  # as pairs, since its keys may be the user's words
        return {_KIND: ["dict"], "items": [(name, _stored(item, records)) for name, item in value.items()]}
    if kind in ("tuple", "list"):
        return type(value)(_stored(item, records) for item in value)
    return value


def _restored(stored: Any, records: dict[str, Any]) -> Any:
    if type(stored) in (tuple, list):
        return type(stored)(_restored(item, records) for item in stored)
    if not isinstance(stored, dict):
        return stored
    match stored[_KIND]:
        case ["file", path, content]:
            return carried(path, content)
        case ["datetime", text]:
            return datetime.fromisoformat(text)
        case ["date", text]:
            return date.fromisoformat(text)
        case ["dict"]:
            return {name: _restored(item, records) for name, item in stored["items"]}
        case [kind]:
            return records[kind](**{name: _restored(item, records) for name, item in stored["fields"].items()})
    raise ValueError("a part of the book is of no known kind")
