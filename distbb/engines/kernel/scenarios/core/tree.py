"""Depth-first search that never leaves compiled code."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, entry, inlined
from distbb.engines.kernel.native.reference import by_reference
from distbb.engines.kernel.native.search import Call, close
from distbb.engines.kernel.native.vectors import copy

from .bound import fix_by_reduced_cost
from .branching import branch_on_lots, branch_on_set, branch_on_weight
from .counts import settle
from .newton import solve_by_newton, start_newton, take_over_from_simplex
from .point import is_allowed
from .portfolios import choose_pieces, offer_point
from .simplex import solve_by_simplex, start_simplex
from .stack import defer, has_room, may_defer_more, push, restore
from .state import CUT_OFF, FAILED, SOLVED, KernelState

_ROUGH = 0.03
_DEEPEST = 0.15  # of what its first node lacks: a dive that has gained more leaves the weakest bound where it was
_CLOSED = 3  # outcomes beside those of a solve
_BRANCHED = 4
_FULL = 5
_FIRST_NODES = 4.0  # a dive lasts at least this many times as long as its first node, which starts far from its optimum
_LONGEST = 3e8  # but is not drawn out beyond this much work


@compiled
def _start_cold(state: KernelState) -> None:
    if state.counters.is_smooth:
        start_newton(state)
    else:
        start_simplex(state)


@compiled
def _solve(state: KernelState, precision: float) -> tuple[int, float]:
    """A solve that fails is tried once more, from a cold start."""
    best = -np.inf
    outcome = FAILED
    if state.counters.is_smooth and not state.form.is_curved and precision == 0:  # rounded kinks are never exact
        start_simplex(state)
        outcome, best = solve_by_simplex(state, precision)
        take_over_from_simplex(state)
        return outcome, best
    for attempt in range(2):
        if attempt:
            _start_cold(state)
        if state.counters.is_smooth:
            outcome, bound = solve_by_newton(state, precision)
        else:
            outcome, bound = solve_by_simplex(state, precision)
        best = max(best, bound)
        if outcome != FAILED:
            break
    return outcome, best


@compiled
def _is_possible(state: KernelState) -> bool:
    """Whether every variable has a piece, and the count can be met. Settles the count."""
    form = state.form
    for i in range(form.variables):
        pieces = 0
        for j in range(form.first[i], form.first[i + 1]):
            pieces += is_allowed(state, j)
        if not pieces:
            return False
    return settle(state)[0] >= 0


@inlined
def _branch_on_sets(state: KernelState, bound: float) -> int:
    """Promises leave the relaxation as it is, so they are made one after another until a piece goes."""
    outcome = SOLVED
    picks, has_changed = settle(state)
    while picks >= 0 and not has_changed and has_room(state, 3) and branch_on_set(state, picks, bound):
        outcome = _BRANCHED
        picks, has_changed = settle(state)
    if picks < 0:
        return _CLOSED
    return _BRANCHED if has_changed else outcome


@compiled
def _expand(state: KernelState, bound: float) -> tuple[int, float]:
    """Close the node in hand, or branch and leave one child in hand. Returns the outcome and the bound."""
    counters = state.counters
    counters.nodes += 1
    for precision in (_ROUGH, 0.0):
        outcome, own = _solve(state, precision)
        bound = max(bound, own)
        is_portfolio = outcome == SOLVED and bound < counters.cutoff and choose_pieces(state)
        if is_portfolio and counters.is_exact:
            offer_point(state)
        if bound >= counters.cutoff:
            close(counters, bound)
            return _CLOSED, bound
        if outcome != SOLVED:
            continue
        if is_portfolio and not counters.is_exact:
            continue
        if not has_room(state, 3):
            return _FULL, bound
        if counters.depth and bound > counters.deepest and counters.cutoff - bound > counters.finishable:
            defer(state, bound)
            return _CLOSED, bound
        if counters.use_fixing and not is_portfolio:
            fix_by_reduced_cost(state)
        outcome = _branch_on_sets(state, bound)
        if outcome != SOLVED:
            return outcome, bound
        choose_pieces(state)
        if branch_on_weight(state, bound) or branch_on_lots(state, bound):
            return _BRANCHED, bound
    return FAILED, bound


@compiled
def _search(state: KernelState, call: Call, bound: float) -> int:
    """What is left stays on the stack. After a failure, the node that failed is on top."""
    counters = state.counters
    stack = state.stack
    most_work = max(call.work, min(_FIRST_NODES * counters.work, _LONGEST) if call.work else 0.0)
    counters.depth = 0
    counters.deepest = bound + _DEEPEST * (counters.cutoff - bound) if counters.cutoff < np.inf else np.inf
    while True:
        was_deep = bound > counters.deepest
        started = counters.work
        outcome, bound = _expand(state, bound)
        counters.excursions += outcome == _BRANCHED and bound > counters.deepest and not was_deep
        counters.deep_work += was_deep * (counters.work - started)
        is_over = counters.nodes >= call.max_nodes or counters.work > most_work or not may_defer_more(state)
        if outcome == _BRANCHED and not _is_possible(state):
            outcome = _CLOSED
        if outcome in (FAILED, _FULL) or (outcome == _BRANCHED and is_over):
            push(state, bound, counters.depth)
            return FAILED if outcome == FAILED or (outcome == _FULL and counters.nodes == 1) else SOLVED
        while outcome == _CLOSED:
            if counters.top == 1 or is_over:
                return SOLVED
            counters.top -= 1
            bound = stack.bound[counters.top]
            if bound >= counters.cutoff:
                close(counters, bound)
                continue
            is_warm = restore(state, counters.top)
            if _is_possible(state):
                outcome = SOLVED
                if not is_warm:
                    _start_cold(state)


@inlined
def _take_wanted(state: KernelState) -> None:
    """The ends and the promises come first in a block."""
    copy(state.wanted, 0, state.node.block, 0, len(state.wanted))


@compiled
def _run(state: KernelState, call: Call) -> tuple[int, float]:
    counters = state.counters
    counters.top = 1
    counters.deferred = 0
    counters.excursions = 0
    counters.deep_work = 0.0
    is_warm = not call.is_cold and restore(state, 0)
    _take_wanted(state)
    if not _is_possible(state):
        return CUT_OFF, np.inf
    if not is_warm:
        _start_cold(state)
    outcome, bound = _solve(state, call.precision)
    copy(state.node.x, 0, state.first, 0, state.form.assets)
    if counters.has_root < 0:
        counters.has_root = outcome == SOLVED
        counters.top = 0
        push(state, bound, 0)
    if call.max_nodes and bound >= counters.cutoff:
        close(counters, bound)
    elif call.max_nodes and outcome == FAILED:
        push(state, max(bound, call.bound), 0)
    elif call.max_nodes:
        outcome = _search(state, call, max(bound, call.bound))
    return outcome, bound


@entry
def run(state: KernelState, call: Call) -> tuple[int, float]:
    """Solve the wanted node, and search under it. Returns an outcome, and that node's bound.

    Unless the call is cold, it starts from the root's solution. If `has_root` is negative, this node's becomes that.
    """
    return _run(by_reference(state), call)
