"""The kernel as an engine of the search, with HiGHS for any node that it cannot solve."""

import time
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from distbb.kernel.model import Model
from distbb.kernel.solver import Leftover, Solver
from distbb.kernel.split import decode_split
from distbb.kernel.tuning import live_assets, tune, tuning_seconds
from distbb.problem.arrays import Bytes
from distbb.problem.options import SearchOptions
from distbb.problem.problem import Problem
from distbb.tree.engine import Dive, Engine
from distbb.tree.incumbent import Incumbent
from distbb.tree.node import LONG, SHORT, Decisions, Node, decode

_TRIAL_SHARE = 0.15  # of the cost of tuning is first spent on trying to do without it
_LONGEST_TRIAL = 0.3


class KernelEngine:
    """The root takes several dives: relax it, try the tree as it is, tune the split, and only then branch."""

    name = "compiled"

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.problem, self.options = problem, options
        self.model = Model(problem)
        self.solver = Solver(self.model, options.without)
        self.tuning = b""
        self._root_steps: Iterator[Dive] | None = None

    def adopt(self, tuning: bytes) -> None:
        if tuning != self.tuning and (split := decode_split(self.model, tuning)) is not None:
            self.solver.split, self.tuning, self._root_steps = split, tuning, iter(())

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        if not node.code:
            if self._root_steps is None:
                self._root_steps = self._prepare_root(node, incumbent, max_nodes)
            if (step := next(self._root_steps, None)) is not None:
                return step
        return self._search(node, incumbent, seconds, max_nodes)

    def _prepare_root(self, root: Node, incumbent: Incumbent, max_nodes: int) -> Iterator[Dive]:
        first = self._search(root, incumbent, 0.0, 1)
        if not first.open:
            yield first
            return
        bound = min(first.closed_bound, *(child.bound for child in first.open))
        yield Dive([root._replace(bound=bound)], np.inf, 1, first.point)
        decisions = self.model.decisions(decode(self.problem, root).sides)
        cost = tuning_seconds(self.model, live_assets(self.model, decisions))
        if cost == np.inf or self.options.without & {"perspective", "tuning"}:
            return
        spent = 0
        if max_nodes > 1000:
            trial = self._search(root, incumbent, min(_TRIAL_SHARE * cost, _LONGEST_TRIAL), max_nodes // 2)
            if not trial.open:
                yield trial
                return
            spent = trial.nodes
        started = time.perf_counter()
        for tuned_bound in tune(self.solver, decisions):
            if time.perf_counter() - started > 0.1:
                yield Dive([root._replace(bound=max(bound, tuned_bound))], np.inf, spent)
                started, spent = time.perf_counter(), 0
        self.tuning = self.solver.split.encode()
        tuned = self.solver.relax(decisions)
        point = self.model.weights(np.arange(len(decisions)), tuned.sizes)
        yield Dive([root._replace(bound=max(bound, tuned.bound))], np.inf, spent, point)

    def _search(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        decisions, loss = decode(self.problem, node), incumbent.loss
        if decisions.intervals or _must_hold_either_side(decisions.sides):
            return self._fallback.dive(node, incumbent, seconds, max_nodes)
        legs = self.model.decisions(decisions.sides)
        found = self.solver.search(legs, incumbent, "tree", seconds, max_nodes, node.bound, decisions.count_price)
        if not found.is_trusted:
            if incumbent.loss < loss:
                return Dive([node], np.inf, found.nodes)
            return self._fallback.dive(node._replace(code=decisions.encode()), incumbent, seconds, 1)
        children, closed_bound, nodes = [], found.closed_bound, found.nodes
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
        from distbb.relax.engine import HighsEngine  # here, so that most runs never load HiGHS

        return HighsEngine(self.problem, self.options)


def _as_node(leftover: Leftover, parent: Node) -> Node:
    return Node(leftover.bound, parent.depth + leftover.depth, Decisions(leftover.sides, (), leftover.price).encode())


def _must_hold_either_side(sides: Bytes) -> bool:
    return bool((sides == LONG + SHORT).any())
