"""What distbb makes of a file, without solving."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from distbb.data import Journal, Market, Settings
from distbb.data.history.series import History
from distbb.data.spec.load import load_settings
from distbb.data.spec.sources import read_ahead, read_market
from distbb.data.tables.reader import read_table
from distbb.errors import InputError

ROWS_AT_EACH_END = 3


class Inspection(NamedTuple):
    """All that `distbb inspect` shows of a file."""

    notes: list[str]
    warnings: list[str]
    header: list[str]
    rows: list[list[Any]]  # the first and the last
    row_count: int
    error: str | None  # why it could not be solved


def inspect_data(settings: Settings) -> Inspection:
    """Read the data without solving. Where it cannot be understood, the rows are its cells as they were cut."""
    journal = Journal()
    error = None
    try:
        loaded = load_settings(settings)
        journal = Journal(list(loaded.notes), list(loaded.problem.warnings))
    except InputError as refusal:
        error = str(refusal)
        with suppress(InputError):
            read_market(settings.data, settings, journal)
    notes = list(dict.fromkeys(journal.notes))
    warnings = list(dict.fromkeys(journal.warnings))
    return Inspection(notes, warnings, *_as_read(settings), error)


def _ends(count: int) -> list[int]:
    return sorted({*range(count)[:ROWS_AT_EACH_END], *range(count)[-ROWS_AT_EACH_END:]})


def _as_read(settings: Settings) -> tuple[list[str], list[list[Any]], int]:
    with suppress(InputError):
        found = read_ahead(settings).found
        return _history(found) if isinstance(found, History) else _moments(found)
    with suppress(InputError):
        table = read_table(settings.data, "data", settings, Journal())
        ends = table.keeping(np.array(_ends(len(table.rows))))
        columns = [ends.head(column) for column in range(len(table.header))]
        rows = [list(row) for row in zip(*columns, strict=True)]
        return table.header, rows, len(table.rows)
    return [], [], 0


def _history(history: History) -> tuple[list[str], list[list[Any]], int]:
    rows = [[history.labels[row], *map(_cell, history.values[row])] for row in _ends(len(history.labels))]
    return ["Period", *history.names], rows, len(history.labels)


def _moments(market: Market) -> tuple[list[str], list[list[Any]], int]:
    assert market.covariance is not None
    count = len(market.names)
    deviations = np.sqrt(market.covariance.variances())
    means = np.full(count, np.nan) if market.mean is None else market.mean
    rows = [[market.names[asset], _cell(means[asset]), _cell(deviations[asset])] for asset in _ends(count)]
    return ["Asset", "Mean", "Standard deviation"], rows, count


def _cell(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
