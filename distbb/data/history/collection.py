"""A history from a table for each asset or for each day: a folder, a zip, or a dict of frames."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from distbb.common.text import counted, listing
from distbb.data import Journal, Settings
from distbb.data.files import files_within
from distbb.data.names import excluded_names
from distbb.data.tables.reader import read_table
from distbb.data.tables.table import Table

from .days import is_one_day, read_day, with_dates
from .joining import joined
from .layouts import read_history
from .series import History

_PACKED = (".zip", ".gz", ".bz2", ".xz")
_ENDINGS = (*_PACKED, ".csv", ".tsv", ".txt", ".parquet", ".arrow", ".feather", ".xlsx", ".xls", ".ods")


class Member(NamedTuple):
    """One table of a collection, before it is read."""

    name: str  # of its asset or its day
    place: str  # the same, with the folders within the collection that lead to it
    source: Any


def tables_within(source: Any) -> list[Member]:
    """The tables that a source holds. Empty if the source is one table."""
    if isinstance(source, Path):
        files = files_within(source, _ENDINGS)
        # Beside other tables, a zip is what they were unpacked from.
        files = [file for file in files if file.suffix.lower() != ".zip"] or files
        places = [_without_endings(file.relative_to(source).as_posix()) for file in files]
        return [Member(place.rpartition("/")[2], place, file) for place, file in zip(places, files, strict=True)]
    is_frames = isinstance(source, Mapping) and all(len(getattr(part, "shape", ())) == 2 for part in source.values())
    return [Member(str(name), str(name), part) for name, part in source.items()] if is_frames else []


def _without_endings(name: str) -> str:
    for ending in _ENDINGS:
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return name


def _read_tables(
    members: list[Member], source: str, keys: Settings, journal: Journal
) -> Iterator[tuple[Member, Table]]:
    for member in members:
        yield member, read_table(member.source, f"{source} of {member.name}", keys, journal)


def _read_parts(
    members: list[Member], excluded: set[str], source: str, keys: Settings, journal: Journal
) -> list[History]:
    """The first table with several rows shows whether each is of an asset or of a day."""
    tables = _read_tables(members, source, keys, journal)
    first = []
    for member, table in tables:
        first.append((member, table))
        if len(table.rows) > 1:
            break
    if first and is_one_day(first[-1][1], keys):
        days = [read_day(table, member.place, excluded, keys, journal) for member, table in chain(first, tables)]
        return with_dates(days, source, keys["date_order"])
    return [read_history(table, keys, journal, member.name) for member, table in chain(first, tables)]


def read_collection(members: list[Member], source: str, keys: Settings, journal: Journal) -> History:
    """Join the tables by date. One that is excluded by name is not read, so a flawed file can be left out."""
    stated = {part.strip() for entry in keys["exclude"] or () for part in (entry, *entry.split(","))}
    skipped = tuple(member.name for member in members if member.name in stated)
    wanted = [member for member in members if member.name not in stated]
    own_journal = Journal()
    parts = _read_parts(wanted, stated, source, keys.without("exclude"), own_journal)
    journal.extend(replace(own_journal, notes=[]))
    fields = Counter(part.price_field for part in parts if part.price_field not in ("", *part.names))
    field_counts = [f"{field} of {count:,}" for field, count in fields.items()]
    using = f", using {listing(field_counts)}" if fields else ""
    is_mixed = len({field.casefold() for field in fields}) > 1
    say = journal.warn if is_mixed else journal.note
    say(f"{source}: {counted(len(parts), 'table')} joined by date{using}.")
    history = joined(parts, source)
    history = history.without(excluded_names(keys, (*history.names, *skipped), source))
    return replace(history, left_out=(*history.left_out, *skipped))
