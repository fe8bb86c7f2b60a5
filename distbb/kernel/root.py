"""Work at the root, in short steps. Each costlier bound is tried only after the tree has resisted the last."""

import time
from collections.abc import Callable, Generator, Iterator

import numpy as np

from distbb.kernel import semidefinite
from distbb.kernel.core.decisions import DROPPED
from distbb.kernel.core.retuning import MOST_RETUNED
from distbb.kernel.solver import Relaxed, Solver
from distbb.kernel.tuning import MOST_DENSE, is_factor_model, live_assets, tune, tuning_seconds
from distbb.problem.arrays import Floats
from distbb.tree.engine import Dive
from distbb.tree.incumbent import Incumbent
from distbb.tree.node import ROOT, Decisions, Node, decode

_TRIAL_SHARE = 0.15  # of a bound's cost is first spent on trying to do without it
_LONGEST_TRIAL = 0.3
_STEP_SECONDS = 0.1
_STALLED = 0.005  # ADMM stops when twenty steps close less than this share of the gap

Search = Callable[[Node, Incumbent, float, int], Dive]


class Root:
    """Hands the root back unbranched after each step, and at last the node that is left of it."""

    def __init__(self, solver: Solver, search: Search, incumbent: Incumbent, max_nodes: int) -> None:
        self._solver, self._model, self._search = solver, solver.model, search
        self._incumbent, self._max_nodes = incumbent, max_nodes
        self._decisions = self._model.decisions(decode(self._model.problem, ROOT).sides)
        self._bound, self._fixed_away = -np.inf, np.inf
        self._nodes = 0  # not yet reported
        self._point: Floats | None = None  # likewise
        self.is_tuned = False

    def steps(self) -> Iterator[Dive]:
        first = self._search(ROOT, self._incumbent, 0.0, 1)
        if not first.open:
            yield first
            return
        self._bound = min(first.closed_bound, *(child.bound for child in first.open))
        yield Dive([ROOT._replace(bound=self._bound)], np.inf, 1, first.point)
        if not self._solver.may_tune:
            return
        assets = live_assets(self._model, self._decisions)
        relaxed = yield from self._relax()
        cost, is_crowded = tuning_seconds(self._model, assets), self._wants_semidefinite(relaxed)
        if cost == np.inf and not is_crowded:
            return
        if (finished := self._try_tree(min(_TRIAL_SHARE * cost, _LONGEST_TRIAL))) is not None:
            yield finished
            return
        if is_crowded:
            yield from self._paced(self._raise_by_semidefinite(relaxed))
        if self._bound < self._incumbent.cutoff:
            if tuning_seconds(self._model, live_assets(self._model, self._decisions)) < np.inf:
                yield from self._paced(tune(self._solver, self._decisions))
                self.is_tuned = True
            relaxed = yield from self._relax()
        sides = self._model.sides(np.arange(len(self._decisions)), self._decisions[None])[0]
        node = Node(self._bound, 0, Decisions(sides, (), relaxed.price).encode())
        yield Dive([node], self._fixed_away, self._nodes, self._model.weights(relaxed.sizes))

    def _pause(self) -> Dive:
        nodes, point, self._nodes, self._point = self._nodes, self._point, 0, None
        return Dive([ROOT._replace(bound=min(self._bound, self._fixed_away))], np.inf, nodes, point)

    def _relax(self) -> Generator[Dive, None, Relaxed]:
        for _ in range(100):
            relaxed = self._solver.relax(self._decisions)
            self._bound = max(self._bound, relaxed.bound)
            if relaxed.is_finished:
                break
            yield self._pause()
        return relaxed

    def _paced(self, bounds: Iterator[float]) -> Iterator[Dive]:
        started = time.perf_counter()
        for bound in bounds:
            self._bound = max(self._bound, bound)
            if time.perf_counter() - started > _STEP_SECONDS:
                yield self._pause()
                started = time.perf_counter()

    def _try_tree(self, seconds: float) -> Dive | None:
        if self._max_nodes < 1000:
            return None
        trial = self._search(ROOT._replace(bound=self._bound), self._incumbent, seconds, self._max_nodes // 2)
        self._nodes += trial.nodes
        return None if trial.open else trial

    def _wants_semidefinite(self, relaxed: Relaxed) -> bool:
        """Smaller problems do better with the kernel's own diagonal for each subtree."""
        model, legs = self._model, len(self._decisions)
        return (
            MOST_RETUNED < legs <= MOST_DENSE
            and np.count_nonzero(relaxed.sizes) > model.most[0]
            and semidefinite.applies(model)
            and not is_factor_model(model, legs)
            and "semidefinite" not in self._solver.without
        )

    def _raise_by_semidefinite(self, relaxed: Relaxed) -> Iterator[float]:
        admm = semidefinite.Semidefinite(self._model, np.arange(len(self._decisions)), relaxed)
        unit, history = self._model.unit, [-np.inf] * 4
        for step in range(1, 3000):
            proof = admm.step(wants_proof=step % 10 == 0)
            self._point = self._model.weights(admm.sizes, admm.legs)
            if proof is None:
                yield -np.inf
                continue
            yield proof.bound * unit
            cutoff, if_held = self._incumbent.cutoff, proof.bound_if_held * unit
            history.append(max(history[-1], proof.bound * unit))
            room = min(cutoff - history[-1], abs(history[-1]))
            if room <= 0 or history[-1] - history[-5] < 2 * _STALLED * room:
                return
            is_useless = if_held >= cutoff
            if is_useless.mean() > 0.03:
                self._fixed_away = min(self._fixed_away, float(if_held[is_useless].min()))
                self._decisions[admm.legs[is_useless]] = DROPPED
                if np.count_nonzero(~is_useless) <= self._model.most[0]:
                    return
                admm.keep(~is_useless)
            admm.aim_past(room / unit)
