"""Asset names: kept as typed, and matched across files."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from distbb.data.journal import listing, suggestion
from distbb.data.settings import Settings
from distbb.errors import InputError


def folded(name: str) -> str:
    """Without the differences that typing makes: letter case, Unicode form, a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")


class Names:
    """Finds a name as typed; failing that, folded, if only one name fits."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {name: place for place, name in enumerate(names)}
        counts = Counter(map(folded, self._exact))
        self._folded = {folded(name): place for name, place in self._exact.items() if counts[folded(name)] == 1}

    def find(self, name: str) -> int | None:
        # An apostrophe keeps a name as text in a spreadsheet, and distbb writes weights that way.
        spellings = (name[1:], name) if name.startswith("'") else (name,)
        exact = (self._exact.get(spelling) for spelling in spellings)
        loose = (self._folded.get(folded(spelling)) for spelling in spellings)
        return next((place for place in (*exact, *loose) if place is not None), None)


def check_distinct(names: Sequence[str], source: str) -> None:
    if not names:
        raise InputError(f"{source} has no asset left. Shorten exclude.")
    if "" in names:
        raise InputError(f"{source}: asset number {names.index('') + 1} has no name. Name it or remove it.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} lists {listing(repeated)} more than once. Remove or rename the repeats.")


def named_in_key(key: str, name: str, names: Sequence[str], source: str) -> str:
    place = Names(names).find(name)
    if place is None:
        hint = suggestion(name, names) or f" It has {listing(names)}."
        raise InputError(f"{key}: {source} has no {name!r}.{hint}")
    return names[place]


def excluded_names(keys: Settings, names: Sequence[str], source: str) -> set[str]:
    """An entry may list several names with commas between, unless it is itself a name."""
    known = Names(names)
    entries = [[entry] if known.find(entry) is not None else entry.split(",") for entry in keys["exclude"] or ()]
    places = {part.strip(): known.find(part.strip()) for entry in entries for part in entry}
    return {
        named_in_key("exclude", name, names, source) if place is None else names[place]
        for name, place in places.items()
    }
