"""Checks on the names of assets."""

from collections import Counter
from collections.abc import Sequence

from distbb.common.names import Names, same_stock
from distbb.common.text import listing
from distbb.data.settings import Settings
from distbb.errors import InputError


def check_distinct(names: Sequence[str], source: str) -> None:
    """Refuse a list of names that is empty, or that has a blank or a repeat."""
    if not names:
        raise InputError(f"{source} has no asset left. Shorten exclude.")
    if "" in names:
        raise InputError(f"{source}: asset number {names.index('') + 1} has no name. Name it or remove it.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} lists {listing(repeated)} more than once. Remove or rename the repeats.")


def named_in_key(key: str, name: str, names: Sequence[str], source: str) -> str:
    """The data's own spelling of a name that a key gives. One that the data lacks is refused."""
    place = Names(names).find(name)
    if place is None:
        hint = same_stock(name, names) or f" It has {listing(names)}."
        raise InputError(f"{key}: {source} has no {name!r}.{hint}")
    return names[place]


def excluded_names(keys: Settings, names: Sequence[str], source: str) -> set[str]:
    """The names that `exclude` gives. An entry may list several with commas, unless it is itself a name."""
    known = Names(names)
    excluded = set()
    for entry in keys["exclude"] or ():
        parts = [entry] if known.find(entry) is not None else entry.split(",")
        for name in map(str.strip, parts):
            place = known.find(name)
            excluded.add(named_in_key("exclude", name, names, source) if place is None else names[place])
    return excluded
