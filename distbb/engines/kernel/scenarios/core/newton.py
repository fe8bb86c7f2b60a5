"""Newton's method on the edges, for risks that are sums of squares.

Hard rows get a steep penalty, whose centre moves to their price after each solve: the method of multipliers. Edges
leave when their mass runs out, and enter by their reduced cost.
"""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, bits, greater, lesser, load, lowest_bit, splat, store, total, where
from distbb.engines.kernel.native.vectors import add_row, combine, copy, dot
from distbb.problem import Floats

from .bound import price_variables, safe_bound, value_at
from .cuts import separate
from .point import (
    coefficient,
    copy_edge,
    edge_cost,
    empty_edge,
    exchange_key,
    is_allowed,
    is_inside,
    key_mass,
    move,
    nearest_piece,
    recount,
    set_edge,
    set_key,
    shift_masses,
)
from .state import CUT_OFF, FAILED, SOLVED, KernelState

MOST_CROSSED = 64  # rows that bend the Hessian at a time
_FRESH_EVERY = 200  # steps
_RIDGE = 1e-13  # relative: keeps the Hessian regular along flat directions
_EXACT_MISS = 1e-10
_ROUGH_MISS = 1e-3
_OF_THE_ROOM = 0.1  # a node that cannot close is solved to within this share of what it lacks
_MOST_ROUNDS = 40  # of the multipliers
_FAR = 1e3  # times the price's step, where the rows seem out of reach


@compiled
def start_newton(state: KernelState) -> None:
    """With no edges and no prices."""
    state.counters.size = 0
    for i in range(state.form.variables):
        state.node.edges[i] = 0
    for r in range(0, state.form.row_stride, WIDTH):
        store(state.node.centre, r, 0.0)
    forget_hessian(state)
    recount(state)


@inlined
def _penalty_slopes(state: KernelState, k: int, activity: Floats) -> Floats:
    """The prices of a lane of rows at these activities."""
    form = state.form
    centre = load(state.node.centre, k)
    stiffness = load(form.row_stiffness, k)
    above = centre + stiffness * (activity - load(form.row_high, k))
    below = centre + stiffness * (activity - load(form.row_low, k))
    return lesser(greater(above, 0.0), load(form.row_most, k)) + lesser(below, 0.0)


@inlined
def _curvatures(state: KernelState, k: int, price: Floats) -> Floats:
    """Of a lane of rows at these prices. An equation has no flat side."""
    form = state.form
    is_equation = where(load(form.row_low, k) < load(form.row_high, k), 0.0, 1.0)
    stiffness = where(price < load(form.row_most, k), load(form.row_stiffness, k), 0.0)
    return where(greater(price, 0.0 - price) + is_equation > 0.0, stiffness, 0.0)


@inlined
def _set_column(state: KernelState, e: int) -> None:
    form = state.form
    basis = state.basis
    i = basis.variable[e]
    column = state.scratch.columns[e * form.row_stride :]
    distance = basis.end[e] - state.node.key_end[i]
    for k in range(0, state.counters.rows, WIDTH):
        store(column, k, distance * load(form.by_variable, i * form.row_stride + k))
    for r in range(form.bent):
        column[r] = coefficient(state, r, i, basis.piece[e], basis.end[e])


@compiled
def _set_hessian_row(state: KernelState, e: int, known: int) -> None:
    """Edge e's column, and its entries with the first `known` edges."""
    scratch = state.scratch
    basis = state.basis
    rows = state.counters.rows
    stride = state.form.row_stride
    _set_column(state, e)
    for k in range(0, rows, WIDTH):
        store(scratch.by_row, k, load(scratch.columns, e * stride + k) * load(state.node.curvature, k))
    for other in range(known):
        entry = dot(scratch.columns, other * stride, scratch.by_row, rows)
        basis.matrix[e * basis.stride + other] = entry
        basis.matrix[other * basis.stride + e] = entry
    state.counters.work += 20 + (known + 3) * (4 + 0.1 * rows)


@inlined
def _bend_hessian(state: KernelState, count: int) -> None:
    """Add the outer products of the rows scratch.order[k], times scratch.gains[k], for k < count."""
    scratch = state.scratch
    basis = state.basis
    size = state.counters.size
    for k in range(count):
        scratch.starts[k] = k * basis.stride
    for e in range(size):
        column = scratch.columns[e * state.form.row_stride :]
        for k in range(count):
            scratch.crossed[k * basis.stride + e] = column[scratch.order[k]]
    for e in range(size):
        for k in range(count):
            scratch.times[k] = scratch.gains[k] * scratch.crossed[k * basis.stride + e]
        combine(scratch.crossed, scratch.starts, scratch.times, count, scratch.entries, size)
        add_row(scratch.entries, 0, 1.0, basis.matrix[e * basis.stride :], size)
    state.counters.work += size * (10 + count * (2 + 0.1 * size))


@compiled
def _reprice(state: KernelState) -> None:
    """Set the prices from the activities, and keep the Hessian true where a row has crossed a kink."""
    node = state.node
    scratch = state.scratch
    count = 0
    for k in range(0, state.counters.rows, WIDTH):
        price = _penalty_slopes(state, k, load(node.activity, k))
        store(node.price, k, price)
        curvature = _curvatures(state, k, price)
        change = curvature - load(node.curvature, k)
        crossed = bits(change * change > 0.0)
        store(scratch.by_row, k, change)
        store(node.curvature, k, curvature)
        while crossed:
            scratch.order[count] = k + lowest_bit(crossed)
            scratch.gains[count] = scratch.by_row[scratch.order[count]]
            crossed &= crossed - 1
            count += 1
        if count >= MOST_CROSSED - WIDTH:
            _bend_hessian(state, count)
            count = 0
    if count:
        _bend_hessian(state, count)
    state.counters.work += 0.8 * state.counters.rows


@compiled
def forget_hessian(state: KernelState) -> None:
    """The next prices then build it afresh."""
    for r in range(0, state.form.row_stride, WIDTH):
        store(state.node.curvature, r, 0.0)
    for e in range(state.counters.size):
        for k in range(0, state.counters.size, WIDTH):
            store(state.basis.matrix, e * state.basis.stride + k, 0.0)
    state.counters.age = 0


@inlined
def _set_columns(state: KernelState) -> None:
    for e in range(state.counters.size):
        _set_column(state, e)
    state.counters.work += 0.2 * state.counters.size * state.counters.rows


@compiled
def _remove_edge(state: KernelState, e: int) -> None:
    basis = state.basis
    stride = state.form.row_stride
    last = state.counters.size - 1
    empty_edge(state, e)
    copy_edge(state, last, e)
    copy(state.scratch.columns, last * stride, state.scratch.columns, e * stride, state.counters.rows)
    copy(basis.matrix, last * basis.stride, basis.matrix, e * basis.stride, last + 1)
    for other in range(last):
        basis.matrix[other * basis.stride + e] = basis.matrix[other * basis.stride + last]
    state.counters.size = last


@compiled
def _repair(state: KernelState) -> None:
    """Put each variable that uses a vertex that is not allowed on the allowed weight that is nearest."""
    node = state.node
    basis = state.basis
    weights = state.scratch.by_variable
    is_astray = state.scratch.choice
    for i in range(state.form.variables):
        weights[i] = node.x[i]
        is_astray[i] = not is_inside(state, node.key_piece[i], node.key_end[i])
    for e in range(state.counters.size):
        is_astray[basis.variable[e]] |= not is_inside(state, basis.piece[e], basis.end[e])
    for e in range(state.counters.size - 1, -1, -1):
        if is_astray[basis.variable[e]]:
            _remove_edge(state, e)
    for i in range(state.form.variables):
        if is_astray[i]:
            j, _ = nearest_piece(state, i, weights[i])
            set_key(state, i, j, node.high[j] if weights[i] >= node.high[j] else node.low[j])
            e = state.counters.size
            if node.low[j] < weights[i] < node.high[j] and e + WIDTH < basis.stride:
                set_edge(state, e, i, j, node.high[j])
                basis.mass[e] = (weights[i] - node.low[j]) / (node.high[j] - node.low[j])
                move(state, i, j, node.high[j], basis.mass[e])
                state.counters.size += 1
                _set_hessian_row(state, e, e + 1)
    state.counters.work += 3 * state.form.variables


@compiled
def _find_direction(state: KernelState) -> float:
    """Newton's, in scratch.direction, by a Cholesky factor U'U. Returns the slope along it."""
    basis = state.basis
    scratch = state.scratch
    size = state.counters.size
    stride = basis.stride
    factor = scratch.factor
    direction = scratch.direction
    for e in range(size):
        scratch.costs[e] = edge_cost(state, basis.variable[e], basis.piece[e], basis.end[e])
        rows = dot(scratch.columns, e * state.form.row_stride, state.node.price, state.counters.rows)
        direction[e] = -scratch.costs[e] - rows
    slope = 0.0
    for p in range(size):
        for q in range(p):
            scratch.starts[q] = q * stride + p
            scratch.times[q] = -factor[q * stride + p]
            direction[p] += scratch.times[q] * direction[q]
        row = factor[p * stride + p :]
        combine(factor, scratch.starts, scratch.times, p, row, size - p)
        add_row(basis.matrix, p * stride + p, 1.0, row, size - p)
        scale = 1 / np.sqrt(max(row[0], 0.0) + _RIDGE * abs(basis.matrix[p * stride + p]) + 1e-16)
        for k in range(0, size - p, WIDTH):
            store(row, k, scale * load(row, k))
        row[0] = scale  # the diagonal is kept inverted
        direction[p] *= scale
        slope -= direction[p] ** 2
    for p in range(size - 1, -1, -1):
        value = direction[p]
        for q in range(p + 1, size):
            value -= factor[p * stride + q] * direction[q]
        direction[p] = value * factor[p * stride + p]
    state.counters.work += 50 + size * (25 + 0.1 * state.counters.rows + size * (1.5 + 0.03 * size))
    return slope


@inlined
def _longest_step(state: KernelState) -> tuple[float, int, bool]:
    """Until a mass runs out. Returns the length, the edge, and whether the mass is that of the edge's key."""
    basis = state.basis
    direction = state.scratch.direction
    length = np.inf
    blocker = -1
    is_key = False
    for e in range(state.counters.size):
        i = basis.variable[e]
        if direction[e] < 0 and basis.mass[e] < -length * direction[e]:
            length = max(basis.mass[e], 0.0) / -direction[e]
            blocker = e
            is_key = False
        outflow = direction[e]
        left = 1 - basis.mass[e]
        if state.node.edges[i] > 1 and direction[e] > 0:
            left = key_mass(state, i)
            for other in range(state.counters.size):
                outflow += direction[other] * (other != e and basis.variable[other] == i)
        if direction[e] > 0 and outflow > 0 and left < length * outflow:
            length = max(left, 0.0) / outflow
            blocker = e
            is_key = True
    return length, blocker, is_key


@compiled
def _line_search(state: KernelState, first_slope: float, longest: float) -> float:
    """Where the slope along the direction, which is piecewise linear, reaches about zero."""
    form = state.form
    scratch = state.scratch
    counters = state.counters
    linear = 0.0
    for e in range(counters.size):
        scratch.starts[e] = e * form.row_stride
        linear += scratch.costs[e] * scratch.direction[e]
    combine(scratch.columns, scratch.starts, scratch.direction, counters.size, scratch.by_row, counters.rows)
    counters.work += 0.1 * counters.size * counters.rows
    low = 0.0
    high = longest
    length = min(1.0, longest)
    for _ in range(30):
        slopes = splat(0.0)
        bends = splat(0.0)
        for k in range(0, counters.rows, WIDTH):
            change = load(scratch.by_row, k)
            price = _penalty_slopes(state, k, load(state.node.activity, k) + length * change)
            slopes = slopes + price * change
            bends = bends + _curvatures(state, k, price) * change * change
        counters.work += 20 + 0.6 * counters.rows
        slope = linear + total(slopes)
        if abs(slope) < -0.01 * first_slope or (slope < 0 and length == longest):
            break
        low, high = (length, high) if slope < 0 else (low, length)
        length = min(length - slope / (total(bends) + 1e-300), longest)
        if not low < length <= high or (length == high and high < longest):
            length = 0.5 * (low + high)
    return length


@compiled
def _descend(state: KernelState, tolerance: float) -> bool:
    """One step. Returns whether the point was already about the best on its edges, or is so now."""
    scratch = state.scratch
    basis = state.basis
    slope = _find_direction(state)
    if not -slope > 1e-6 * tolerance:
        return True
    longest, blocker, is_key = _longest_step(state)
    length = _line_search(state, slope, longest) if longest > 0 else 0.0
    for e in range(state.counters.size):
        scratch.step[e] = length * scratch.direction[e]
    if length > 0:
        shift_masses(state, scratch.step)
    if length == longest:
        i = basis.variable[blocker]
        if is_key:
            exchange_key(state, blocker)
        _remove_edge(state, blocker)
        for e in range(state.counters.size if is_key else 0):
            if basis.variable[e] == i:
                _set_hessian_row(state, e, state.counters.size)
    if length > 0:
        _reprice(state)
    return length < longest and (0.5 < length < 2 or -slope < tolerance)


@compiled
def _enter_edges(state: KernelState, most: int, tolerance: float) -> int:
    """After `safe_bound`: the vertices that save most for their distance, one for each variable. Returns how many."""
    form = state.form
    node = state.node
    scratch = state.scratch
    basis = state.basis
    used = scratch.by_variable  # the dearest vertex in use: one must beat that, or it is only the solve's error
    for i in range(form.variables):
        used[i] = value_at(state, i, node.key_piece[i], node.key_end[i])
    for e in range(state.counters.size):
        i = basis.variable[e]
        used[i] = min(used[i], value_at(state, i, basis.piece[e], basis.end[e]))
    count = 0
    for i in range(form.variables):
        scratch.gains[count] = 0.0
        for j in range(form.first[i], form.first[i + 1]):
            for side in range(2 * is_allowed(state, j)):
                end = node.high[j] if side else node.low[j]
                saving = used[i] - value_at(state, i, j, end)
                gain = saving / (abs(end - node.x[i]) + 1e-2)
                if saving > tolerance and gain > scratch.gains[count]:
                    scratch.gains[count] = gain
                    scratch.order[count] = i
                    scratch.choice[count] = 2 * j + side
        count += scratch.gains[count] > 0
    entered = min(count, most, basis.stride - WIDTH - state.counters.size)
    for _ in range(entered):
        best = 0
        for place in range(count):
            best = place if scratch.gains[place] > scratch.gains[best] else best
        scratch.gains[best] = 0.0
        j = scratch.choice[best] // 2
        e = state.counters.size
        set_edge(state, e, scratch.order[best], j, node.high[j] if scratch.choice[best] % 2 else node.low[j])
        state.counters.size += 1
        _set_hessian_row(state, e, e + 1)
    state.counters.work += 4 * form.piece_stride
    return entered


@inlined
def _slackness(state: KernelState) -> float:
    """By how much the Lagrangian at the point exceeds its least value."""
    form = state.form
    node = state.node
    basis = state.basis
    above = 0.0
    for i in range(form.variables):
        j = node.key_piece[i]
        cheaper_end = min(value_at(state, i, j, node.low[j]), value_at(state, i, j, node.high[j]))
        above += value_at(state, i, j, node.key_end[i]) - cheaper_end + state.scratch.reduced[j]
    for e in range(state.counters.size):
        i = basis.variable[e]
        at_key = value_at(state, i, node.key_piece[i], node.key_end[i])
        above += basis.mass[e] * (value_at(state, i, basis.piece[e], basis.end[e]) - at_key)
    return above


@inlined
def hard_miss(state: KernelState) -> tuple[float, float]:
    """How far the hard rows are from their limits where they pass them or have a price, and that times their prices."""
    form = state.form
    node = state.node
    miss = 0.0
    owed = 0.0
    for place in range(form.rules + state.counters.rows - form.first_cut):
        r = place if place < form.rules else place - form.rules + form.first_cut
        distance = abs(node.price[r] - node.centre[r]) / form.row_stiffness[r]
        miss += distance
        owed += distance * abs(node.price[r])
    return miss, owed


@inlined
def _move_centres(state: KernelState, times: float) -> None:
    form = state.form
    node = state.node
    for r in range(state.counters.rows):
        if not form.rules <= r < form.first_cut:
            node.centre[r] += times * (node.price[r] - node.centre[r])


@inlined
def _rounding_gap(state: KernelState) -> float:
    """By how much the rounded kinks understate the true ones at this point."""
    form = state.form
    node = state.node
    gap = 0.0
    for r in range(form.rules, form.first_cut):
        excess = node.activity[r] - form.row_high[r]
        gap += form.row_most[r] * max(excess, 0.0) - node.price[r] * excess
    return gap


@inlined
def _centre_kinks(state: KernelState, share: float) -> None:
    """Put the rounding of each kink where it gives this share of the present price, and else half the highest."""
    form = state.form
    node = state.node
    for r in range(form.rules, form.first_cut):
        node.centre[r] = share * node.price[r] + (1 - share) * 0.5 * form.row_most[r]


@compiled
def take_over_from_simplex(state: KernelState) -> None:
    """Go on from a basis, with its prices as the centres."""
    copy(state.node.price, 0, state.node.centre, 0, state.counters.rows)
    forget_hessian(state)


@compiled
def solve_by_newton(state: KernelState, precision: float) -> tuple[int, float]:
    """From any point. Returns an outcome, and a bound that is valid for any.

    It ends within `precision` of the bound, and within a small part of what that lacks. A precision of zero asks for
    a point that meets the rows as a portfolio must.
    """
    counters = state.counters
    has_kinks = not state.form.is_curved
    if has_kinks:
        _centre_kinks(state, 0.5)
    may_sharpen = has_kinks
    if counters.age > _FRESH_EVERY:
        forget_hessian(state)
    _set_columns(state)
    _repair(state)
    _reprice(state)
    best = -np.inf
    tolerance = 1e-6
    rounds = 0
    last_miss = np.inf
    last_above = np.inf
    for _ in range(300 + 10 * state.form.variables):
        counters.steps += 1
        counters.age += 1
        if not _descend(state, tolerance):
            continue
        price_variables(state)
        miss, owed = hard_miss(state)
        bound = safe_bound(state, miss if miss > _EXACT_MISS else 0.0)
        best = max(best, bound)
        if best >= counters.cutoff:
            return CUT_OFF, best
        above = _slackness(state)
        room = counters.cutoff - bound - above
        size = abs(bound) + 1e-6
        tolerance = max(min(precision * size, _OF_THE_ROOM * room), 1e-9 * size + 1e-13, 0.1 * owed)
        if above > tolerance:
            most = 1 if above > 0.99 * last_above else 2 + counters.size // 2  # several at once may all be turned away
            has_moved = above != last_above
            last_above = above
            if _enter_edges(state, most, 0.01 * tolerance / state.form.variables) or has_moved:
                continue
        last_above = np.inf
        if miss > (_ROUGH_MISS if precision else _EXACT_MISS) or owed > max(tolerance, 1e-10 * size):
            rounds += 1
            if rounds > _MOST_ROUNDS:
                break
            _move_centres(state, _FAR if miss > 0.9 * last_miss and rounds % 4 == 0 else 1.0)
            last_miss = miss
            _reprice(state)
            continue
        if may_sharpen and 0.5 * _rounding_gap(state) > room:  # a proximal step may yet close the node
            may_sharpen = False
            _centre_kinks(state, 1.0)
            _reprice(state)
            continue
        made = separate(state, 10 * tolerance if precision else 0.0)
        _move_centres(state, 1.0)
        if made < 0:
            break
        if made == 0:
            counters.is_exact &= miss <= _EXACT_MISS and precision == 0 and not has_kinks
            return SOLVED, best
        rounds = 0
        _set_columns(state)
        _reprice(state)
    return FAILED, best
