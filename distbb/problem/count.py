"""One count, from any origin. A limit on trades is a limit on positions whose origin is the holdings."""

from typing import NamedTuple

from distbb.problem.arrays import Floats, Mask, np
from distbb.problem.primitives import Changes, Pieces
from distbb.problem.problem import Problem
from distbb.problem.tolerances import NO_TRADE


class TradeSides(NamedTuple):
    """Which of each asset's pieces lie at the origin, above it and below it."""

    keeping: Mask
    buying: Mask
    selling: Mask


class OriginCount(NamedTuple):
    """At most `most` weights differ from the origin."""

    origin: Floats
    most: int

    @property
    def is_of_trades(self) -> bool:
        """Whether its origin is not zero."""
        return bool(self.origin.any())

    def at_origin(self, pieces: Pieces) -> Mask:
        """Each asset's piece that is not counted, if it has one. These are the problem's affine pieces."""
        is_near = np.abs(pieces.middle - self.origin) <= NO_TRADE
        is_out = np.arange(len(is_near))[:, None] == 0
        return np.where(self.origin == 0, is_out, is_near) & (pieces.side != 0)

    def sides(self, pieces: Pieces) -> TradeSides:
        """Of the problem's affine pieces."""
        keeping = self.at_origin(pieces)
        is_away = (pieces.side != 0) & ~keeping
        return TradeSides(keeping, is_away & (pieces.middle > self.origin), is_away & (pieces.middle < self.origin))


def limits_trades(problem: Problem) -> bool:
    """Whether some row counts trades."""
    return any(isinstance(row.total, Changes) for row in problem.rows)


def scarce_count(problem: Problem) -> OriginCount:
    """Of the limits on positions and on trades, the lower. The engines branch on that one."""
    counts = [OriginCount(np.zeros(problem.size), problem.count_range[1])]
    for row in problem.rows:
        if isinstance(row.total, Changes) and row.high < problem.size:
            counts.append(OriginCount(row.total.origin, int(row.high)))
    return min(counts, key=lambda count: count.most)
