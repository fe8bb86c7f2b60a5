"""The kernel as an engine of the search, with HiGHS for any node that it cannot solve."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED, HELD
from distbb.engines.compiled.local.search import KernelLocalSearch
from distbb.engines.compiled.model import Model
from distbb.engines.compiled.root import Root
from distbb.engines.compiled.solver import Leftover, Solver
from distbb.engines.compiled.split import decode_split
from distbb.engines.kernel import Kernel, Outline
from distbb.problem import Bytes, Floats, Problem, SearchOptions
from distbb.problem.primitives import LONG, SHORT
from distbb.search import Decisions, Dive, Engine, Heuristic, Incumbent, Node, decode


class KernelEngine:
    name = "compiled"

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.problem = problem
        self.options = options
        self.model = Model(problem)
        self.solver = Solver(self.model, options.without)
        self.tuning = b""
        self._root_steps: Iterator[Dive] | None = None

    def adopt(self, tuning: bytes) -> None:
        if tuning != self.tuning and (split := decode_split(self.model, tuning)) is not None:
            self.solver.split = split
            self.tuning = tuning
            self._root_steps = iter(())

    def learn_from(self, other: Kernel) -> None:
        if isinstance(other, KernelEngine) and other.solver.split is not other.solver.known_split:
            self.solver.split = other.solver.split

    def is_paused_at(self, node: Node) -> bool:
        return not node.code and self._root_steps is not None

    def local_search(self, calls: int = 0) -> Heuristic:
        return KernelLocalSearch(self.solver, self.options, calls)

    def outline(self, decisions: Decisions) -> Outline:
        relaxed = self.solver.relax(self.model.decisions(decisions.sides), decisions.count_price, precision=1e-3)
        rate = float(np.maximum(-relaxed.row_prices[-len(self.problem.gains) :], 0).sum())
        return Outline(
            relaxed.bound, self.model.weights(relaxed.sizes), rate * self.model.unit / self.problem.return_scale
        )

    def best_near(self, weights: Floats) -> Floats | None:
        relaxed = self.solver.relax(np.where(self.model.sizes(weights) > 0, HELD, DROPPED).astype(np.uint8))
        return self.model.weights(relaxed.sizes) if np.isfinite(relaxed.bound) else None

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        if not node.code:
            if self._root_steps is None:
                self._root_steps = self._work_on_root(incumbent, max_nodes)
            if (step := next(self._root_steps, None)) is not None:
                return step
        return self._search(node, incumbent, seconds, max_nodes)

    def _root(self, incumbent: Incumbent, max_nodes: int) -> Root:
        return Root(self.solver, self._search, incumbent, max_nodes)

    def _work_on_root(self, incumbent: Incumbent, max_nodes: int) -> Iterator[Dive]:
        root = self._root(incumbent, max_nodes)
        for step in root.steps():
            if root.is_tuned:
                self.tuning = self.solver.split.encode()
            yield step

    def _search(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        decisions = decode(self.problem, node)
        loss = incumbent.loss
        if decisions.intervals or _must_hold_either_side(decisions.sides):
            return self._fallback.dive(node, incumbent, seconds, max_nodes)
        legs = self.model.decisions(decisions.sides)
        found = self.solver.search(legs, incumbent, "tree", seconds, max_nodes, node.bound, decisions.count_price)
        if not found.is_trusted:
            if incumbent.loss < loss:
                return Dive([node], np.inf, found.nodes)
            return self._fallback.dive(node._replace(code=decisions.encode()), incumbent, seconds, 1)
        children = []
        closed_bound = found.closed_bound
        nodes = found.nodes
        for leftover in found.leftovers:
            child = _as_node(leftover, node)
            if leftover.has_failed:
                retried = self._fallback.dive(child, incumbent, seconds, 1)
                children += retried.open
                closed_bound = min(closed_bound, retried.closed_bound)
            else:
                children.append(child)
        return Dive(children, closed_bound, nodes, found.weights)

    @cached_property
    def _fallback(self) -> Engine:
        from distbb.engines.highs.engine import HighsEngine  # here, so that most runs never load HiGHS

        return HighsEngine(self.problem, self.options)


def _as_node(leftover: Leftover, parent: Node) -> Node:
    return Node(leftover.bound, parent.depth + leftover.depth, Decisions(leftover.sides, (), leftover.price).encode())


def _must_hold_either_side(sides: Bytes) -> bool:
    return bool((sides == LONG + SHORT).any())
