"""The periods that `start` and `end` select."""

import re
from bisect import bisect_left
from datetime import datetime, timedelta

from distbb.data import Settings
from distbb.data.tables.dates import parse_dates
from distbb.errors import InputError

from .series import History


def selected_rows(history: History, keys: Settings) -> range:
    """The rows in the window. A return bears the date on which it ends, so prices keep one row more."""
    lead = int(history.kind == "prices")
    count = len(history.labels) - lead
    first = 0 if keys["start"] is None else _position("start", history, lead, keys)
    stop = count if keys["end"] is None else _position("end", history, lead, keys)
    if stop - first < 2:
        cut = "start and end leave fewer than 2 returns of" if count > 1 else "There are fewer than 2 returns in"
        fix = "Widen the window." if count > 1 else "Give a longer history."
        raise InputError(f"{cut} {history.source}, which runs from {history.labels[0]} to {history.labels[-1]}. {fix}")
    return range(first, stop + lead)


def _position(key: str, history: History, lead: int, keys: Settings) -> int:
    """How many returns come before the window's start, or before its end is passed."""
    value = keys[key]
    count = len(history.labels) - lead
    if isinstance(value, int):
        if value > count:
            month = "01" if key == "start" else "12"
            hint = f" For the year, write {value}-{month}." if 1800 < value < 2200 else ""
            raise InputError(f"{key} is {value}, but {history.source} has only {count:,} returns. Lower it.{hint}")
        return value - 1 if key == "start" else value
    if history.dates is None:
        raise InputError(f"{key} is {value!r}, but {history.source} has no dates. Give a return's number, from 1.")
    (date,) = parse_dates([value], keys["date_order"], key)
    if date is None:
        raise InputError(f"{key} must be a date such as 2024-01-31, or a return's number; not {value!r}.")
    return bisect_left(history.dates[lead:], date if key == "start" else _just_after(date, value))


def _just_after(date: datetime, text: str) -> datetime:
    """An end takes in the whole of its day, month or quarter."""
    if ":" in text:
        return date + timedelta(microseconds=1)
    if len(re.findall(r"\d+|[^\W\d]{3,}", text)) != 2:
        return date + timedelta(days=1)
    return (date + timedelta(days=93 if "q" in text.lower() else 31)).replace(day=1)
