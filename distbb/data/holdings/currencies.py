"""How a table says which currency an amount is in: in its header, in its cell, or in a column beside it."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from distbb.data.tables.table import Table, is_numeric

Labels = NDArray[np.str_]  # a currency for each row; empty where it is not known

HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}  # exchanges that quote in pence, cents or agorot
DOLLARS = ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN")
_OTHERS = "EUR GBP JPY CHF SEK NOK DKK PLN CZK HUF RON TRY CNY CNH KRW INR IDR MYR THB PHP BRL CLP ZAR ILS AED SAR"
CODES = (*DOLLARS, *_OTHERS.split(), *HUNDREDTHS)
_SPELLINGS = {
    **{"£": "GBP", "€": "EUR", "¥": "JPY", "₹": "INR", "₩": "KRW", "$": "$", "GBp": "GBX", "p": "GBX"},
    **{"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "HK$": "HKD", "S$": "SGD", "R$": "BRL"},
    **{"pence": "GBX", "pounds": "GBP", "euro": "EUR", "yen": "JPY", "cents": "USX", "agorot": "ILA"},
}
_PIECE = re.compile(r"[A-Z]{0,2}\$|[£€¥₹₩]|[A-Za-z]+")
_LETTERS = "|".join((*CODES, "GBp", "ZAc"))
_AROUND_A_NUMBER = rf"^([-(]?)(?:{_LETTERS}|[A-Z]{{1,2}}\$) ?([-(]?\d)|(\d) ?(?:{_LETTERS}|p)$"


def currency_of(text: str) -> str:
    """The code of the currency that the whole text names, or empty. A bare $ stays as it is."""
    if text in _SPELLINGS:
        return _SPELLINGS[text]
    return text.upper() if text.upper() in CODES else _SPELLINGS.get(text.lower(), "")


def currency_within(text: str) -> str:
    """The currency in a header such as "Price (pence)", or in a cell such as "EUR 12.50"."""
    return next(filter(None, map(currency_of, _PIECE.findall(text))), "")


def in_whole_units(labels: Labels) -> Labels:
    """Pounds for pence, and so on."""
    for hundredth, whole in HUNDREDTHS.items():
        labels = np.where(labels == hundredth, whole, labels)
    return labels


def holds_currencies(table: Table, column: int) -> bool:
    """Whether the column's first cells are all currencies."""
    if is_numeric(table.columns[column]) or any(map(str.isdigit, table.head(column, 1)[0])):
        return False
    cells = set(table.head(column)) - {"", "-", "--"}
    return bool(cells) and all(map(currency_of, cells))


def column_of_currencies(table: Table, column: int) -> Labels:
    """Each row's currency. A code that is not listed here still counts as one."""
    cells, codes = table.coded(column)
    labels = [currency_of(cell) or (cell.upper() if re.fullmatch("[A-Za-z]{3}", cell) else "") for cell in cells]
    return np.array(labels)[codes]


def split_off_currencies(table: Table, column: int) -> tuple[Table, Labels | None]:
    """The table with plain numbers in that column, and the currencies that its cells named, if any."""
    cells = table.columns[column]
    if is_numeric(cells) or not pc.any(pc.match_substring_regex(cells, rf"[$£€¥₹₩]|{_AROUND_A_NUMBER}")).as_py():
        return table, None
    texts, codes = table.coded(column)
    columns = list(table.columns)
    columns[column] = pc.replace_substring_regex(cells, _AROUND_A_NUMBER, r"\1\2\3")
    return replace(table, columns=columns), np.array([currency_within(text) for text in texts])[codes]
