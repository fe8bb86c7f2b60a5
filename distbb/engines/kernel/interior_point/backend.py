"""The Python side of the interior-point kernel. A restriction is the problem's pieces, narrowed."""

from typing import Self

import numpy as np

from distbb.common import work
from distbb.engines.kernel import calls
from distbb.engines.kernel.backend import Relaxation, Subtree, Task
from distbb.engines.kernel.interior_point.core.dive import FAILED, run
from distbb.engines.kernel.interior_point.core.interior import CUT_OFF, SOLVED, STALLED
from distbb.engines.kernel.interior_point.core.state import KernelState
from distbb.engines.kernel.interior_point.workspace import build_state
from distbb.engines.kernel.native.search import Call
from distbb.engines.kernel.piece_model import PieceModel
from distbb.engines.kernel.split import Split, known_split
from distbb.problem import Floats
from distbb.problem.primitives import Pieces
from distbb.search import Incumbent, Node
from distbb.search.regions import tightest_decisions

_MOST_RUNS = 2  # of one relaxation: thousands of pieces can take more steps than one run has
_WARM_START_MISS = 1e-9  # a stalled solve that misses the rows by less than this still serves as a start


class InteriorPointBackend:
    """Meets `Backend`. Its arrays are laid out as `Pieces`."""

    def __init__(self, model: PieceModel, without: frozenset[str] = frozenset()) -> None:
        self.model = model
        self._without = without
        self._known_split = known_split(model.problem, without)
        self.split = self._known_split
        self._built: tuple[Split, KernelState] | None = None
        self._start: Floats | None = None  # the masses and prices of the last relaxation that was solved

    @property
    def state(self) -> KernelState:
        """The compiled code's arrays, under the present split."""
        if self._built is None or self._built[0] is not self.split:
            holdable = np.flatnonzero(self.model.pieces.side[1:].any(axis=0))
            state = build_state(self.model, self.split if self.split.covers(holdable) else self._known_split)
            state.counters["use_fixing"] = "fixing" not in self._without
            work.spend(2e-4 + 5e-9 * len(state.data.vectors))
            self._built = self.split, state
        return self._built[1]

    def twin(self) -> Self:
        """As `Backend.twin`."""
        return type(self)(self.model, self._without)

    def relax(
        self, restriction: Pieces, precision: float = 1e-4, tilt: Floats | None = None, count_price: float = 0.0
    ) -> Relaxation:
        """As `Backend.relax`. Its last solution has the count's price already."""
        model = self.model
        state = self.state
        if tilt is not None:
            state.data.level[:] += model.flat(tilt, np.zeros(model.extras)) / model.unit
        for _ in range(_MOST_RUNS):
            call = calls.begin_relaxation(state.counters, self._start is None, precision)
            outcome, bound = self._run(restriction, call)
            if outcome != STALLED or self._start is None:
                break
        state.data.level[:] = model.level
        shares, amounts = self._shares_and_amounts(restriction)
        row_prices = state.node.row_prices.copy()
        return_price = float(np.maximum(-row_prices * model.is_low_stated, 0)[-len(model.problem.gains) :].sum())
        is_last = bound == state.counters["bound"]  # otherwise earlier prices proved it
        return Relaxation(
            bound=bound * model.unit,
            weights=state.first[: state.data.assets].copy(),
            shares=shares,
            amounts=amounts,
            row_prices=row_prices,
            return_price=return_price * is_last * model.unit / model.problem.return_scale,
            is_solved=outcome == SOLVED,
        )

    def search(self, restriction: Pieces, incumbent: Incumbent, task: Task) -> Subtree:
        """As `Backend.search`."""
        model = self.model
        state = self.state
        call = calls.begin_search(state.counters, incumbent, model.unit, task, self._start is None, 0.01)
        outcome, _ = self._run(restriction, call)
        best = None
        if calls.has_improved(state.counters, incumbent, model.unit):
            best = state.best.copy() if model.pieces.grid is None else model.pieces.grid.nearest(state.best)
        open_nodes = self._open_nodes()
        failed = [open_nodes.pop()] if outcome == FAILED else []
        weights = state.first[: state.data.assets].copy()
        return calls.end_search(state.counters, model.unit, open_nodes, failed, weights, best)

    def _shares_and_amounts(self, pieces: Pieces) -> tuple[Floats, Floats]:
        places = self.model.places
        at_low, at_high = self.state.node.mass.reshape(-1, 2)[: len(places)].T * (pieces.side.flat[places] != 0)
        shares, amounts = np.zeros((2, *pieces.low.shape))
        shares.flat[places] = at_low + at_high
        amounts.flat[places] = at_low * pieces.low.flat[places] + at_high * pieces.high.flat[places]
        return shares, amounts

    def _open_nodes(self) -> list[Node]:
        model = self.model
        state = self.state
        stack = state.stack
        count = len(state.node.low)
        nodes = []
        for top, block in enumerate(stack.blocks.reshape(-1, len(state.node.block))[: state.counters["top"]]):
            decisions = tightest_decisions(model.pieces, model.narrowed(block[:count], block[count : 2 * count]))
            nodes.append(Node(float(stack.bound[top]) * model.unit, int(stack.depth[top]), decisions.encode()))
        work.spend(len(nodes) * (6e-5 + 1e-7 * count))
        return nodes

    def _run(self, pieces: Pieces, call: Call) -> tuple[int, float]:
        state = self.state
        node = state.node
        count = len(node.low)
        node.low[:], node.high[:] = self.model.ends(pieces)
        if self._start is None:
            self._start_cold()
        else:
            node.block[2 * count :] = self._start
        outcome, bound = run(state, call)
        work.spend(1.5e-4 + float(state.counters["work"]) / calls.WORK_A_SECOND)
        start = state.first[state.data.assets + 2 * count :]
        is_under_way = outcome == STALLED and state.counters["miss"] < _WARM_START_MISS  # it only ran out of steps
        if not (outcome in (SOLVED, CUT_OFF) or is_under_way) or not np.isfinite(start).all():
            self._start = None
        elif bound < state.counters["cutoff"] and outcome != CUT_OFF:
            self._start = start.copy()
        return outcome, bound

    def _start_cold(self) -> None:
        """Most of each weight's mass goes near its holding, or else near zero."""
        model = self.model
        node = self.state.node
        holdings = model.flat(np.broadcast_to(model.problem.holdings, model.pieces.low.shape), np.zeros(model.extras))
        distances = np.abs(np.column_stack([node.low, node.high]) - holdings[:, None])
        distances[len(model.places) :] = 0.0
        node.mass[:] = 1 / (1 + 2 * model.problem.size * distances.ravel())
        node.row_prices[:] = 0.0


def load_kernel() -> None:
    """Compile it, or read it from disk."""
    model = PieceModel(calls.problem_of_one_asset())
    InteriorPointBackend(model).relax(model.pieces)
