"""DCA followed by a swap search, for the problems that the kernel serves."""

import time
from collections import Counter

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.compiled.local.dca import dca_steps, round_dca
from distbb.engines.compiled.local.holding import held_legs, refill, top_up
from distbb.engines.compiled.local.tabu import tabu_search
from distbb.engines.compiled.solver import Solver
from distbb.problem import Bytes, Floats, SearchOptions, loss
from distbb.search import Incumbent

_LARGE = 250  # legs; beyond it DCA works on a short list
# With fewer legs the tree mostly ends before swaps would pay, so they wait for the second call, unless DCA ends
# this far above the relaxation's loss.
_FAR = 1.0


class KernelLocalSearch:
    def __init__(self, solver: Solver, options: SearchOptions, calls: int = 0) -> None:
        self._shared = solver
        self._model = solver.model
        self._is_swapping = "swap" not in options.without
        self._solver = Solver(solver.model, options.without)
        self._all_open = np.where(solver.model.is_required, HELD, OPEN).astype(np.uint8)
        self._rng = np.random.default_rng([options.seed, calls])
        self._calls = calls

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        started = time.perf_counter()
        self._solver.split = self._shared.split
        self._calls += 1
        tally["calls"] += 1
        local = Incumbent(incumbent.problem, incumbent.gap)
        self._run_dca(point, local, started + seconds / 2)
        if local.best is None:
            return
        tally["improvements"] += incumbent.offer(local.best.weights, "dca")
        is_far = local.loss - (relaxed := loss(incumbent.problem, point)) > _FAR * abs(relaxed)
        if self._is_swapping and (self._calls > 1 or len(self._all_open) > _LARGE or is_far):
            self._swap(local, incumbent, started + seconds)
            tally["swap_improvements"] += incumbent.offer(local.best.weights, "swap")

    def _run_dca(self, point: Floats, local: Incumbent, deadline: float) -> None:
        decisions = self._short_list(point)
        last = None
        for step in dca_steps(self._solver, decisions, point):
            last = step
            if time.perf_counter() > deadline:
                break
        if last is not None:
            round_dca(self._solver, decisions, last.relaxed, local)

    def _short_list(self, point: Floats) -> Bytes:
        """The largest legs of the relaxation. A lower limit on a count may need any leg, so then all stay."""
        sizes = self._model.sizes(point)
        if len(sizes) <= _LARGE or len(self._model.least) > 1 or self._model.least[0] > np.count_nonzero(sizes):
            return self._all_open
        length = int(min(len(sizes), max(100, 3 * self._model.most[0])))
        is_listed = (sizes > 0) & (sizes >= np.sort(sizes)[-length])
        return np.where(is_listed | self._model.is_required, self._all_open, DROPPED).astype(np.uint8)

    def _swap(self, local: Incumbent, incumbent: Incumbent, deadline: float) -> None:
        assert local.best is not None and incumbent.best is not None
        top_up(self._solver, self._all_open, local)
        if self._calls % 2 == 0:
            local.offer(incumbent.best.weights, "swap")
        # Effort grows only while the tree keeps resisting.
        rounds = 5 ** min(self._calls - 1, 10)
        if self._calls > 1 and len(held_legs(self._solver, local)) < self._model.most[0]:
            refill(self._solver, self._all_open, local, rounds, deadline, self._rng)
        else:
            tabu_search(self._solver, local, rounds, deadline, self._rng)
