"""The kernel, with the semidefinite bound at each node where that beats its own."""

import time
from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

from distbb.engines.compiled.core.decisions import DROPPED, HELD
from distbb.engines.compiled.engine import KernelEngine
from distbb.engines.compiled.root import Root
from distbb.engines.compiled.solver import Relaxed
from distbb.engines.kernel import Kernel
from distbb.engines.semidefinite.admm import first_iterate
from distbb.engines.semidefinite.handover import Handover
from distbb.engines.semidefinite.lifting import loss_matrix
from distbb.engines.semidefinite.memory import Memory
from distbb.engines.semidefinite.root import SemidefiniteRoot
from distbb.engines.semidefinite.sharpening import Sharpening, is_small
from distbb.problem import Bytes, Floats, Problem, SearchOptions
from distbb.search import Decisions, Dive, Incumbent, Node, decode
from distbb.search.engine import MOST_PAUSED

_LONGEST_TRIAL = 0.5  # seconds


class SemidefiniteEngine(KernelEngine):
    """`--engine compiled` uses the bound at the root only, `semidefinite` at every large node, and `auto` measures."""

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        super().__init__(problem, options)
        self._is_forced = options.engine == "semidefinite"
        self.name = "semidefinite" if self._is_forced else self.name
        self._memory = Memory()
        self._handover = Handover()
        self._paused: dict[bytes, Iterator[Dive]] = {}

    def learn_from(self, other: Kernel) -> None:
        super().learn_from(other)
        if isinstance(other, SemidefiniteEngine):
            self._memory = other._memory
            self._handover = other._handover

    def is_paused_at(self, node: Node) -> bool:
        return node.code in self._paused or super().is_paused_at(node)

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        steps = self._paused.pop(node.code, None)
        if steps is None and not self._is_own(node):
            return super().dive(node, incumbent, seconds, max_nodes)
        steps = steps or self._expand(node, incumbent, max_nodes)
        deadline = time.perf_counter() + seconds
        while (dive := next(steps)).is_paused:
            if time.perf_counter() > deadline:
                self._paused[node.code] = steps
                if len(self._paused) > MOST_PAUSED:
                    del self._paused[next(iter(self._paused))]
                break
        return dive

    def _is_own(self, node: Node) -> bool:
        if not node.code or self.options.engine == "compiled":
            return False
        decisions = decode(self.problem, node)
        is_wanted = (self._is_forced or decisions.wants_semidefinite) and not decisions.intervals
        return is_wanted and not is_small(self.model, self.model.decisions(decisions.sides))

    def _root(self, incumbent: Incumbent, max_nodes: int) -> Root:
        return SemidefiniteRoot(self.solver, self._search, incumbent, max_nodes, self._sharpen, self._is_forced)

    @cached_property
    def _whole(self) -> Floats:
        return loss_matrix(self.model)

    def _sharpen(self, legs: Bytes, bound: float, relaxed: Relaxed) -> Sharpening:
        start = self._memory.nearest(legs)
        if start is not None and len(start.row_prices) != len(self.model.row_lo):  # it is from another trade-off
            start = start._replace(row_prices=np.zeros(len(self.model.row_lo)))
        if start is None:
            diagonal = np.nan_to_num(self.solver.split.diagonal)
            start = first_iterate(self.model, self._whole, legs, relaxed, diagonal)
        return Sharpening(self.model, self._whole, legs, bound, start, self._memory.keep)

    def _expand(self, node: Node, incumbent: Incumbent, max_nodes: int) -> Iterator[Dive]:
        """Yields the node paused after each step, and at last its children."""
        decisions = decode(self.problem, node)
        legs = self.model.decisions(decisions.sides)
        relaxed = self.solver.relax(legs, decisions.count_price, precision=1e-2)
        node = node._replace(bound=max(node.bound, relaxed.bound))
        if node.bound >= incumbent.cutoff:
            yield Dive([], node.bound, 1)
            return
        if not self._is_forced and (finished := self._try_kernel(node, legs, incumbent, max_nodes)):
            yield finished
            return
        sharpening = self._sharpen(legs, node.bound, relaxed)
        yield from self._work(sharpening, node, incumbent)
        if sharpening.bound >= incumbent.cutoff:
            yield Dive([], min(sharpening.bound, sharpening.fixed_away), 1, solver="semidefinite")
            return
        is_better = sharpening.beats(relaxed.bound, incumbent.cutoff)
        children = [
            Node(bound, node.depth + 1, Decisions(self.model.sides_of(child), (), relaxed.price, is_better).encode())
            for bound, child in sharpening.children()
        ]
        yield Dive(children, sharpening.fixed_away, 1, sharpening.weights, solver="semidefinite")

    def _work(self, sharpening: Sharpening, node: Node, incumbent: Incumbent) -> Generator[Dive, None, None]:
        legs = len(sharpening.admm.lifted.legs)
        spent = 0.0
        started = time.perf_counter()
        for _ in sharpening.steps(incumbent):
            spent += time.perf_counter() - started
            bound = min(sharpening.bound, sharpening.fixed_away)
            yield Dive([node._replace(bound=bound)], np.inf, 0, sharpening.weights, is_paused=True)
            started = time.perf_counter()
        self._handover.learn_from_node(legs, spent)

    def _try_kernel(self, node: Node, legs: Bytes, incumbent: Incumbent, max_nodes: int) -> Dive | None:
        """The node's whole subtree, if the kernel ends it in time. Otherwise only the portfolios are kept."""
        picks = int(self.model.most[0] - np.count_nonzero(legs == HELD))
        seconds = self._handover.trial_seconds(picks, int(np.count_nonzero(legs != DROPPED)))
        if not seconds:
            return None
        dive = self._search(node, incumbent, min(seconds, _LONGEST_TRIAL), max_nodes)
        is_closed = all(child.bound >= incumbent.cutoff for child in dive.open)
        self._handover.learn_from_trial(picks, is_closed)
        return dive if is_closed else None
