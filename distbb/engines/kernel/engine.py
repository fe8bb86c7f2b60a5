"""A backend as an engine of the search, with HiGHS for any node that it cannot solve."""

from collections.abc import Callable, Iterator
from typing import Any, Generic

import numpy as np

from distbb.engines.dca.local_search import LocalSearch, Moves
from distbb.engines.kernel.backend import Backend, Relaxation, Restriction, Task
from distbb.engines.kernel.fallback import Fallback
from distbb.engines.kernel.root import Root
from distbb.engines.kernel.split import decode_split
from distbb.engines.kernel.trust import checked_search
from distbb.problem import Floats, SearchOptions
from distbb.problem.count import scarce_count
from distbb.search import Decisions, Dive, Heuristic, Incumbent, Node, decode


class KernelEngine(Generic[Restriction]):
    """Meets `Engine`. Its other methods serve the reduction of caps and ratios."""

    name = "compiled"

    def __init__(self, backend: Backend[Restriction], moves: Callable[[Any], Moves], options: SearchOptions) -> None:
        """`moves` makes the local search's moves from the backend."""
        self.backend = backend
        self.problem = backend.model.problem
        self.options = options
        self.tuning = b""
        self.fallback = Fallback(self.problem, options)
        self._moves = moves
        self._counts_trades = scarce_count(self.problem).is_of_trades
        self._may_tune = not options.without & {"perspective", "tuning"}
        self._root_steps: Iterator[Dive] | None = None

    def adopt(self, tuning: bytes) -> None:
        """Take up another worker's split, if it is valid."""
        perspective = self.backend.model.perspective
        if tuning == self.tuning or perspective is None:
            return
        split = decode_split(self.problem, perspective.equations, tuning)
        if split is not None:
            self.backend.split = split
            self.tuning = tuning
            self._root_steps = iter(())

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """As `Engine.dive`."""
        if not node.code:
            if self._root_steps is None:
                self._root_steps = self._work_on_root(incumbent, max_nodes)
            if (step := next(self._root_steps, None)) is not None:
                return step
        return self._search(node, incumbent, seconds, max_nodes, fans_out)

    def local_search(self, calls: int = 0) -> Heuristic:
        """As it would be after that many calls."""
        return LocalSearch(self._moves(self.backend), self.options, calls)

    def learn_from(self, other: "KernelEngine[Any]") -> None:
        """Take up what an engine with the same rules and risk has learned, whatever its objective."""
        if other.backend.split.stiffness:
            self.backend.split = other.backend.split

    def is_paused_at(self, node: Node) -> bool:
        """Whether the next dive at this node goes on with work that was begun."""
        return not node.code and self._root_steps is not None

    def relax(self, decisions: Decisions) -> Relaxation | None:
        """A node's relaxation, roughly. None if the backend cannot state the node."""
        restriction = self.backend.model.restriction(decisions)
        if restriction is None:
            return None
        return self.backend.relax(restriction, 1e-3, count_price=decisions.count_price)

    def best_near(self, weights: Floats) -> Floats | None:
        """The best weights that make the same discrete choices. They have not been rechecked."""
        restriction = self.backend.model.restriction_around(weights)
        return self.backend.search(restriction, Incumbent(self.problem, self.options.gap), Task(0.0, 1)).best

    def _root(self, incumbent: Incumbent, max_nodes: int) -> Root[Restriction]:
        return Root(self.backend, self._search, incumbent, max_nodes, self._may_tune)

    def _work_on_root(self, incumbent: Incumbent, max_nodes: int) -> Iterator[Dive]:
        root = self._root(incumbent, max_nodes)
        for step in root.steps():
            if root.is_tuned:
                self.tuning = self.backend.split.encode()
            yield step

    def _search(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        decisions = decode(self.problem, node)
        restriction = self.backend.model.restriction(decisions)
        if restriction is None:
            return self.fallback.expand(node, incumbent)
        loss = incumbent.loss
        promises = decisions.promises_of(self._counts_trades)
        task = Task(
            seconds,
            max_nodes,
            node.bound,
            decisions.count_price,
            promises,
            raises_bound=True,
            hint=decisions.hint,
            fans_out=fans_out,
        )
        subtree, is_trusted = checked_search(self.backend, restriction, incumbent, "tree", task)
        if not is_trusted and incumbent.loss < loss:  # search again, under the cutoff that the recheck gave
            return Dive([node], np.inf, subtree.nodes)
        if not is_trusted:
            return self.fallback.expand(node._replace(code=decisions.encode()), incumbent)
        children = [Node(child.bound, node.depth + child.depth, child.code) for child in subtree.open]
        closed_bound = subtree.closed_bound
        for failed in subtree.failed:
            retried = self.fallback.expand(failed._replace(depth=node.depth + failed.depth), incumbent)
            children += retried.open
            closed_bound = min(closed_bound, retried.closed_bound)
        return Dive(children, closed_bound, subtree.nodes, subtree.weights)
