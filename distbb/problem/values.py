"""Checks the value of a key or a search option, however it came."""

import datetime
import math
import numbers
import os
import reprlib
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distbb.common.text import suggestion
from distbb.errors import InputError
from distbb.problem.arrays import np
from distbb.problem.key import Key
from distbb.problem.other_libraries import advice_on_key, advice_on_other_value, advice_on_value

NAMED_BENCHMARKS = ("equal", "index")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_LONGEST_QUOTE = 80


def quoted(value: Any) -> str:
    """A value as an error shows it: a table by its type, and anything else on one short line."""
    if getattr(value, "shape", ()) != ():
        return f"the {type(value).__name__} that was given"
    text = reprlib.repr(value) if isinstance(value, list | tuple | dict | set) else repr(value)
    line = text.partition("\n")[0][:_LONGEST_QUOTE]
    return line if line == text else f"{line}..."


def hint_on_key(name: str, known: Iterable[str]) -> str:
    """What an unknown key may stand for. Another library's word comes before one that is merely spelled alike."""
    return advice_on_key(name) or suggestion(name, known)


def checked_value(key: Key, value: Any, folder: Path = Path()) -> Any:
    """The value in its one internal form. Paths are taken relative to `folder`."""
    if key.parse is not None:
        return key.parse(key, value)
    if key.entries is not None:
        return _entries(key, value, folder)
    if key.is_benchmark:
        return tuple(_benchmark(item, folder) for item in _as_list(key, value))
    if key.table and key.many:
        return _scenarios(key, value, folder)
    if key.table:
        return source_of(key.name, value, folder)
    if key.per_asset and hasattr(value, "items"):
        return _by_asset(key, value)
    if key.type is bool:
        return _truth(key, value)
    return checked_text(key, value) if key.type is str else checked_number(key, value)


def source_of(name: str, value: Any, folder: Path) -> Any:
    """A path, or a table in memory as it came."""
    if isinstance(value, str | os.PathLike):
        if not str(value).strip() or "\0" in str(value):
            raise InputError(f"{name} must name a file, not {quoted(value)}.")
        return folder / os.path.expanduser(value)
    if isinstance(value, numbers.Number | datetime.date):
        raise InputError(f"{name} must be a file name or a table, not {quoted(value)}.")
    return value


def checked_number(key: Key, value: Any) -> float:
    """The value as a number in the key's range. Otherwise an InputError names the key."""
    wanted = "a whole number" if key.type is int else "a number"
    try:
        number = math.nan if isinstance(value, bool | np.ndarray) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (key.type is int and not number.is_integer()):
        raise InputError(f"{key.name} must be {wanted}, not {quoted(value)}.{_number_hint(key, value)}")
    if not key.low <= number <= key.high or (key.strict and number in (key.low, key.high)):
        above, below = ("above", "below") if key.strict else ("at least", "at most")
        limits = f"{above} {key.low:g}" + (f" and {below} {key.high:.10g}" if key.high < math.inf else "")
        hint = " Write 5% as 0.05." if number > key.high and key.type is float else ""
        raise InputError(f"{key.name} must be {limits}, not {number:g}.{hint}")
    return key.type(number)


def _number_hint(key: Key, value: Any) -> str:
    if isinstance(value, str):
        return " Write 5% as 0.05." if "%" in value or "," in value else ""
    if key.per_asset and hasattr(value, "__len__"):
        return " Give values by asset with their names: as a dict or a series, or in asset_table."
    return ""


def _by_asset(key: Key, values: Any) -> dict[str, float]:
    """From a dict or a series. None and NaN leave an asset out, as an empty cell does."""
    checked: dict[str, float] = {}
    for label, value in values.items():
        name = str(label).strip()
        if isinstance(value, Mapping):
            raise InputError(f'{key.name} of {name} must be a number. Quote a name with a dot: {{"BRK.B" = 0.1}}.')
        if name in checked:
            raise InputError(f"{key.name} lists {name} more than once. Keep one.")
        if value is not None and not (isinstance(value, numbers.Real) and value != value):
            checked[name] = checked_number(replace(key, name=f"{key.name} of {name}", per_asset=False), value)
    return checked


def _truth(key: Key, value: Any) -> bool:
    if str(value).lower() not in _TRUTH:
        raise InputError(f"{key.name} must be true or false, not {quoted(value)}.")
    return _TRUTH[str(value).lower()]


def checked_text(key: Key, value: Any) -> str:
    """The value as text that the key accepts. Otherwise an InputError names the key."""
    if not key.choices:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
            raise InputError(f"{key.name} must be text, not {quoted(value)}.")
        return str(value)
    choice = str(value).strip().lower().replace("_", "-")
    if choice not in key.choices:
        options = ", ".join(key.choices)
        name = key.name.rpartition(" ")[2]  # that of a field follows the title of its table
        hint = advice_on_value(name, choice) or suggestion(choice, key.choices) or advice_on_other_value(name)
        raise InputError(f"{key.name} must be one of {options}; not {quoted(value)}.{hint}")
    return choice


def _as_list(key: Key, value: Any) -> list[Any]:
    """A list of numbers is one vector, not several values."""
    if not isinstance(value, list | tuple):
        return [value]
    if not value:
        raise InputError(f"{key.name} is an empty list. Fill it or leave the key out.")
    is_vector = key.table and len(value) > 1 and all(isinstance(item, numbers.Real) for item in value)
    return [value] if is_vector else list(value)


def _entries(key: Key, value: Any, folder: Path) -> tuple[dict[str, Any], ...]:
    """From a table, a list of tables, or either as text."""
    assert key.entries is not None and key.check_entry is not None
    parts = [inline_toml(key, part) for part in (value if isinstance(value, list | tuple) else [value])]
    tables = [table for part in parts for table in (part if isinstance(part, list) else [part])]
    if not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"{key.name} must be a list of tables. In a problem file, begin each with [[{key.name}]].")
    checked = []
    for number, table in enumerate(tables, 1):
        title = f"{key.name} entry {number}"
        if unknown := [str(name) for name in table if name not in key.entries]:
            raise InputError(
                f"{title} has the unknown key {unknown[0]!r}.{suggestion(unknown[0], key.entries)} It takes "
                f"{', '.join(key.entries)}; in a problem file, other keys go above the first [[{key.name}]] line."
            )
        fields = {
            name: replace(key.entries[name], name=f"{title}: {name}") for name in table if table[name] is not None
        }
        checked.append({name: checked_value(field, table[name], folder) for name, field in fields.items()})
        key.check_entry(title, checked[-1])
    return tuple(checked)


def _benchmark(value: Any, folder: Path) -> Any:
    if isinstance(value, str) and value.strip().lower() in NAMED_BENCHMARKS:
        return value.strip().lower()
    source = source_of("benchmark", value, folder)
    if isinstance(source, Path) and not os.path.exists(source):
        hint = suggestion(str(value), NAMED_BENCHMARKS) or " To track a column of the data, name it in index_column."
        raise InputError(f"benchmark must be equal, index or a weights file, and there is no file {source}.{hint}")
    return source


def _scenarios(key: Key, value: Any, folder: Path) -> int | tuple[Any, ...]:
    first, *rest = items = _as_list(key, value)
    is_count = isinstance(first, numbers.Number) or (isinstance(first, str) and first.lstrip("-").isdigit())
    if is_count and not rest:
        return int(checked_number(Key(name=key.name, type=int, low=1), first))
    return tuple(source_of(key.name, item, folder) for item in items)


def checked_period(key: Key, value: Any) -> int | str:
    """A period's number, or a date as text. Eight digits are a date."""
    if isinstance(value, datetime.date | np.datetime64):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str) and not value.strip().lstrip("-").isdigit():
        return value.strip()
    number = int(checked_number(Key(name=key.name, type=int, low=1), value))
    return str(number) if len(str(number)) == 8 and number // 1_000_000 in (18, 19, 20, 21) else number


def checked_names(key: Key, value: Any) -> tuple[str, ...]:
    """Names of assets or classes, given singly or as a list."""
    items = value if isinstance(value, list | tuple | set) else [value]
    return tuple(checked_text(key, item).strip() for item in items)


def inline_toml(key: Key, value: Any) -> Any:
    """Text, as from a flag, is read as a TOML value. Anything else stays as it is."""
    try:
        return tomllib.loads(f"value = {value}")["value"] if isinstance(value, str) else value
    except tomllib.TOMLDecodeError:
        raise InputError(f"{key.name} cannot be read from {quoted(value)}. {key.help}") from None
