"""What a rule or a cost yields. Each `name` is what the user is told when weights break it."""

from math import inf
from typing import NamedTuple

from distbb.problem.arrays import Floats, np
from distbb.problem.primitives.cells import Cells
from distbb.problem.primitives.grid import LotGrid
from distbb.problem.primitives.risk_terms import Risk
from distbb.problem.primitives.totals import Total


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
    pays_costs: bool = False  # the problem's costs are added to the total; without any, the row is dropped


class ReturnLimit(NamedTuple):
    """low ≤ the net return ≤ high."""

    name: str
    low: float
    high: float = inf
    shown: Shown = NUMBER


class RiskCap(NamedTuple):
    """A risk ≤ high."""

    name: str
    high: float
    risk: Risk | None = None  # None: the problem's own
    shown: Shown = NUMBER


class Cost(NamedTuple):
    """A share of capital that the net return pays. A trade whose cost is infinite is forbidden."""

    name: str
    total: Total


Primitive = Domain | LotGrid | Row | ReturnLimit | RiskCap | Cost
