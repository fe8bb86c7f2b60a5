"""The local search's moves on HiGHS, for every model."""

from collections.abc import Iterator
from functools import cached_property

from distbb.common import work
from distbb.engines.dca.local_search import Attempt
from distbb.engines.highs.local.descent import Descent, Found
from distbb.engines.highs.local.swaps import SwapSearch
from distbb.problem import Problem
from distbb.search import Incumbent

_OVERTIME = 0.2  # seconds for the solve that is under way when the time is up
_WIDEST = 8


class HighsMoves:
    """Meets `Moves`. A swap is slow here, so a swap search may go on over several calls."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._found: Found | None = None
        self._pending: Iterator[Found | None] | None = None

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._problem)

    @cached_property
    def _swaps(self) -> SwapSearch:
        return SwapSearch(self._descent)

    @property
    def is_mid_swap(self) -> bool:
        """As `Moves.is_mid_swap`."""
        return self._pending is not None

    def descend(self, attempt: Attempt, deadline: float) -> None:
        """As `Moves.descend`."""
        self._descent.deadline = attempt.deadline + _OVERTIME
        self._found = self._descent.descend(attempt.point, deadline)
        if self._found is not None:
            attempt.found.offer(self._found.weights, "dca")

    def swap(self, attempt: Attempt, incumbent: Incumbent) -> None:
        """As `Moves.swap`."""
        self._descent.deadline = attempt.deadline + _OVERTIME
        if self._pending is None:
            self._pending = self._outcomes(attempt, incumbent)
        for better in self._pending:
            if better is not None:
                incumbent.offer(better.weights, "swap")
            if work.now() > attempt.deadline:
                return
        self._pending = None

    def _outcomes(self, attempt: Attempt, incumbent: Incumbent) -> Iterator[Found | None]:
        """Search from what DCA found. From the second call on, also search ever wider from the incumbent."""
        if self._found is not None:
            yield from self._swaps.moves(self._found, breadth=1)
        if attempt.number == 1 or incumbent.best is None:
            return
        best = self._descent.settle_near(incumbent.best.weights)
        if best is not None:
            yield best
            yield from self._swaps.moves(best, breadth=min(max(2 * self._swaps.breadth(best), 1), _WIDEST))
