"""The Python side of the active-set kernel. A restriction is a decision for each leg."""

from typing import Self

import numpy as np

from distbb.common import work
from distbb.engines.kernel import calls
from distbb.engines.kernel.active_set import inheritance
from distbb.engines.kernel.active_set.core.decisions import DROPPED
from distbb.engines.kernel.active_set.core.dive import run
from distbb.engines.kernel.active_set.core.homotopy import PAUSED, SOLVED
from distbb.engines.kernel.active_set.model import LegModel
from distbb.engines.kernel.active_set.workspace import Workspace
from distbb.engines.kernel.backend import Relaxation, Subtree, Task
from distbb.engines.kernel.native.search import Call
from distbb.engines.kernel.split import Split, known_split
from distbb.problem import Bytes, Floats, Ints
from distbb.search import Incumbent, Node

_LONGEST_CALL = 0.6  # seconds of counted work; a longer solve is paused and goes on warm
_ALWAYS_KEEP = 128  # legs; a workspace this small is not worth shrinking
_SHRINK_AT = 0.6
_MANY_LEGS = 500
_FANNING_SECONDS = 0.002  # about ten nodes


class ActiveSetBackend:
    """Meets `Backend`. Its arrays are by leg."""

    def __init__(self, model: LegModel, without: frozenset[str] = frozenset()) -> None:
        self.model = model
        self._without = without
        self._known_split = known_split(model.problem, without)
        self.split = self._known_split
        self._space: Workspace | None = None

    def twin(self) -> Self:
        """As `Backend.twin`."""
        return type(self)(self.model, self._without)

    def relax(
        self, restriction: Bytes, precision: float = 1e-5, tilt: Floats | None = None, count_price: float = 0.0
    ) -> Relaxation:
        """As `Backend.relax`."""
        model = self.model
        space = self._enter(restriction, count_price)
        state = space.state
        if tilt is not None:
            state.pieces.penalty[: len(space.leg_of)] = tilt[space.leg_of] / model.unit
        call = calls.begin_relaxation(space.counters, space.is_cold, precision)
        outcome, bound = self._run(space, restriction, call)
        state.pieces.penalty[:] = 0.0
        sizes, shares = np.zeros((2, len(restriction)))
        sizes[space.legs] = space.tree.first
        shares[space.legs] = state.rules.share
        row_prices = state.node.x[space.counters["columns"] :][: space.counters["rows"]].copy()
        return_price = float(np.maximum(-row_prices[-len(model.problem.gains) :], 0).sum())
        return Relaxation(
            bound=bound * model.unit,
            weights=model.weights(sizes),
            shares=shares,
            amounts=sizes,
            row_prices=row_prices,
            return_price=return_price * model.unit / model.problem.return_scale,
            is_solved=outcome == SOLVED,
            is_paused=outcome == PAUSED,
            count_price=float(state.node.count_price[0]) * model.unit,
        )

    def search(self, restriction: Bytes, incumbent: Incumbent, task: Task) -> Subtree:
        """As `Backend.search`."""
        model = self.model
        space = self._enter(restriction, task.count_price)
        counters = space.counters
        counters["open_node_count"] = 0
        counters["fanning_work"] = task.fans_out * _FANNING_SECONDS * calls.WORK_A_SECOND
        counters["inherits"] = inheritance.take_up(space, restriction, task.hint)
        call = calls.begin_search(counters, incumbent, model.unit, task, space.is_cold, 1e-4)
        self._run(space, restriction, call)
        has_improved = calls.has_improved(counters, incumbent, model.unit)
        best = model.weights(space.tree.best, space.legs) if has_improved else None
        weights = model.weights(space.tree.first, space.legs)
        return calls.end_search(counters, model.unit, *self._open_and_failed(space), weights, best)

    def _open_and_failed(self, space: Workspace) -> tuple[list[Node], list[Node]]:
        left = space.tree.open_nodes
        count = space.counters["open_node_count"]
        open_nodes: list[Node] = []
        failed: list[Node] = []
        if not count:
            return open_nodes, failed
        stored = self.model.stored(space.legs, left.decisions[:count])
        bounds = (left.bound[:count] * self.model.unit).tolist()
        prices = (left.price[:count] * self.model.unit).tolist()
        hints = inheritance.hints(space, count)
        for place, depth in enumerate(left.depth[:count].tolist()):
            decisions = stored[place]._replace(count_price=prices[place], hint=hints[place])
            node = Node(bounds[place], depth, decisions.encode())
            (failed if left.has_failed[place] else open_nodes).append(node)
        work.spend(2e-5 + count * (5e-6 + 1e-8 * self.model.problem.size + 1e-6 * len(stored[0].intervals)))
        return open_nodes, failed

    def _enter(self, decisions: Bytes, count_price: float) -> Workspace:
        live = np.flatnonzero(decisions != DROPPED)
        space = self._space
        if space is None or not self._suits(space, decisions, live):
            is_small = len(decisions) <= _ALWAYS_KEEP and self.split.covers(self.model.asset)
            legs = np.arange(len(decisions)) if is_small else live
            space = self._space = Workspace(self.model, legs, self._split_for(legs))
            space.counters["use_fixing"] = "fixing" not in self._without
            space.counters["use_completion"] = "enumeration" not in self._without and len(space.leg_of) == len(legs)
            work.spend(3e-4 + 3e-7 * len(legs))
        elif space.split is not self._split_for(space.legs):
            space.set_split(self._split_for(space.legs))
        space.counters["use_retuning"] = space.may_retune and not self._without & {"perspective", "tuning"}
        space.counters["inherits"] = False
        space.state.node.count_price[:] = 0.0
        space.state.node.count_price[0] = count_price / self.model.unit or self._first_price(space, len(live))
        return space

    def _first_price(self, space: Workspace, live: int) -> float:
        """With no price on the count, a large relaxation would first take in thousands of legs."""
        most = self.model.most[0]
        if live < max(_MANY_LEGS, 2 * most) or not most:
            return 0.0
        return float(0.5 * np.median(space.tree.curvature) / most**2)

    def _suits(self, space: Workspace, decisions: Bytes, live: Ints) -> bool:
        return (
            np.count_nonzero(decisions[space.legs] != DROPPED) == len(live)
            and (len(space.legs) <= _ALWAYS_KEEP or len(live) > _SHRINK_AT * len(space.legs))
            and self._split_for(space.legs) is self._split_for(live)
        )

    def _split_for(self, legs: Ints) -> Split:
        return self.split if self.split.covers(self.model.asset[legs]) else self._known_split

    def _run(self, space: Workspace, decisions: Bytes, call: Call) -> tuple[int, float]:
        space.counters["work_limit"] = call.work + _LONGEST_CALL * calls.WORK_A_SECOND
        outcome, bound = run(space.state, space.tree, decisions[space.legs], call)
        done = float(space.counters["work"])
        work.spend(1e-4 + done / calls.WORK_A_SECOND)
        # Many pivots wear a small inverse out, and a cold start is cheap for it.
        space.is_cold = bool(done > 1e6 and space.counters["size"] < 100 and outcome != PAUSED)
        return outcome, bound


def load_kernel() -> None:
    """Compile it, or read it from disk."""
    ActiveSetBackend(LegModel(calls.problem_of_one_asset())).relax(np.zeros(1, np.uint8))
