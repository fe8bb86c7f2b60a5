"""DCA followed by a swap search, for the problems that the kernel serves."""

import time
from collections import Counter

from distbb.kernel.engine import KernelEngine
from distbb.kernel.solver import Solver
from distbb.local.compiled_dca import dca_steps, round_dca
from distbb.local.compiled_swap import swap_search
from distbb.problem.arrays import Floats
from distbb.tree.incumbent import Incumbent
from distbb.tree.node import ROOT, decode


class KernelLocalSearch:
    def __init__(self, engine: KernelEngine) -> None:
        self._engine = engine
        self._solver = Solver(engine.model, engine.options.without)
        self._decisions = engine.model.decisions(decode(engine.problem, ROOT).sides)

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        deadline, solver = time.perf_counter() + seconds, self._solver
        solver.split = self._engine.solver.split
        local = Incumbent(incumbent.problem, incumbent.gap)
        last = None
        for last in dca_steps(solver, self._decisions, point):
            if time.perf_counter() > deadline:
                break
        tally["calls"] += 1
        if last is not None:
            round_dca(solver, self._decisions, last.relaxed, local)
        if local.best is None:
            return
        tally["improvements"] += incumbent.offer(local.best.weights, "dca")
        if "swap" not in self._engine.options.without:
            swap_search(solver, self._decisions, local, deadline)
            tally["swap_improvements"] += incumbent.offer(local.best.weights, "swap")
