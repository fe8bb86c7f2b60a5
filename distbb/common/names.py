"""Names of assets and groups: kept as typed, and matched across files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

_BEFORE_A_SHARE_CLASS = re.compile(r"(?<=\w)[-./_ ](?=[a-z]{1,2}\b)")


def folded(name: str) -> str:
    """The name without the differences that typing makes: letter case, Unicode form, a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")


def _with_one_mark(name: str) -> str:
    """BRK.B, BRK-B, BRK/B and BRK B come out the same."""
    return _BEFORE_A_SHARE_CLASS.sub(".", folded(name))


class Names:
    """Finds a name as typed; failing that, folded or with another mark before its share class, if only one fits."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {name: place for place, name in enumerate(names)}

    @cached_property
    def _folded(self) -> dict[str, int]:
        return self._unambiguous(folded)

    @cached_property
    def _by_class(self) -> dict[str, int]:
        return self._unambiguous(_with_one_mark)

    def _unambiguous(self, loosened: Callable[[str], str]) -> dict[str, int]:
        spellings = list(map(loosened, self._exact))
        counts = Counter(spellings)
        return {own: place for own, place in zip(spellings, self._exact.values(), strict=True) if counts[own] == 1}

    def find(self, name: str) -> int | None:
        """The position of the name in the list, or None if it is not there."""
        place = self._as_spelt(name)
        return self._by_class.get(_with_one_mark(name.removeprefix("'"))) if place is None else place

    def find_all(self, names: Sequence[str]) -> list[int | None]:
        """`find` for distinct names. Of a list that has both BRK.B and BRK-B, only the one spelt our way is found."""
        places = list(map(self.find, names))
        counts = Counter(places)
        return [
            place if counts[place] == 1 else self._as_spelt(name) for name, place in zip(names, places, strict=True)
        ]

    def _as_spelt(self, name: str) -> int | None:
        # An apostrophe keeps a name as text in a spreadsheet, and distbb writes weights that way.
        spellings = (name[1:], name) if name.startswith("'") else (name,)
        for spelling in spellings:
            if spelling in self._exact:
                return self._exact[spelling]
        loose = (self._folded.get(folded(spelling)) for spelling in spellings)
        return next((place for place in loose if place is not None), None)


def same_stock(name: str, known: Sequence[str]) -> str:
    """A sentence that offers another spelling, such as BRK-B for BRKB or "IBM US Equity" for IBM.

    A name that merely looks alike is another company, and is never offered.
    """

    def cores(text: str) -> set[str]:
        first_word = text.partition(" ")[0]
        return {_letters_and_digits(text), _letters_and_digits(first_word)} - {""}

    def is_same(other: str) -> bool:
        if " " in name and " " in other and cores(name) != cores(other):
            return False  # two long names must share more than their first word
        return bool(cores(name) & cores(other))

    return next((f" Did you mean {other!r}?" for other in known if is_same(other)), "")


def _letters_and_digits(name: str) -> str:
    """The name without accents, punctuation or leading zeros."""
    decomposed = unicodedata.normalize("NFKD", folded(name))
    return "".join(filter(str.isalnum, decomposed)).lstrip("0")
