"""Work at the root, in short steps. Each costlier bound is tried only after the tree has resisted the last."""

from collections.abc import Callable, Generator, Iterator
from typing import Generic

import numpy as np

from distbb.common import work
from distbb.engines.kernel.backend import Backend, Relaxation, Restriction
from distbb.engines.kernel.tuning import tune, tuning_seconds
from distbb.engines.perspective.tuning import ROUNDS
from distbb.problem import Floats, Ints
from distbb.problem.primitives import OUT
from distbb.search import ROOT, Dive, Incumbent, Node, decode

TRIAL_SHARE = 0.15  # of a bound's cost is first spent on trying to do without it
_STEP_SECONDS = 0.1
_MOST_PAUSES = 100  # of one relaxation

Search = Callable[[Node, Incumbent, float, int], Dive]


class Root(Generic[Restriction]):
    """Hands the root back unbranched after each step, and at last the node that is left of it."""

    def __init__(
        self, backend: Backend[Restriction], search: Search, incumbent: Incumbent, max_nodes: int, may_tune: bool
    ) -> None:
        self._backend = backend
        self._search = search
        self._incumbent = incumbent
        self._max_nodes = max_nodes
        self._may_tune = may_tune
        self._decisions = decode(backend.model.problem, ROOT)
        self._bound = -np.inf
        self._fixed_away = np.inf
        self._node_seconds = 0.0
        # These two are not yet reported.
        self._nodes = 0
        self._point: Floats | None = None
        self.is_tuned = False

    def steps(self) -> Iterator[Dive]:
        """If they end with the root still open, it is searched as any other node."""
        started = work.now()
        first = self._search(ROOT, self._incumbent, 0.0, 1)
        self._node_seconds = work.now() - started
        if not first.open:
            yield first
            return
        self._bound = min(first.closed_bound, *(child.bound for child in first.open))
        self._nodes = 1
        self._point = first.point
        yield self._pause()
        if self._may_tune:
            yield from self._tighten()

    @property
    def _restriction(self) -> Restriction:
        restriction = self._backend.model.restriction(self._decisions)
        assert restriction is not None
        return restriction

    @property
    def _live_assets(self) -> Ints:
        return np.flatnonzero(self._decisions.sides > OUT)

    def _tighten(self) -> Iterator[Dive]:
        if self._tuning_seconds() == np.inf:
            return
        finished = yield from self._try_before_tuning()
        if finished is not None:
            yield finished
            return
        relaxation = yield from self._tune()
        yield self._what_is_left(relaxation)

    def _try_before_tuning(self) -> Generator[Dive, None, Dive | None]:
        seconds = self._tuning_seconds()
        return self._try_tree(TRIAL_SHARE * max(seconds, ROUNDS * self._node_seconds) if seconds < np.inf else 0.0)

    def _tune(self) -> Generator[Dive, None, Relaxation]:
        if self._tuning_seconds() < np.inf:
            yield from self._paced(tune(self._backend, self._restriction, self._live_assets))
            self.is_tuned = True
        return (yield from self._relax())

    def _what_is_left(self, relaxation: Relaxation, wants_semidefinite: bool = False) -> Dive:
        left = self._decisions._replace(count_price=relaxation.count_price, wants_semidefinite=wants_semidefinite)
        return Dive([Node(self._bound, 0, left.encode())], self._fixed_away, self._nodes, relaxation.weights)

    def _pause(self) -> Dive:
        root = ROOT._replace(bound=min(self._bound, self._fixed_away))
        dive = Dive([root], np.inf, self._nodes, self._point, is_paused=True)
        self._nodes = 0
        self._point = None
        return dive

    def _paced(self, bounds: Iterator[float]) -> Iterator[Dive]:
        started = work.now()
        for bound in bounds:
            self._bound = max(self._bound, bound)
            if work.now() - started > _STEP_SECONDS:
                yield self._pause()
                started = work.now()

    def _relax(self) -> Generator[Dive, None, Relaxation]:
        for _ in range(_MOST_PAUSES):
            relaxation = self._backend.relax(self._restriction, 1e-5)
            self._bound = max(self._bound, relaxation.bound)
            if not relaxation.is_paused:
                break
            yield self._pause()
        return relaxation

    def _tuning_seconds(self) -> float:
        split = self._backend.split
        is_tuned = split.stiffness > 0 and split.covers(self._live_assets)
        return np.inf if is_tuned else tuning_seconds(self._backend.model, self._live_assets)

    def _try_tree(self, seconds: float) -> Generator[Dive, None, Dive | None]:
        """The whole search, if it ends in time. Otherwise only the portfolios that it found are kept."""
        stack = [ROOT._replace(bound=self._bound)]
        closed_bound = np.inf
        nodes_left = self._max_nodes // 2
        while seconds > 0 and nodes_left > 0:
            started = work.now()
            dive = self._search(stack.pop(), self._incumbent, min(seconds, _STEP_SECONDS), nodes_left)
            stack += reversed(dive.open)
            closed_bound = min(closed_bound, dive.closed_bound)
            self._nodes += dive.nodes
            nodes_left -= dive.nodes
            if not stack:
                return Dive([], closed_bound, self._nodes)
            seconds -= work.now() - started
            if seconds > _STEP_SECONDS:
                self._point = dive.point
                yield self._pause()
        return None
