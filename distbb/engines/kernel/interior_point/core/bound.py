"""The safe bound: valid for any masses and any prices, whatever the solver did."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, store
from distbb.engines.kernel.native.vectors import add_row, combine, copy, dot
from distbb.problem.tolerances import MARGIN

from .state import Bench

_ROUNDING = 1e-14  # of the sizes of the terms, is taken off the bound
_MET = 1e-10  # a miss of the rows that is only rounding


@compiled
def list_live(bench: Bench) -> bool:
    """Sets the fixed variables aside. Returns False if a variable has no piece left."""
    form = bench.form
    cell = bench.cell
    live = bench.live
    counters = bench.counters
    for k in range(0, form.stride, WIDTH):
        store(live.fixed, k, 0.0)
    count = listed = counters.ends = 0
    counters.fixed_cost = 0.0
    for i in range(len(form.diagonal)):
        begin = listed
        for j in range(form.first[i], form.first[i + 1]):
            if cell.low[j] <= cell.high[j]:
                live.piece[listed] = j
                listed += 1
        if listed == begin:
            return False
        j = live.piece[begin]
        if listed > begin + 1 or cell.low[j] < cell.high[j]:
            live.variable[count] = i
            live.begin[count] = begin
            count += 1
            continue
        listed = begin
        x = cell.low[j]
        bench.reading.x[i] = x
        cell.mass[2 * j] = 1.0
        cell.mass[2 * j + 1] = 0.0
        if x != 0:
            add_row(form.vectors, i * form.stride, x, live.fixed, form.stride)
        counters.fixed_cost += (form.diagonal[i] * x + form.slope[j]) * x + form.level[j]
        for t in range(form.touches[i]):
            live.fixed[form.touched[i, t]] += form.row_slope[j, t] * x + form.row_level[j, t]
    live.begin[count] = listed
    counters.live = count
    for p in range(listed):
        counters.ends += 1 + (cell.low[live.piece[p]] < cell.high[live.piece[p]])
    counters.work += 100 + 4 * len(form.slope)
    return True


@inlined
def amount(bench: Bench, j: int) -> float:
    """The piece's part of its variable's weight."""
    return bench.cell.mass[2 * j] * bench.cell.low[j] + bench.cell.mass[2 * j + 1] * bench.cell.high[j]


@inlined
def share(bench: Bench, j: int) -> float:
    return bench.cell.mass[2 * j] + bench.cell.mass[2 * j + 1]


@inlined
def cheapest_weight(bench: Bench, i: int, j: int) -> float:
    """Where d·x² + slope·x is least on the piece. 1e-100 stands in for a d of zero."""
    free = -bench.reading.slope[j] / (2 * bench.form.diagonal[i] + 1e-100)
    return min(max(free, bench.cell.low[j]), bench.cell.high[j])


@inlined
def _sum_weights(bench: Bench) -> None:
    form = bench.form
    live = bench.live
    reading = bench.reading
    newton = bench.newton
    for place in range(bench.counters.live):
        i = live.variable[place]
        x = 0.0
        for p in range(live.begin[place], live.begin[place + 1]):
            x += amount(bench, live.piece[p])
        reading.x[i] = x
        newton.times[place] = x
        newton.starts[place] = i * form.stride
    combine(form.vectors, newton.starts, newton.times, bench.counters.live, reading.totals, form.stride)
    add_row(live.fixed, 0, 1.0, reading.totals, form.stride)
    copy(reading.totals, 0, reading.multipliers, 0, form.stride)
    for r in range(form.rows):
        reading.multipliers[r] = bench.cell.prices[r]


@compiled
def evaluate(bench: Bench) -> None:
    """Fills the reading, and the counters' value, miss and bound.

    1. For any u, |L'x|²/2 ≥ u'L'x - |u|²/2. Here u is L'x at the present masses.
    2. The rows are zero at a portfolio, so y times them may be added.
    3. Each variable now stands alone, and costs at least the least of d·x² + slope·x + level over its pieces. On a
       grid, a parabola is least at the lot nearest to its vertex.

    The bound is inf if it passes every possible loss, and -inf if it overflowed.
    """
    form = bench.form
    live = bench.live
    reading = bench.reading
    counters = bench.counters
    prices = bench.cell.prices
    _sum_weights(bench)
    squares = sizes = 0.0
    for k in range(form.rows, form.rows + form.factors):
        squares += 0.5 * reading.totals[k] ** 2
    for r in range(form.rows):
        sizes += abs(prices[r]) * (1 + abs(live.fixed[r]))
    value = form.constant + counters.fixed_cost + squares
    bound = value - 2 * squares + dot(live.fixed, 0, reading.multipliers, form.stride)
    for place in range(counters.live):
        i = live.variable[place]
        least = np.inf
        common = dot(form.vectors, i * form.stride, reading.multipliers, form.stride)
        d = form.diagonal[i]
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            slope = common + form.slope[j]
            level = form.level[j]
            part = amount(bench, j)
            z = share(bench, j)
            value += (d * part / z + form.slope[j]) * part + level * z
            for t in range(form.touches[i]):
                r = form.touched[i, t]
                slope = slope + prices[r] * form.row_slope[j, t]
                level = level + prices[r] * form.row_level[j, t]
                reading.totals[r] += form.row_slope[j, t] * part + form.row_level[j, t] * z
            reading.slope[j] = slope
            reading.level[j] = level
            x = cheapest_weight(bench, i, j)
            if form.step[i] > 0 and bench.cell.low[j] < x < bench.cell.high[j]:
                x = form.origin[i] + form.step[i] * np.floor((x - form.origin[i]) / form.step[i] + 0.5)
            reading.regret[j] = (d * x + slope) * x + level
            least = min(least, reading.regret[j])
        for p in range(live.begin[place], live.begin[place + 1]):
            reading.regret[live.piece[p]] -= least
        bound = bound + least
        sizes = sizes + abs(least)
    bound -= _ROUNDING * (sizes + squares + abs(form.constant))
    counters.value = value
    counters.miss = 0.0
    length = 0.0
    for r in range(form.rows):
        counters.miss += abs(reading.totals[r])
        length += abs(prices[r])
    if counters.miss > _MET:  # the rows may be out of reach, and then the bound must hold within their tolerance
        bound -= min(counters.miss, MARGIN) * length
    counters.bound = (np.inf if bound > form.ceiling else bound) if abs(bound) < np.inf else -np.inf
    counters.work += 60 + 0.4 * counters.live * form.stride + 6 * counters.ends
