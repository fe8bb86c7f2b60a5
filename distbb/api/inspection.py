"""What distbb makes of a file, without solving."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from distbb.data import Journal, Market, Settings
from distbb.data.history.series import History
from distbb.data.holdings.understanding import Understanding, market_of_holdings, table_of_holdings, understand
from distbb.data.spec.consistency import IDLE_HOLDINGS
from distbb.data.spec.load import load_settings, share_market
from distbb.data.spec.per_asset import AssetTable
from distbb.data.spec.sources import read_ahead, read_market
from distbb.data.spec.statement import given_prices, tax_day, with_one_lot_size
from distbb.data.tables.reader import read_table
from distbb.data.tables.table import Table
from distbb.errors import InputError

ROWS_AT_EACH_END = 3

Cells = tuple[list[str], list[list[Any]], int]  # the header, the rows to show, and how many there are in all


class Inspection(NamedTuple):
    """All that `distbb inspect` shows of a file."""

    notes: list[str]
    warnings: list[str]
    header: list[str]
    rows: list[list[Any]]  # the first and the last
    row_count: int
    error: str | None  # why it could not be solved
    holdings: Understanding | None = None


def inspect_data(settings: Settings) -> Inspection:
    """Read the data without solving. Where it cannot be understood, the rows are its cells as they were cut."""
    if (table := table_of_holdings(settings.data, settings)) is not None:
        return _inspect_holdings(table, settings)
    journal = Journal()
    error = holdings = None
    try:
        loaded = load_settings(settings)
        # An account is mostly inspected before any rule is written.
        journal = Journal(list(loaded.notes), [text for text in loaded.problem.warnings if text != IDLE_HOLDINGS])
    except InputError as refusal:
        error = str(refusal)
        with suppress(InputError):
            read_market(settings.data, settings, journal)
    if settings["holdings"] is not None:
        with suppress(InputError):  # it is the error above
            market, estimates, *_ = share_market(settings)
            as_of = tax_day(market, settings)
            keys = with_one_lot_size(settings, estimates.table)
            holdings = understand(market, given_prices(market, estimates.table), keys, journal, as_of)
    return _inspection(journal, _as_read(settings), error, holdings)


def _inspect_holdings(table: Table, settings: Settings) -> Inspection:
    """An account by itself, whose assets and prices are all its own."""
    journal = Journal()
    try:
        market, column = market_of_holdings(table, settings)
        keys = Settings(given=settings.given | {"holdings": settings.data, "asset_column": column})
        keys = with_one_lot_size(keys, AssetTable())
        holdings = understand(market, given_prices(market, AssetTable()), keys, journal, settings["as_of"])
    except InputError as refusal:
        return _inspection(journal, _cells(table), str(refusal), None)
    return _inspection(journal, ([], [], 0), None, holdings)


def _inspection(journal: Journal, cells: Cells, error: str | None, holdings: Understanding | None) -> Inspection:
    notes = list(dict.fromkeys(journal.notes))
    warnings = list(dict.fromkeys(journal.warnings))
    return Inspection(notes, warnings, *cells, error, holdings)


def _ends(count: int) -> list[int]:
    return sorted({*range(count)[:ROWS_AT_EACH_END], *range(count)[-ROWS_AT_EACH_END:]})


def _as_read(settings: Settings) -> Cells:
    with suppress(InputError):
        found = read_ahead(settings).found
        return _history(found) if isinstance(found, History) else _moments(found)
    with suppress(InputError):
        return _cells(read_table(settings.data, "data", settings, Journal()))
    return [], [], 0


def _cells(table: Table) -> Cells:
    ends = table.keeping(np.array(_ends(len(table.rows))))
    columns = [ends.head(column) for column in range(len(table.header))]
    return table.header, [list(row) for row in zip(*columns, strict=True)], len(table.rows)


def _history(history: History) -> Cells:
    rows = [[history.labels[row], *map(_cell, history.values[row])] for row in _ends(len(history.labels))]
    return ["Period", *history.names], rows, len(history.labels)


def _moments(market: Market) -> Cells:
    assert market.covariance is not None
    count = len(market.names)
    deviations = np.sqrt(market.covariance.variances())
    means = np.full(count, np.nan) if market.mean is None else market.mean
    rows = [[market.names[asset], _cell(means[asset]), _cell(deviations[asset])] for asset in _ends(count)]
    return ["Asset", "Mean", "Standard deviation"], rows, count


def _cell(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
