"""The policies for holidays, late listings and delistings."""

from dataclasses import replace

import numpy as np

from distbb.common.text import counted, listing
from distbb.data import Journal
from distbb.errors import InputError
from distbb.problem import Floats

from .series import History

LONGEST_HOLIDAY = 5  # periods
_CHOICES = "--missing drop-assets, drop-periods or fill"


def without_empty_periods(history: History, journal: Journal) -> History:
    """Drop the periods in which no series has a value."""
    is_empty = np.isnan(history.values).all(axis=1)
    if is_empty.any():
        labels = [history.labels[row] for row in np.flatnonzero(is_empty)]
        journal.note(f"{history.source}: skipped {counted(len(labels), 'period')} with no values: {listing(labels)}.")
    return history.periods(np.flatnonzero(~is_empty))


def complete_window(history: History, rows: range, policy: str, journal: Journal) -> History:
    """The history on `rows`, with nothing missing. A holiday at the window's edge is bridged from outside it."""
    window = history.periods(np.array(rows))
    is_missing = np.isnan(window.values)
    if not is_missing.any():
        return window
    if policy == "error":
        count = int(is_missing.sum())
        cell = window.cell(*np.argwhere(is_missing)[0])
        raise InputError(
            f"{window.source} lacks {counted(count, 'value')}, first {cell}. Fill them, or pass {_CHOICES}."
        )
    if policy == "drop-periods":
        empty_columns = np.flatnonzero(is_missing.all(axis=0)).tolist()
        window = _drop_assets(window, empty_columns, journal)
        return _drop_periods(window, journal)
    values = window.values.copy(order="K")
    for column in np.flatnonzero(is_missing.any(axis=0) & ~is_missing.all(axis=0)):
        values[:, column] = _filled(history.values[:, column], history.kind, policy)[rows.start : rows.stop]
    first = _ragged_edge(np.isnan(values))
    last = _ragged_edge(np.isnan(values)[::-1])
    if (first or last) and len(values) - first - last > 2:
        kept = np.arange(first, len(values) - last)
        trimmed = [label for row, label in enumerate(window.labels) if not kept[0] <= row <= kept[-1]]
        journal.warn(f"{window.source}: left out {listing(trimmed)} at the edge, where some assets have no value.")
        window = window.periods(kept)
        values = values[kept]
        is_missing = is_missing[kept]
    is_dropped = np.isnan(values).any(axis=0)
    _report_filled(window, is_missing & ~is_dropped, journal)
    return _drop_assets(replace(window, values=values), np.flatnonzero(is_dropped).tolist(), journal)


def _ragged_edge(is_missing: np.ndarray) -> int:
    """How many first rows to give up in place of assets: one, or a few if most assets or few periods are at stake."""
    lacking = np.where(is_missing.all(axis=0), 0, is_missing.argmin(axis=0))
    most_start_late = 2 * np.count_nonzero(lacking > 1) >= len(lacking)
    most_rows = LONGEST_HOLIDAY
    if not most_start_late:
        most_rows = min(max(len(is_missing) // 100, 1), LONGEST_HOLIDAY)
    return int(lacking[lacking <= most_rows].max(initial=0))


def _filled(series: Floats, kind: str, policy: str) -> Floats:
    """Carry the last price, or take a return of zero."""
    is_known = ~np.isnan(series)
    rows = np.arange(len(series))
    before = np.maximum.accumulate(np.where(is_known, rows, -1))
    after = np.minimum.accumulate(np.where(is_known, rows, len(series))[::-1])[::-1]
    filled = series[np.where(before < 0, after, before)] if kind == "prices" else np.nan_to_num(series)
    if policy == "fill":
        return filled
    is_holiday = (before >= 0) & (after < len(series)) & (after - before - 1 <= LONGEST_HOLIDAY)
    return np.where(is_holiday, filled, np.nan)


def _report_filled(window: History, is_filled: np.ndarray, journal: Journal) -> None:
    if is_filled.any():
        columns = np.flatnonzero(is_filled.any(axis=0)).tolist()
        cells = [window.cell(int(is_filled[:, column].argmax()), column) for column in columns]
        how = "the last known price" if window.kind == "prices" else "a return of zero"
        journal.warn(
            f"{window.source}: filled {counted(int(is_filled.sum()), 'missing value')} with {how}, starting with "
            f"{listing(cells)}. --missing chooses the policy."
        )


def _drop_assets(window: History, columns: list[int], journal: Journal) -> History:
    if not columns:
        return window
    names = {window.names[column] for column in columns}
    gaps = [_gap(window, column) for column in columns]
    fix = "Narrow the window with --start and --end, or pass --missing drop-periods or --missing fill."
    if window.index_name in names:
        index_gap = _gap(window, window.names.index(window.index_name))
        raise InputError(f"{window.source}: the index {index_gap} has gaps. {fix}")
    asset_count = len(window.names) if window.index_name is None else len(window.names) - 1
    if len(names) == asset_count:
        raise InputError(f"{window.source}: no asset has a full history: {listing(gaps)}. {fix}")
    journal.warn(
        f"{window.source}: dropped {len(names):,} of {counted(len(window.names), 'asset')} for missing values: "
        f"{listing(gaps, 10)}. To keep them: {fix[0].lower()}{fix[1:]}"
    )
    return window.without(names)


def _gap(window: History, column: int) -> str:
    rows = np.flatnonzero(np.isnan(window.values[:, column]))
    first = window.labels[rows[0]]
    last = window.labels[rows[-1]]
    if len(rows) == len(window.labels):
        span = "no values"
    elif first == last:
        span = first
    else:
        span = f"{first} to {last}"
    return f"{window.names[column]} ({span})"


def _drop_periods(window: History, journal: Journal) -> History:
    is_missing = np.isnan(window.values)
    is_dropped = is_missing.any(axis=1)
    worst = window.names[int(is_missing.sum(axis=0).argmax())]
    fewest_periods = 3 if window.kind == "prices" else 2
    if np.count_nonzero(~is_dropped) < fewest_periods:
        raise InputError(
            f"{window.source}: too few periods have a value for every asset; {worst} lacks the most. "
            "Leave it out with --exclude, or pass --missing drop-assets."
        )
    if is_dropped.any():
        labels = [window.labels[row] for row in np.flatnonzero(is_dropped)]
        journal.warn(
            f"{window.source}: dropped {len(labels):,} of {len(window.labels):,} periods for missing values, "
            f"most of them in {worst}: {listing(labels)}."
        )
    return window.periods(np.flatnonzero(~is_dropped))
