"""Rates that bring a table's amounts into one currency. Two currencies are never added."""

import numpy as np

from distbb.common.text import listing
from distbb.data.holdings import headers
from distbb.data.holdings.currencies import HUNDREDTHS, Labels
from distbb.data.holdings.entries import Entries
from distbb.errors import InputError
from distbb.problem import Floats, Mask

_NEAR = 0.05  # of a converted price to the data's, in logarithms
_LEAST_SHARE = 0.01  # of all the weights, below which a weight is mostly rounding
_OTHER_CURRENCY = 3  # a factor that no drift from a target explains


class CurrencyError(InputError):
    """The amounts of a table are in several currencies, and it gives no way to convert them."""


def exchange_rates(
    entries: Entries, labels: Labels, counts: Mask, against_data: Floats, column: int | None
) -> tuple[Floats, str]:
    """What to multiply each row by, and the currency that results, if it is known.

    `against_data` is each row's price as a multiple of the data's, and `column` has the values.
    """
    table = entries.table
    currencies = sorted(set(labels[counts].tolist()) - {""})
    held = entries.is_held
    may_be_foreign = bool(currencies) and table.find(headers.RATES_TO_BASE) is not None
    if len(currencies) < 2 and (not may_be_foreign or _fits(against_data[held])):
        return np.ones(len(labels)), "".join(currencies)
    rates = _stated_rates(entries, labels, counts, against_data)
    # One currency is converted only where the data's prices show that they are in the base.
    if len(currencies) == 1 and (rates is None or not _fits((against_data * rates)[held])):
        return np.ones(len(labels)), currencies[0]
    if rates is not None:
        base = min(set(labels[counts & (rates == 1)].tolist()), default="")
        entries.journal.note(f"{table.source}: {listing(currencies)} were converted at the table's own rates.")
        return rates, base
    pence = " (pence or cents among them)" if set(currencies) & set(HUNDREDTHS) else ""
    raise CurrencyError(
        f"{table.source} has amounts in several currencies{pence}, which cannot be added: {listing(currencies)}. "
        f"{_remedies(entries, column)}"
    )


def check_against_weights(entries: Entries, values: Floats) -> None:
    """Where the table's weights fit some values exactly, a value that is far from its weight is in another currency."""
    if len(entries.columns.weights) != 1 or not entries.columns.values or entries.role != "holdings":
        return
    weights = np.abs(entries.numbers(entries.columns.weights[0]))
    rows = np.flatnonzero(entries.is_held & (weights > _LEAST_SHARE * np.nansum(weights)) & (np.abs(values) > 0))
    ratios = np.abs(values[rows]) / weights[rows]
    alike = np.isclose(ratios[:, None], ratios, rtol=2e-3).sum(axis=1)
    if alike.max(initial=0) < max(2, len(rows) / 2):
        return
    for row in rows[np.abs(np.log(ratios / ratios[alike.argmax()])) > np.log(_OTHER_CURRENCY)][:1].tolist():
        raise CurrencyError(
            f"{entries.table.place(row)}: the value of {entries.rows.names[row]} does not fit its weight as the others "
            "do, so it may be in another currency. Add a column base value, or give prices in one currency in "
            "--asset-table. If the values are right, name their column with --holdings-column."
        )


def _remedies(entries: Entries, column: int | None) -> str:
    columns = entries.columns
    remedies = "Add a column base value, or a column FX rate to base."
    if entries.role != "holdings":
        return remedies
    if columns.shares is not None or columns.weights:
        remedies += " Or give prices in one currency in --asset-table, and the cash in --cash."
    if column is not None and columns.chosen is None and columns.price is None:
        remedies += f" If the values are converted already, pass --holdings-column {entries.table.header[column]!r}."
    return remedies


def _fits(against_data: Floats) -> bool:
    return bool((np.abs(np.log(against_data)) < _NEAR).all())


def _stated_rates(entries: Entries, labels: Labels, counts: Mask, against_data: Floats) -> Floats | None:
    """None unless every row has a rate, and it is clear whether to multiply or to divide by it."""
    column = entries.table.find(headers.RATES)
    if column is None or np.isin(labels[counts], list(HUNDREDTHS)).any():
        return None
    rates = entries.numbers(column)
    is_blank = counts & np.isnan(rates)
    if len(set(labels[is_blank].tolist())) == 1 and not np.isin(labels[counts & ~is_blank], labels[is_blank]).any():
        if (rates[counts] == 1).any():
            return None
        rates = np.where(is_blank, 1.0, rates)  # the base currency needs none
    if not (rates[counts] > 0).all():
        return None
    rates = np.where(counts, rates, 1.0)
    if entries.table.words[column] in headers.RATES_TO_BASE:
        return rates
    telling = counts & (rates != 1) & (against_data > 0)
    fitting = [way for way in (rates, 1 / rates) if _fits((against_data * way)[telling])]
    return fitting[0] if len(fitting) == 1 else None
