"""The type and range of each key's value."""

import datetime
import math
import numbers
import os
import tomllib
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from distbb.data.journal import suggestion
from distbb.errors import InputError
from distbb.problem.keys import Key

NAMED_BENCHMARKS = ("equal", "index")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_GROUP_LIMITS = {"min_weight": float, "max_weight": float, "min_assets": int, "max_assets": int}


def checked_value(key: Key, value: Any, folder: Path) -> Any:
    """The value in its one internal form. Paths are taken relative to `folder`."""
    if key.name in _SPECIAL:
        return _SPECIAL[key.name](key, value)
    if key.name == "benchmark":
        return tuple(_benchmark(item, folder) for item in _as_list(key, value))
    if key.table and key.many:
        return _scenarios(key, value, folder)
    if key.table:
        return source_of(key.name, value, folder)
    if key.type is bool:
        return _truth(key, value)
    return _text(key, value) if key.type is str else _number(key, value)


def source_of(name: str, value: Any, folder: Path) -> Any:
    """A path, or a table in memory as it came."""
    if isinstance(value, str | os.PathLike):
        if not str(value).strip() or "\0" in str(value):
            raise InputError(f"{name} must name a file, not {value!r}.")
        return folder / os.path.expanduser(value)
    if isinstance(value, numbers.Number | datetime.date):
        raise InputError(f"{name} must be a file name or a table, not {value!r}.")
    return value


def _number(key: Key, value: Any) -> float:
    wanted = "a whole number" if key.type is int else "a number"
    try:
        number = math.nan if isinstance(value, bool | np.ndarray) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (key.type is int and not number.is_integer()):
        raise InputError(f"{key.name} must be {wanted}, not {value!r:.60}.{_number_hint(key, value)}")
    if not key.low <= number <= key.high or (key.strict and number in (key.low, key.high)):
        above, below = ("above", "below") if key.strict else ("at least", "at most")
        limits = f"{above} {key.low:g}" + (f" and {below} {key.high:g}" if key.high < math.inf else "")
        hint = " Write 5% as 0.05." if number > key.high else ""
        raise InputError(f"{key.name} must be {limits}, not {number:g}.{hint}")
    return key.type(number)


def _number_hint(key: Key, value: Any) -> str:
    if isinstance(value, str):
        return " Write 5% as 0.05." if "%" in value or "," in value else ""
    per_asset = key.name in ("min_weight", "max_weight", "buy_cost", "sell_cost") and hasattr(value, "__len__")
    return " Values by asset go in asset_table." if per_asset else ""


def _truth(key: Key, value: Any) -> bool:
    if str(value).lower() not in _TRUTH:
        raise InputError(f"{key.name} must be true or false, not {value!r}.")
    return _TRUTH[str(value).lower()]


def _text(key: Key, value: Any) -> str:
    if not key.choices:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
            raise InputError(f"{key.name} must be text, not {value!r}.")
        return str(value)
    choice = str(value).strip().lower().replace("_", "-")
    if choice not in key.choices:
        options = ", ".join(key.choices)
        raise InputError(f"{key.name} must be one of {options}; not {value!r}.{suggestion(choice, key.choices)}")
    return choice


def _as_list(key: Key, value: Any) -> list[Any]:
    """A list of numbers is one vector, not several values."""
    if not isinstance(value, list | tuple):
        return [value]
    if not value:
        raise InputError(f"{key.name} is an empty list. Fill it or leave the key out.")
    is_vector = key.table and len(value) > 1 and all(isinstance(item, numbers.Real) for item in value)
    return [value] if is_vector else list(value)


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
        return int(_number(Key(key.name, int, 1, "", low=1), first))
    return tuple(source_of(key.name, item, folder) for item in items)


def _period(key: Key, value: Any) -> int | str:
    """A period's number, or a date as text. Eight digits are a date."""
    if isinstance(value, datetime.date | np.datetime64):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str) and not value.strip().lstrip("-").isdigit():
        return value.strip()
    number = int(_number(Key(key.name, int, None, "", low=1), value))
    return str(number) if len(str(number)) == 8 and number // 1_000_000 in (18, 19, 20, 21) else number


def _names(key: Key, value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple | set) else [value]
    return tuple(_text(key, item).strip() for item in items)


def _inline_toml(key: Key, value: Any) -> Any:
    try:
        return tomllib.loads(f"value = {value}")["value"] if isinstance(value, str) else value
    except tomllib.TOMLDecodeError:
        raise InputError(f"{key.name} cannot be read from {value!r}. {key.help}") from None


def _step_costs(key: Key, value: Any) -> tuple[tuple[float, float], ...]:
    rows = _inline_toml(key, value)
    up_to, fee = Key("step_costs: up_to", float, 0, "", low=0, strict=True), Key("step_costs: fee", float, 0, "", low=0)
    try:
        pairs = [(size, price) for size, price in rows]
    except (TypeError, ValueError):
        raise InputError(f"step_costs must be a list of [up_to, fee] pairs, not {value!r}.") from None
    steps = tuple((_number(up_to, size), _number(fee, price)) for size, price in pairs)
    if any(low[0] >= high[0] for low, high in pairwise(steps)):
        raise InputError("step_costs must be listed by rising up_to, with no size twice.")
    return steps


def _groups(key: Key, value: Any) -> dict[str, dict[str, float]]:
    groups = _inline_toml(key, value)
    if not isinstance(groups, Mapping) or not all(isinstance(limits, Mapping) for limits in groups.values()):
        raise InputError("groups must give each group its limits: a line [groups.Tech], then max_weight = 0.3.")
    return {str(name): _group_limits(str(name), limits) for name, limits in groups.items()}


def _group_limits(group: str, given: Mapping[str, Any]) -> dict[str, float]:
    limits = {}
    for name, value in given.items():
        if name not in _GROUP_LIMITS:
            raise InputError(
                f"groups.{group} has the unknown key {name!r}.{suggestion(str(name), _GROUP_LIMITS)} A group takes "
                f"{', '.join(_GROUP_LIMITS)}; in a problem file, other keys go above the first [groups] line."
            )
        kind = _GROUP_LIMITS[name]
        limits[name] = _number(Key(f"groups.{group}.{name}", kind, 0, "", low=0 if kind is int else -math.inf), value)
    for low, high in (("min_weight", "max_weight"), ("min_assets", "max_assets")):
        if limits.get(low, -math.inf) > limits.get(high, math.inf):
            raise InputError(f"groups.{group}: {low} ({limits[low]:g}) is above {high} ({limits[high]:g}). Lower it.")
    return limits


_SPECIAL: dict[str, Callable[[Key, Any], Any]] = {
    "start": _period,
    "end": _period,
    "exclude": _names,
    "step_costs": _step_costs,
    "groups": _groups,
}
