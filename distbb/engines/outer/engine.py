"""Searches on an approximation of the problem, and refines it whenever that has misled a search."""

from collections import Counter
from collections.abc import Callable
from math import inf
from typing import Protocol

from distbb.problem import Floats, Problem
from distbb.search import Decisions, Dive, Engine, Heuristic, Incumbent, Node, Portfolio, decode

_GAP_SHARE = 0.25  # of the gap is for the search on the approximation, and the rest for its error
_MOST_RETRIES = 12  # of one node, before the exact engine takes it
_MOST_LOCAL_SEARCHES = 12  # in one call, while none gives a portfolio that meets the true rules

# An engine for a problem, and what makes its local search as it would be after some calls.
Build = Callable[[Problem], tuple[Engine, Callable[[int], Heuristic]]]


class Approximation(Protocol):
    """`relaxed` allows every portfolio that the problem does, at no greater loss. So its bounds hold for both."""

    relaxed: Problem

    def refine(self, found: Portfolio, incumbent: Incumbent) -> bool:
        """Change `relaxed` so that it no longer flatters this portfolio. Returns False if it cannot."""


class Candidates(Incumbent):
    """The best portfolio on the approximation. Until there is one, it is the true incumbent."""

    def __init__(self, relaxed: Problem, gap: float) -> None:
        super().__init__(relaxed, gap)
        self.gap *= _GAP_SHARE
        self.absolute_gap *= _GAP_SHARE
        self._followed = self.best
        self._true_cutoff = inf

    def follow(self, incumbent: Incumbent) -> "Candidates":
        """Forget any portfolio of its own, and look for one that beats the true incumbent."""
        self.best = self._followed = incumbent.best
        self._true_cutoff = incumbent.cutoff
        return self

    @property
    def is_new(self) -> bool:
        """Whether it has found a portfolio since `follow`."""
        return self.best is not self._followed

    @property
    def cutoff(self) -> float:
        """The bound that closes a node."""
        return min(super().cutoff, self._true_cutoff) if self.is_new else self._true_cutoff


class OuterEngine:
    """Meets `Engine` and `Heuristic`. Each worker has an approximation of its own: a node means the same under any."""

    # These belong to the present approximation.
    _engine: Engine
    _local_search: Callable[[int], Heuristic]
    _heuristic: Heuristic | None
    _candidates: Candidates

    def __init__(self, approximation: Approximation, gap: float, build: Build, exact: Engine | None = None) -> None:
        """`exact` solves the true problem, and takes a node that refining does not help."""
        self.tuning = b""
        self._gap = gap
        self._build = build
        self._approximation = approximation
        self._exact = exact
        self._retries: Counter[bytes] = Counter()
        self._local_calls = 0
        self._rebuild()
        self.name = self._engine.name

    def adopt(self, tuning: bytes) -> None:
        """Take up another worker's tuning, which depends on the risk alone."""
        self._engine.adopt(tuning)
        self.tuning = self._engine.tuning or self.tuning

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """A dive that pruned with a loss which was too good to be true is done again."""
        candidates = self._candidates.follow(incumbent)
        dive = self._engine.dive(self._without_hint(node), candidates, seconds, max_nodes, fans_out)
        self.tuning = self._engine.tuning or self.tuning
        if self._take_candidate(incumbent):
            return dive
        is_refined = self._refine(incumbent)
        self._retries[node.code] += 1
        if self._exact is not None and (not is_refined or self._retries[node.code] > _MOST_RETRIES):
            return self._exact.dive(node._replace(code=self._decode(node).encode()), incumbent, 0.0, 1)
        if not is_refined:
            return dive
        bound = min([dive.closed_bound, *(child.bound for child in dive.open)])
        return Dive([node._replace(bound=max(node.bound, bound))], inf, dive.nodes, dive.point)

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        """The engine's own local search, on the approximation. It is repeated until there is a portfolio."""
        for _ in range(_MOST_LOCAL_SEARCHES):
            self._heuristic = self._heuristic or self._local_search(self._local_calls)
            self._local_calls += 1
            self._heuristic.improve(point, self._candidates.follow(incumbent), seconds, tally)
            if self._take_candidate(incumbent) or not self._refine(incumbent) or incumbent.best is not None:
                return

    def _take_candidate(self, incumbent: Incumbent) -> bool:
        """Offer what was found. Returns whether the pruning that was done with it stands."""
        found = self._candidates
        if found.best is None or not found.is_new:
            return True
        incumbent.offer(found.best.weights, found.best.source)
        return found.cutoff >= incumbent.cutoff

    def _refine(self, incumbent: Incumbent) -> bool:
        assert self._candidates.best is not None
        is_refined = self._approximation.refine(self._candidates.best, incumbent)
        if is_refined:
            self._rebuild()
        return is_refined

    def _decode(self, node: Node) -> Decisions:
        return decode(self._approximation.relaxed, node)

    def _rebuild(self) -> None:
        relaxed = self._approximation.relaxed
        self._engine, self._local_search = self._build(relaxed)
        self._heuristic = None
        self._candidates = Candidates(relaxed, self._gap)
        if self.tuning:
            self._engine.adopt(self.tuning)

    def _without_hint(self, node: Node) -> Node:
        """A hint numbers the pieces of the approximation that it was made on."""
        decisions = self._decode(node)
        return node._replace(code=decisions._replace(hint=b"").encode()) if decisions.hint else node
