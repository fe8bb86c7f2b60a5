"""What loading tells the user."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Journal:
    """Collects the notes and warnings of one load, and the files that it read."""

    notes: list[str] = field(default_factory=list)  # what was understood
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # every file that was read
    doubts: list[str] = field(default_factory=list)  # warnings that may explain a later error that quotes a name
    causes: list[str] = field(default_factory=list)  # warnings that may explain any later error

    def note(self, text: str) -> None:
        """Record how the input was understood."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record something that the user should check."""
        self.warnings.append(text)

    def extend(self, other: "Journal") -> None:
        """Add all the entries of another journal."""
        for name, entries in vars(other).items():
            getattr(self, name).extend(entries)

    def unused(self, given: Container[str], names: Iterable[str], source: object) -> None:
        """Warn of each of the keys in `names` that was given, since it has no effect on this source."""
        for name in names:
            if name in given:
                self.warn(f"{name} has no effect on {source}.")
