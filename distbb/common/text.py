"""Wording that all messages share. Users' text stays text, in a terminal and in a spreadsheet."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_KEPT_AS_TEXT = re.compile(
    r"""[\s=+\-@'#＝＋－＠] | [\d.,(][\d\s.,:/%()-]*(e[+-]?\d+|[ap]m?)?$ | (true|false)$
    | (\d+[\s/-]?)? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]* (?(3)[\s/-]?\d*|[\s/-]?\d+)$""",  # noqa: RUF001
    re.IGNORECASE | re.VERBOSE,
)


def printable(text: str) -> str:
    """Spell out control characters, which could move the cursor, recolour or reorder what is shown."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def spreadsheet_text(text: str) -> str:
    """Add the apostrophe that marks a cell as text where that is needed."""
    return f"'{text}" if _NOT_KEPT_AS_TEXT.match(text) else text


def from_spreadsheet(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell[1:] if spreadsheet_text(cell[1:]) == cell and cell else cell


def number(value: float | None) -> str:
    """A figure to six significant digits, or "none"."""
    return "none" if value is None else f"{value:.6g}"


def percent(share: float | None) -> str:
    """A share in percent, with two decimals, or more where those would hide a share of a millionth or above."""
    if share is None:
        return "none"
    return f"{100 * share:.2g}%" if 1e-6 <= abs(share) < 1e-3 else f"{share:z.2%}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 asset" or "1,200 assets"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items with commas between, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    spellings = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), spellings, n=1)
    return f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
