"""Rows that sum up other rows: a position above its own lots, or a total that has no name."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from distbb.common.text import counted
from distbb.data.holdings import headers
from distbb.data.holdings.entries import Entries
from distbb.errors import InputError
from distbb.problem import Floats, Ints, Mask

_SUMMARY = re.compile(r"^(summary|(sub-?)?totals?:?|position( total)?|aggregate|all lots|summe)$", re.I)
_LOT = re.compile(r"^((tax )?lots?( ?#?\d+)?|detail)$", re.I)
_UNDATED = re.compile(r"^\D*$")
ONLY_A_LOT = re.compile(r"^$|^(tax )?lot\b|^\d+[-/.]\w+[-/.]\d+$", re.I)  # in place of the asset's name


def leave_out_summaries(entries: Entries, column: int, wants_lots: bool) -> None:
    """Count each position once: by its lots if they are wanted, and else by its summary. `column` has its size."""
    amounts = np.nan_to_num(entries.amounts(column))
    if entries.owners.any() and entries.columns.owner in entries.labels:
        entries.leave_out(entries.matching(entries.columns.owner, headers.ALL_ACCOUNTS), "a total of the accounts")
    leave_out_subtotals(entries)
    is_lot = _adopt_nameless_rows(entries, amounts)
    groups = _groups(entries)
    is_repeated = entries.counts & (np.bincount(groups, entries.counts)[groups] > 1)
    if not is_repeated.any():
        return
    _check_one_day(entries, groups, amounts)
    is_summary, is_certain = _summaries(entries, is_lot)
    is_summary &= is_repeated
    is_part = is_repeated & ~is_summary
    has_both = (np.bincount(groups, is_summary) > 0) & (np.bincount(groups, is_part) > 0)
    if not has_both.any():
        if entries.columns.day is None and not is_certain:
            _refuse_unmarked(entries, amounts, groups, is_repeated)
        return
    stated, summed = np.bincount(groups, amounts * is_summary), np.bincount(groups, amounts * is_part)
    is_blank = np.bincount(groups, is_part * np.abs(amounts)) == 0
    agrees = has_both & (_is_same(stated, summed) | is_blank)
    for row in np.flatnonzero(is_summary & is_certain & (has_both & ~agrees)[groups])[:1].tolist():
        raise InputError(
            f"{entries.table.place(row, column)}: the summary of {entries.rows.names[row]} has "
            f"{stated[groups[row]]:,.10g}, but its lots have {summed[groups[row]]:,.10g}. Export them again together."
        )
    if agrees.any():
        if wants_lots:
            entries.leave_out(is_summary & agrees[groups], "the summary of lots that are counted")
        else:
            entries.leave_out(is_part & agrees[groups], "a lot that its summary row counts")
        positions = counted(int(agrees.sum()), "position")
        entries.journal.note(
            f"{entries.table.source}: counted {positions} once, though listed as a summary and as lots."
        )


def _is_same(one: ArrayLike, other: ArrayLike) -> Mask:
    return np.isclose(one, other, rtol=2e-4, atol=0) & np.not_equal(one, 0)


def _groups(entries: Entries) -> Ints:
    """A number for each asset in each account. Every other row has one of its own."""
    places = entries.rows.places
    if (places >= 0).all() and not entries.owners.any():
        return places
    names = np.unique(entries.rows.names, return_inverse=True)[1]
    named = np.where(places >= 0, places, entries.rows.size + names) * (entries.owners.max() + 1) + entries.owners
    return np.unique(np.where(entries.is_cash, -1 - np.arange(len(places)), named), return_inverse=True)[1]


def leave_out_subtotals(entries: Entries) -> None:
    """A row such as "Technology" has no shares, and a value that is the sum of the rows above it, below it, or all."""
    columns = entries.columns
    is_unmatched = (entries.rows.places < 0) & ~entries.is_cash
    if columns.shares is None or not columns.values or not is_unmatched.any():
        return
    with suppress(InputError):  # a flawed column is refused where it is needed
        values = np.nan_to_num(entries.numbers(columns.values[0]))
        is_heading = is_unmatched & np.isnan(entries.numbers(columns.shares))
        block = np.cumsum(is_heading)
        sums = np.bincount(block, values * ~is_heading)
        is_sum = _is_same(values, sums[block]) | _is_same(values, sums[block - 1]) | _is_same(values, sums.sum())
        is_named = np.array([ONLY_A_LOT.match(name) is None for name in entries.rows.names])
        entries.leave_out(is_heading & is_named & is_sum, "a total")


def _adopt_nameless_rows(entries: Entries, amounts: Floats) -> Mask:
    """Rows without a name that add up to the row above are its lots. One that is the sum of those above is a total."""
    is_lot = np.zeros(len(amounts), dtype=bool)
    is_unmatched = (entries.rows.places < 0) & ~entries.is_cash
    if not is_unmatched.any():
        return is_lot
    names, places = list(entries.rows.names), entries.rows.places.copy()
    is_nameless = is_unmatched & np.array([ONLY_A_LOT.match(name) is not None for name in names])
    edges = np.flatnonzero(np.diff(is_nameless, prepend=False, append=False)).reshape(-1, 2)
    since = 0
    for start, end in edges[edges[:, 0] > 0].tolist():
        if _is_same(amounts[start:end].sum(), amounts[start - 1]):
            is_lot[start:end] = True
            names[start:end] = [names[start - 1]] * (end - start)
            places[start:end] = places[start - 1]
            continue
        above = amounts * (~is_nameless & (np.arange(len(amounts)) < start))
        for row in range(start, end):
            if _is_same(np.array([above.sum(), above[since:].sum()]), amounts[row]).any():
                entries.leave_out(np.arange(len(amounts)) == row, "a total")
        since = end
    entries.rows = replace(entries.rows, names=names, places=places)
    return is_lot


def _summaries(entries: Entries, is_lot: Mask) -> tuple[Mask, bool]:
    """The rows that look like summaries, and whether the table says so. A row with no date may be just a lot."""
    is_summary = np.zeros(len(is_lot), dtype=bool)
    for column in entries.labels.keys() - {entries.rows.name_column}:
        is_lot = is_lot | entries.matching(column, _LOT)
        is_summary |= entries.matching(column, _SUMMARY)
    if is_lot.any():
        return ~is_lot, True
    if is_summary.any():
        return is_summary, True
    table = entries.table
    marks = table.find((*headers.DAYS, "lot", "lotid", "lotnumber", "lotno"))
    if marks is None:
        return is_summary, False
    cells, codes = table.coded(marks)
    return np.array([_UNDATED.match(cell) is not None for cell in cells])[codes], False


def _refuse_unmarked(entries: Entries, amounts: Floats, groups: Ints, is_repeated: Mask) -> None:
    """One row that equals the rest of its asset may be chance. In every asset that has several rows, it is not."""
    is_half = is_repeated & _is_same(2 * amounts, np.bincount(groups, amounts * is_repeated)[groups])
    repeated = set(groups[is_repeated].tolist())
    if set(groups[is_half].tolist()) == repeated and is_repeated.sum() > 2:
        row = int(is_half.argmax())
        raise InputError(
            f"{entries.table.place(row)} is as large as the other rows of {entries.rows.names[row]} together, so it "
            "could be their summary. Add a column level that says summary or lot in each row."
        )


def _check_one_day(entries: Entries, groups: Ints, amounts: Floats) -> None:
    """Under a plain date, lots differ from snapshots in that their sizes seldom come twice."""
    table = entries.table
    column = table.find(headers.VALUATION_DAYS)
    is_certain = column is not None
    if column is None and entries.has_plain_dates and entries.columns.values and entries.columns.chosen is None:
        column = entries.columns.day
    if column is None:
        return
    days, codes = table.coded(column)
    rows = np.flatnonzero(entries.counts & np.array(list(map(bool, days)))[codes])
    sizes = np.zeros(len(groups))
    if not is_certain:
        sizes = amounts if entries.columns.shares is None else np.nan_to_num(entries.amounts(entries.columns.shares))
    dated_positions = set(zip(groups[rows], sizes[rows], codes[rows], strict=True))
    repeats = len(dated_positions) - len({position[:2] for position in dated_positions})
    is_often = repeats >= (1 if is_certain else max(3, len(rows) / 4))
    if is_often and (is_certain or not _look_like_lots(entries, groups, codes, rows)):
        lots = "" if is_certain else " If the rows are lots, name the column of shares with --holdings-column."
        raise InputError(
            f"{table.source} lists the positions on several days of {table.header[column]}, which cannot be added up. "
            f"Export one day.{lots}"
        )


def _look_like_lots(entries: Entries, groups: Ints, days: Ints, rows: Ints) -> bool:
    """Lots are valued at one price whatever their day, and not every asset has one on every day."""
    if entries.columns.shares is None:
        return False
    shares = entries.numbers(entries.columns.shares)[rows]
    values = entries.numbers(entries.columns.values[0])[rows]
    positions = set(zip(groups[rows], shares, strict=True))
    has_one_price = len(set(zip(groups[rows], shares, values, strict=True))) == len(positions)
    return has_one_price and len(rows) < len(set(groups[rows])) * len(set(days[rows]))
