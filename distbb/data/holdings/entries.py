"""The rows of a portfolio's table, matched with the assets, and which of them count."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np

from distbb.data import Journal, Settings
from distbb.data.assets import AssetRows
from distbb.data.holdings.columns import Columns
from distbb.data.holdings.currencies import CODES, Labels, split_off_currencies
from distbb.data.holdings.headers import scale_of
from distbb.data.tables import words
from distbb.data.tables.numbers import decimal_of
from distbb.data.tables.table import Table
from distbb.problem import Floats, Ints, Mask

_CASH = re.compile(
    r"\b(f?cash|money market|sweep|pending activity|liquidity|liquidit(ät|és?|à|a|at)|bargeld|efectivo|espèces)\b"
    r"|^(現金|现金|預り金|예수금)",
    re.I,
)
_ONLY_CASH = re.compile(r"^(cash( (and|&|and/or) .*)?|money market)$", re.I)
_OF_A_PURCHASE = re.compile("acqui|purchase|open|lot")
_MOST_LABELS = 30


class Entries:
    """Each step of reading marks the rows that must not be added up, and says why."""

    def __init__(self, rows: AssetRows, columns: Columns, role: str, keys: Settings, journal: Journal) -> None:
        self.columns = columns
        self.role = role
        self.keys = keys
        self.journal = journal
        self.currencies_in_cells: dict[int, Labels] = {}
        table = rows.table
        for column in (*columns.values, columns.price):
            if column is not None:
                table, labels = split_off_currencies(table, column)
                if labels is not None:
                    self.currencies_in_cells[column] = labels
        self.rows = replace(rows, table=table)
        self.counts = np.ones(len(table.rows), dtype=bool)
        self.is_negative = np.zeros(len(table.rows), dtype=bool)  # sales and short positions, however they are signed
        self.are_trades = False
        self.left_out: dict[int, str] = {}  # why, by the row's number in the file
        self.remarks: list[str] = []  # the lines of the file outside the table
        self._numbers: dict[int, Floats] = {}

    @property
    def table(self) -> Table:
        """Without its totals and remarks."""
        return self.rows.table

    @property
    def is_held(self) -> Mask:
        """The rows that count towards an asset of the data."""
        return self.counts & (self.rows.places >= 0) & ~self.is_cash

    @property
    def has_plain_dates(self) -> bool:
        """Whether the rows are dated, and nothing shows that they are tax lots."""
        day = self.columns.day
        if day is None or self.table.find((*words.BASIS, *words.TOTAL_COST)) is not None:
            return False
        return _OF_A_PURCHASE.search(self.table.words[day]) is None

    def leave_out(self, rows: Mask, reason: str) -> None:
        """Stop counting those rows."""
        self.left_out |= dict.fromkeys(self.table.rows[rows & self.counts].tolist(), reason)
        self.counts &= ~rows

    def numbers(self, column: int | None) -> Floats:
        """A column with its own signs, and thousands multiplied out. NaN for an empty cell, or for no column."""
        if column is None:
            return np.full(len(self.counts), np.nan)
        if column not in self._numbers:
            self._numbers[column] = self.rows.numbers(column, self._with_decimal) * self._scale(column)
        return self._numbers[column]

    def _scale(self, column: int) -> float:
        is_size = column == self.columns.shares or column in self.columns.values
        return scale_of(self.table.header[column]) if is_size else 1.0

    def amounts(self, column: int | None) -> Floats:
        """A column of shares, values or weights, with the sign of each row's side."""
        return self.signed(self.numbers(column))

    def signed(self, numbers: Floats) -> Floats:
        """Negative in the rows of sales and of short positions."""
        return np.where(self.is_negative, -np.abs(numbers), numbers)

    @cached_property
    def _with_decimal(self) -> Settings:
        """A price of 12.50 shows that a quantity of 1,200 is no fraction."""
        columns = (*self.columns.weights, *self.columns.values, self.columns.shares, self.columns.price)
        known = [column for column in columns if column is not None]
        if self.keys["decimal"] != "auto" or len(known) < 2:
            return self.keys
        return Settings(given={"decimal": decimal_of(self.table, known)})

    @property
    def decimal_mark(self) -> str:
        """That of the table's figures."""
        return {"point": ".", "comma": ","}.get(self._with_decimal["decimal"], self.table.usual_decimal or ".")

    @cached_property
    def labels(self) -> dict[int, tuple[list[str], Ints]]:
        """Each column of words, as its distinct cells and each row's place among them."""
        known = (*self.columns.weights, *self.columns.values, self.columns.shares, self.columns.day)
        others = [column for column in range(len(self.table.columns))[:_MOST_LABELS] if column not in known]
        texts = [column for column in others if column == self.rows.name_column or self.table.is_text(column)]
        return {column: self.table.coded(column) for column in texts}

    def matching(self, column: int, pattern: re.Pattern[str]) -> Mask:
        """The rows in which that column of words has the pattern."""
        cells, codes = self.labels[column]
        return np.array([pattern.search(cell) is not None for cell in cells])[codes]

    @cached_property
    def owners(self) -> Ints:
        """A number for each row's account, which is 0 if all are one's."""
        if self.columns.owner is not None:
            cells, codes = self.table.coded(self.columns.owner)
            if len(set(cells) - {""}) > 1:
                return codes
        return np.zeros(len(self.counts), dtype=np.int64)

    @cached_property
    def is_cash(self) -> Mask:
        """A row that names no asset and speaks of cash, or one whose class is cash: USD and CASH are tickers too."""
        is_unmatched = self.rows.places < 0
        found = np.isin(self.rows.names, CODES) & is_unmatched if is_unmatched.any() else is_unmatched
        for column in self.labels:
            title = self.table.words[column]
            if "account" in title or title == "type":
                continue  # a cash account holds stocks
            if is_unmatched.any():
                found = found | (is_unmatched & self.matching(column, _CASH))
            if column != self.rows.name_column and re.search("class|sector|securitytype|assettype", title):
                found = found | self.matching(column, _ONLY_CASH)
        return found
