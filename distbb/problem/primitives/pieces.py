"""Each weight lies in one of a few intervals, its pieces, and every rule and cost is affine on each piece.

Arrays over pieces have one column an asset. Row 0 is the piece {0}: the asset is out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from distbb.problem.arrays import Bytes, Floats, Ints, Mask, np
from distbb.problem.primitives.cells import Cells
from distbb.problem.primitives.grid import LotGrid
from distbb.problem.tolerances import DUST, ROUNDING, USABLE

# The sides of an asset, as bits. Nodes store them.
OUT = 1
LONG = 2
SHORT = 4


class Sizes(NamedTuple):
    """The least and greatest size of a position on one side. Both are 0 for an asset that lacks the side."""

    floor: Floats
    cap: Floats


@dataclass(frozen=True, eq=False)
class Pieces:
    """The intervals that each weight may lie in. As with cells, each has stated ends and outer ones."""

    low: Floats
    high: Floats
    outer_low: Floats
    outer_high: Floats
    side: Bytes  # OUT, LONG or SHORT; 0 where an asset has no such piece
    grid: LotGrid | None = None  # then a piece holds only the grid's points, and its ends are two of them

    @classmethod
    def unlimited(cls, size: int) -> "Pieces":
        """Each asset may be out, or long or short by any amount."""
        low, high = np.repeat([[[0], [0], [-np.inf]], [[0], [np.inf], [0]]], size, axis=2)
        side = np.repeat(np.array([[OUT], [LONG], [SHORT]], np.uint8), size, axis=1)
        return cls(low, high, low, high, side)

    def cut(self, cells: Cells, is_kink: bool = False) -> "Pieces":
        """What each piece has in common with each cell, if only within the tolerance.

        Nothing changes abruptly at a kink, so there a sliver beyond the stated ends needs no piece of its own.
        """
        size = self.low.shape[1]
        # With the high ends negated, every end of an intersection is a maximum.
        own = np.array([self.low, -self.high, self.outer_low, -self.outer_high])
        given = np.array([cells.low, -cells.high, cells.outer_low, -cells.outer_high])
        ends = np.maximum(own[:, :, None], given[:, None]).reshape(4, -1, size)
        ends[1::2] = 0.0 - ends[1::2]
        low, high, outer_low, outer_high = ends
        side = np.repeat(self.side, len(cells.low), axis=0)
        may_be_out = ((side == OUT) & (outer_low <= outer_high)).any(axis=0)
        exists = side > OUT
        if is_kink:
            exists &= low <= high
        else:
            exists &= (low <= high) | (outer_low + ROUNDING < outer_high)
            _uncross(ends, exists & (high < low + ROUNDING))
        exists &= (high >= DUST) | (low <= -DUST)

        count = max(exists.sum(axis=0).max(), 1)
        kept = np.argsort(~exists, axis=0, kind="stable")[:count], np.arange(size)
        new_ends = np.zeros((4, count + 1, size))
        new_ends[:, 1:] = np.where(exists, ends, 0.0)[:, kept[0], kept[1]]
        new_side = np.vstack([OUT * may_be_out, (side * exists)[kept]]).astype(np.uint8)
        pieces = Pieces(new_ends[0], new_ends[1], new_ends[2], new_ends[3], new_side)
        return pieces if self.grid is None else pieces.on(self.grid)

    def on(self, grid: LotGrid) -> "Pieces":
        """Shrink each piece to the grid's points between its outer ends. A point that two share goes to the lower."""
        has_lots = (grid.step > 0) & (self.side > OUT)
        least = np.where(self.side == LONG, np.maximum(self.outer_low, 2 * DUST), self.outer_low)
        most = np.where(self.side == SHORT, np.minimum(self.outer_high, -2 * DUST), self.outer_high)
        low = np.where(has_lots, grid.ceiling(least), self.low)
        high = np.where(has_lots, grid.floor(most), self.high)
        for row in range(1, len(low)):
            is_below = has_lots & (self.high < self.low[row]) & (low <= high)
            is_taken = has_lots[row] & (is_below & (high >= low[row])).any(axis=0)
            low[row] = np.where(is_taken, grid.ceiling(low[row] + grid.step / 2), low[row])
        exists = (self.side > OUT) & (low <= high)
        side = np.where(exists | (self.side == OUT), self.side, 0).astype(np.uint8)
        outer_low = np.where(has_lots, low - ROUNDING, self.outer_low)
        outer_high = np.where(has_lots, high + ROUNDING, self.outer_high)
        low, high, outer_low, outer_high = np.where(exists, [low, high, outer_low, outer_high], 0.0)
        return Pieces(low, high, outer_low, outer_high, side, grid)

    def loosened(self) -> "Pieces":
        """The same rows, with each end nearly at its outer one. Whole lots stay where they are."""
        share = USABLE if self.grid is None else USABLE * (self.grid.step == 0)
        low = self.low + share * (self.outer_low - self.low)
        high = self.high + share * (self.outer_high - self.high)
        return replace(self, low=low, high=high)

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
        """A weight inside each piece."""
        return (self.low + self.high) / 2

    @cached_property
    def largest(self) -> Floats:
        """The size of the largest position on each piece."""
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
        """The range of each asset's positions on this side, gaps and all."""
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

    def nearest(self, x: Floats) -> Ints:
        """The piece of each asset that is nearest to its weight."""
        return self.distances(x, self.side != 0).argmin(axis=0)

    def keeping(self, choice: Ints, is_kept: Mask | bool = True) -> "Pieces":
        """The same rows, where each kept asset has only its chosen piece."""
        return replace(self, side=self.side * (self.only(choice) | np.logical_not(is_kept)))


def _uncross(ends: Floats, is_crossed: Mask) -> None:
    """Where the stated ends have met or crossed, the piece lies between them, as far as the outer ends allow."""
    if not is_crossed.any():
        return
    low, high, outer_low, outer_high = ends[:, is_crossed]
    least = np.minimum(low, high)
    most = np.where(np.abs(high - low) < ROUNDING, least, np.maximum(low, high))
    spare = (1 - USABLE) * (outer_high - outer_low) * (low > high + ROUNDING)
    ends[:2, is_crossed] = np.clip([least, most], outer_low + spare, outer_high - spare)
