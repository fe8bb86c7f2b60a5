"""Searches on an outline of the impact, and refines it whenever that has misled a search."""

from collections import Counter
from collections.abc import Callable
from math import inf

from distbb.engines.tangents.outline import Outline
from distbb.problem import Floats, Problem
from distbb.search import Dive, Engine, Heuristic, Incumbent, Node, decode

_GAP_SHARE = 0.25  # of the gap is for the search on the outline, and the rest for the outline's error

# An engine for a problem, and what makes its local search as it would be after some calls.
Build = Callable[[Problem], tuple[Engine, Callable[[int], Heuristic]]]


class Candidates(Incumbent):
    """The best portfolio on the outline. Until there is one, it is the true incumbent."""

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


class TangentEngine:
    """Meets `Engine` and `Heuristic`. Each worker has an outline of its own: a node means the same under any."""

    # These belong to the present outline.
    _engine: Engine
    _local_search: Callable[[int], Heuristic]
    _heuristic: Heuristic | None
    _candidates: Candidates

    def __init__(self, problem: Problem, gap: float, build: Build) -> None:
        self.tuning = b""
        self._problem = problem
        self._gap = gap
        self._build = build
        self._outline = Outline(problem)
        self._local_calls = 0
        self._rebuild()
        self.name = self._engine.name

    def adopt(self, tuning: bytes) -> None:
        """Take up another worker's tuning, which depends on the risk alone."""
        self._engine.adopt(tuning)
        self.tuning = self._engine.tuning or self.tuning

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int) -> Dive:
        """A dive that pruned with a loss which was too good to be true is done again."""
        dive = self._engine.dive(self._without_hint(node), self._candidates.follow(incumbent), seconds, max_nodes)
        self.tuning = self._engine.tuning or self.tuning
        if not self._take_candidate(incumbent):
            return dive
        bound = min([dive.closed_bound, *(child.bound for child in dive.open)])
        return Dive([node._replace(bound=max(node.bound, bound))], inf, dive.nodes, dive.point)

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        """The engine's own local search, on the outline."""
        self._heuristic = self._heuristic or self._local_search(self._local_calls)
        self._local_calls += 1
        self._heuristic.improve(point, self._candidates.follow(incumbent), seconds, tally)
        self._take_candidate(incumbent)

    def _take_candidate(self, incumbent: Incumbent) -> bool:
        """Offer what was found. Returns whether the outline had to be refined for it."""
        found = self._candidates
        if found.best is None or not found.is_new:
            return False
        incumbent.offer(found.best.weights, found.best.source)
        if found.cutoff >= incumbent.cutoff or not self._outline.refine(found.best.weights):
            return False
        self._rebuild()
        return True

    def _rebuild(self) -> None:
        relaxed = self._outline.relaxed
        self._engine, self._local_search = self._build(relaxed)
        self._heuristic = None
        self._candidates = Candidates(relaxed, self._gap)
        if self.tuning:
            self._engine.adopt(self.tuning)

    def _without_hint(self, node: Node) -> Node:
        """A hint numbers the pieces of the outline that it was made on."""
        decisions = decode(self._problem, node)
        return node._replace(code=decisions._replace(hint=b"").encode()) if decisions.hint else node
