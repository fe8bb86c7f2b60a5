"""What loading tells the user, and the wording that its messages share."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path


@dataclass
class Journal:
    notes: list[str] = field(default_factory=list)  # what was understood
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # every file that was read
    doubts: list[str] = field(default_factory=list)  # warnings that may explain a later error

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def unused(self, given: Container[str], names: Iterable[str], source: object) -> None:
        for name in names:
            if name in given:
                self.warn(f"{name} has no effect on {source}.")


def listing(items: Sequence[object], most: int = 5) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    spellings = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), spellings, n=1)
    return f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
