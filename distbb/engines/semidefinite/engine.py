"""The kernel, with the semidefinite bound at each node where that beats its own."""

import pickle
from collections.abc import Generator, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from distbb.common import work
from distbb.engines.kernel.active_set.backend import ActiveSetBackend
from distbb.engines.kernel.active_set.core.decisions import DROPPED
from distbb.engines.kernel.active_set.moves import LegMoves
from distbb.engines.kernel.active_set.trades import leg_model
from distbb.engines.kernel.backend import Relaxation
from distbb.engines.kernel.engine import KernelEngine
from distbb.engines.kernel.root import Root
from distbb.engines.semidefinite.admm import first_iterate
from distbb.engines.semidefinite.handover import Handover, lack_in_legs
from distbb.engines.semidefinite.lifting import loss_matrix
from distbb.engines.semidefinite.memory import Memory
from distbb.engines.semidefinite.root import SemidefiniteRoot
from distbb.engines.semidefinite.sharpening import Sharpening, is_small
from distbb.problem import Bytes, Floats, Problem, SearchOptions
from distbb.search import Dive, Incumbent, Node, decode
from distbb.search.engine import MOST_PAUSED

_LONGEST_TRIAL = 0.5  # seconds


class SemidefiniteEngine(KernelEngine[Bytes]):
    """`--engine compiled` uses the bound at the root only, `semidefinite` at every large node, and `auto` measures."""

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.model = leg_model(problem)
        super().__init__(ActiveSetBackend(self.model, options.without), LegMoves, options)
        self._is_forced = options.engine == "semidefinite"
        self.name = "semidefinite" if self._is_forced else self.name
        self._memory = Memory()
        self._handover = Handover()
        self._paused: dict[bytes, Iterator[Dive]] = {}

    def learn_from(self, other: KernelEngine[Any]) -> None:
        """As `KernelEngine.learn_from`, and share the other's iterates and record of trials."""
        super().learn_from(other)
        if isinstance(other, SemidefiniteEngine):
            self._memory = other._memory
            self._handover = other._handover

    def is_paused_at(self, node: Node) -> bool:
        """As `KernelEngine.is_paused_at`. ADMM may be paused at any node."""
        return node.code in self._paused or super().is_paused_at(node)

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """Go on with ADMM at a node that is its own, and leave any other to the kernel."""
        steps = self._paused.pop(node.code, None)
        if steps is None and not self._is_own(node):
            return super().dive(node, incumbent, seconds, max_nodes, fans_out)
        steps = steps or self._expand(node, incumbent, max_nodes)
        deadline = work.now() + seconds
        while (dive := next(steps)).is_paused:
            if work.now() > deadline:
                self._paused[node.code] = steps
                if len(self._paused) > MOST_PAUSED:
                    del self._paused[next(iter(self._paused))]
                break
        return dive

    def _is_own(self, node: Node) -> bool:
        if not node.code or self.options.engine == "compiled":
            return False
        decisions = decode(self.problem, node)
        if not (self._is_forced or decisions.wants_semidefinite):
            return False
        legs = self.model.restriction(decisions)
        return legs is not None and not is_small(self.model, legs)

    def _root(self, incumbent: Incumbent, max_nodes: int) -> Root[Bytes]:
        return SemidefiniteRoot(
            self.backend, self.model, self._search, incumbent, max_nodes, self._sharpen, self._is_forced, self._may_tune
        )

    @cached_property
    def _whole(self) -> Floats:
        return loss_matrix(self.model)

    def _sharpen(self, legs: Bytes, bound: float, relaxation: Relaxation) -> Sharpening:
        start = self._memory.nearest(legs)
        if start is not None and len(start.row_prices) != len(self.model.row_lo):  # it is from another trade-off
            start = start._replace(row_prices=np.zeros(len(self.model.row_lo)))
        if start is None:
            diagonal = np.nan_to_num(self.backend.split.diagonal)
            start = first_iterate(self.model, self._whole, legs, relaxation, diagonal)
        return Sharpening(self.model, self._whole, legs, bound, start, self._memory.keep)

    def _expand(self, node: Node, incumbent: Incumbent, max_nodes: int) -> Iterator[Dive]:
        """Yields the node paused after each step, and at last its children."""
        decisions = decode(self.problem, node)
        legs = self.model.restriction(decisions)
        assert legs is not None
        if node.start:
            self._warm_up(node.start, len(legs))
        relaxation = self.backend.relax(legs, 1e-2, count_price=decisions.count_price)
        node = node._replace(bound=max(node.bound, relaxation.bound))
        if node.bound >= incumbent.cutoff:
            yield Dive([], node.bound, 1)
            return
        if not self._is_forced and (finished := self._try_kernel(node, legs, relaxation, incumbent, max_nodes)):
            yield finished
            return
        sharpening = self._sharpen(legs, node.bound, relaxation)
        yield from self._work(sharpening, node, incumbent)
        if sharpening.bound >= incumbent.cutoff:
            yield Dive([], min(sharpening.bound, sharpening.fixed_away), 1, solver="semidefinite")
            return
        is_better = sharpening.beats(relaxation.bound, incumbent.cutoff)
        start = pickle.dumps((self._memory.find(sharpening.decisions), self._handover), pickle.HIGHEST_PROTOCOL)
        children = []
        for bound, child in sharpening.children():
            stored = self.model.stored_node(child)
            stored = stored._replace(count_price=relaxation.count_price, wants_semidefinite=is_better)
            children.append(Node(bound, node.depth + 1, stored.encode(), start))
        yield Dive(children, sharpening.fixed_away, 1, sharpening.weights, solver="semidefinite")

    def _warm_up(self, start: bytes, legs: int) -> None:
        """Take up what the parent's worker knew. It comes from this run's own processes, and enters no bound."""
        solved, handover = pickle.loads(start)
        if solved is not None and len(solved.decisions) == legs:
            self._memory.add(solved)
        self._handover = self._handover.merged(handover)

    def _work(self, sharpening: Sharpening, node: Node, incumbent: Incumbent) -> Generator[Dive, None, None]:
        legs = len(sharpening.admm.lifted.legs)
        spent = 0.0
        started = work.now()
        for _ in sharpening.steps(incumbent):
            spent += work.now() - started
            bound = min(sharpening.bound, sharpening.fixed_away)
            yield Dive([node._replace(bound=bound)], np.inf, 0, sharpening.weights, is_paused=True)
            started = work.now()
        self._handover = self._handover.after_node(legs, spent)

    def _try_kernel(
        self, node: Node, legs: Bytes, relaxation: Relaxation, incumbent: Incumbent, max_nodes: int
    ) -> Dive | None:
        """The node's whole subtree, if the kernel ends it in time. Otherwise only the portfolios are kept."""
        lack = lack_in_legs(relaxation, incumbent.cutoff)
        seconds = self._handover.trial_seconds(lack, int(np.count_nonzero(legs != DROPPED)))
        if not seconds:
            return None
        dive = self._search(node, incumbent, min(seconds, _LONGEST_TRIAL), max_nodes)
        is_closed = all(child.bound >= incumbent.cutoff for child in dive.open)
        self._handover = self._handover.after_trial(lack, is_closed)
        return dive if is_closed else None
