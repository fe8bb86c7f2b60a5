"""Local search for every model, on HiGHS: DCA, then swaps."""

import time
from collections import Counter
from functools import cached_property

from distbb.local.descent import Descent
from distbb.local.swaps import swap_search
from distbb.problem.arrays import Floats
from distbb.problem.options import SearchOptions
from distbb.problem.problem import Problem
from distbb.tree.incumbent import Incumbent


class HighsLocalSearch:
    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self._problem = problem
        self._is_swapping = "swap" not in options.without
        self._searched: set[int] = set()  # hashes of the choices of assets that swaps began or passed at

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._problem)

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        descent = self._descent
        descent.deadline = time.perf_counter() + seconds
        tally["calls"] += 1
        found = descent.descend(descent.pieces.side != 0, point)
        if found is None:
            return
        tally["improvements"] += incumbent.offer(found.weights, "dca")
        if not self._is_swapping or not self._is_new(found.weights):
            return
        for better in swap_search(descent, found):
            tally["swap_improvements"] += incumbent.offer(better.weights, "swap")
            if not self._is_new(better.weights):
                return

    def _is_new(self, weights: Floats) -> bool:
        count = len(self._searched)
        self._searched.add(hash(((weights > 0).tobytes(), (weights < 0).tobytes())))
        return len(self._searched) > count
