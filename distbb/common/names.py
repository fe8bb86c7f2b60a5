"""Names of assets and groups: kept as typed, and matched across files."""

import unicodedata
from collections import Counter
from collections.abc import Sequence


def folded(name: str) -> str:
    """The name without the differences that typing makes: letter case, Unicode form, a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")


class Names:
    """Finds a name as typed; failing that, folded, if only one name fits."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {name: place for place, name in enumerate(names)}
        counts = Counter(map(folded, self._exact))
        self._folded = {folded(name): place for name, place in self._exact.items() if counts[folded(name)] == 1}

    def find(self, name: str) -> int | None:
        """The position of the name in the list, or None if it is not there."""
        # An apostrophe keeps a name as text in a spreadsheet, and distbb writes weights that way.
        spellings = (name[1:], name) if name.startswith("'") else (name,)
        for spelling in spellings:
            if spelling in self._exact:
                return self._exact[spelling]
        loose = (self._folded.get(folded(spelling)) for spelling in spellings)
        return next((place for place in loose if place is not None), None)


def same_stock(name: str, known: Sequence[str]) -> str:
    """A sentence that offers another spelling, such as BRK-B for BRK.B or "IBM US Equity" for IBM.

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
