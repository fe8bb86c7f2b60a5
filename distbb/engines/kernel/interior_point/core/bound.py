"""The safe bound: valid for any masses and any prices, whatever the solver did."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, store
from distbb.engines.kernel.native.vectors import add_row, combine, copy, dot
from distbb.problem.tolerances import MARGIN, STEEP_PRICE

from .state import KernelState

_ROUNDING = 1e-14  # of the sizes of the terms, is taken off the bound
_MET = 1e-10  # a miss of the rows that is only rounding


@compiled
def list_live(state: KernelState) -> bool:
    """Sets the fixed variables aside. Returns False if a variable has no piece left."""
    data = state.data
    node = state.node
    live = state.live
    counters = state.counters
    for k in range(0, data.stride, WIDTH):
        store(live.fixed, k, 0.0)
    count = listed = counters.ends = 0
    counters.fixed_cost = 0.0
    for i in range(len(data.diagonal)):
        begin = listed
        for j in range(data.first[i], data.first[i + 1]):
            if node.low[j] <= node.high[j]:
                live.piece[listed] = j
                listed += 1
        if listed == begin:
            return False
        j = live.piece[begin]
        if listed > begin + 1 or node.low[j] < node.high[j]:
            live.variable[count] = i
            live.begin[count] = begin
            count += 1
            continue
        listed = begin
        x = node.low[j]
        state.evaluation.x[i] = x
        node.mass[2 * j] = 1.0
        node.mass[2 * j + 1] = 0.0
        if x != 0:
            add_row(data.vectors, i * data.stride, x, live.fixed, data.stride)
        counters.fixed_cost += (data.diagonal[i] * x + data.slope[j]) * x + data.level[j]
        for t in range(data.touches[i]):
            live.fixed[data.touched[i, t]] += data.row_slope[j, t] * x + data.row_level[j, t]
    live.begin[count] = listed
    counters.live = count
    for p in range(listed):
        counters.ends += 1 + (node.low[live.piece[p]] < node.high[live.piece[p]])
    counters.work += 100 + 4 * len(data.slope)
    return True


@inlined
def amount(state: KernelState, j: int) -> float:
    """The piece's part of its variable's weight."""
    return state.node.mass[2 * j] * state.node.low[j] + state.node.mass[2 * j + 1] * state.node.high[j]


@inlined
def share(state: KernelState, j: int) -> float:
    """The share z of piece j: the mass on its two ends."""
    return state.node.mass[2 * j] + state.node.mass[2 * j + 1]


@inlined
def cheapest_weight(state: KernelState, i: int, j: int) -> float:
    """Where d·x² + slope·x is least on the piece. 1e-100 stands in for a d of zero."""
    free = -state.evaluation.slope[j] / (2 * state.data.diagonal[i] + 1e-100)
    return min(max(free, state.node.low[j]), state.node.high[j])


@inlined
def _sum_weights(state: KernelState) -> None:
    data = state.data
    live = state.live
    evaluation = state.evaluation
    newton = state.newton
    for place in range(state.counters.live):
        i = live.variable[place]
        x = 0.0
        for p in range(live.begin[place], live.begin[place + 1]):
            x += amount(state, live.piece[p])
        evaluation.x[i] = x
        newton.times[place] = x
        newton.starts[place] = i * data.stride
    combine(data.vectors, newton.starts, newton.times, state.counters.live, evaluation.totals, data.stride)
    add_row(live.fixed, 0, 1.0, evaluation.totals, data.stride)
    copy(evaluation.totals, 0, evaluation.multipliers, 0, data.stride)
    for r in range(data.rows):
        evaluation.multipliers[r] = state.node.row_prices[r]


@compiled
def evaluate(state: KernelState) -> None:
    """Fill the evaluation, and the counters' value, miss and bound, as derived in docs/mathematics.md#the-safe-bound.

    In its symbols, the minorant is the tangent plane of |L'x|²/2 at the present masses. With u = L'x there, it has
    m₀ = -|u|²/2 and m = Lu. Each row is zero, with its slack among the variables, and y is node.row_prices. On a grid,
    a piece's least cost q is reached at the lot nearest to the vertex.

    The bound is inf if it passes every possible loss, and -inf if it overflowed.
    """
    data = state.data
    live = state.live
    evaluation = state.evaluation
    counters = state.counters
    row_prices = state.node.row_prices
    _sum_weights(state)
    squares = sizes = 0.0
    for k in range(data.rows, data.rows + data.factors):
        squares += 0.5 * evaluation.totals[k] ** 2
    for r in range(data.rows):
        sizes += abs(row_prices[r]) * (1 + abs(live.fixed[r]))
    value = data.constant + counters.fixed_cost + squares
    bound = value - 2 * squares + dot(live.fixed, 0, evaluation.multipliers, data.stride)
    for place in range(counters.live):
        i = live.variable[place]
        least = np.inf
        common = dot(data.vectors, i * data.stride, evaluation.multipliers, data.stride)
        d = data.diagonal[i]
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            slope = common + data.slope[j]
            level = data.level[j]
            part = amount(state, j)
            z = share(state, j)
            value += (d * part / z + data.slope[j]) * part + level * z
            for t in range(data.touches[i]):
                r = data.touched[i, t]
                slope += row_prices[r] * data.row_slope[j, t]
                level += row_prices[r] * data.row_level[j, t]
                evaluation.totals[r] += data.row_slope[j, t] * part + data.row_level[j, t] * z
            evaluation.slope[j] = slope
            evaluation.level[j] = level
            x = cheapest_weight(state, i, j)
            if data.step[i] > 0 and state.node.low[j] < x < state.node.high[j]:
                x = data.origin[i] + data.step[i] * np.floor((x - data.origin[i]) / data.step[i] + 0.5)
            evaluation.reduced_cost[j] = (d * x + slope) * x + level
            least = min(least, evaluation.reduced_cost[j])
        for p in range(live.begin[place], live.begin[place + 1]):
            evaluation.reduced_cost[live.piece[p]] -= least
        bound += least
        sizes += abs(least)
    bound -= _ROUNDING * (sizes + squares + abs(data.constant))
    counters.value = value
    counters.miss = 0.0
    length = 0.0
    for r in range(data.rows):
        counters.miss += abs(evaluation.totals[r])
        length += abs(row_prices[r])
    given_up = MARGIN * max(length - STEEP_PRICE, 0.0)
    if counters.miss > _MET:  # the rows may be out of reach, and then the bound must hold within their tolerance
        given_up = max(given_up, min(counters.miss, MARGIN) * length)
    bound -= given_up
    if not abs(bound) < np.inf:
        bound = -np.inf
    elif bound > data.ceiling:
        bound = np.inf
    counters.bound = bound
    counters.work += 60 + 0.4 * counters.live * data.stride + 6 * counters.ends
