"""The kernel's DCA and swaps, on the trade-off that agrees with the goal around the best portfolio."""

from collections import Counter
from math import inf

from distbb.common import work
from distbb.engines.reduction.engine import ReducingEngine
from distbb.problem import Floats, Problem
from distbb.problem.primitives import Ratio
from distbb.search import ROOT, Incumbent, decode

_AT_THE_CAP = 1 - 1e-6
_FEW_ASSETS = 100  # with no more, the tree soon finds a good portfolio
_FIRST_SECONDS = 0.5


class ReducingLocalSearch:
    """Runs the kernel's local search on a trade-off near the incumbent, and polishes what it finds."""

    def __init__(self, engine: ReducingEngine, calls: int = 0) -> None:
        self._engine = engine
        self._calls = calls
        self._has_aimed = False

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        """A better portfolio moves the trade-off, so this goes on while it finds any."""
        deadline = work.now() + seconds
        engine = self._engine
        self._calls += 1
        if not self._has_aimed:
            self._has_aimed = True
            self._start_at_the_cap(point, incumbent)
        while (left := deadline - work.now()) > 0:
            trade_off = self._trade_off(incumbent)
            cutoff = incumbent.cutoff
            kernel = engine.kernel_for(trade_off)
            found = Incumbent(trade_off, incumbent.gap)
            if incumbent.best is not None:
                found.offer(incumbent.best.weights, "start")
            kernel.local_search(self._calls - 1).improve(point, found, left, Counter())
            tally["calls"] += 1
            if found.best is None or found.best.source == "start":
                return
            engine.polisher.polish(found.best.weights, incumbent, found.best.source)
            if incumbent.cutoff >= cutoff:
                return
            tally["improvements" if found.best.source == "dca" else "swap_improvements"] += 1

    def _start_at_the_cap(self, point: Floats, incumbent: Incumbent) -> None:
        """Costs on holdings tie each weight to a short piece, so polishing cannot carry a portfolio far."""
        engine = self._engine
        problem = engine.problem
        weighs_costs = problem.objective.return_weight and not problem.has_linear_return
        if not (weighs_costs and 0 < problem.most_risk < inf and problem.size > _FEW_ASSETS):
            return
        engine.polisher.price = engine.polisher.price_at_cap()
        trade_off = engine.goal.trade_off(engine.polisher.price)
        found = Incumbent(trade_off, incumbent.gap)
        kernel = engine.kernel_for(trade_off)
        relaxed = kernel.relax(decode(problem, ROOT))
        kernel.local_search().improve(point if relaxed is None else relaxed.weights, found, _FIRST_SECONDS, Counter())
        if found.best is not None:
            engine.polisher.polish(found.best.weights, incumbent, found.best.source)

    def _trade_off(self, incumbent: Incumbent) -> Problem:
        """At the cap: the least risk for the same return. Below it: the objective's own tangent."""
        goal = self._engine.goal
        price = self._engine.polisher.price
        if incumbent.best is None:
            return goal.trade_off(price if isinstance(goal.objective, Ratio) else 0.0, goal.whole[0])
        gain, risk = goal.position(incumbent.best.weights)
        if not goal.objective.return_weight:
            return goal.trade_off(0.0)
        return goal.trade_off(0.0, gain) if risk > _AT_THE_CAP * goal.cap else goal.trade_off(price)
