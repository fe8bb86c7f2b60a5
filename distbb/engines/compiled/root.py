"""Work at the root, in short steps. Each costlier bound is tried only after the tree has resisted the last."""

import time
from collections.abc import Callable, Generator, Iterator

import numpy as np

from distbb.engines.compiled.solver import Relaxed, Solver
from distbb.engines.compiled.tuning import live_assets, tune, tuning_seconds
from distbb.problem import Floats
from distbb.search import ROOT, Decisions, Dive, Incumbent, Node, decode

TRIAL_SHARE = 0.15  # of a bound's cost is first spent on trying to do without it
_STEP_SECONDS = 0.1

Search = Callable[[Node, Incumbent, float, int], Dive]


class Root:
    """Hands the root back unbranched after each step, and at last the node that is left of it."""

    def __init__(self, solver: Solver, search: Search, incumbent: Incumbent, max_nodes: int) -> None:
        self._solver = solver
        self._model = solver.model
        self._search = search
        self._incumbent = incumbent
        self._max_nodes = max_nodes
        self._decisions = self._model.decisions(decode(self._model.problem, ROOT).sides)
        self._bound = -np.inf
        self._fixed_away = np.inf
        self._nodes = 0  # not yet reported
        self._point: Floats | None = None  # likewise
        self.is_tuned = False

    def steps(self) -> Iterator[Dive]:
        first = self._search(ROOT, self._incumbent, 0.0, 1)
        if not first.open:
            yield first
            return
        self._bound = min(first.closed_bound, *(child.bound for child in first.open))
        self._nodes = 1
        self._point = first.point
        yield self._pause()
        if self._solver.may_tune:
            yield from self._tighten()

    def _tighten(self) -> Iterator[Dive]:
        if self._tuning_seconds() == np.inf:
            return
        if (finished := (yield from self._try_before_tuning())) is not None:
            yield finished
            return
        yield self._what_is_left((yield from self._tune()))

    def _try_before_tuning(self) -> Generator[Dive, None, Dive | None]:
        seconds = self._tuning_seconds()
        return self._try_tree(TRIAL_SHARE * seconds if seconds < np.inf else 0.0)

    def _tune(self) -> Generator[Dive, None, Relaxed]:
        if self._tuning_seconds() < np.inf:
            yield from self._paced(tune(self._solver, self._decisions))
            self.is_tuned = True
        return (yield from self._relax())

    def _what_is_left(self, relaxed: Relaxed, wants_semidefinite: bool = False) -> Dive:
        code = Decisions(self._model.sides_of(self._decisions), (), relaxed.price, wants_semidefinite).encode()
        return Dive([Node(self._bound, 0, code)], self._fixed_away, self._nodes, self._model.weights(relaxed.sizes))

    def _pause(self) -> Dive:
        nodes = self._nodes
        point = self._point
        self._nodes = 0
        self._point = None
        return Dive([ROOT._replace(bound=min(self._bound, self._fixed_away))], np.inf, nodes, point, True)

    def _paced(self, bounds: Iterator[float]) -> Iterator[Dive]:
        started = time.perf_counter()
        for bound in bounds:
            self._bound = max(self._bound, bound)
            if time.perf_counter() - started > _STEP_SECONDS:
                yield self._pause()
                started = time.perf_counter()

    def _relax(self) -> Generator[Dive, None, Relaxed]:
        for _ in range(100):
            relaxed = self._solver.relax(self._decisions)
            self._bound = max(self._bound, relaxed.bound)
            if relaxed.is_finished:
                break
            yield self._pause()
        return relaxed

    def _tuning_seconds(self) -> float:
        solver = self._solver
        assets = live_assets(self._model, self._decisions)
        is_tuned = solver.split is not solver.known_split and solver.split.covers(assets)
        return np.inf if is_tuned else tuning_seconds(self._model, assets)

    def _try_tree(self, seconds: float) -> Generator[Dive, None, Dive | None]:
        """The whole search, if it ends in time. Otherwise only the portfolios that it found are kept."""
        stack = [ROOT._replace(bound=self._bound)]
        closed_bound = np.inf
        nodes_left = self._max_nodes // 2
        while seconds > 0 and nodes_left > 0:
            started = time.perf_counter()
            dive = self._search(stack.pop(), self._incumbent, min(seconds, _STEP_SECONDS), nodes_left)
            stack = stack + dive.open[::-1]
            closed_bound = min(closed_bound, dive.closed_bound)
            self._nodes = self._nodes + dive.nodes
            nodes_left = nodes_left - dive.nodes
            if not stack:
                return Dive([], closed_bound, self._nodes)
            seconds -= time.perf_counter() - started
            if seconds > _STEP_SECONDS:
                self._point = dive.point
                yield self._pause()
        return None
