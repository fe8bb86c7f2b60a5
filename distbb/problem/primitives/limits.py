"""What a rule or a cost yields. Each `name` is what the user is told when weights break it."""

from math import inf
from typing import NamedTuple

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives.cells import Cells
from distbb.problem.primitives.grid import LotGrid
from distbb.problem.primitives.risk_terms import Risk
from distbb.problem.primitives.totals import Total, Weighted
from distbb.problem.tolerances import MARGIN


class Shown(NamedTuple):
    """A level in the user's terms is (factor·level)^power."""

    unit: str = "share"  # of the capital; or "count", or "number"
    factor: float = 1.0
    power: float = 1.0

    def __call__(self, level: float) -> float:
        return self.factor * level if self.power == 1 else max(self.factor * level, 0.0) ** self.power


COUNT = Shown("count")
NUMBER = Shown("number")


class Gauge(NamedTuple):
    """What a domain limits, for the user: each direction·(x - origin), or its size if the direction is 0."""

    limit: Floats
    is_floor: bool = False  # which a size of zero escapes
    direction: int = 1
    origin: Floats | float = 0.0

    def sizes(self, x: Floats) -> Floats:
        """Each asset's figure to compare with its limit."""
        return np.maximum(self.direction * (x - self.origin), 0.0) if self.direction else np.abs(x - self.origin)


class Domain(NamedTuple):
    """Each weight lies in one of its cells."""

    name: str
    cells: Cells
    gauge: Gauge | None = None  # None for a limit that the user did not set

    @property
    def has_holes(self) -> bool:
        """Whether it has several cells, so that it is not convex."""
        return len(self.cells.low) > 1

    def contains(self, x: Floats, tolerance: float) -> bool:
        """Whether each weight is in a cell. A hole that starts at zero has no tolerance: any speck is a position."""
        low = self.cells.low
        high = self.cells.high
        below = np.where((low == 0) & self.has_holes, 0, tolerance)
        above = np.where((high == 0) & self.has_holes, 0, tolerance)
        return bool(((x >= low - below) & (x <= high + above)).any(axis=0).all())


class Row(NamedTuple):
    """low ≤ total ≤ high."""

    name: str
    total: Total
    low: float = -inf
    high: float = inf
    key: str = ""  # what the user wrote, where that is not the name
    shown: Shown = Shown()
    pays_costs: bool = False  # the costs of trading are added to the total; without any, the row is dropped


class SoftRow(NamedTuple):
    """The loss pays `price` for each unit by which a weighted sum lies outside its range."""

    name: str
    total: Weighted
    low: float
    high: float
    price: float
    shown: Shown = Shown()
    floor: Total | None = None  # no portfolio's excess is less; it only tightens relaxations

    def excess(self, x: Floats) -> float:
        """How far these weights pass the limit."""
        level = self.total.value(x)
        return max(self.low - level, level - self.high, 0.0)

    def most_excess(self, leverage: float) -> float:
        """No weights pass it by more, if their sizes sum to at most `leverage`."""
        reach = float(np.abs(self.total.coefficients).max()) * leverage
        return self.excess(np.zeros(len(self.total.coefficients))) + reach + MARGIN * (1 + reach)


class ReturnLimit(NamedTuple):
    """low ≤ the net return ≤ high."""

    name: str
    low: float
    high: float = inf
    shown: Shown = NUMBER
    horizon: float | None = None  # over which it spreads one-off costs, where that is not the problem's


class RiskCap(NamedTuple):
    """A risk ≤ high."""

    name: str
    high: float
    risk: Risk | None = None  # None: the problem's own
    shown: Shown = NUMBER


class Cost(NamedTuple):
    """A share of capital that the net return pays. A trade whose cost is infinite is forbidden.

    A rule yields it in full. The problem holds one period's part of it.
    """

    name: str
    total: Total
    kind: str = "trading"  # or fees, impact, tax or borrowing

    @property
    def is_one_off(self) -> bool:
        """Whether it is paid once, and so is spread over the horizon."""
        return self.kind != "borrowing"

    @property
    def is_paid_from_cash(self) -> bool:
        """Whether the trades take it out of the account."""
        return self.kind not in ("borrowing", "tax")


Primitive = Domain | LotGrid | Row | SoftRow | ReturnLimit | RiskCap | Cost
