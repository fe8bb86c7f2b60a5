"""From a relaxed point to a portfolio: choose a piece for each weight, solve again, and round the lots."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import accept
from distbb.engines.kernel.native.vectors import copy

from .bound import amount, evaluate, list_live, share
from .interior import CUT_OFF, begin, iterate, prepare
from .state import KernelState

EXACT = 1e-11  # the precision to which a portfolio is solved
_NEARLY_WHOLE = 0.9  # of a variable's mass
_PLAUSIBLE = 0.02  # by which the chosen pieces may miss the weights and the rows, in sum
_AT_AN_END = 2e-9  # a weight this near to an end of its piece is put on it
_FEASIBLE = 2e-8  # well within the tolerance of the recheck


@inlined
def nearest_weight(state: KernelState, j: int, x: float) -> float:
    """The point of piece j that is nearest to x."""
    return min(max(x, state.node.low[j]), state.node.high[j])


@inlined
def lot_below(state: KernelState, i: int, x: float) -> float:
    """The largest weight on variable i's grid that is at most x, up to rounding."""
    data = state.data
    return data.origin[i] + data.step[i] * np.floor((x - data.origin[i]) / data.step[i] + 1e-9)


@compiled
def narrow(state: KernelState, j: int, low: float, high: float) -> None:
    """Keep the piece's share and, as far as can be, its weight. Lots that differ by rounding alone are one point."""
    node = state.node
    z = share(state, j)
    x = amount(state, j) / z
    node.low[j] = low
    node.high[j] = high if high - low > 1e-12 else low
    towards = min(max((x - low) / (high - low), 0.0), 1.0) if node.high[j] > low else 0.0
    node.mass[2 * j] = z * (1 - towards)
    node.mass[2 * j + 1] = z * towards


@inlined
def rule_out(state: KernelState, j: int) -> None:
    """Forbid piece j at this node."""
    state.node.low[j] = np.inf
    state.node.high[j] = -np.inf


@compiled
def choose_pieces(state: KernelState) -> bool:
    """The piece with nearly all of the mass, or else the nearest. Returns whether those look like a portfolio."""
    data = state.data
    live = state.live
    changes = state.newton.row
    missed = 0.0
    for r in range(data.rows):
        changes[r] = 0.0
    for place in range(state.counters.live):
        i = live.variable[place]
        best = -1
        least = np.inf
        x = state.evaluation.x[i]
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            distance = abs(nearest_weight(state, j, x) - x) - 1e-7 * (state.node.low[j] == state.node.high[j])
            distance = -1.0 if share(state, j) > _NEARLY_WHOLE and distance < 0.1 * _PLAUSIBLE else distance
            if distance < least:
                best = j
                least = distance
            for t in range(data.touches[i]):
                term = data.row_slope[j, t] * amount(state, j) + data.row_level[j, t] * share(state, j)
                changes[data.touched[i, t]] -= term
        state.choice[i] = best
        weight = nearest_weight(state, best, x)
        missed += abs(weight - x)
        for t in range(data.touches[i]):
            changes[data.touched[i, t]] += data.row_slope[best, t] * weight + data.row_level[best, t]
    for r in range(data.rows):
        slack = len(data.diagonal) - data.rows + r
        wanted = state.evaluation.x[slack] + state.evaluation.totals[r] + changes[r]
        missed += abs(nearest_weight(state, data.first[slack], wanted) - wanted)
    return missed < _PLAUSIBLE


@compiled
def solve_exactly(state: KernelState) -> bool:
    """Whether the present pieces have a solution below the incumbent's loss."""
    if not list_live(state):
        return False
    prepare(state)
    begin(state, state.counters.bound, False)
    return iterate(state, state.counters.loss, EXACT)[0] != CUT_OFF and state.counters.miss < _FEASIBLE


@inlined
def _fix_lots(state: KernelState, direction: float) -> int:
    """Fix the coarsest third of the weights that may still move on a grid. Returns how many there were."""
    data = state.data
    live = state.live
    sizes = state.newton.times
    count = 0
    for place in range(state.counters.live):
        sizes[place] = data.step[live.variable[place]]
        count += sizes[place] > 0
    for turn in range((count + 2) // 3):
        place = 0
        for other in range(state.counters.live):
            place = other if sizes[other] > sizes[place] else place
        i = live.variable[place]
        j = live.piece[live.begin[place]]
        sizes[place] = 0.0
        lean = 0.5 + direction * (turn == 0)
        lot = nearest_weight(state, j, lot_below(state, i, state.evaluation.x[i] + lean * data.step[i]))
        narrow(state, j, lot, lot)
    return count


@compiled
def _round_lots(state: KernelState) -> bool:
    """If the nearest lots leave no solution, the coarsest of them tries its other neighbour."""
    block = state.node.block
    while True:
        copy(block, 0, state.spare, len(block), len(block))
        is_solved = False
        for direction in (0.0, -0.5, 0.499):
            if _fix_lots(state, direction) == 0:
                return True
            is_solved = solve_exactly(state)
            if is_solved:
                break
            copy(state.spare, len(block), block, 0, len(block))
            list_live(state)
            evaluate(state)
        if not is_solved:
            return False


@inlined
def _accept(state: KernelState) -> None:
    counters = state.counters
    live = state.live
    if not accept(counters, counters.value):
        return
    for i in range(state.data.assets):
        state.best[i] = state.evaluation.x[i]
    for place in range(counters.live):
        i = live.variable[place]
        j = live.piece[live.begin[place]]
        for end in (state.node.low[j], state.node.high[j]):
            if i < state.data.assets and abs(state.best[i] - end) < _AT_AN_END:
                state.best[i] = end


@compiled
def try_portfolio(state: KernelState) -> None:
    """Solve on the pieces of `choose_pieces`, and keep a better portfolio. The node is put back, to be solved anew."""
    live = state.live
    block = state.node.block
    copy(block, 0, state.spare, 0, len(block))
    for place in range(state.counters.live):
        for p in range(live.begin[place], live.begin[place + 1]):
            if live.piece[p] != state.choice[live.variable[place]]:
                rule_out(state, live.piece[p])
    if solve_exactly(state) and _round_lots(state):
        _accept(state)
    copy(state.spare, 0, block, 0, len(block))
    list_live(state)
    evaluate(state)
