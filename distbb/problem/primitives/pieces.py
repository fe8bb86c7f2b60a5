"""Each weight lies in one of a few intervals, its pieces, and every rule and cost is affine on each piece.

Arrays over pieces have one column an asset. Row 0 is the piece {0}: the asset is out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from distbb.problem.arrays import Bytes, Floats, Ints, Mask, np
from distbb.problem.primitives.grid import LotGrid

OUT = 1
LONG = 2
SHORT = 4  # the sides of an asset, as bits; nodes store them
NO_TRADE = 1e-7  # of the capital: a smaller trade is no trade


class Cells(NamedTuple):
    """Disjoint closed intervals of each weight, one a row. A weight outside all of them is forbidden."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, *intervals: tuple[Floats | float, Floats | float]) -> "Cells":
        """Each end is one number, or one for each asset."""
        ends = np.broadcast_arrays(*(np.atleast_1d(end) for interval in intervals for end in interval))
        return cls(np.array(ends[::2], float), np.array(ends[1::2], float))

    @classmethod
    def around(cls, origin: Floats, *intervals: tuple[Floats | float, Floats | float]) -> "Cells":
        """The intervals are counted from the origin. Sums are rounded, so that 0.1 + 0.2 meets a limit of 0.3."""
        return cls(*(np.where(ends == 0, origin, np.round(origin + ends, 14)) for ends in cls.of(*intervals)))

    def reaching(self, holdings: Floats) -> "Cells":
        """A holding that misses a cell by a rounding error need not be traded."""
        is_held = holdings != 0
        return Cells(*(np.where(is_held & (np.abs(ends - holdings) < NO_TRADE / 2), holdings, ends) for ends in self))


class Sizes(NamedTuple):
    """The least and greatest size of a position on one side. Both are 0 for an asset that lacks the side."""

    floor: Floats
    cap: Floats


@dataclass(frozen=True, eq=False)
class Pieces:
    low: Floats
    high: Floats
    side: Bytes  # OUT, LONG or SHORT; 0 where an asset has no such piece
    grid: LotGrid | None = None  # then a piece holds only the grid's points, and its ends are two of them

    @classmethod
    def unlimited(cls, size: int) -> "Pieces":
        low, high = np.repeat([[[0], [0], [-np.inf]], [[0], [np.inf], [0]]], size, axis=2)
        return cls(low, high, np.repeat(np.array([[OUT], [LONG], [SHORT]], np.uint8), size, axis=1))

    def cut(self, cells: Cells) -> "Pieces":
        """What each piece has in common with each cell."""
        zero = np.zeros(self.low.shape[1])
        low = np.maximum(self.low[:, None], cells.low).reshape(-1, len(zero))
        high = np.minimum(self.high[:, None], cells.high).reshape(-1, len(zero))
        side = np.repeat(self.side, len(cells.low), axis=0)
        exists = low <= high
        out = np.where((exists & (side == OUT)).any(axis=0), OUT, 0).astype(np.uint8)
        exists &= (low != 0) | (high != 0)
        order = np.argsort(~exists, axis=0, kind="stable")[: max(exists.sum(axis=0).max(), 1)]
        low, high, side = (np.take_along_axis(np.where(exists, part, 0), order, axis=0) for part in (low, high, side))
        pieces = Pieces(np.vstack([zero, low]), np.vstack([zero, high]), np.vstack([out, side]))
        return pieces if self.grid is None else pieces.on(self.grid)

    def on(self, grid: LotGrid) -> "Pieces":
        """Shrink each piece to its points of the grid. A point that two would share goes to the lower."""
        has_lots = (grid.step > 0) & (self.side > OUT)
        low = grid.ceiling(np.where(has_lots & (self.side == LONG), np.maximum(self.low, NO_TRADE), self.low))
        high = grid.floor(np.where(has_lots & (self.side == SHORT), np.minimum(self.high, -NO_TRADE), self.high))
        for row in range(1, len(low)):
            is_taken = (has_lots & (self.high < self.low[row]) & (high >= low[row]) & (low <= high)).any(axis=0)
            low[row] = np.where(is_taken & has_lots[row], grid.ceiling(low[row] + grid.step / 2), low[row])
        exists = (self.side > OUT) & (low <= high)
        side = np.where(exists | (self.side == OUT), self.side, 0).astype(np.uint8)
        return Pieces(np.where(exists, low, 0.0), np.where(exists, high, 0.0), side, grid)

    def within(self, least: Floats, most: Floats) -> "Pieces":
        """The same rows, narrowed to these limits on each weight. Only a grid lets a limit fall inside a piece."""
        low = np.maximum(self.low, least)
        high = np.minimum(self.high, most)
        if self.grid is not None:
            low[1:] = self.grid.ceiling(low[1:])
            high[1:] = self.grid.floor(high[1:])
        exists = (low <= high) & (self.side != 0)
        low = np.where(exists, low, self.low)
        high = np.where(exists, high, self.high)
        return replace(self, low=low, high=high, side=self.side * exists)

    @cached_property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    @cached_property
    def largest(self) -> Floats:
        return np.maximum(-self.low, self.high)

    @cached_property
    def direction(self) -> Floats:
        """1 on long pieces, -1 on short ones."""
        return (self.side == LONG).astype(float) - (self.side == SHORT)

    @property
    def has_gaps(self) -> bool:
        """Whether a side of some asset is more than one piece."""
        return any(((self.side == side).sum(axis=0) > 1).any() for side in (LONG, SHORT))

    def sizes(self, side: int) -> Sizes:
        ends = np.abs(self.span(self.side == side, np.arange(self.low.shape[1])))
        return Sizes(*np.where((self.side == side).any(axis=0), np.sort(ends, axis=0), 0.0))

    def span(self, allowed: Mask, assets: Ints) -> tuple[Floats, Floats]:
        """The least and greatest weight of these assets."""
        kept = allowed[:, assets]
        low = np.where(kept, self.low[:, assets], np.inf)
        high = np.where(kept, self.high[:, assets], -np.inf)
        return low.min(axis=0), high.max(axis=0)

    def distances(self, x: Floats, allowed: Mask) -> Floats:
        """From each weight to each of its allowed pieces."""
        return np.where(allowed, np.maximum(np.maximum(self.low - x, x - self.high), 0), np.inf)

    def only(self, choice: Ints) -> Mask:
        """The mask that leaves each asset one chosen piece."""
        return np.arange(len(self.low))[:, None] == choice
