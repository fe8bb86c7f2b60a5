"""The kernel of pieces as an engine of the search, with HiGHS for any node that it cannot solve."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from distbb.engines.diagonal import Diagonal
from distbb.engines.kernel import Kernel, Outline
from distbb.engines.piecewise.local import PieceLocalSearch
from distbb.engines.piecewise.model import PieceModel
from distbb.engines.piecewise.solver import PieceSolver
from distbb.engines.piecewise.split import STIFFNESS, decode_split, known_split, split_at, stiffened
from distbb.engines.regions import narrowed_pieces, tightest_decisions
from distbb.problem import Floats, Problem, SearchOptions
from distbb.search import ROOT, Decisions, Dive, Engine, Heuristic, Incumbent, Node, decode

_ROUNDS = 6
_MOST_DENSE = 200  # assets; a larger factor model keeps its known diagonal, and never becomes a dense matrix
_STEP_SECONDS = 0.1


class PiecewiseEngine:
    name = "compiled"

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.problem = problem
        self.options = options
        self.model = PieceModel(problem)
        self.tuning = b""
        self._known = known_split(self.model, "perspective" not in options.without)
        self.solver = PieceSolver(self.model, self._known, "fixing" not in options.without)
        self._root_steps: Iterator[Dive] | None = None

    def adopt(self, tuning: bytes) -> None:
        if tuning != self.tuning and (split := decode_split(self.model, tuning)) is not None:
            self.solver.use(split)
            self.tuning = tuning
            self._root_steps = iter(())

    def learn_from(self, other: Kernel) -> None:
        self.adopt(other.tuning)

    def is_paused_at(self, node: Node) -> bool:
        return not node.code and self._root_steps is not None

    def local_search(self, calls: int = 0) -> Heuristic:
        return PieceLocalSearch(self.solver, self.options, calls)

    def outline(self, decisions: Decisions) -> Outline:
        spread = self.solver.relax(narrowed_pieces(self.model.pieces, decisions), precision=1e-4)
        rate = float(np.maximum(-spread.prices * self.model.is_low_stated, 0)[-len(self.problem.gains) :].sum())
        # The bound is as the last multipliers prove it only if they are the best that were seen.
        is_last = spread.bound == self.solver.bench.counters["bound"] * self.model.unit
        return Outline(spread.bound, spread.weights, rate * is_last * self.model.unit / self.problem.return_scale)

    def best_near(self, weights: Floats) -> Floats | None:
        pieces = self.model.pieces
        chosen = replace(
            pieces, side=pieces.side * pieces.only(pieces.distances(weights, pieces.side != 0).argmin(axis=0))
        )
        found = Incumbent(self.problem, self.options.gap)
        self.solver.search(chosen, found, "tree", 0.0, 1)
        return found.best and found.best.weights

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        if not node.code:
            self._root_steps = self._root_steps or self._work_on_root(incumbent)
            if (step := next(self._root_steps, None)) is not None:
                return step
        pieces = self.model.pieces
        loss = incumbent.loss
        decisions = decode(self.problem, node)
        found = self.solver.search(
            narrowed_pieces(pieces, decisions), incumbent, "tree", seconds, max_nodes, node.bound
        )
        if not found.is_trusted:
            if incumbent.loss < loss:
                return Dive([node], np.inf, found.nodes)
            return self._fallback.dive(node._replace(code=decisions.encode()), incumbent, seconds, 1)
        children = [
            Node(left.bound, node.depth + left.depth, tightest_decisions(pieces, left.pieces).encode())
            for left in found.remnants
        ]
        if not found.has_failed:
            return Dive(children, found.closed_bound, found.nodes, found.weights)
        retried = self._fallback.dive(children.pop(), incumbent, seconds, 1)
        closed_bound = min(found.closed_bound, retried.closed_bound)
        return Dive(children + retried.open, closed_bound, found.nodes, found.weights)

    def _work_on_root(self, incumbent: Incumbent) -> Iterator[Dive]:
        """Hands the root back unbranched after each step: once it is relaxed, and then while its diagonal is tuned."""
        model = self.model
        solver = self.solver
        spread = solver.relax(model.pieces)
        if spread.bound >= incumbent.cutoff:
            return
        yield Dive([ROOT._replace(bound=spread.bound)], np.inf, 0, spread.weights, is_paused=True)
        is_factor_model = solver.split.roots.shape[1] < self.problem.size > _MOST_DENSE and solver.split.diagonal.any()
        if self.options.without & {"perspective", "tuning"} or is_factor_model or not model.risk_weight:
            return
        stiffness = STIFFNESS * self.problem.risk.scale
        started = time.perf_counter()
        finder = Diagonal(stiffened(model, stiffness))
        best = spread
        best_split = solver.split
        gains = None
        for _ in range(0 if finder.is_singular else _ROUNDS):
            if best.bound >= incumbent.cutoff or (split := split_at(model, finder.improve(gains), stiffness)) is None:
                break
            solver.use(split)
            if (spread := solver.relax(model.pieces, precision=1e-3)).bound > best.bound:
                best = spread
                best_split = split
            gains = (spread.amounts**2 / np.maximum(spread.shares, 1e-12)).sum(axis=0) - spread.weights**2
            if time.perf_counter() - started > _STEP_SECONDS:
                yield Dive([ROOT._replace(bound=best.bound)], np.inf, 0, is_paused=True)
                started = time.perf_counter()
        solver.use(best_split)
        self.tuning = b"" if best_split is self._known else best_split.encode()

    @cached_property
    def _fallback(self) -> Engine:
        from distbb.engines.highs.engine import HighsEngine  # here, so that most runs never load HiGHS

        return HighsEngine(self.problem, self.options)
