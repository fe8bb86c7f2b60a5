"""Series over time as they were read, before any cleaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from distbb.problem import Floats, Ints


@dataclass(frozen=True, eq=False)
class History:
    """Prices or returns over time, with what their source says about their kind and units."""

    source: str
    names: tuple[str, ...]
    values: Floats  # periods by series, oldest first, NaN where missing
    labels: list[str]  # how a message names each period
    dates: list[datetime] | None = None
    probabilities: Floats | None = None
    kind: str = ""  # prices or returns, where the source says so
    in_percent: frozenset[str] = frozenset()  # series that had percent signs, and are now fractions
    hints_percent: bool = False  # the title or the layout suggests percent units
    index_name: str | None = None
    left_out: tuple[str, ...] = ()
    price_field: str = ""  # that was chosen, of several
    units: Mapping[str, float] = field(default_factory=dict)  # that headers state, and that are not yet applied

    def periods(self, rows: Ints) -> "History":
        """The history on those rows, in that order."""
        if len(rows) == len(self.labels) and (rows[1:] > rows[:-1]).all():
            return self
        return replace(
            self,
            values=self.values[rows],
            labels=[self.labels[row] for row in rows],
            dates=None if self.dates is None else [self.dates[row] for row in rows],
            probabilities=None if self.probabilities is None else self.probabilities[rows],
        )

    def without(self, names: set[str]) -> "History":
        """The history without those series, which it records as left out."""
        if names.isdisjoint(self.names):
            return self
        kept = [column for column, name in enumerate(self.names) if name not in names]
        return replace(
            self,
            names=tuple(self.names[column] for column in kept),
            values=self.values[:, kept],
            left_out=(*self.left_out, *(name for name in self.names if name in names)),
        )

    def cell(self, row: int, column: int) -> str:
        """How a message names one value, as in "IBM at 2024-01-31"."""
        return f"{self.names[column]} at {self.labels[row]}"
