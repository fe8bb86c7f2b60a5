"""One column of a portfolio's table, summed by asset."""

from typing import NamedTuple

import numpy as np

from distbb.common.names import Names, same_stock
from distbb.common.text import counted, listing, percent
from distbb.data import Journal, Market, Settings
from distbb.data.assets import AssetRows
from distbb.data.holdings.entries import Entries
from distbb.errors import InputError
from distbb.problem import Floats

MOST_LEVERAGE = 5  # weights that sum to more are shares or money


class Sums(NamedTuple):
    """What the rows that count add up to."""

    by_asset: Floats
    cash: float
    absent: float  # in assets that the data lacks


def add_up(entries: Entries, amounts: Floats, column: int, noun: str, market: Market, are_lots: bool = False) -> Sums:
    """`amounts` are those of that column. `noun` names one of them in a message."""
    rows, table, journal = entries.rows, entries.table, entries.journal
    is_cash = entries.is_cash & entries.counts
    is_held = entries.is_held
    is_blank = np.isnan(amounts) & entries.counts & ~is_cash
    if is_blank.any():
        raise InputError(f"{table.place(int(is_blank.argmax()), column)} has no {noun}. Write it in.")
    amounts = np.nan_to_num(amounts)
    if is_cash.any():
        cash_names = [rows.names[row] or "a row" for row in np.flatnonzero(is_cash)]
        journal.note(f"{table.source}: {listing(cash_names)} is cash.")
    is_absent = entries.counts & ~is_held & ~is_cash & (amounts != 0)
    if is_absent.any():
        _report_absent(rows, np.flatnonzero(is_absent).tolist(), market, entries.keys, journal)
        entries.leave_out(is_absent, "an asset that the data lacks")
    row_counts = np.bincount(rows.places[is_held], minlength=1)
    if row_counts.max() > 1 and not are_lots and not entries.are_trades:
        repeated = [market.names[asset] for asset in np.flatnonzero(row_counts > 1)]
        journal.warn(f"{table.source}: the rows of {listing(repeated)} were added up.")
    by_asset = np.bincount(rows.places[is_held], amounts[is_held], rows.size).astype(float)
    return Sums(by_asset, float(amounts[is_cash].sum()), float(amounts[is_absent].sum()))


def as_weights(entries: Entries, sums: Sums, are_values: bool, market: Market) -> tuple[Floats, float | None]:
    """The weights that sums of weights or of market values give, and the money that they are shares of, if known."""
    source, role, journal = entries.table.source, entries.role, entries.journal
    weights, cash, absent = sums
    total = float(weights.sum()) + cash + absent
    could_be_weights = entries.columns.shares is None and (abs(total) <= MOST_LEVERAGE or abs(total - 100) <= 0.5)
    is_money = are_values and total != 0 and not could_be_weights
    whole = total if is_money else _whole(total, float(np.abs(weights).sum()), source, role, journal)
    left_out = absent + (cash if role == "benchmark" else 0.0)
    if not left_out:
        return weights / whole, whole if is_money else None
    if not weights.any() or total - left_out <= 0:
        raise InputError(f"{source} gives no weight to any asset of {market.source}. Use the data's names.")
    journal.warn(f"{source}: {percent(left_out / total)} was left out, and the rest scaled up to make up for it.")
    return weights / (total - left_out) * (total / whole), total - left_out if is_money else None


def _report_absent(rows: AssetRows, absent: list[int], market: Market, keys: Settings, journal: Journal) -> None:
    table = rows.table
    names = [rows.names[row] for row in absent]
    if keys["absent_assets"] == "rescale":
        journal.warn(
            f"{table.source}: left out {counted(len(names), 'asset')} that the data lacks: {listing(names, 10)}."
        )
        return
    which = "it" if len(names) == 1 else f"all {len(names):,} such assets"
    policy = f"--absent-assets rescale leaves {which} out."
    if Names(market.left_out).find(names[0]) is not None:
        raise InputError(
            f"{table.place(absent[0])} gives weight to {names[0]}, which was left out of the data by exclude or for "
            f"missing values. Keep the asset (see --missing). {policy}"
        )
    hint = same_stock(names[0], market.names)
    if not hint and (rows.places < 0).all():
        hint = f" Use the data's names, such as {market.names[0]}."
    raise InputError(f"{table.place(absent[0])}: {names[0]!r} is not an asset of {market.source}.{hint} {policy}")


def _whole(total: float, gross: float, source: str, role: str, journal: Journal) -> float:
    """What stands for all of the capital."""
    if abs(total - 100) <= 0.5:
        journal.warn(f"{source}: the weights sum to {total:g}, so they were read as percent.")
        return 100.0
    if abs(total) > MOST_LEVERAGE:
        other = "shares or market value" if role == "holdings" else "market value"
        raise InputError(
            f"{source}: the weights sum to {total:g}. Give shares of capital, as 0.05 or 5%, "
            f"or name the column {other}."
        )
    if min(abs(total - 1), abs(gross - 1)) > 1e-3:
        journal.warn(f"{source}: the weights of {role} sum to {total:.4g}, not 1. They were used as they are.")
    return 1.0
