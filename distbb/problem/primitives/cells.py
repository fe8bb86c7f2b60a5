"""The intervals into which a rule or a cost divides each weight."""

from typing import NamedTuple

from distbb.problem.arrays import Floats, np
from distbb.problem.tolerances import TOLERANCE

Interval = tuple[Floats | float, Floats | float]  # each end is one number, or one for each asset


class Cells(NamedTuple):
    """Disjoint closed intervals of each weight, one a row. A weight outside all of them is forbidden.

    `low` and `high` are the ends as they were stated. The outer ends take in all that the check of a portfolio accepts.
    """

    low: Floats
    high: Floats
    outer_low: Floats
    outer_high: Floats

    @classmethod
    def of(cls, *intervals: Interval, tolerance: float = TOLERANCE) -> "Cells":
        """Limits on the weights. A limit of zero has no tolerance, since any speck is a position."""
        low, high = _ends(intervals)
        return cls(low, high, low - tolerance * (low != 0), high + tolerance * (high != 0))

    @classmethod
    def around(cls, origin: Floats, *intervals: Interval) -> "Cells":
        """Limits that are counted from an origin. Sums are rounded, so that 0.1 + 0.2 gives a weight of 0.3."""
        low, high = (np.where(ends == 0, origin, np.round(origin + ends, 14)) for ends in _ends(intervals))
        return cls.of(*zip(low, high, strict=True))

    @classmethod
    def partition(cls, stated: list[Interval], edges: list[Floats | float]) -> "Cells":
        """Rising cells with nothing between them. Each reaches from just above one edge to the next."""
        low, high = _ends(stated)
        outer_low, outer_high = _ends([(edges[row], edges[row + 1]) for row in range(len(stated))])
        return cls(*np.broadcast_arrays(low, high, np.nextafter(outer_low, outer_low + 1), outer_high))


def _ends(intervals: tuple[Interval, ...] | list[Interval]) -> tuple[Floats, Floats]:
    ends = np.broadcast_arrays(*(np.atleast_1d(end) for interval in intervals for end in interval))
    return np.array(ends[::2], float), np.array(ends[1::2], float)
