"""Depth-first search that never leaves compiled code."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, entry
from distbb.engines.kernel.native.reference import by_reference
from distbb.engines.kernel.native.search import Call, close
from distbb.engines.kernel.native.vectors import copy

from .bound import list_live
from .branching import branch_on_lots, branch_on_pieces, choose_variable, fix_by_reduced_cost, push
from .interior import CUT_OFF, SOLVED, begin, iterate, prepare
from .portfolios import EXACT, choose_pieces, try_portfolio
from .state import KernelState

FAILED = 3  # beside the outcomes of `iterate`

# A node is solved to each precision in turn, until some share that is split off is as large as the second number.
_STAGES = ((0.01, 0.03), (1e-4, 1e-3), (1e-7, 1e-6), (EXACT, 0.0))


@compiled
def _expand(state: KernelState, bound: float, is_new_choice: bool) -> bool:
    """Close the node in hand or push its children, after `begin`. Returns False if it could do neither."""
    counters = state.counters
    has_tried = False
    for precision, least_share in _STAGES:
        outcome, own = iterate(state, counters.cutoff, precision)
        bound = max(bound, own)
        if bound >= counters.cutoff:
            close(state.counters, bound)
            return True
        if outcome != SOLVED and counters.miss > 1e-6:
            break
        is_late_stage = precision < _STAGES[0][0]
        if (is_late_stage or (is_new_choice and not has_tried)) and choose_pieces(state):
            try_portfolio(state)
            has_tried = True
            if bound >= counters.cutoff:
                close(state.counters, bound)
                return True
        room = min(counters.cutoff - bound, abs(bound))
        # Where the pieces were a portfolio, a split may be spurious: then a tighter bound closes the node.
        i, j, is_on_lots = choose_variable(state, least_share, room)
        if i >= 0 and not (has_tried and counters.value >= counters.cutoff):
            if counters.use_fixing:
                fix_by_reduced_cost(state)
            if is_on_lots and state.node.low[j] < state.node.high[j]:
                branch_on_lots(state, i, j, bound)
            else:
                branch_on_pieces(state, i, j, bound)
            return True
    push(state, bound, counters.depth, is_new_choice)
    return False


@compiled
def _search(state: KernelState, call: Call, bound: float) -> int:
    """What is left stays on the stack. After a failure, the node that failed is on top."""
    counters = state.counters
    stack = state.stack
    block = state.node.block
    counters.nodes = 1
    counters.depth = 0
    if not _expand(state, bound, True):
        return FAILED
    while counters.top and counters.nodes < call.max_nodes and counters.work < call.work:
        if counters.top + 2 > len(stack.bound):
            break
        counters.top -= 1
        bound = stack.bound[counters.top]
        counters.depth = stack.depth[counters.top]
        if bound >= counters.cutoff:
            close(state.counters, bound)
            continue
        copy(stack.blocks, counters.top * len(block), block, 0, len(block))
        counters.nodes += 1
        if not list_live(state):
            continue
        prepare(state)
        if counters.bound < counters.cutoff:
            begin(state, counters.cutoff, False)
        if not _expand(state, bound, stack.is_new_choice[counters.top] > 0):
            return FAILED
    return SOLVED


@compiled
def _run(state: KernelState, call: Call) -> tuple[int, float]:
    counters = state.counters
    assets = state.data.assets
    counters.top = counters.nodes = 0
    if not list_live(state):
        return CUT_OFF, np.inf
    prepare(state)
    begin(state, counters.cutoff, call.is_cold)
    outcome, bound = iterate(state, counters.cutoff, call.precision)
    for i in range(assets):
        state.first[i] = state.evaluation.x[i]
    copy(state.node.block, 0, state.first, assets, len(state.node.block))
    if call.max_nodes:
        outcome = _search(state, call, max(bound, call.bound))
    return outcome, bound


@entry
def run(state: KernelState, call: Call) -> tuple[int, float]:
    """Solve the node in `state.node`, and search under it. Returns an outcome, and that node's bound."""
    return _run(by_reference(state), call)
