"""The Newton system of the interior-point method. It only proposes: no bound rests on it.

With its masses eliminated, each variable answers a change in the multipliers linearly. What is left is a system in the
changes of y and u, whose order is the number of rows and factors.
"""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, store
from distbb.engines.kernel.native.vectors import add_row, combine, copy, dot

from .bound import amount, share
from .state import KernelState

_STIFFENING = 1e-9  # on each mass: keeps the system accurate where d is zero
_LOST_PIVOT = 1e-15  # relative: a row that repeats others is left out of the step


@compiled
def cholesky(state: KernelState, order: int, lost_pivot: float) -> None:
    """Overwrites the upper triangle of newton.matrix by U, where the matrix is U'U. A lost pivot gives zeros."""
    newton = state.newton
    stride = state.data.stride
    matrix = newton.matrix
    for p in range(order):
        for q in range(p):
            newton.starts[q] = q * stride + p
            newton.times[q] = matrix[q * stride + p]
        combine(matrix, newton.starts, newton.times, p, newton.row, order - p)
        start = p * stride + p
        pivot = matrix[start] - newton.row[0]
        scale = 1 / np.sqrt(pivot) if pivot > lost_pivot * matrix[start] and pivot > 0 else 0.0
        for k in range(order - p):
            matrix[start + k] = (matrix[start + k] - newton.row[k]) * scale
    state.counters.work += order * (30 + 0.04 * order * order)


@compiled
def gather_vectors(state: KernelState) -> None:
    """With fewer live variables than factors, a Cholesky factor of their part of LL' serves in place of L."""
    data = state.data
    live = state.live
    count = state.counters.live
    stride = state.data.stride
    risky = 0
    for place in range(count):
        copy(data.vectors, live.variable[place] * stride, live.vectors, place * stride, stride)
        risky += live.variable[place] < data.assets
    state.counters.order = data.rows + data.factors
    if len(data.gram) == 0 or risky >= data.factors:
        return
    matrix = state.newton.matrix
    for p in range(risky):
        for q in range(p, risky):
            matrix[p * stride + q] = data.gram[live.variable[p], live.variable[q]]
    cholesky(state, risky, 1e-12)
    for place in range(risky):
        for k in range(data.factors):
            live.vectors[place * stride + data.rows + k] = matrix[k * stride + place] if k <= place else 0.0
    state.counters.order = data.rows + risky


@inlined
def position(state: KernelState, j: int) -> float:
    """The weight at which a change of the piece's share comes in."""
    return state.node.low[j] + (state.node.high[j] - state.node.low[j]) * state.newton.split[j]


@inlined
def _shape_piece(state: KernelState, j: int, d: float) -> None:
    """Its gradient, and the inverse of its Hessian as a `give` and a `slide`.

    Around the ratio t, d·x²/z has the gradient d·(2t·end - t²) and the Hessian (2d/z)·(end - t)(end - t)'. The ratio
    is a variable of its own, which trails x/z: that of a piece with little mass would swing wildly.
    """
    node = state.node
    newton = state.newton
    evaluation = state.evaluation
    low = node.low[j]
    high = node.high[j]
    stiff_low = newton.dual[2 * j] / node.mass[2 * j] + _STIFFENING
    if low == high:
        newton.gradient[2 * j] = (d * low + evaluation.slope[j]) * low + evaluation.level[j]
        newton.give[j] = 1 / stiff_low
        newton.split[j] = 0.0
        newton.slide[j] = 0.0
        return
    t = newton.ratio[j]
    z = share(state, j)
    width = high - low
    lag = amount(state, j) / z - t
    bend = 2 * d / z
    stiff_high = newton.dual[2 * j + 1] / node.mass[2 * j + 1] + _STIFFENING
    slope = evaluation.slope[j] + 2 * d * (t + lag)
    newton.gradient[2 * j] = slope * low + evaluation.level[j] - d * t * (t + 2 * lag)
    newton.gradient[2 * j + 1] = newton.gradient[2 * j] + slope * width
    both = stiff_low + stiff_high + bend * width**2
    determinant = stiff_low * stiff_high + bend * (stiff_low * (high - t) ** 2 + stiff_high * (t - low) ** 2)
    newton.give[j] = both / determinant
    newton.split[j] = (stiff_low + bend * width * (t - low)) / both
    newton.slide[j] = 1 / both


@inlined
def _add_to_matrix(state: KernelState, p: int, q: int, value: float) -> None:
    state.newton.matrix[min(p, q) * state.data.stride + max(p, q)] += value


@inlined
def _spread_of(state: KernelState, place: int) -> float:
    """The variance of the variable's weight under the gives and slides. Leaves the means of its touched rows."""
    data = state.data
    live = state.live
    newton = state.newton
    i = state.live.variable[place]
    gives = mean = spread = 0.0
    for p in range(live.begin[place], live.begin[place + 1]):
        j = live.piece[p]
        _shape_piece(state, j, data.diagonal[i])
        gives += newton.give[j]
        mean += newton.give[j] * position(state, j)
    mean /= gives
    for p in range(live.begin[place], live.begin[place + 1]):
        j = live.piece[p]
        spread += newton.give[j] * (position(state, j) - mean) ** 2
        spread += newton.slide[j] * (state.node.high[j] - state.node.low[j]) ** 2
    return spread


@inlined
def _add_touched_rows(state: KernelState, place: int) -> None:
    """The covariances of the rows that are not linear in this variable, with its weight and with each other."""
    data = state.data
    live = state.live
    newton = state.newton
    i = state.live.variable[place]
    touches = data.touches[i]
    begin = live.begin[place]
    end = live.begin[place + 1]
    gives = mean = 0.0
    for t in range(touches):
        newton.means[t] = newton.times[t] = 0.0
    for p in range(begin, end):
        j = live.piece[p]
        gives += newton.give[j]
        mean += newton.give[j] * position(state, j)
        for t in range(touches):
            newton.means[t] += newton.give[j] * (data.row_slope[j, t] * position(state, j) + data.row_level[j, t])
    for p in range(begin, end):
        j = live.piece[p]
        at = position(state, j)
        sliding = newton.slide[j] * (state.node.high[j] - state.node.low[j]) ** 2
        for t in range(touches):
            slope = data.row_slope[j, t]
            newton.row[t] = slope * at + data.row_level[j, t] - newton.means[t] / gives
            newton.times[t] += newton.give[j] * newton.row[t] * (at - mean / gives) + sliding * slope
            for s in range(t + 1):
                both = newton.give[j] * newton.row[t] * newton.row[s] + sliding * slope * data.row_slope[j, s]
                _add_to_matrix(state, data.touched[i, t], data.touched[i, s], both)
    for t in range(touches):
        cross = newton.cross[data.touched[i, t] * data.stride :]
        add_row(live.vectors, place * data.stride, newton.times[t], cross, state.counters.order)


@compiled
def factorise(state: KernelState) -> None:
    """The matrix is Σ spread·v·v' over the live variables' vectors v, the touched rows' terms, and 1 a factor."""
    data = state.data
    live = state.live
    newton = state.newton
    counters = state.counters
    stride = data.stride
    order = counters.order
    count = counters.live
    for place in range(count):
        newton.spread[place] = _spread_of(state, place)
    for p in range(order):
        used = 0
        for place in range(count):  # most entries of G, and half of a Cholesky factor, are zero
            newton.starts[used] = place * stride + p
            newton.times[used] = live.vectors[place * stride + p]
            newton.times[used] *= newton.spread[place]
            used += newton.times[used] != 0
        combine(live.vectors, newton.starts, newton.times, used, newton.matrix[p * stride + p :], order - p)
        newton.matrix[p * stride + p] += p >= data.rows
        counters.work += 2 * count + 0.15 * used * (order - p)
    for k in range(0, data.rows * stride, WIDTH):
        store(newton.cross, k, 0.0)
    for place in range(count):
        if data.touches[live.variable[place]]:
            _add_touched_rows(state, place)
    for r in range(data.rows):
        for q in range(order):
            _add_to_matrix(state, r, q, newton.cross[r * stride + q] * (1 + (q == r)))
    counters.work += 25 * counters.ends + data.rows * order
    cholesky(state, order, _LOST_PIVOT)


@inlined
def _substitute(state: KernelState) -> None:
    """Solves U'U·step = right_side in place."""
    matrix = state.newton.matrix
    step = state.newton.right_side
    stride = state.data.stride
    order = state.counters.order
    for p in range(order):
        pivot = matrix[p * stride + p]
        step[p] = value = step[p] / pivot if pivot > 0 else 0.0
        row = matrix[p * stride + p + 1 :]
        rest = step[p + 1 :]
        for q in range(order - p - 1):
            rest[q] -= value * row[q]
    for p in range(order - 1, -1, -1):
        pivot = matrix[p * stride + p]
        value = step[p]
        row = matrix[p * stride + p + 1 :]
        rest = step[p + 1 :]
        for q in range(order - p - 1):
            value -= row[q] * rest[q]
        step[p] = value / pivot if pivot > 0 else 0.0


@inlined
def _respond(state: KernelState, place: int, is_priced: bool) -> float:
    """The steps of one variable's masses, at the old multipliers or after their step. Returns its weight's step."""
    data = state.data
    live = state.live
    node = state.node
    newton = state.newton
    i = state.live.variable[place]
    common = dot(live.vectors, place * data.stride, newton.right_side, state.counters.order) if is_priced else 0.0
    gives = mean = moved = 0.0
    for p in range(live.begin[place], live.begin[place + 1]):
        j = live.piece[p]
        slope = common
        level = 0.0
        for t in range(data.touches[i] * is_priced):
            change = newton.right_side[data.touched[i, t]]
            slope += change * data.row_slope[j, t]
            level += change * data.row_level[j, t]
        force = newton.gradient[2 * j] - newton.target[2 * j] / node.mass[2 * j] + slope * node.low[j] + level
        rise = 0.0
        if node.low[j] < node.high[j]:
            at_high = newton.gradient[2 * j + 1] - newton.target[2 * j + 1] / node.mass[2 * j + 1]
            rise = at_high + slope * node.high[j] + level - force
        newton.mass_step[2 * j] = force + newton.split[j] * rise
        newton.mass_step[2 * j + 1] = rise
        gives += newton.give[j]
        mean += newton.give[j] * newton.mass_step[2 * j]
    left = 0.0
    loosest = live.piece[live.begin[place]]
    for p in range(live.begin[place], live.begin[place + 1]):
        j = live.piece[p]
        newton.mass_step[2 * j] = newton.give[j] * (mean / gives - newton.mass_step[2 * j])
        left -= newton.mass_step[2 * j]
        loosest = j if newton.give[j] > newton.give[loosest] else loosest
    newton.mass_step[2 * loosest] += left  # its own is mostly rounding
    for p in range(live.begin[place], live.begin[place + 1]):
        j = live.piece[p]
        gained = newton.mass_step[2 * j]
        slid = -newton.slide[j] * newton.mass_step[2 * j + 1]
        newton.mass_step[2 * j + 1] = newton.split[j] * gained + slid
        newton.mass_step[2 * j] = gained - newton.mass_step[2 * j + 1]
        part = newton.mass_step[2 * j] * node.low[j] + newton.mass_step[2 * j + 1] * node.high[j]
        moved += part
        for t in range(data.touches[i] * (not is_priced)):
            newton.row[data.touched[i, t]] += data.row_slope[j, t] * part + data.row_level[j, t] * gained
    return moved


@compiled
def find_step(state: KernelState) -> None:
    """Towards the targets. Leaves the masses' steps, and those of y and u in right_side."""
    data = state.data
    newton = state.newton
    counters = state.counters
    for r in range(data.rows):
        newton.row[r] = state.evaluation.totals[r]
    for place in range(counters.live):
        newton.times[place] = _respond(state, place, False)
        newton.starts[place] = place * data.stride
    combine(state.live.vectors, newton.starts, newton.times, counters.live, newton.right_side, counters.order)
    for r in range(data.rows):
        newton.right_side[r] += newton.row[r]
    _substitute(state)
    store(newton.right_side, counters.order, 0.0)
    for place in range(counters.live):
        _respond(state, place, True)
    counters.work += 20 * counters.ends + counters.order * (0.4 * counters.live + 10 + 0.3 * counters.order)
