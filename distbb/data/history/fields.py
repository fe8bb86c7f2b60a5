"""Choosing among the fields of a quote: open, close, adjusted close, volume."""

import re
from collections.abc import Sequence

import numpy as np

from distbb.common.text import listing, suggestion
from distbb.data import Journal
from distbb.data.tables import words
from distbb.errors import InputError
from distbb.problem import Floats

# ('Close', 'AAPL'), Close_AAPL or AAPL.Close: two header rows squeezed into one
_SQUEEZED = (
    r"\('(?P<field>.+)', '(?P<name>.+)'\)",
    r"\('(?P<name>.+)', '(?P<field>.+)'\)",
    r"(?P<name>.+?)[._ |](?P<field>\d[a-z]?\. [a-z ]+)",
    r"(?P<field>\d[a-z]?\. [a-z ]+)[._ |](?P<name>[^(].*)",
    r"(?P<name>.+?)[._ |](?P<field>(adj[._ ]?|stock |capital )?[a-z]+)",
    r"(?P<field>(adj[._ ]?|stock |capital )?[a-z]+)[._ |](?P<name>[^(].*)",
)
_NUMBERING = re.compile(r"^[(\[x]?\d\d?[a-z]?[\W_]+(?=[a-z])", re.I)  # "4. close", which R writes as X4..close
# What some vendors call a field.
_USUAL_WORDS = {
    "clspric": "close",
    "closelast": "close",
    "dividendamount": "dividends",
    "splitcoefficient": "stocksplits",
}
_INITIALS = {"o", "h", "l", "c"}  # of open, high, low and close. In capitals they are tickers.
_MOST_FIELDS = 12
_FEWEST_ROWS = 8
_ENOUGH_ROWS = 50
_SAMPLE_ROWS = 200
_MOSTLY = 0.8  # of the rows
_OFTEN = 0.25  # of the rows
_NEARER = 0.75  # an open is so much nearer to the last close than a close is to the last open
# Distances from the close, in usual moves.
_LEAST_DAY = 0.4
_WIDEST_RANGE = 5.0


def field_word(name: str) -> str:
    """A header as the lists of fields have it: without the number that a vendor puts before it."""
    bare = words.word(_NUMBERING.sub("", name))
    bare = _USUAL_WORDS.get(bare, bare)
    return bare if bare in words.FIELD else words.word(name)


def count_fields(names: Sequence[str]) -> int:
    """How many different fields of a quote these headers name."""
    if set(names) >= _INITIALS and len(names) <= _MOST_FIELDS:
        return len(names)
    return len(set(map(field_word, names)).intersection(words.FIELD))


def has_price(names: Sequence[str]) -> bool:
    """Whether a header names a price in a way that no ticker is spelled."""
    return any(field_word(name) in ("close", "price", "adjclose", "adjustedclose") for name in names)


def split_fields(names: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Each column's ticker and field, if every name holds both."""
    numbers = {match[0] for match in map(_NUMBERING.match, names) if match}
    if len(numbers) == len(names) and all(field_word(name) in words.FIELD for name in names):
        return None  # a ticker such as 5 would come with each of its fields
    for pattern in _SQUEEZED:
        matches = [re.fullmatch(pattern, name, re.I) for name in names]
        found = [match for match in matches if match and field_word(match["field"]) in words.FIELD]
        if len(found) == len(names) and (len({match["field"] for match in found}) > 1 or names[0].startswith("(")):
            return [match["name"] for match in found], [match["field"] for match in found]
    return None


def choose_field(fields: Sequence[str], wanted: str | None, source: str, journal: Journal) -> str:
    """The field that the user wants, or else the one that best allows for splits and dividends."""
    by_word: dict[str, list[str]] = {}
    for field in dict.fromkeys(fields):
        by_word.setdefault(field_word(field), []).append(field)
    options = listing(list(dict.fromkeys(fields)), 10)
    if wanted is not None:
        if field_word(wanted) not in by_word:
            raise InputError(f"price_field: {source} has no {wanted!r}.{suggestion(wanted, fields)} It has {options}.")
        return wanted if wanted in fields else _only_one(by_word[field_word(wanted)], source)
    if len(by_word) == 1:
        return _only_one(by_word[field_word(fields[0])], source)
    # A split or a dividend spoils a plain price, so any field that allows for them comes before it.
    totals = [name for name in by_word if re.search("tot(al)?ret", name)]
    ranked = (*words.ADJUSTED, *totals, *words.RETURN, *words.UNADJUSTED)
    best = next((_only_one(by_word[name], source) for name in ranked if name in by_word), None)
    if best is None and set(fields) >= _INITIALS:
        best = "c"
    if best is None:
        raise InputError(f"{source} has several fields: {options}. Choose one with --price-field.")
    journal.note(f"{source}: using the field {best}, out of {options}. --price-field chooses another.")
    return best


def _only_one(fields: list[str], source: str) -> str:
    """Two fields of one name differ in their unit, as a close in two currencies does."""
    if len(fields) > 1:
        raise InputError(f"{source} has both {fields[0]!r} and {fields[1]!r}. Choose one with --price-field.")
    return fields[0]


def kind_of_field(field: str) -> str:
    """What a field's name says that it holds: "prices", "returns", or "" if it does not say."""
    if field_word(field) in (*words.ADJUSTED, *words.UNADJUSTED):
        return "prices"
    if field_word(field) in words.RETURN:
        return "returns"
    return ""


def close_among(values: Floats) -> int | None:
    """The column of closes, if some of these are one asset's open, high, low and close, whatever their names.

    The open and the close lie between the low and the high. They change places all the time, by about a usual move, and
    each open follows the last close. Separate assets do not behave so.
    """
    if not 4 <= values.shape[1] <= _MOST_FIELDS:
        return None
    values = values[-_SAMPLE_ROWS:]
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < _FEWEST_ROWS:
        return None
    is_above = (values[:, :, None] >= values[:, None, :]).mean(axis=0) >= _MOSTLY
    steps = np.median(np.abs(values[1:, :, None] - values[:-1, None, :]), axis=0)  # from the second column to the first
    follows = (steps < np.diag(steps)) & (steps < _NEARER * steps.T)  # as an open follows the last close
    for opening, close in np.argwhere(follows).tolist():
        distances = np.median(np.abs(values - values[:, [close]]), axis=0) / steps[close, close]
        is_close_by = distances < _WIDEST_RANGE
        is_close_by[[opening, close]] = False
        highs = is_close_by & is_above[:, opening] & is_above[:, close]
        lows = is_close_by & is_above[opening] & is_above[close]
        crossings = np.diff(values[:, opening] > values[:, close]).mean()
        is_lively = crossings >= _OFTEN and distances[opening] >= _LEAST_DAY
        # A few rows could look so by chance. Then there must be a volume too, or nothing else.
        is_plausible = len(values) >= _ENOUGH_ROWS or distances.max() > 10 * _WIDEST_RANGE or len(distances) == 4
        if highs.any() and lows.any() and is_lively and is_plausible:
            return close
    return None
