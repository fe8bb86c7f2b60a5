"""Outer approximation. docs/scenario-kernel.md explains it.

The inner engine solves the problem with a few planes in place of the further caps, which only relaxes it. When it finds
a portfolio that passes a cap, the backend of scenarios solves that choice of assets under the true caps. Its multipliers
give one plane for each cap that makes that choice exact, and the node is searched again.
"""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from distbb.engines.kernel.backend import Task
from distbb.engines.kernel.scenarios.backend import ScenarioBackend
from distbb.engines.kernel.scenarios.model import ScenarioModel
from distbb.engines.kernel.trust import checked_search
from distbb.problem import Floats, Problem, SearchOptions
from distbb.problem.primitives import Pieces, Row, Weighted
from distbb.search import Dive, Engine, Heuristic, Incumbent, Node

_MOST_PLANES = 16  # each is a row, and slows every node
_MOST_RETRIES = 12  # of one node, before it is split by the backend of scenarios
_LEAF = Task(0.02, 200)  # with lots, a choice of assets is still a small tree

Build = Callable[[Problem], tuple[Engine, Callable[[], Heuristic]]]


class CuttingEngine:
    """Meets `Engine`, and `Heuristic` too, since its local search changes with the planes."""

    name = "compiled"

    def __init__(self, problem: Problem, options: SearchOptions, build: Build, exact: Engine) -> None:
        """`build` makes the inner engine and its local search. `exact` solves any node under the true caps."""
        self.tuning = b""
        self._problem = problem
        self._build = build
        self._exact = exact
        self._backend = ScenarioBackend(ScenarioModel(problem), options.without)
        self._planes: deque[Row] = deque(maxlen=_MOST_PLANES)
        self._root_planes: list[Row] | None = None
        self._retried = b"", 0  # the last node that was searched again, and how often
        self._rebuild()

    def adopt(self, tuning: bytes) -> None:
        """The planes are no equations, so a diagonal is valid whatever they are."""
        self._inner.adopt(tuning)
        self.tuning = self._inner.tuning

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        """As `Engine.dive`."""
        self._begin()
        loose = self._loose(incumbent)
        dive = self._inner.dive(node, loose, seconds, max_nodes)
        self.tuning = self._inner.tuning or self.tuning
        if self._confirm(loose, incumbent):
            return dive
        retries = self._retried[1] + 1 if self._retried[0] == node.code else 1
        self._retried = node.code, retries
        if retries > _MOST_RETRIES:
            return self._exact.dive(node, incumbent, seconds, max_nodes)
        return Dive([node], np.inf, dive.nodes, dive.point)

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        """As `Heuristic.improve`."""
        self._begin()
        loose = self._loose(incumbent)
        own: Counter[str] = Counter()
        if self._heuristic is None:
            self._heuristic = self._new_heuristic()
        self._heuristic.improve(point, loose, seconds, own)
        loss = incumbent.loss
        self._confirm(loose, incumbent)
        tally["calls"] += own["calls"]
        if incumbent.best is not None and incumbent.loss < loss:
            tally["improvements" if incumbent.best.source == "dca" else "swap_improvements"] += 1

    def _begin(self) -> None:
        if self._root_planes is None:
            self._backend.relax(self._backend.model.pieces, 1e-3)
            self._root_planes = self._new_planes()
            self._rebuild()

    def _loose(self, incumbent: Incumbent) -> Incumbent:
        """One that knows only the planes, and starts from the true one's portfolio."""
        loose = Incumbent(self._relaxed, incumbent.gap)
        loose.best = incumbent.best
        return loose

    def _confirm(self, loose: Incumbent, incumbent: Incumbent) -> bool:
        """Whether what was pruned with the loose incumbent stands. If not, the planes are mended."""
        found = loose.best
        if found is None or found is incumbent.best or incumbent.offer(found.weights, found.source):
            return True
        choice: Pieces = self._backend.model.restriction_around(found.weights)
        checked_search(self._backend, choice, incumbent, found.source, _LEAF)
        self._backend.relax(choice, 0.0)
        self._planes.extend(self._new_planes())
        self._rebuild()
        return False

    def _new_planes(self) -> list[Row]:
        sources = self._backend.model.sources
        rows = []
        for source, slopes, limit in self._backend.planes():
            size = float(np.abs(slopes).max())
            if sources[source].is_further and size:
                rows.append(Row("plane", Weighted(slopes / size), high=limit / size))
        return rows

    def _rebuild(self) -> None:
        self._relaxed = self._problem.with_rows_for_further_caps((*(self._root_planes or ()), *self._planes))
        self._inner, self._new_heuristic = self._build(self._relaxed)
        self._heuristic: Heuristic | None = None
        if self.tuning:
            self._inner.adopt(self.tuning)
