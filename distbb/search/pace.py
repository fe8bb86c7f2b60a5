"""How long a loan runs and how much it carries."""

import math
from typing import NamedTuple

from distbb.search.messages import LOW_STOCK

CALL_SECONDS = 0.00015  # of a hub's time for one loan and its reply
# Seconds of a loan.
SHORTEST = 0.002
USUAL = 0.2
LONGEST = 0.5
SHARE_OF_RUN = 0.02  # a long search can afford long loans
SHARED_SHARE_OF_RUN = 0.25
GRACE = 3  # times the work expected, that a loan of light bundles may take
MOST_BUNDLES = 512
ENGAGED = 2  # times the busy workers, that are planned for: more would only split the work into crumbs
SLOW_NODE = 0.001  # seconds
QUICKEST_NODE = 0.0003  # seconds that any open node takes, since a dive must start there


class Terms(NamedTuple):
    """The size and the length of one loan."""

    bundles: int
    seconds: float
    is_feeding: bool

    @property
    def nodes(self) -> float:
        """No more open nodes can be finished in that time. Poor ones are many to a bundle."""
        return self.seconds / QUICKEST_NODE


class Pace:
    """Short loans spread the tree while workers are hungry; long ones spare the hub afterwards.

    The work in a bundle is learned from replies, as a function of its gap: the cutoff less its bound.
    """

    def __init__(self) -> None:
        self._work: dict[float, float] = {}  # seconds a bundle, by the grade of its gap
        self._node_seconds = 0.0

    def terms(self, workers: int, idle: int, pooled: int, gap: float, elapsed: float, is_shared: bool = False) -> Terms:
        """For the next loan, when `pooled` bundles wait and the best of them has this gap.

        A search that `is_shared` with other hubs gets shorter loans at first, since a hub can share only its pool.
        """
        work = self._work_at(gap)
        busy = workers - idle
        workers = min(workers, ENGAGED * busy + 2)
        longest = max(min(max(USUAL, SHARE_OF_RUN * elapsed), LONGEST), 2 * CALL_SECONDS * workers)
        if is_shared:
            longest = min(longest, max(SHARED_SHARE_OF_RUN * elapsed, 2 * CALL_SECONDS * workers, SHORTEST))
        seconds = longest
        share = pooled
        is_hungry = workers > 1 and (pooled < LOW_STOCK * workers or pooled < idle)
        if workers > 1:
            affordable = max(SHORTEST, CALL_SECONDS * busy)
            stock = 0.0 if is_hungry else pooled * work / (LOW_STOCK * workers)
            seconds = min(longest, max(affordable, stock))
            # Work w is done soonest in sqrt(w / CALL_SECONDS) loans, however many workers are idle.
            share = max(pooled // (2 * workers), round(math.sqrt(pooled * CALL_SECONDS / work)))
        # Slow nodes are best solved strictly by their bounds, so a loan carries as many of the best as it can solve.
        solvable = seconds / self._node_seconds if self._node_seconds > SLOW_NODE else 0
        bundles = max(1, min(round(max(seconds / work, solvable / 2)), share, pooled, MOST_BUNDLES))
        if workers > 1:  # a loan of less work than this costs the hub more than it spares the workers
            bundles = max(bundles, min(round(affordable / work), pooled, MOST_BUNDLES))
        if work < seconds:  # light bundles are cheaper to finish than to send back and forth
            seconds = max(seconds, min(GRACE * bundles * work, longest))
        return Terms(bundles, seconds, is_hungry)

    def learn(self, gap: float, bundles: int, seconds: float, nodes: int, is_finished: bool) -> None:
        """An unfinished loan shows only that there was more work than time."""
        self._node_seconds = seconds / max(nodes, 1)
        old = self._work_at(gap)
        seen = max(seconds, 1e-5) / bundles
        new = math.sqrt(0.8 * old * seen) if is_finished else max(1.2 * old, math.sqrt(2 * old * seen))
        self._work[_grade(gap)] = min(new, LONGEST)

    def _work_at(self, gap: float) -> float:
        grade = _grade(gap)
        if grade not in self._work:
            above = [known for known in self._work if known > grade]
            self._work[grade] = max(self._work[min(above)] / 2, 1e-5) if above else USUAL
        return self._work[grade]


def _grade(gap: float) -> float:
    """Three grades to a doubling."""
    return round(3 * math.log2(gap)) if 0 < gap < math.inf else math.inf
