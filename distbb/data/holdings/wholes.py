"""Weights that sum to more than one: those of an account that borrows, or the percentages of several accounts."""

import numpy as np

from distbb.data.holdings.entries import Entries
from distbb.data.holdings.headers import parse_header
from distbb.data.holdings.money import in_proportion
from distbb.data.holdings.sums import MOST_LEVERAGE
from distbb.errors import InputError
from distbb.problem import Floats

_ROUNDING = 0.02
_LEAST_INVESTED = 0.75  # of an account on average, where its cash is not listed
_OWN_HEADER = ["asset", "weight"]
_KEYS_OF_LEVERAGE = ("net_exposure", "max_borrow", "max_leverage")


def are_of_several_accounts(entries: Entries, column: int) -> bool:
    """Whether the weights must give way to the table's values or shares. Refuses such weights if it has neither."""
    columns = entries.columns
    weights = np.nan_to_num(entries.amounts(column)[entries.counts])
    if weights.sum() > 50:
        weights = weights / 100
    if columns.shares is None and not columns.values:
        _check_weights_alone(entries, column, weights)
        return False
    if columns.chosen is not None:
        return False
    if entries.owners.any():
        return abs(weights.sum() - 1) > _ROUNDING
    if not _is_multiple(entries, weights):
        return False
    fits_values = (
        in_proportion(entries.amounts(column), entries.amounts(own), entries.counts) for own in columns.values
    )
    return _falls_into_wholes(weights) or not all(fits_values)


def _is_multiple(entries: Entries, weights: Floats) -> bool:
    """Whether they sum to 2, 3 or more, though no key speaks of leverage."""
    total = float(weights.sum())
    is_whole = round(total) > 1 and abs(total - round(total)) < _ROUNDING
    return is_whole and not any(map(entries.keys.changed, _KEYS_OF_LEVERAGE))


def _falls_into_wholes(weights: Floats) -> bool:
    """Whether the running sum stops at 100%, 200% and so on, as when one account follows another."""
    running = np.cumsum(weights)
    return all(np.abs(running - whole).min() < _ROUNDING / 10 for whole in range(1, round(running[-1])))


def _check_weights_alone(entries: Entries, column: int, weights: Floats) -> None:
    """A sum of 2 may be leverage, so it is refused only where something else speaks against that."""
    total = float(weights.sum())
    fault = (
        f"{entries.table.source}: the weights sum to {total:.0%}, as those of several accounts do, and nothing says "
        "how large each is. Add a column of market values, or solve each by itself: `distbb batch` does, given a "
        "column named account."
    )
    owners = len(np.unique(entries.owners[entries.counts]))
    if owners > 1 and total > _LEAST_INVESTED * owners:
        raise InputError(fault)
    is_long = entries.role == "holdings" and (weights >= 0).all()
    if not (is_long and _is_multiple(entries, weights) and round(total) <= MOST_LEVERAGE):
        return
    fault += " If it is one account that borrows, set --net-exposure or --max-leverage."
    # A run's weights.csv is one account, and so are weights that a program passes.
    is_export = entries.table.header != _OWN_HEADER and entries.table.source != entries.role
    names_an_account = {"account", "acct"}.intersection(parse_header(entries.table.header[column]).tokens)
    turnover = entries.keys["max_turnover"]
    cannot_be_repaid = turnover is not None and turnover < round(total) - 1 - _ROUNDING
    if cannot_be_repaid or ((is_export or names_an_account) and _falls_into_wholes(weights)):
        raise InputError(fault)
    entries.journal.warn(fault)
