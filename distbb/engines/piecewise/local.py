"""Local search on the kernel of pieces: DCA, then short dives around the best portfolio."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distbb.engines.piecewise.solver import PieceSolver, Spread
from distbb.problem import Floats, Mask, SearchOptions
from distbb.problem.primitives import Pieces
from distbb.search import Incumbent

_MOST_STEPS = 16
_FIRST_PENALTY = 0.01
_GROWTH = 3.0  # of the loss, for each weight that is in use
_WHOLE = 0.99
_NODES = 150
_SECONDS = 0.1  # for one dive
_FREED = 4, 14  # the range of weights that are set free among those in use, and twice as many of the others
_SMALL = 100  # assets; up to it the tree mostly ends before more than DCA would pay


def dca_steps(solver: PieceSolver, pieces: Pieces, start: Spread) -> Iterator[tuple[float, Spread]]:
    """Each step replaces penalty·Σz(1 - z), over all pieces, by its tangent. The penalty rises whenever z stalls."""
    shares = start.shares
    in_use = np.count_nonzero(np.abs(start.weights - solver.model.problem.holdings) > 1e-3)
    penalty = _FIRST_PENALTY * max(abs(start.bound), 1e-3 * solver.model.unit) / max(int(in_use), 1)
    for _ in range(_MOST_STEPS):
        if not (spread := solver.relax(pieces, penalty * (1 - 2 * shares), 1e-3)).is_solved:
            return
        yield penalty, spread
        if spread.shares.max(axis=0).min() > _WHOLE:
            return
        penalty *= _GROWTH if np.abs(spread.shares - shares).max() < 0.3 else 1.0
        shares = spread.shares


class PieceLocalSearch:
    def __init__(self, solver: PieceSolver, options: SearchOptions, calls: int = 0) -> None:
        self._shared = solver
        self._solver = PieceSolver(solver.model, solver.split)
        self._pieces = solver.model.pieces
        self._is_swapping = "swap" not in options.without
        self._rng = np.random.default_rng([options.seed, calls])
        self._calls = calls

    def improve(self, point: Floats, incumbent: Incumbent, seconds: float, tally: Counter[str]) -> None:
        started = time.perf_counter()
        solver = self._solver
        if solver.split is not self._shared.split:
            solver.use(self._shared.split)
        self._calls += 1
        tally["calls"] += 1
        local = Incumbent(incumbent.problem, incumbent.gap)
        self._run_dca(point, local, started + seconds / 2)
        tally["improvements"] += local.best is not None and incumbent.offer(local.best.weights, "dca")
        effort = min(self._calls + (0 if len(point) > _SMALL else -2), 8)  # grows while the tree resists
        if self._is_swapping and incumbent.best is not None and effort >= 0:
            loss = incumbent.loss
            self._free_some(point, incumbent, 4**effort, started + seconds)
            tally["swap_improvements"] += incumbent.loss < loss

    def _kept(self, choice: np.ndarray, is_kept: Mask) -> Pieces:
        return replace(self._pieces, side=self._pieces.side * (self._pieces.only(choice) | ~is_kept))

    def _run_dca(self, point: Floats, local: Incumbent, deadline: float) -> None:
        """From the node's relaxation. Weights that DCA leaves undecided go to a short dive, or else more of them."""
        pieces = self._pieces
        solver = self._solver
        distances = pieces.distances(point, pieces.side != 0)
        is_resting = (distances < 1e-5) & (pieces.low == pieces.high)
        # The weights that the node leaves at a point, such as zero, stay there: that is where nodes differ.
        listed = self._kept(is_resting.argmax(axis=0), is_resting.any(axis=0))
        if not (last := solver.relax(listed, precision=1e-3)).is_solved:
            listed = pieces
            last = solver.relax(pieces, precision=1e-3)
        first = last
        for _, last in dca_steps(solver, listed, first):  # noqa: B007
            if time.perf_counter() > deadline:
                break
        choice = last.shares.argmax(axis=0)
        is_decided = last.shares.max(axis=0) > _WHOLE
        was_decided = is_decided & (first.shares.argmax(axis=0) == choice) & (first.shares.max(axis=0) > _WHOLE)
        for is_kept in (is_decided, was_decided):
            solver.search(
                self._kept(choice, is_kept), local, "dca", _SECONDS, _NODES // 3 if is_kept is is_decided else _NODES
            )
            if local.best is not None:
                return

    def _free_some(self, point: Floats, incumbent: Incumbent, rounds: int, deadline: float) -> None:
        """Free some weights that are in use, and some on which the relaxation differs. The rest keep their pieces."""
        pieces = self._pieces
        rng = self._rng
        for _ in range(rounds):
            assert incumbent.best is not None
            if (left := deadline - time.perf_counter()) <= 0:
                return
            weights = incumbent.best.weights
            count = rng.integers(*_FREED)
            choice = pieces.distances(weights, pieces.side != 0).argmin(axis=0)
            is_moving = (pieces.high > pieces.low)[choice, np.arange(len(choice))]
            wanted = (np.abs(point - weights) + 1e-4) * rng.random(len(choice)) ** 2 * ~is_moving
            is_kept = np.ones(len(choice), bool)
            is_kept[rng.permutation(np.flatnonzero(is_moving))[:count]] = False
            is_kept[np.argsort(-wanted)[: 2 * count]] = False
            self._solver.search(self._kept(choice, is_kept), incumbent, "swap", min(left, _SECONDS), _NODES)
