"""Dates in their common spellings. A column is read as a whole, since one date can settle the order of all."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from distbb.data.tables.cells import is_whole
from distbb.data.tables.words import word
from distbb.errors import InputError

# English, German, French and Spanish
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.I)
_CLOCK = re.compile(r"[T ] *(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(Z|[A-Z]{3,4}|[-+]\d\d(?::?\d\d)?)?$", re.I)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.年]) ?(\d\d?)(?:\2|月) ?(\d{1,4})[.日]?")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/M年](?P<month>\d\d?)月?")
_MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.I)
_NAMED_MONTH = re.compile(
    r"(?:(\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?([^\W\d]{3,10})[-/. ]*(?:(\d\d?)(?:st|nd|rd|th)?[-/, ]+)?(\d+)"
)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)
_TICKS_A_SECOND = (1, 1e3, 1e6, 1e9)
_COMPACT_TIME = re.compile(r"((?:19|20)\d{6})([01]\d|2[0-3])([0-5]\d)([0-5]\d)?")  # 202401311600
_ORDERS = ("dmy", "mdy", "ymd")


def is_date(cell: str) -> bool:
    """Whether the cell is a date on its face, which a plain number never is."""
    return not cell.isdigit() and any(parse_date(cell, order) for order in _ORDERS)


def parse_date(cell: str, order: str) -> datetime | None:
    """The local time as written; a time zone is dropped. A month or quarter is its first day."""
    if len(cell) > 60:
        return None
    text = _WEEKDAY.sub("", cell)
    time = timedelta()
    if clock := _CLOCK.search(text):
        hour = int(clock[1])
        if clock[4]:
            is_afternoon = clock[4].lower() == "pm"
            hour = hour % 12 + (12 if is_afternoon else 0)
        text = text[: clock.start()].rstrip(", ")
        time = timedelta(hours=hour, minutes=int(clock[2]), seconds=float(clock[3] or 0))
    parts = _year_month_day(text, order)
    if parts is None or len(parts[0]) not in (2, 4):
        return None
    year = int(parts[0])
    if len(parts[0]) == 2:
        year += 1900 if year >= 69 else 2000
    try:
        return datetime(year, int(parts[1]), int(parts[2])) + time if 1600 <= year <= 2400 else None
    except (ValueError, OverflowError):
        return None


def _year_month_day(text: str, order: str) -> tuple[str, str | int, str | int] | None:
    if is_whole(text):
        return (text[:4], text[4:6] or 1, text[6:] or 1) if len(text) in (4, 6, 8) else None
    if match := _THREE_NUMBERS.fullmatch(text):
        fields = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
        return fields["y"], fields["m"], fields["d"]
    if match := _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
        return match["year"], match["month"], 1
    if match := _QUARTER.fullmatch(text):
        return match[1] or match[4], 3 * int(match[2] or match[3]) - 2, 1
    if (match := _NAMED_MONTH.fullmatch(text)) and (month := _MONTHS.get(word(match[2]))):
        before, _, after, last = match.groups("")
        return (before, month, last) if len(before) == 4 else (last, month, before or after or 1)
    return None


def parse_dates(cells: Sequence[str], order: str, source: str) -> list[datetime | None]:
    """Each cell's date, in the one order of day and month that fits the column best."""
    matches = (_THREE_NUMBERS.match(_WEEKDAY.sub("", cell)) for cell in cells)
    unclear = [match for match in matches if match and len(match[1]) < 4]
    if order != "auto" or not unclear:
        return [parse_date(cell, "ymd" if order == "auto" else order) for cell in cells]
    readings = {order: [parse_date(cell, order) for cell in cells] for order in _ORDERS}
    fewest = min(dates.count(None) for dates in readings.values())
    fits = {order: dates for order, dates in readings.items() if dates.count(None) == fewest}
    if "ymd" in fits and len(fits) > 1:  # years taken for days spread a history over decades
        shortest = min(fits, key=lambda order: _span(fits[order]))
        fits = {order: dates for order, dates in fits.items() if (order == "ymd") == (shortest == "ymd")}
    first, *others = fits.values()
    if unclear[0][2] != "." and any(other != first for other in others):  # dots are only used day first
        raise InputError(
            f"{source}: dates such as {unclear[0][0]!r} could have the day or the month first. "
            "Pass --date-order dmy or --date-order mdy."
        )
    return first


def across_clock_changes(cells: Sequence[str], dates: list[datetime]) -> list[datetime]:
    """The dates, all moved to one zone if local times repeat because the clock was put back within a day."""
    if len(set(dates)) == len(dates) or len(set(dates)) <= 2 * len({date.date() for date in dates}):
        return dates
    zones = [_zone(cell) for cell in cells]
    return [date - _offset(zone) + _offset(zones[-1]) for date, zone in zip(dates, zones, strict=True)]


def _zone(cell: str) -> str:
    clock = _CLOCK.search(cell)
    if clock is None:
        return ""
    return clock[5] or ""


def _offset(zone: str) -> timedelta:
    """The zone's offset from UTC. Of a named zone, only the hour of summer time counts."""
    if zone[1:2].isdigit():
        sign = int(f"{zone[0]}1")
        return sign * timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    is_summer_time = zone.upper().endswith("DT") or zone.upper() in ("BST", "CEST", "EEST", "WEST")
    return timedelta(hours=1 if is_summer_time else 0)


def _span(dates: list[datetime | None]) -> timedelta:
    known = [date for date in dates if date]
    return max(known) - min(known) if known else timedelta()


def counted_dates(cells: Sequence[str]) -> list[datetime] | None:
    """Spreadsheet serial numbers or Unix times, if every cell is one."""
    counts = _counts(cells)
    if counts and all(10_000 <= count < 80_000 for count in counts):
        return [_SPREADSHEET_EPOCH + timedelta(days=count) for count in counts]
    return _compact_times(cells) or unix_times(cells)


def _counts(cells: Sequence[str]) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return []


def _compact_times(cells: Sequence[str]) -> list[datetime] | None:
    """A date and a time with nothing between their digits, which would also pass for milliseconds of 1976."""
    dates = []
    for cell in cells:
        match = _COMPACT_TIME.fullmatch(cell)
        date = match and parse_date("{} {}:{}:{}".format(*match.groups("00")), "ymd")
        if not date:
            return None
        dates.append(date)
    return dates


def unix_times(cells: Sequence[str]) -> list[datetime] | None:
    """Seconds since 1970, or their thousandths, millionths or billionths, if every cell is such a count."""
    counts = _counts(cells)
    units = [_ticks_a_second(count) for count in counts]
    if not any(units):
        return None
    # A vendor may change its unit midway. But a count from before 1973 shows none, and takes that of the latest.
    latest = _ticks_a_second(max(counts))
    if not all(units):
        units = [latest] * len(counts)
    if not all(abs(count) < 5e9 * unit for count, unit in zip(counts, units, strict=True)):
        return None
    return [_UNIX_EPOCH + timedelta(seconds=count / unit) for count, unit in zip(counts, units, strict=True)]


def _ticks_a_second(count: float) -> float:
    """The unit that puts the count between 1973 and 2128, or 0 if none does."""
    return next((ticks for ticks in _TICKS_A_SECOND if 1e8 <= count / ticks < 5e9), 0)


def date_text(date: datetime) -> str:
    """The date as ISO text, with its time unless that is midnight."""
    return str(date).removesuffix(" 00:00:00")
