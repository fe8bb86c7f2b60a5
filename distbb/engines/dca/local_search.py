"""The local search of every engine: DCA from a node's relaxation, and then swaps."""

from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from distbb.common import work
from distbb.problem import Floats, SearchOptions
from distbb.search import Incumbent

_DCA_SHARE = 0.5  # of the time; swaps get the rest


class Attempt(NamedTuple):
    """One call of the local search."""

    point: Floats  # the relaxed weights that it starts from
    found: Incumbent  # the best portfolio of this call alone
    number: int  # from 1. Effort grows with it, since the tree is then resisting.
    deadline: float  # by `work.now`
    rng: np.random.Generator


class Moves(Protocol):
    """What differs between engines."""

    @property
    def is_mid_swap(self) -> bool:
        """Whether a swap search ran out of time, and goes on in place of a new start."""

    def descend(self, attempt: Attempt, deadline: float) -> None:
        """Run DCA until about the deadline, and offer its rounded end to `attempt.found`."""

    def swap(self, attempt: Attempt, incumbent: Incumbent) -> None:
        """Search around what DCA found, or around the incumbent, and offer that what is better."""


class LocalSearch:
    """The search's `Heuristic`. `calls` says how many came before, where one search is spread over several of these."""

    def __init__(self, moves: Moves, options: SearchOptions, calls: int = 0) -> None:
        self._moves = moves
        self._is_swapping = "swap" not in options.without
        self._rng = np.random.default_rng([options.seed, calls])
        self._calls = calls

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        """As `Heuristic.improve`."""
        started = work.now()
        self._calls += 1
        found = Incumbent(incumbent.problem, incumbent.gap)
        attempt = Attempt(point, found, self._calls, started + seconds, self._rng)
        if not self._moves.is_mid_swap:
            self._moves.descend(attempt, started + _DCA_SHARE * seconds)
            tally["calls"] += 1
            tally["improvements"] += incumbent.adopt(found, "dca")
        if self._is_swapping:
            loss = incumbent.loss
            self._moves.swap(attempt, incumbent)
            tally["swap_improvements"] += incumbent.loss < loss
