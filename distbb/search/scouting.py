"""Which of several workers searches locally, from where and for how long. It has no clock and sends nothing."""

import math
from typing import NamedTuple

from distbb.problem import Floats
from distbb.search.bundle import Bundle, is_root
from distbb.search.explorer import LOCAL_SECONDS
from distbb.search.roster import Roster

# Of the time so far, for one local search.
_SHARE = 0.1
_ROOT_SHARE = 0.25
_LONGEST_DELAY = 2 * LOCAL_SECONDS  # of the root's branching, since a scout may be lost


class Search(NamedTuple):
    """One local search that is due."""

    worker: int
    point: Floats
    seconds: float


class Scouting:
    """While one worker solves the root, a few others search from its weights. Later each scout follows up its own."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self.loans: set[int] = set()  # the numbers of those for local search that are unsettled
        self._points: dict[int, Floats] = {}  # by the worker that is to search there
        self._root_point: Floats | None = None  # while the root is being solved
        self._delay_ends: float | None = None  # None until the root's first searches are due

    def learn(self, worker: int, point: Floats | None, is_at_root: bool) -> None:
        """Take the point of a reply, after which the root may be all that is open."""
        if not is_at_root:
            self._root_point = None
        if point is not None and is_at_root:
            self._root_point = point
        elif point is not None:
            self._points[worker] = point

    def settle(self, number: int) -> bool:
        """Returns whether this is the first reply to a loan for local search."""
        if number not in self.loans:
            return False
        self.loans.remove(number)
        self._delay_ends = -math.inf
        return True

    def delays(self, bundle: Bundle, now: float) -> bool:
        """A root that is ready to branch waits for the first local search, since the cutoff shapes the whole tree."""
        is_awaited = self._delay_ends is not None and now < self._delay_ends
        return is_awaited and not bundle.is_paused and is_root(bundle)

    def own_searches(self, now: float) -> list[Search]:
        """For the idle workers that have just brought a point."""
        points = self._points
        self._points = {}
        return [Search(worker, point, _SHARE * now) for worker, point in points.items() if worker in self._roster.idle]

    def root_searches(self, now: float) -> list[Search]:
        """For up to the square root of the workers at a time. The first are as long as a lone worker's would be."""
        roster = self._roster
        if self._root_point is None or not roster.idle:
            return []
        seconds = _ROOT_SHARE * now
        if self._delay_ends is None:
            self._delay_ends = now + _LONGEST_DELAY
            seconds = LOCAL_SECONDS
        vacancies = max(math.isqrt(len(roster)) - sum(map(roster.is_held, self.loans)), 0)
        return [Search(worker, self._root_point, seconds) for worker in list(roster.idle)[:vacancies]]
