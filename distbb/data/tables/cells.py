"""The numbers in cells of text."""

import math
import re
import unicodedata

_MISSING = frozenset("|na|n/a|n.a.|nan|null|none|nil|nat|<na>|nd|.|..|-|--|\u2013|\u2014".split("|"))  # noqa: SIM905
_SPREADSHEET_ERROR = re.compile(r"#(n/?a|div/0|value|ref|num|name|null)\b.*")
_CURRENCY = re.compile(r"[$€£¥₹₩]")
_MINUS = str.maketrans("\u2212\u2013", "--")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    group = f"[{other} '\u2019]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d*"
    return re.compile(rf"([-+]?) ?({whole})(?:[{mark}](\d*))?([eE][-+]?\d+)? ?(%?)")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_LONGEST_NUMBER = 400


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, a mark such as N/A, or a spreadsheet's error."""
    lowered = cell.lower()
    return lowered in _MISSING or _SPREADSHEET_ERROR.match(lowered) is not None


def parse_number(cell: str, mark: str) -> float | None:
    """The cell's number, where 5% is 0.05. NaN if it marks a missing value, and None if it is no number."""
    if is_missing(cell):
        return math.nan
    text = _CURRENCY.sub("", unicodedata.normalize("NFKC", cell)).translate(_MINUS).strip()
    if text.startswith("(") and text.endswith(")"):  # accountants' negative
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _GRAMMARS[mark].fullmatch(text) if len(text) < _LONGEST_NUMBER else None
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    digits = "".join(filter(str.isdigit, whole))
    return float(f"{sign}{digits}.{fraction}e{int(exponent[1:] or 0) - 2 * len(percent)}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in _GRAMMARS)


def is_whole(cell: str) -> bool:
    """Whether the cell is nothing but digits, few enough for a 64-bit integer."""
    return cell.isascii() and cell.isdigit() and len(cell) < 19
