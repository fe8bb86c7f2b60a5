"""Chooses a weight that the relaxation flatters, and branches on its pieces or its lots."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import close
from distbb.engines.kernel.native.vectors import copy

from .bound import amount, share
from .portfolios import lot_below, narrow, nearest_weight, rule_out
from .state import KernelState


@compiled
def fix_by_reduced_cost(state: KernelState) -> None:
    """Rule out each piece whose reduced cost lifts the last evaluation's bound to the cutoff."""
    counters = state.counters
    for p in range(state.live.begin[counters.live]):
        j = state.live.piece[p]
        if counters.bound + state.evaluation.reduced_cost[j] >= counters.cutoff:
            close(state.counters, counters.bound + state.evaluation.reduced_cost[j])
            rule_out(state, j)


@inlined
def is_allowed(state: KernelState, j: int) -> bool:
    """Whether piece j has not been ruled out."""
    return state.node.low[j] <= state.node.high[j]


@inlined
def _two_largest(state: KernelState, i: int) -> tuple[int, int]:
    """The variable's pieces with the most mass. The second is -1 if it has only one."""
    first = second = -1
    for j in range(state.data.first[i], state.data.first[i + 1]):
        if is_allowed(state, j):
            if first < 0 or share(state, j) > share(state, first):
                second = first
                first = j
            elif second < 0 or share(state, j) > share(state, second):
                second = j
    return first, second


@inlined
def _gain_on(state: KernelState, i: int, j: int) -> float:
    """An estimate, not a bound, of what confining the weight to this piece costs.

    The weight moves against its firmness, from where it is towards where the piece has its mass.
    """
    x = state.evaluation.x[i]
    own = amount(state, j) / share(state, j)
    firmness = state.data.firmness[i]
    d = state.data.diagonal[i]
    moved = nearest_weight(state, j, x + (own - x) * d / firmness)
    return (firmness - d) * (moved - x) ** 2 + d * (moved - own) ** 2


@compiled
def choose_variable(state: KernelState, least_share: float, room: float) -> tuple[int, int, bool]:
    """Returns the variable to branch on or -1, the piece to branch at, and whether to branch on its lots instead.

    It has the largest product of the gains of its children. Any decision is worth `room` more: it uses up a pick.
    """
    data = state.data
    live = state.live
    best = (-1, -1, False)
    best_score = 0.0
    for place in range(state.counters.live):
        i = live.variable[place]
        first, second = _two_largest(state, i)
        x = state.evaluation.x[i]
        if second >= 0 and share(state, second) > least_share:
            gains = _gain_on(state, i, first), _gain_on(state, i, second)
            for_the_pick = room * min(10 * share(state, second), 1.0)
            score = (max(gains) + 1e-300) * (min(gains) + for_the_pick + 1e-9 * max(gains))
            widths = state.node.high[first] - state.node.low[first], state.node.high[second] - state.node.low[second]
            if score >= best_score:
                best = (i, first if widths[0] <= widths[1] else second, False)
                best_score = score
        elif data.step[i] > 0 and state.node.low[first] < x < state.node.high[first]:
            down = x - lot_below(state, i, x)
            up = data.step[i] - down
            score = data.firmness[i] ** 2 * (down * up) ** 2
            if min(down, up) > least_share * data.step[i] and score >= best_score:
                best = (i, first, True)
                best_score = score
    state.counters.work += 8 * state.counters.ends
    return best


@inlined
def push(state: KernelState, bound: float, depth: int, is_new_choice: bool) -> None:
    """Put a copy of the present node on the stack, to be searched later."""
    stack = state.stack
    top = state.counters.top
    block = state.node.block
    copy(block, 0, stack.blocks, top * len(block), len(block))
    stack.bound[top] = bound
    stack.depth[top] = depth
    stack.is_new_choice[top] = is_new_choice
    state.counters.top += 1
    state.counters.work += 0.5 * len(block)


@compiled
def branch_on_pieces(state: KernelState, i: int, pivot: int, bound: float) -> None:
    """Push a child for the pieces below the pivot, one for the pivot and one for those above it.

    The child with the most mass comes first, and mass on an interval counts for more than mass on a point.
    """
    first = state.data.first[i]
    end = state.data.first[i + 1]
    block = state.node.block
    merits = state.newton.means
    starts = (first, pivot, pivot + 1, end)
    for child in range(3):
        merits[child] = -1.0
        for j in range(starts[child], starts[child + 1]):
            if is_allowed(state, j):
                is_interval = state.node.low[j] < state.node.high[j]
                merits[child] = max(merits[child], share(state, j) * (1 + 3 * is_interval))
    copy(block, 0, state.spare, 0, len(block))
    for _ in range(3):
        child = 0
        for other in range(3):
            child = other if merits[other] < merits[child] else child
        merit = merits[child]
        merits[child] = np.inf
        reduced_cost = np.inf
        if merit < 0:
            continue
        for j in range(first, end):
            if not starts[child] <= j < starts[child + 1]:
                rule_out(state, j)
            elif is_allowed(state, j):
                reduced_cost = min(reduced_cost, state.evaluation.reduced_cost[j])
        push(state, max(bound, state.counters.bound + reduced_cost), state.counters.depth + 1, True)
        copy(state.spare, 0, block, 0, len(block))


@compiled
def branch_on_lots(state: KernelState, i: int, j: int, bound: float) -> None:
    """Both lots lie in piece j, so no other piece, such as a closed position, lies between them."""
    node = state.node
    x = state.evaluation.x[i]
    step = state.data.step[i]
    low = node.low[j]
    high = node.high[j]
    below = max(min(lot_below(state, i, x), lot_below(state, i, high - step / 2)), low)
    above = min(lot_below(state, i, below + 1.5 * step), high)
    copy(node.block, 0, state.spare, 0, len(node.block))
    for is_nearer in (False, True):
        is_upper = (above - x < x - below) == is_nearer
        for other in range(state.data.first[i], state.data.first[i + 1]):
            if other < j if is_upper else other > j:
                rule_out(state, other)
        narrow(state, j, above if is_upper else low, high if is_upper else below)
        push(state, bound, state.counters.depth + 1, False)
        copy(state.spare, 0, node.block, 0, len(node.block))
