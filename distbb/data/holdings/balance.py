"""Cash that a file states outside its table of positions: in a line of its own, or in a small table."""

import re
from typing import NamedTuple

import numpy as np

from distbb.common.text import listing
from distbb.data.holdings.currencies import CODES, DOLLARS, currency_within
from distbb.data.holdings.entries import Entries
from distbb.data.holdings.headers import scale_of
from distbb.data.holdings.money import Money
from distbb.data.tables.cells import parse_number
from distbb.data.tables.table import Table
from distbb.data.tables.words import word
from distbb.errors import InputError

_CODE = "|".join(CODES)
_LABEL = r"(total |ending |closing )?cash( balances?| total| (and|&) (cash )?(equivalents|investments))?|kontostand"
_AMOUNT = rf"(({_CODE}) ?)?(?P<amount>[-$£€¥(]*\d[\d.,']*\)?)( ?({_CODE}|€))?"
_BALANCE = re.compile(rf"({_LABEL})( \(?({_CODE}|[$£€¥])\)?)? ?:? {_AMOUNT}", re.I)
_HEADING = re.compile(rf"({_LABEL}):?", re.I)
_UNDER_A_HEADING = re.compile(rf"(?=.*({_CODE})){_AMOUNT}")
_ANY_MENTION = re.compile(
    rf"\bcash( (balance|available|currency|total|amount|{_CODE}))*:? [-$£€(]*[\d.,]*[1-9][\d.,]*(?![\d.,]*%)", re.I
)
_BARE_DIGITS = re.compile(r"cash \d{7,}", re.I)


class _Balance(NamedTuple):
    line: str
    amount: float
    currency: str


def is_balance(line: str) -> bool:
    """Whether the line states an amount of cash, and nothing else."""
    return _BALANCE.fullmatch(line) is not None


def account_cash(entries: Entries, money: Money, listed: float, invested: float) -> float:
    """The cash of an account whose table lists so much beside its positions. Its rows win over a figure outside it."""
    table, journal = entries.table, entries.journal
    if entries.keys["cash"] is not None or entries.keys["capital"] is not None:
        return listed
    is_blank = entries.is_cash & entries.counts & np.isnan(money.values)  # its figure may be in another column
    lines = entries.remarks + [_line(table, row) for row in np.flatnonzero(is_blank).tolist()]
    balances = [own for own in _balances(lines, entries.decimal_mark) if not _is_account_number(own, invested)]
    if balances and not listed and not entries.are_trades:
        return _only_balance(entries, balances, money.currency, invested)
    agrees_with_rows = all(abs(own.amount - listed) < 1 for own in balances)
    if entries.owners.any() and not entries.are_trades and not agrees_with_rows:
        raise _unclear(table, balances)
    if is_blank.any():
        journal.warn(f"{table.source} has a row of cash with no amount, which counts as 0. Pass --cash.")
    mention = _ANY_MENTION.search(" ".join(lines))
    if mention and not (listed and agrees_with_rows):
        journal.warn(f"{table.source}: {mention[0]!r} stands outside the table, and was not counted. Pass --cash.")
    return listed


def _is_account_number(balance: _Balance, invested: float) -> bool:
    """That of a cash account: many digits without a separator or a currency, and more than the positions are worth."""
    return _BARE_DIGITS.fullmatch(balance.line) is not None and balance.amount > abs(invested)


def _line(table: Table, row: int) -> str:
    return " ".join(filter(None, table.cells(row)))


def _only_balance(entries: Entries, balances: list[_Balance], currency: str, invested: float) -> float:
    """A figure above the positions' worth may be in another currency."""
    table, first = entries.table, balances[0]
    is_scaled = any(scale_of(table.header[column]) != 1 for column in entries.columns.values)
    is_sound = all(own.amount == first.amount and _may_be_one_currency(own.currency, currency) for own in balances)
    may_be_of_each_account = len(balances) > 1 and entries.owners.any()
    if not is_sound or is_scaled or may_be_of_each_account or abs(first.amount) > abs(invested):
        raise _unclear(table, balances)
    entries.journal.warn(f"{table.source}: {first.line!r} was counted as the account's cash. --cash replaces it.")
    return first.amount


def _unclear(table: Table, balances: list[_Balance]) -> InputError:
    lines = listing([repr(balance.line) for balance in balances])
    return InputError(f"{table.source} has {lines} outside its table, so its cash is unclear. Give it with --cash.")


def _balances(lines: list[str], decimal_mark: str) -> list[_Balance]:
    found = []
    is_under_heading = False
    for line in lines:
        match = _BALANCE.fullmatch(line) or (_UNDER_A_HEADING.fullmatch(line) if is_under_heading else None)
        if match and (amount := _amount(match["amount"], decimal_mark)):
            found.append(_Balance(line, amount, currency_within(line)))
        elif not match and not word(line).startswith("currency"):  # which is the header of the small table
            is_under_heading = _HEADING.fullmatch(line) is not None
    return found


def _amount(text: str, mark: str) -> float | None:
    number = parse_number(text, mark)
    return parse_number(text, "," if mark == "." else ".") if number is None else number


def _may_be_one_currency(one: str, other: str) -> bool:
    return not one or not other or one == other or (one == "$" and other in DOLLARS)
