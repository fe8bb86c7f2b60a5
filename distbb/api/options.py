"""Checks the search options, whether they come as flags or as keyword arguments."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from distbb.errors import InputError
from distbb.problem.options import SearchOptions

ENGINES = ("auto", "compiled", "highs")
FIRST_ORDER_METHODS = ("mirror-descent", "projected-gradient")
TREE_METHODS = ("bb-dca", "bb")
METHODS = (*TREE_METHODS, "dca", *FIRST_ORDER_METHODS)
TECHNIQUES = ("perspective", "tuning", "fixing", "enumeration", "semidefinite", "swap")


def search_options(**given: Any) -> SearchOptions:
    """An option that is None keeps its default."""
    options = SearchOptions(**{name: _CHECKS[name](name, value) for name, value in given.items() if value is not None})
    if options.address is not None and options.workers == 0:
        raise InputError("address names a Ray cluster, but workers is 0, which never uses Ray: drop one of them")
    return options


def options_for(data: Any, given: dict[str, Any]) -> tuple[dict[str, Any], SearchOptions]:
    """Split what the user gave into problem keys and search options, which override those of a problem file."""
    from distbb.data.journal import Journal
    from distbb.data.settings import gather_settings

    keys = {name: value for name, value in given.items() if name not in _CHECKS}
    search = {name: value for name, value in given.items() if name in _CHECKS and value is not None}
    return keys, search_options(**{**gather_settings(data, keys, Journal()).search_keys, **search})


def whole_number(name: str, value: object, least: int = 0, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most}, not {value!r}")
    return int(value)


def _choice(name: str, value: object, choices: Sequence[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    guess = "".join(f" Did you mean {near!r}?" for near in get_close_matches(str(value), choices, n=1))
    raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{guess}")


def _as_float(value: object) -> float:
    """NaN, which fails every comparison, for what is no number."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _amount(name: str, value: object, unit: str = "seconds") -> float:
    if not 0 < _as_float(value) < math.inf:
        raise InputError(f"{name} must be a number of {unit} above 0, not {value!r}")
    return _as_float(value)


def _gap(name: str, value: object) -> float:
    if not 0 <= _as_float(value) < 1:
        raise InputError(f"{name} is relative, from 0 to below 1 (0.01 is 1%), not {value!r}")
    return _as_float(value)


def _workers(name: str, value: object) -> int | str:
    if not isinstance(value, str):
        return whole_number(name, value)
    if value != "auto" and not value.isdecimal():
        raise InputError(f"{name} must be auto, 0 (never start Ray) or a number of Ray workers, not {value!r}")
    return value if value == "auto" else int(value)


def _address(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be the HOST:PORT of a Ray cluster, not {value!r}")
    return value.strip()


def _folder(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be the path of a folder, not {value!r}")
    return Path(value).expanduser()


def _techniques(name: str, value: object) -> frozenset[str]:
    entries = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return frozenset(_choice(name, part.strip(), TECHNIQUES) for entry in entries for part in str(entry).split(","))


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "workers": _workers,
    "address": _address,
    "engine": partial(_choice, choices=ENGINES),
    "method": partial(_choice, choices=METHODS),
    "gap": _gap,
    "time_limit": _amount,
    "node_limit": partial(whole_number, least=1),
    "seed": partial(whole_number, most=2**32 - 1),
    "out": _folder,
    "checkpoint_seconds": _amount,
    "pool_megabytes": partial(_amount, unit="megabytes"),
    "without": _techniques,
}
