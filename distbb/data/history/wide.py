"""A history from a table with a column for each asset, or for each field of each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distbb.common.text import counted, from_spreadsheet, listing
from distbb.data import Journal, Settings, numbered_names
from distbb.data.limits import MAX_ASSETS, refuse_above
from distbb.data.names import check_distinct, excluded_names
from distbb.data.tables import words
from distbb.data.tables.numbers import Numbers, read_numbers, read_quantities
from distbb.data.tables.table import Table
from distbb.errors import InputError
from distbb.problem import Floats, Ints

from .fields import choose_field, close_among, count_fields, has_price, kind_of_field, split_fields
from .series import History
from .timeline import is_counter, read_timeline, unix_time_columns

_ONE_ASSET = (
    "{} holds the quotes of one asset ({}). Give a column per asset, a folder with such a file for each, "
    "or add a column ticker and the rows of the other assets."
)


def read_wide(table: Table, label: int | None, keys: Settings, journal: Journal, asset: str | None) -> History:
    """Read a table with a row for each period. `label` is its column of dates, if it has one."""
    probability_column = table.find_once(words.PROBABILITY)
    columns = _series_columns(table, {label, probability_column}, keys, journal)
    names, columns, field = _name_series(table, columns, keys, journal, asset)
    excluded = excluded_names(keys, [*names, *table.header], table.source)
    left_out = tuple(name for name in names if name in excluded)
    columns = [column for column, name in zip(columns, names, strict=True) if name not in excluded]
    names = [name for name in names if name not in excluded]
    check_distinct(names, table.source)
    timeline = read_timeline(table, label, keys["date_order"], journal)
    values, in_percent = read_series(table, columns, keys, journal)
    is_scenarios = probability_column is not None or (label is not None and table.words[label] == "scenario")
    history = History(
        table.source,
        tuple(names),
        values,
        [timeline.labels[period] for period in timeline.period_of_row],
        None if timeline.dates is None else [timeline.dates[period] for period in timeline.period_of_row],
        None if probability_column is None else _probabilities(table, probability_column, keys),
        kind="returns" if is_scenarios else kind_of_field(field),
        in_percent=frozenset(name for name, signed in zip(names, in_percent, strict=True) if signed),
        left_out=left_out,
        units=stated_units(names, [field or name for name in names]),
        price_field=field,
    )
    if timeline.dates is None and len(timeline.labels) < len(table.rows):
        journal.warn(f"{table.source}: some row labels repeat. They are not dates, so every row counts, in its order.")
        return history
    history = history.periods(one_row_each(table, timeline.period_of_row, values, history.labels, journal))
    if field or keys["layout"] != "auto":
        return history
    close = close_among(history.values)
    if close is None:
        return history
    if asset is None:
        doubt = " If these are several assets after all, pass --layout wide."
        raise InputError(_ONE_ASSET.format(table.source, listing(names)) + doubt)
    return replace(history, names=(asset,), values=history.values[:, [close]], kind="prices", price_field=names[close])


def read_series(table: Table, columns: Sequence[int], keys: Settings, journal: Journal) -> Numbers:
    """The numbers in those columns. A letter code counts as missing, with a warning."""
    codes: set[str] = set()
    numbers = read_numbers(table, columns, keys["decimal"], codes)
    if codes:
        journal.warn(f"{table.source}: the letter {listing(sorted(codes))} in place of a number counts as missing.")
    return numbers


def stated_units(names: Sequence[str], headers: Sequence[str]) -> dict[str, float]:
    """The unit of each series whose header states one, such as 0.01 for percent."""
    units = map(words.unit_of, headers)
    return {name: unit for name, unit in zip(names, units, strict=True) if unit != 1}


def _series_columns(table: Table, taken: set[int | None], keys: Settings, journal: Journal) -> list[int]:
    columns = [column for column in range(len(table.columns)) if column not in taken]
    refuse_above(MAX_ASSETS, len(set(table.header) if table.has_header else columns), "assets", table.source)
    others = {j for j in columns if table.is_text(j) or (table.has_header and is_counter(table, j))}
    others |= set(unix_time_columns(table)) - taken
    expected = ("", *(keys["exclude"] or ()))
    is_one_asset = len(columns) < 100 and count_fields(table.header) >= 3  # its other fields go unused too
    named = [table.header[j] for j in sorted(others) if table.header[j] not in expected]
    if named and not is_one_asset:
        journal.warn(f"{table.source}: left out {listing(named)}, for holding no prices or returns.")
    if len(others) == len(columns):
        raise InputError(f"{table.source} has no column of numbers. Check --delimiter, --decimal and --header-row.")
    return [column for column in columns if column not in others]


def _name_series(
    table: Table, columns: list[int], keys: Settings, journal: Journal, asset: str | None
) -> tuple[list[str], list[int], str]:
    """The names, the columns of the chosen price field, and that field."""
    names = [from_spreadsheet(table.header[column]) for column in columns]
    if not any(names):
        names = list(numbered_names(len(columns)))
    if "" in names:
        raise InputError(
            f"{table.source}: column {columns[names.index('')] + 1} holds numbers but has no name. "
            "Name it, or check --delimiter and --header-row."
        )
    split = (names, [table.fields[column] for column in columns]) if table.fields else split_fields(names)
    known = count_fields(names) if len(names) < 100 else 0
    are_fields = len(names) == 1 or 2 * known >= len(names) or (known and has_price(names)) or keys["price_field"]
    if split is None and asset is not None and are_fields:
        split = [asset] * len(names), names
    if split is None:
        if known >= max(3, len(names) - 1):
            raise InputError(_ONE_ASSET.format(table.source, listing(names)))
        journal.unused(keys.given, ("price_field",), table.source)
        return names, columns, ""
    names, fields = split
    # yfinance gives an adjusted close only to the tickers that it failed to download.
    counts = Counter(fields)
    shared = [field for field, count in counts.items() if keys["price_field"] or count == max(counts.values())]
    field = choose_field(shared, keys["price_field"], table.source, journal)
    chosen = [place for place, name in enumerate(fields) if name == field]
    if lacking := sorted(set(names) - {names[place] for place in chosen}):
        journal.warn(f"{table.source} has no {field} for {listing(lacking)}, which was left out.")
    return [names[place] for place in chosen], [columns[place] for place in chosen], field


def _probabilities(table: Table, column: int, keys: Settings) -> Floats:
    probabilities = read_quantities(table, [column], keys["decimal"])[:, 0]
    is_valid = probabilities >= 0
    if not is_valid.all():
        raise InputError(f"{table.place(int(is_valid.argmin()), column)} must be a number of at least 0.")
    if abs(probabilities.sum() - 1) > 0.01:
        raise InputError(f"{table.source}: the probabilities sum to {probabilities.sum():g}. Scale them to sum to 1.")
    return probabilities


def one_row_each(table: Table, slots: Ints, values: Floats, labels: list[str] | None, journal: Journal) -> Ints:
    """The rows in the order of their slots. A row may repeat another exactly; it may not contradict it."""
    order = np.argsort(slots, kind="stable")
    repeats = np.flatnonzero(np.diff(slots[order]) == 0)
    if len(repeats) == 0:
        return order
    first = order[repeats]
    second = order[repeats + 1]
    agree = np.isclose(values[first], values[second], rtol=0, atol=0, equal_nan=True).all(axis=1)
    row = int(second[agree.argmin()])
    earlier = int(first[agree.argmin()])
    line = table.keeping(slice(row, row + 1))
    cells = ", ".join(line.head(j)[0] for j in range(min(3, len(table.columns))))
    label = labels[row] if labels else cells
    repeat = f"{table.place(row)} ({label}) repeats {table.row_word} {table.rows[earlier] + 1}"
    if not agree.all():
        raise InputError(
            f"{repeat} with other values. Remove one of them, or name the column of assets with --asset-column."
        )
    journal.warn(f"{repeat} exactly. Left out {counted(len(repeats), 'repeated row')}.")
    return np.delete(order, repeats + 1)
