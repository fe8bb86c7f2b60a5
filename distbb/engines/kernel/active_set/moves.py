"""The local search's moves on legs. They know the count, and so measure better than those on pieces."""

from collections.abc import Iterator

import numpy as np

from distbb.common import work
from distbb.engines.dca.algorithm import Step, dca_steps, last_point
from distbb.engines.dca.local_search import Attempt
from distbb.engines.dca.penalties import on_shares
from distbb.engines.kernel.active_set.backend import ActiveSetBackend
from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.kernel.active_set.tabu import tabu_search
from distbb.engines.kernel.backend import Relaxation, Task
from distbb.engines.kernel.trust import checked_search
from distbb.problem import Bytes, Floats, Ints, loss
from distbb.search import Incumbent

_FIRST_PENALTY = 0.02  # of the loss, for each asset to be held
_LARGE = 250  # legs; beyond it DCA works on a short list
# With fewer legs the tree mostly ends before swaps would pay, so they wait for the second call, unless DCA ends
# this far above the relaxation's loss.
_FAR = 1.0
_SPARE_NODES = 12
_FREED = 6, 16  # the range of legs that are set free
_NODES_TO_REFILL = 400


class LegMoves:
    """Meets `Moves`."""

    is_mid_swap = False

    def __init__(self, shared: ActiveSetBackend) -> None:
        self._shared = shared
        self._backend = shared.twin()
        self._model = shared.model
        self._all_open = np.where(shared.model.is_required, HELD, OPEN).astype(np.uint8)

    def descend(self, attempt: Attempt, deadline: float) -> None:
        """DCA on a short list of legs, and then the legs whose share is nearest 1."""
        self._backend.split = self._shared.split
        decisions = self._short_list(attempt.point)
        last = last_point(self.steps(decisions, attempt.point, deadline))
        if last is not None:
            self._round(decisions, last, attempt.found)

    def steps(
        self, decisions: Bytes, start: Floats, deadline: float = np.inf, precision: float = 1e-4
    ) -> Iterator[Step[Relaxation]]:
        """DCA from the relaxed weights `start`, with the penalty on the share of every leg."""
        model = self._model
        count_price = 0.0

        def convex_step(tilt: Floats) -> Relaxation | None:
            nonlocal count_price
            relaxation = self._backend.relax(decisions, precision, tilt, count_price)
            count_price = relaxation.count_price
            return relaxation if np.isfinite(relaxation.bound) else None

        sizes = model.sizes(start)
        most = int(model.most[0])
        smallest_held = np.sort(sizes)[-most] if 0 < most < len(sizes) else 0.0
        shares = np.minimum(sizes / np.maximum(np.maximum(model.floor, smallest_held), 1e-9), 1.0)
        size = max(abs(loss(model.problem, start)), 0.01 * model.unit)
        held = max(min(most, int(np.count_nonzero(sizes))), 1)
        return dca_steps(convex_step, on_shares, shares, _FIRST_PENALTY * size / held, deadline)

    def swap(self, attempt: Attempt, incumbent: Incumbent) -> None:
        """Tabu search where the count binds, and otherwise short dives with a few legs set free."""
        found = attempt.found
        if found.best is None or not self._are_swaps_due(attempt):
            return
        self._top_up(found)
        if attempt.number % 2 == 0:
            found.adopt(incumbent, "swap")
        rounds = 5 ** min(attempt.number - 1, 10)
        if attempt.number > 1 and len(self._held_legs(found)) < self._model.most[0]:
            self._refill(attempt, rounds)
        else:
            tabu_search(self._backend, found, rounds, attempt.deadline, attempt.rng)
        incumbent.adopt(found, "swap")

    def _are_swaps_due(self, attempt: Attempt) -> bool:
        if attempt.number > 1 or len(self._all_open) > _LARGE:
            return True
        relaxed = loss(self._model.problem, attempt.point)
        return attempt.found.loss - relaxed > _FAR * abs(relaxed)

    def _short_list(self, point: Floats) -> Bytes:
        """The largest legs of the relaxation. A lower limit on a count may need any leg, so then all stay."""
        model = self._model
        sizes = model.sizes(point)
        if len(sizes) <= _LARGE or len(model.least) > 1 or model.least[0] > np.count_nonzero(sizes):
            return self._all_open
        length = int(min(len(sizes), max(100, 3 * model.most[0])))
        is_listed = (sizes > 0) & (sizes >= np.sort(sizes)[-length])
        return np.where(is_listed | model.is_required, self._all_open, DROPPED).astype(np.uint8)

    def _round(self, decisions: Bytes, relaxation: Relaxation, found: Incumbent) -> None:
        """Hold the legs whose share is nearest 1. If that is infeasible, let a very short dive repair it."""
        model = self._model
        order = np.lexsort((-relaxation.amounts, -np.round(relaxation.shares, 3), ~model.is_required))
        wanted = np.count_nonzero((relaxation.shares > 0.5) & (relaxation.amounts > 0))
        chosen = order[: int(np.clip(wanted, model.least[0], model.most[0]))]
        _, first_of_each_asset = np.unique(model.asset[chosen], return_index=True)
        chosen = chosen[np.sort(first_of_each_asset)]
        for kept, others, nodes in ((len(chosen), DROPPED, 1), (len(chosen) // 2, OPEN, 200), (0, OPEN, 1000)):
            rest = np.where(decisions == OPEN, others, decisions).astype(np.uint8)
            self._dive(rest, chosen[:kept], found, "dca", Task(0.05, nodes))
            if found.best is not None:
                return

    def _top_up(self, found: Incumbent) -> None:
        """Add legs while the count has room for them."""
        held = self._held_legs(found)
        room = int(self._model.most[0]) - len(held)
        if room:
            self._dive(self._all_open, held, found, "swap", Task(0.2, min(room, 50) + _SPARE_NODES))

    def _refill(self, attempt: Attempt, rounds: int) -> None:
        """Set some legs free at random, again and again. Unlike a swap, that can change the number of positions."""
        for _ in range(rounds):
            seconds = attempt.deadline - work.now()
            if seconds <= 0:
                return
            kept = attempt.rng.permutation(self._held_legs(attempt.found))[attempt.rng.integers(*_FREED) :]
            self._dive(self._all_open, kept, attempt.found, "swap", Task(seconds, _NODES_TO_REFILL))

    def _held_legs(self, found: Incumbent) -> Ints:
        assert found.best is not None
        return self._model.held_legs(found.best.weights)

    def _dive(self, decisions: Bytes, kept: Ints, found: Incumbent, source: str, task: Task) -> None:
        """Hold the kept legs, and let a short dive choose the rest."""
        model = self._model
        decisions = decisions.copy()
        if model.is_two_sided:
            decisions[np.isin(model.asset, model.asset[kept])] = DROPPED
        decisions[kept] = HELD
        checked_search(self._backend, decisions, found, source, task)
