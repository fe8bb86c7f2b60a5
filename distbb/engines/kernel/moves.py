"""The local search's moves for any backend that works on pieces: DCA, then short dives around the best portfolio."""

from collections.abc import Iterator

import numpy as np

from distbb.common import work
from distbb.engines.dca.algorithm import WHOLE, Step, dca_steps, last_point
from distbb.engines.dca.local_search import Attempt
from distbb.engines.dca.penalties import on_shares
from distbb.engines.kernel.backend import Backend, Relaxation, Task
from distbb.engines.kernel.trust import checked_search
from distbb.problem import Floats, Ints, Mask
from distbb.problem.primitives import Pieces
from distbb.search import Incumbent

_FIRST_PENALTY = 0.01  # of the loss, for each weight that is in use
_PRECISION = 1e-3
_DIVE_NODES = 150
_DIVE_SECONDS = 0.1
_FREED = 4, 14  # the range of weights that are set free among those in use, and twice as many of the others
_SMALL = 100  # assets; up to it the tree mostly ends before more than DCA would pay


class PieceMoves:
    """Meets `Moves`."""

    is_mid_swap = False

    def __init__(self, shared: Backend[Pieces]) -> None:
        self._shared = shared
        self._backend = shared.twin()
        self._problem = shared.model.problem
        self._pieces = self._problem.affine_pieces

    def descend(self, attempt: Attempt, deadline: float) -> None:
        """Weights that DCA leaves undecided go to a short dive. If that finds nothing, more of them do."""
        self._backend.split = self._shared.split
        listed = self._resting_kept(attempt.point)
        first = self._backend.relax(listed, _PRECISION)
        if not first.is_solved:
            listed = self._pieces
            first = self._backend.relax(listed, _PRECISION)
        last = last_point(self.steps(listed, first, deadline)) or first
        choice = last.shares.argmax(axis=0)
        is_decided = last.shares.max(axis=0) > 1 - WHOLE
        was_decided = is_decided & (first.shares.argmax(axis=0) == choice) & (first.shares.max(axis=0) > 1 - WHOLE)
        for is_kept, nodes in ((is_decided, _DIVE_NODES // 3), (was_decided, _DIVE_NODES)):
            self._dive(choice, is_kept, attempt.found, "dca", Task(_DIVE_SECONDS, nodes))
            if attempt.found.best is not None:
                return

    def steps(self, pieces: Pieces, start: Relaxation, deadline: float = np.inf) -> Iterator[Step[Relaxation]]:
        """DCA on these pieces, with the penalty on the share of every piece."""

        def convex_step(tilt: Floats) -> Relaxation | None:
            relaxation = self._backend.relax(pieces, _PRECISION, tilt)
            return relaxation if relaxation.is_solved else None

        self._backend.split = self._shared.split
        in_use = int(np.count_nonzero(np.abs(start.weights - self._problem.holdings) > 1e-3))
        size = max(abs(start.bound), 1e-3 * self._problem.loss_scale)
        return dca_steps(convex_step, on_shares, start.shares, _FIRST_PENALTY * size / max(in_use, 1), deadline)

    def swap(self, attempt: Attempt, incumbent: Incumbent) -> None:
        """Again and again, free a few weights of the incumbent and let a short dive choose them anew."""
        effort = attempt.number if self._problem.size > _SMALL else attempt.number - 2
        if incumbent.best is None or effort < 0:
            return
        for _ in range(4 ** min(effort, 8)):
            seconds = min(attempt.deadline - work.now(), _DIVE_SECONDS)
            if seconds <= 0:
                return
            choice = self._pieces.nearest(incumbent.best.weights)
            is_kept = self._kept_at_random(attempt, incumbent.best.weights, choice)
            self._dive(choice, is_kept, incumbent, "swap", Task(seconds, _DIVE_NODES))

    def _resting_kept(self, point: Floats) -> Pieces:
        """The weights that the node leaves at a point, such as zero, stay there: that is where nodes differ."""
        pieces = self._pieces
        is_resting = (pieces.distances(point, pieces.side != 0) < 1e-5) & (pieces.low == pieces.high)
        return pieces.keeping(is_resting.argmax(axis=0), is_resting.any(axis=0))

    def _kept_at_random(self, attempt: Attempt, weights: Floats, choice: Ints) -> Mask:
        """All but some weights that are in use, and some on which the relaxation differs."""
        rng = attempt.rng
        count = rng.integers(*_FREED)
        is_in_use = (self._pieces.high > self._pieces.low)[choice, np.arange(len(choice))]
        wanted = (np.abs(attempt.point - weights) + 1e-4) * rng.random(len(choice)) ** 2 * ~is_in_use
        is_kept = np.ones(len(choice), bool)
        is_kept[rng.permutation(np.flatnonzero(is_in_use))[:count]] = False
        is_kept[np.argsort(-wanted)[: 2 * count]] = False
        return is_kept

    def _dive(self, choice: Ints, is_kept: Mask, incumbent: Incumbent, source: str, task: Task) -> None:
        checked_search(self._backend, self._pieces.keeping(choice, is_kept), incumbent, source, task)
