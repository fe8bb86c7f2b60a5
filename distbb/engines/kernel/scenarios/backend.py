"""The Python side of the kernel of scenarios. A restriction is the problem's pieces, narrowed."""

from functools import cached_property
from typing import Self

import numpy as np

from distbb.common import work
from distbb.engines.kernel import calls
from distbb.engines.kernel.backend import Relaxation, Subtree, Task
from distbb.engines.kernel.native.search import Call
from distbb.engines.kernel.native.simd import WIDTH
from distbb.engines.kernel.scenarios.core.state import ABOVE_ZERO, FAILED, SOLVED, KernelState
from distbb.engines.kernel.scenarios.core.tree import run
from distbb.engines.kernel.scenarios.model import ScenarioModel
from distbb.engines.kernel.scenarios.workspace import build_state
from distbb.engines.kernel.split import NO_SPLIT
from distbb.problem import Floats
from distbb.problem.primitives import Pieces
from distbb.search import Incumbent, Node
from distbb.search.regions import tightest_decisions

_ROUGH = 0.03
_EXCURSION_SECONDS = 0.003
_WIDE_GAP = 0.02  # of the risk
_KINK_WIDTH = 0.8  # likewise


class ScenarioBackend:
    """Meets `Backend`. Its arrays are laid out as `Pieces`."""

    def __init__(self, model: ScenarioModel, without: frozenset[str] = frozenset()) -> None:
        self.model = model
        self.split = NO_SPLIT
        self._without = without
        self._has_tried_root = False
        self._finishable = np.inf

    @cached_property
    def state(self) -> KernelState:
        """The compiled code's arrays."""
        state = build_state(self.model)
        state.counters["use_fixing"] = "fixing" not in self._without
        work.spend(5e-4 + 1e-8 * (len(state.form.by_row) + len(state.sources.by_period)))
        return state

    def twin(self) -> Self:
        """As `Backend.twin`."""
        return type(self)(self.model, self._without)

    def relax(
        self, restriction: Pieces, precision: float = 1e-4, tilt: Floats | None = None, count_price: float = 0.0
    ) -> Relaxation:
        """As `Backend.relax`. Under a tilt the root's basis is not dual feasible, so that solve starts cold."""
        model = self.model
        state = self.state
        is_cold = tilt is not None or not self._starts_from_root(restriction)
        level = state.form.level[: len(model.places)]
        untilted = level.copy()
        if tilt is not None:
            level += tilt.flat[model.places] / model.unit
        outcome, bound = self._run(restriction, b"", calls.begin_relaxation(state.counters, is_cold, precision))
        level[:] = untilted
        shares, amounts = self._shares_and_amounts()
        return Relaxation(
            bound=bound * model.unit,
            weights=state.first[: state.form.assets].copy(),
            shares=shares,
            amounts=amounts,
            row_prices=state.node.price[: state.form.rules].copy(),
            return_price=0.0,
            is_solved=outcome == SOLVED,
        )

    def search(self, restriction: Pieces, incumbent: Incumbent, task: Task) -> Subtree:
        """As `Backend.search`."""
        model = self.model
        state = self.state
        self._round_kinks(incumbent)
        is_cold = not self._starts_from_root(restriction)
        call = calls.begin_search(state.counters, incumbent, model.unit, task, is_cold, _ROUGH)
        state.counters["finishable"] = self._finishable if task.raises_bound else np.inf
        outcome, bound = self._run(restriction, task.promises, call)
        if task.raises_bound:
            self._learn(float(state.counters["cutoff"]) - bound)
        best = None
        if calls.has_improved(state.counters, incumbent, model.unit):
            best = state.best.copy() if model.pieces.grid is None else model.pieces.grid.nearest(state.best)
        open_nodes = self._open_nodes()
        failed = [open_nodes.pop()] if outcome == FAILED else []
        weights = state.first[: state.form.assets].copy()
        return calls.end_search(state.counters, model.unit, open_nodes, failed, weights, best)

    def _learn(self, lack: float) -> None:
        """Depth first is cheapest, but leaves the weakest bound where it was. So large subtrees wait for their turn.

        The size of a subtree grows with what its bound lacks. This finds the lack at which one takes a short while.
        """
        counters = self.state.counters
        seconds = counters["deep_work"] / max(counters["excursions"], 1) / calls.WORK_A_SECOND
        if seconds > _EXCURSION_SECONDS and 0 < lack < np.inf:
            self._finishable = 0.8 * min(self._finishable, lack)
        elif counters["deferred"]:
            self._finishable *= 1.02

    def _round_kinks(self, incumbent: Incumbent) -> None:
        """Half of MAD's scenarios are near their kink, and each that crosses it costs the simplex method a pivot.

        Where the gap is so wide that a rough bound serves, Newton's method on rounded kinks is the faster.
        """
        model = self.model
        counters = self.state.counters
        if counters["is_smooth"] or model.scenarios is None or model.scenarios.kind != ABOVE_ZERO:
            return
        if not model.kink_width and incumbent.best is not None and counters["has_root"]:
            risk = model.problem.risk.value(incumbent.best.weights) / model.problem.risk.scale
            if incumbent.cutoff / model.unit - self.state.stack.bound[0] > _WIDE_GAP * model.risk_weight * risk:
                model.kink_width = _KINK_WIDTH * risk
        if model.kink_width:
            form = self.state.form
            rows = slice(form.rules, form.first_cut)
            form.row_stiffness[rows] = np.maximum(form.row_most[rows] / model.kink_width, 1e-100)
            counters["is_smooth"] = True
            counters["has_root"] = 0
            self._has_tried_root = False

    def planes(self) -> list[tuple[int, Floats, float]]:
        """For each source whose cuts have a price, their mean by those prices: its number, slopes and limit."""
        state = self.state
        form = state.form
        cuts = np.arange(form.first_cut, state.counters["rows"])
        slopes = form.by_row.reshape(-1, form.variable_stride)[cuts, : form.assets]
        planes = []
        for source in range(len(self.model.sources)):
            prices = np.maximum(state.node.price[cuts], 0) * (state.sources.owner[cuts] == source)
            if 0 < prices.sum() < np.inf:
                shares = prices / prices.sum()
                planes.append((source, shares @ slopes, float(shares @ form.row_high[cuts])))
        return planes

    def _starts_from_root(self, restriction: Pieces) -> bool:
        """Every node restricts the root, so the root's basis is dual feasible there. A small node is as quick cold."""
        counters = self.state.counters
        pieces = self.model.pieces
        if 2 * np.count_nonzero(np.count_nonzero(restriction.side, axis=0) > 1) < self.model.problem.size:
            return False
        if not self._has_tried_root:
            self._has_tried_root = True
            counters["has_root"] = -1
            self._run(pieces, b"", calls.begin_relaxation(counters, True, 1e-3))
            counters["has_root"] = max(counters["has_root"], 0)
        return bool(counters["has_root"])

    def _run(self, restriction: Pieces, promises: bytes, call: Call) -> tuple[int, float]:
        state = self.state
        stride = state.form.piece_stride
        low, high = self.model.ends(restriction)
        state.wanted[:stride] = np.inf
        state.wanted[stride : 2 * stride] = -np.inf
        state.wanted[: len(low)] = low
        state.wanted[stride : stride + len(high)] = high
        marks = state.wanted[2 * stride :].view(np.int64)
        marks[:] = 0
        if promises:
            _, numbers = np.unique(np.frombuffer(b"\0" + promises, np.uint8), return_inverse=True)
            # The kernel has room for one more than the count allows, which is too many already.
            marks[: len(promises)] = np.where(numbers[1:] > state.form.most_counted + 1, 0, numbers[1:])
        outcome, bound = run(state, call)
        work.spend(2e-4 + 5e-8 * stride + float(state.counters["work"]) / calls.WORK_A_SECOND)
        return outcome, bound

    def _shares_and_amounts(self) -> tuple[Floats, Floats]:
        state = self.state
        basis = state.basis
        form = state.form
        size = state.counters["size"]
        masses = basis.mass[:size]
        at_keys = 1 - np.bincount(basis.variable[:size], masses, form.variables)
        pieces = np.append(state.node.key_piece[: form.variables], basis.piece[:size])
        masses = np.append(at_keys, masses).clip(0, 1)
        ends = np.append(state.node.key_end[: form.variables], basis.end[:size])
        places = self.model.places
        shares, amounts = np.zeros((2, *self.model.pieces.low.shape))
        shares.flat[places] = np.bincount(pieces, masses, form.piece_stride)[: len(places)]
        amounts.flat[places] = np.bincount(pieces, masses * ends, form.piece_stride)[: len(places)]
        return shares, amounts

    def _open_nodes(self) -> list[Node]:
        """Those that were put off, and then the stack."""
        state = self.state
        stack = state.stack
        length = len(state.wanted)
        deferred = state.deferred.reshape(-1, length + WIDTH)[: state.counters["deferred"]]
        nodes = [self._node(saved, saved[length], saved[length + 1]) for saved in deferred]
        for frame in range(1, state.counters["top"]):
            nodes.append(self._node(stack.arena[stack.start[frame] :], stack.bound[frame], stack.depth[frame]))
        return nodes

    def _node(self, block: Floats, bound: float, depth: float) -> Node:
        model = self.model
        stride = self.state.form.piece_stride
        decisions = tightest_decisions(model.pieces, model.narrowed(block[:stride], block[stride : 2 * stride]))
        marks = block[2 * stride :][: model.problem.size].view(np.int64)
        if marks.any():
            promises = marks.astype(np.uint8).tobytes()
            decisions = decisions._replace(promises=promises, counts_trades=model.count.is_of_trades)
        work.spend(6e-5 + 3e-8 * stride + 5e-7 * len(decisions.intervals))
        return Node(float(bound) * model.unit, int(depth), decisions.encode())


def load_kernel() -> None:
    """Compile it, or read it from disk."""
    model = ScenarioModel(calls.problem_of_one_asset())
    ScenarioBackend(model).relax(model.pieces)
