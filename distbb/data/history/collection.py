"""A history from one table for each asset: a folder, a zip, or a dict of frames."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distbb.common.text import counted, listing
from distbb.data import Journal, Settings
from distbb.data.files import files_within
from distbb.data.names import excluded_names
from distbb.data.tables.reader import read_table

from .joining import joined
from .layouts import read_history
from .series import History

_ENDINGS = (".gz", ".bz2", ".xz", ".csv", ".tsv", ".txt", ".parquet", ".arrow", ".feather", ".xlsx", ".xls", ".ods")


def tables_within(source: Any) -> list[tuple[str, Any]]:
    """The tables that a source holds, each with the name of its asset. Empty if the source is one table."""
    if isinstance(source, Path):
        return [(_without_endings(path.name), path) for path in files_within(source, _ENDINGS)]
    is_frames = isinstance(source, Mapping) and all(len(getattr(part, "shape", ())) == 2 for part in source.values())
    return [(str(name), part) for name, part in source.items()] if is_frames else []


def _without_endings(name: str) -> str:
    for ending in _ENDINGS:
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return name


def read_collection(tables: list[tuple[str, Any]], source: str, keys: Settings, journal: Journal) -> History:
    """Join the tables by date. One that is excluded by name is not read, so a flawed file can be left out."""
    stated = {part.strip() for entry in keys["exclude"] or () for part in (entry, *entry.split(","))}
    skipped = tuple(name for name, _ in tables if name in stated)
    table_keys = keys.without("exclude")
    parts = []
    for name, table_source in tables:
        if name not in skipped:
            table_journal = Journal()
            table = read_table(table_source, f"{source} of {name}", table_keys, table_journal)
            parts.append(read_history(table, table_keys, table_journal, name))
            journal.extend(replace(table_journal, notes=[]))
    fields = Counter(part.price_field for part in parts if part.price_field not in ("", *part.names))
    field_counts = [f"{field} of {count:,}" for field, count in fields.items()]
    using = f", using {listing(field_counts)}" if fields else ""
    is_mixed = len({field.casefold() for field in fields}) > 1
    say = journal.warn if is_mixed else journal.note
    say(f"{source}: {counted(len(parts), 'table')} joined by date{using}.")
    history = joined(parts, source)
    history = history.without(excluded_names(keys, (*history.names, *skipped), source))
    return replace(history, left_out=(*history.left_out, *skipped))
