"""How a key is declared: one line of a TypedDict, which is also what an editor shows.

    max_turnover: Annotated[float | None, Key("Sum of the sizes of all trades, at most.", low=0)]

That line makes a TOML key, a keyword argument, a flag and a row of docs/keys.md.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal, Protocol, get_args, get_origin

Values = Mapping[str, Any]  # of the keys, by name
Source = Any  # a file's path, or a table in memory


class ByAsset(Protocol):
    """Numbers by the names of assets: a dict, or a pandas series."""

    def items(self) -> Iterable[tuple[Any, Any]]:
        """Each name with its number."""


@dataclass(frozen=True)
class Key:
    """Every key also takes its value as text, as typed on a command line."""

    help: str = ""
    default: Any = None
    low: float = -inf
    high: float = inf
    strict: bool = False  # the value may not equal `low` or `high`
    choices: tuple[str, ...] = ()  # the first is the default
    parse: Callable[["Key", Any], Any] | None = None  # checks a value that is no plain number, text or table
    entries: Mapping[str, "Key"] | None = None  # it takes a list of tables, which have these fields
    check_entry: Callable[[str, Values], None] | None = None  # raises InputError, given a table's title and fields
    many: bool = False  # takes a list, or a repeated flag
    table: bool = False  # may name a file, or be a table in memory
    is_benchmark: bool = False  # may also be equal or index
    per_asset: bool = False  # rules get one value an asset, which a dict or a column of `asset_table` may set
    at_most: tuple[str, ...] = ()  # keys whose values this one may not pass
    replaces: tuple[str, ...] = ()  # other ways to state the same rule, which a caller's key removes from a file
    idle: tuple[str, Callable[[Values], bool]] | None = None  # when it has no effect, in words and as a test
    placeholder: str = ""  # for the flag's value in the help
    # `declared` fills in the rest.
    name: str = ""
    type: type = str  # that of the flag
    section: str = ""


def declared(keys: type, section: str) -> dict[str, Key]:
    """The keys of a class whose fields are `Annotated[type, Key(...)]`."""
    found = {}
    for name, hint in keys.__annotations__.items():
        allowed, key = get_args(hint)
        first = (*get_args(allowed), allowed)[0]
        choices = get_args(first) if get_origin(first) is Literal else key.choices
        kind = first if first in (int, float, bool) and not key.parse and not key.table else str
        default = getattr(keys, name, choices[0] if choices else key.default)  # a dataclass has its own
        found[name] = replace(key, name=name, type=kind, choices=choices, default=default, section=section)
    return found
