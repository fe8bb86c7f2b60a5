"""Sums over assets, Σ f_i(x_i), in which each f_i is affine on a few cells. A row limits one, and a cost is one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

from distbb.problem.arrays import Floats, Mask, np
from distbb.problem.primitives.cells import Cells, Interval
from distbb.problem.primitives.pieces import Pieces
from distbb.problem.tolerances import NO_TRADE, STEP_TOLERANCE, TOLERANCE

_CLEARANCE = 1.01  # a cell's stated end lies clear of a jump, so that a solver's weight there is on the right side


class Charge(NamedTuple):
    """A total as slope * x + level, on each piece of each asset."""

    slope: Floats
    level: Floats


class Total(ABC):
    """A new kind needs only these methods to be checked, and to be solved by the HiGHS engine."""

    @property
    def has_jumps(self) -> bool:
        """Whether it is discontinuous somewhere, as a count is."""
        return False

    @property
    def parts(self) -> tuple["Total", ...]:
        """Those whose cells must cut the pieces."""
        return (self,)

    @abstractmethod
    def value(self, x: Floats) -> float:
        """The sum at these weights; inf where they are forbidden."""

    def least(self) -> float:
        """No weights give less. A cost may be negative, as the tax on a loss is."""
        return -np.inf

    def times(self, factor: float) -> "Total":
        """This total multiplied by a positive factor."""
        return Sum((self,), (factor,))

    def cells(self) -> Cells:
        """On which it is affine, apart from zero. Their outer ends must cover every weight at which it is finite."""
        return Cells.of((-np.inf, np.inf))

    @abstractmethod
    def charge(self, pieces: Pieces) -> Charge:
        """On pieces that its cells have cut."""


@dataclass(frozen=True, eq=False)
class Weighted(Total):
    """constant + Σ coefficients·x."""

    coefficients: Floats
    constant: float = 0.0

    def value(self, x: Floats) -> float:
        """The sum at these weights."""
        return float(self.coefficients @ x) + self.constant

    def charge(self, pieces: Pieces) -> Charge:
        """The same on every piece. The assets share the constant evenly."""
        zeros = np.zeros_like(pieces.low)
        return Charge(zeros + self.coefficients, zeros + self.constant / len(self.coefficients))


@dataclass(frozen=True, eq=False)
class Distance(Total):
    """Σ up·max(x - origin, 0) + down·max(origin - x, 0). Neither rate is negative, so it is convex."""

    origin: Floats
    up: Floats
    down: Floats

    @classmethod
    def plain(cls, origin: Floats) -> "Distance":
        """Σ|x - origin|."""
        return cls(origin, np.ones(len(origin)), np.ones(len(origin)))

    def value(self, x: Floats) -> float:
        """The sum at these weights."""
        return float(self.up @ np.maximum(x - self.origin, 0) + self.down @ np.maximum(self.origin - x, 0))

    def least(self) -> float:
        """At the origin."""
        return 0.0

    def times(self, factor: float) -> "Distance":
        """The same origin."""
        return replace(self, up=factor * self.up, down=factor * self.down)

    def cells(self) -> Cells:
        """Below and above the origin."""
        kink = np.where(self.origin != 0, self.origin, np.inf)
        return Cells.of((-np.inf, kink), (np.nextafter(kink, np.inf), np.inf), tolerance=0.0)

    def charge(self, pieces: Pieces) -> Charge:
        """Each piece has the rate of its side of the origin."""
        slope = np.where(pieces.high > self.origin, self.up, -self.down)
        return Charge(slope, -slope * self.origin)


@dataclass(frozen=True, eq=False)
class Count(Total):
    """The number of members whose weight is not zero."""

    members: Mask
    has_jumps = True

    def value(self, x: Floats) -> float:
        """Any speck counts."""
        return float(np.count_nonzero(x[self.members]))

    def charge(self, pieces: Pieces) -> Charge:
        """One on each member's long and short pieces."""
        return Charge(np.zeros_like(pieces.low), np.abs(pieces.direction) * self.members)


@dataclass(frozen=True, eq=False)
class Changes(Total):
    """The number of weights that differ from the origin."""

    origin: Floats
    has_jumps = True

    def value(self, x: Floats) -> float:
        """A change of at most NO_TRADE does not count."""
        return float(np.count_nonzero(np.abs(x - self.origin) > NO_TRADE))

    def cells(self) -> Cells:
        """A sale, no trade and a purchase."""
        return _trade_cells(self.origin, np.array([np.inf]))

    def charge(self, pieces: Pieces) -> Charge:
        """One on each piece that is a trade."""
        return Charge(np.zeros_like(pieces.low), (np.abs(pieces.middle - self.origin) > NO_TRADE).astype(float))


@dataclass(frozen=True, eq=False)
class LargeWeights(Total):
    """The sum of the weights that are above a threshold."""

    threshold: float
    has_jumps = True

    def value(self, x: Floats) -> float:
        """A weight within the tolerance of the threshold is not large."""
        return float(x[x > self.threshold + TOLERANCE].sum())

    def cells(self) -> Cells:
        """Up to the threshold, and above it."""
        small = (-np.inf, self.threshold)
        large = (self.threshold + _CLEARANCE * TOLERANCE, np.inf)
        return Cells.partition([small, large], [-np.inf, self.threshold + TOLERANCE, np.inf])

    def charge(self, pieces: Pieces) -> Charge:
        """A slope of one on the pieces above the threshold."""
        return Charge((pieces.middle > self.threshold + TOLERANCE).astype(float), np.zeros_like(pieces.low))


@dataclass(frozen=True, eq=False)
class Sum(Total):
    """Σ factor·total."""

    totals: tuple[Total, ...]
    factors: tuple[float, ...]

    @property
    def has_jumps(self) -> bool:
        """Whether any of its parts has."""
        return any(total.has_jumps for total in self.totals)

    @property
    def parts(self) -> tuple[Total, ...]:
        """Each cuts the pieces by its own cells."""
        return tuple(part for total in self.totals for part in total.parts)

    def value(self, x: Floats) -> float:
        """The sum at these weights."""
        return sum(factor * total.value(x) for total, factor in zip(self.totals, self.factors, strict=True))

    def charge(self, pieces: Pieces) -> Charge:
        """The parts' charges, times their factors."""
        return Charge(*np.tensordot(self.factors, [total.charge(pieces) for total in self.totals], 1))


@dataclass(frozen=True, eq=False)
class Steps(Total):
    """Each |x - origin| pays the fee of the first step that covers it: nothing at zero, and infinity past the last."""

    origin: Floats
    ends: Floats  # rising
    fees: Floats
    has_jumps = True

    def value(self, x: Floats) -> float:
        """The fees of the trades that lead to these weights."""
        return float(self._fees_at(x).sum())

    def least(self) -> float:
        """At the origin."""
        return 0.0

    def times(self, factor: float) -> "Steps":
        """The same steps."""
        return replace(self, fees=factor * self.fees)

    def _fees_at(self, x: Floats) -> Floats:
        sizes = np.abs(x - self.origin)
        steps = np.searchsorted(self.ends + STEP_TOLERANCE, sizes)
        return np.where(sizes > NO_TRADE, np.append(self.fees, np.inf)[steps], 0.0)

    def cells(self) -> Cells:
        """One for no trade, and one for each step on either side of it."""
        return _trade_cells(self.origin, self.ends)

    def charge(self, pieces: Pieces) -> Charge:
        """Each piece pays the fee of its step."""
        return Charge(np.zeros_like(pieces.low), np.where(pieces.side != 0, self._fees_at(pieces.middle), 0.0))


def _trade_cells(origin: Floats, ends: Floats) -> Cells:
    """One cell for each step of a sale, one for no trade, and one for each step of a purchase."""
    starts = np.append(_CLEARANCE * NO_TRADE, ends[:-1] + _CLEARANCE * STEP_TOLERANCE)
    sales: list[Interval] = [(origin - end, origin - start) for start, end in zip(starts, ends, strict=True)]
    purchases: list[Interval] = [(origin + start, origin + end) for start, end in zip(starts, ends, strict=True)]
    jumps = np.append(NO_TRADE, ends + STEP_TOLERANCE)
    edges = [origin + jump for jump in (*-jumps[::-1], *jumps)]
    return Cells.partition([*sales[::-1], (origin, origin), *purchases], edges)
