"""What a worker does: expand some subtrees for a while."""

import heapq
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distbb.common import work
from distbb.problem import Floats
from distbb.search.engine import MOST_PAUSED, Dive, Engine, Heuristic
from distbb.search.incumbent import Incumbent, Portfolio
from distbb.search.node import Node

SLICE_SECONDS = 0.02  # between looks at the clock, new incumbents and stop requests
OPENING_SECONDS = 0.05
OPENING_NODES = 200
LOCAL_SECONDS = 0.5  # the longest single local search
LEAST_LOCAL_SECONDS = 0.01  # that one is charged, so that the tree has its turn before the next
# Local search gets a share of the time that rises when it succeeds and falls when it fails.
FULL_SHARE = 0.2
FLOOR_SHARE = 0.01
SHARE_RISE = 2.0
SHARE_FALL = 0.5
# A search that is still far from its proof after a second is a long one. Its first seconds go to the portfolio,
# unless the assets are so few that the tree will soon find it.
LONG_SEARCH = 1.0  # seconds
EARLY_SECONDS = 10.0
WIDE_GAP = 0.02
EARLY_SHARE = 0.5
FEW_ASSETS = 120
# The work that is counted for each dive, and for each node that it leaves open.
_TURN_SECONDS = 3e-5
_NODE_SECONDS = 2e-6


class Expansion(NamedTuple):
    """Every portfolio under the given nodes lies under an `open` node or has a loss of at least `closed_bound`."""

    open: list[Node]
    closed_bound: float
    nodes: int
    found: list[Portfolio]  # improvements made here, the best last
    tally: Counter[str]
    tuning: bytes  # the engine's new tuning, or empty if it did not change


class Explorer:
    """Best-bound selection with dives, and local search rationed by its success."""

    def __init__(
        self, engine: Engine, heuristic: Heuristic | None, incumbent: Incumbent, opening: Node | None = None
    ) -> None:
        """`opening` is a small part of the tree, in which to look for a portfolio before the root is solved."""
        self._opening = opening
        self.engine = engine
        self.heuristic = heuristic
        self.incumbent = incumbent
        self.local_seconds = np.inf  # a further limit on one local search; none is made if it is 0
        self.paused: deque[bytes] = deque(maxlen=MOST_PAUSED)  # the codes of nodes that the engine has half solved
        self.fans_out = False  # as for `Engine.dive`
        self.wants_point = False  # local search is then left to `scout`, here or on another worker
        self.point: Floats | None = None  # where that may start
        self._put_off: Floats | None = None  # where local search is to start, after a node too slow to add it to
        self._opened: Floats | None = None  # the opening's weights, in case the root is slow to give its own
        self._share = FULL_SHARE
        self._has_searched = False
        self._local_credit = 0.0
        self._seconds = 0.0

    def expand(
        self,
        nodes: Sequence[Node],
        seconds: float,
        max_nodes: int = 2**62,
        between_slices: Callable[[], bool] = lambda: True,
    ) -> Expansion:
        """Solve at least one node. `between_slices` may trade incumbents, and returns False to stop early.

        A dive is dear to start, so the last may take as long as any other, and overrun `seconds`.
        """
        deadline = work.now() + seconds
        pool = sorted(nodes)
        closed_bound = np.inf
        solved = 0
        found: list[Portfolio] = []
        tally: Counter[str] = Counter()
        tuning = self.engine.tuning
        while pool and pool[0].bound < self.incumbent.cutoff:
            was_paused = set(self.paused)
            node = self._take_next(pool)
            started = work.now()
            before = self.incumbent.best
            dive = self._advance(node, node.code in was_paused, seconds, max_nodes - solved)
            work.spend(_TURN_SECONDS + _NODE_SECONDS * len(dive.open))
            closed_bound = min(closed_bound, dive.closed_bound)
            solved += dive.nodes
            if dive.is_paused:
                self.paused.append(dive.open[0].code)
            if dive.solver:
                tally[dive.solver] += dive.nodes
            for child in dive.open:
                heapq.heappush(pool, child)
            spent = work.now() - started
            self._earn(spent, node.bound)
            if dive.open and dive.point is not None and self._local_credit >= 0:
                self._follow_up(dive.point, spent, tally)
            if self.incumbent.best is not before and self.incumbent.best is not None:
                found.append(self.incumbent.best)
            if not between_slices() or self.has_root_point(pool) or solved >= max_nodes or work.now() >= deadline:
                break
        cutoff = self.incumbent.cutoff
        closed_bound = min([closed_bound, *(node.bound for node in pool if node.bound >= cutoff)])
        still_open = [node for node in pool if node.bound < cutoff]
        new_tuning = b"" if self.engine.tuning == tuning else self.engine.tuning
        return Expansion(still_open, closed_bound, solved, found, tally, new_tuning)

    def scout(self, point: Floats) -> Expansion:
        """One local search from any worker's relaxed weights. It is charged to this one's ration."""
        before = self.incumbent.best
        tally: Counter[str] = Counter()
        self._search_locally(point, tally, LOCAL_SECONDS)
        best = self.incumbent.best
        return Expansion([], np.inf, 0, [] if best is before or best is None else [best], tally, b"")

    def has_root_point(self, nodes: Sequence[Node]) -> bool:
        """Whether only the root is open, and has given a point. The other workers are idle, and can use it at once."""
        return self.point is not None and len(nodes) == 1 and not nodes[0].depth

    def _follow_up(self, point: Floats, spent: float, tally: Counter[str]) -> None:
        """Search locally from the point of a dive that took `spent`: now, as the next step, or in another loan."""
        if self.heuristic is None:
            return
        if self.wants_point:
            self.point = point if self.point is None else self.point  # the first dive is of the best node
        elif spent > LOCAL_SECONDS and self.incumbent.best is not None:  # limits are looked at in between
            self._put_off = point
        else:
            self._search_locally(point, tally, self._affordable_seconds())

    def _advance(self, node: Node, was_paused: bool, seconds: float, max_nodes: int) -> Dive:
        """A dive, or a step that leaves the node as it is and may give local search a point to start from."""
        point = self._put_off
        self._put_off = None
        if point is not None:
            return Dive([node], np.inf, 0, point, was_paused)
        if not node.code and self._opening is not None:
            point = self.open_up()
            if self.incumbent.best is not None:  # local search can wait, since the root may close at once
                self._opened = point
                point = None
            return Dive([node], np.inf, 0, point, is_paused=True)
        dive = self.engine.dive(node, self.incumbent, min(SLICE_SECONDS, seconds), max_nodes, self.fans_out)
        point = self._opened
        self._opened = None
        return dive._replace(point=point) if dive.is_paused and point is not None else dive

    def open_up(self) -> Floats | None:
        """A short dive in the opening, of which only the portfolios and the relaxed weights count."""
        opening = self._opening
        self._opening = None
        if opening is None or self.incumbent.best is not None:
            return None
        return self.engine.dive(opening, self.incumbent, OPENING_SECONDS, OPENING_NODES).point

    def _take_next(self, pool: list[Node]) -> Node:
        """A paused node, or else the best. Until there is a portfolio, the deepest, since it is nearest to one."""
        if self.paused:
            for node in pool:
                if node.code in self.paused and node.bound < self.incumbent.cutoff:
                    self.paused.remove(node.code)
                    return _taken(pool, node)
        if self.incumbent.best is None:
            return _taken(pool, min(pool, key=lambda node: (-node.depth, node.bound)))
        return heapq.heappop(pool)

    def _earn(self, seconds: float, bound: float) -> None:
        self._seconds += seconds
        if not (self.local_seconds or self.wants_point):  # saved up, it would all be spent at once
            return
        is_early = LONG_SEARCH < self._seconds < EARLY_SECONDS and self.incumbent.gap_to(bound) > WIDE_GAP
        is_wide = self.incumbent.problem.size > FEW_ASSETS
        self._local_credit += (EARLY_SHARE if is_early and is_wide else self._share) * seconds

    def _affordable_seconds(self) -> float:
        """A search that is about to end should not wait for a long local one."""
        is_first = not self._has_searched or self.incumbent.best is None
        return LOCAL_SECONDS if is_first else min(LOCAL_SECONDS, self._seconds)

    def _search_locally(self, point: Floats, tally: Counter[str], seconds: float) -> None:
        if self.heuristic is None or not self.local_seconds:
            return
        started = work.now()
        cutoff = self.incumbent.cutoff
        self._has_searched = True
        self.heuristic.improve(point, self.incumbent, min(seconds, self.local_seconds), tally)
        self._local_credit -= max(work.now() - started, LEAST_LOCAL_SECONDS)
        change = SHARE_RISE if self.incumbent.loss < cutoff else SHARE_FALL
        self._share = min(max(self._share * change, FLOOR_SHARE), FULL_SHARE)


def _taken(pool: list[Node], node: Node) -> Node:
    pool.remove(node)
    heapq.heapify(pool)
    return node
