"""The safe bound of docs/mathematics.md. It is valid for any prices, whatever the solver did."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import close
from distbb.engines.kernel.native.simd import WIDTH, bits, greater, lesser, load, lowest_bit, splat, store, total, where
from distbb.engines.kernel.native.vectors import add_row, combine, copy, dot
from distbb.problem.tolerances import MARGIN, STEEP_PRICE

from .point import is_allowed, rule_out
from .state import KernelState

_ROUNDING = 1e-14  # of the sizes of the terms, is taken off the bound


@compiled
def price_variables(state: KernelState) -> None:
    """Bring the prices into the ranges that make a plane under the risk, and compute the gradient from them."""
    form = state.form
    node = state.node
    scratch = state.scratch
    count = 0
    for k in range(0, state.counters.rows, WIDTH):
        least = where(load(form.row_low, k) > -np.inf, -np.inf, 0.0)
        most = where(load(form.row_high, k) < np.inf, load(form.row_most, k), 0.0)
        price = lesser(greater(load(node.price, k), least), most)
        store(node.price, k, price)
        priced = bits(greater(price, 0.0 - price) > 0.0)
        while priced:
            r = k + lowest_bit(priced)
            priced &= priced - 1
            scratch.starts[count] = r * form.variable_stride
            scratch.times[count] = node.price[r]
            count += 1
    # Deep in the tree most variables are zero for good, and need no gradient.
    needed = 0
    for i in range(form.variables):
        scratch.order[needed] = i
        needed += node.edges[i] > 0 or node.key_end[i] != 0 or _may_leave_zero(state, i)
    if needed * state.counters.rows < 0.7 * count * form.variables:
        for place in range(needed):
            i = scratch.order[place]
            node.gradient[i] = dot(form.by_variable, i * form.row_stride, node.price, state.counters.rows)
        state.counters.work += 0.14 * needed * state.counters.rows
    else:
        combine(form.by_row, scratch.starts, scratch.times, count, node.gradient, form.variables)
        state.counters.work += 0.1 * count * form.variables
    state.counters.work += 3 * count + 3 * form.variables


@inlined
def _may_leave_zero(state: KernelState, i: int) -> bool:
    is_away = False
    for j in range(state.form.first[i], state.form.first[i + 1]):
        is_away |= (state.node.low[j] < 0) | (state.node.high[j] > 0)
    return is_away


@inlined
def value_at(state: KernelState, i: int, j: int, x: float) -> float:
    """Variable i's term of the Lagrangian, at a weight on piece j. It needs `safe_bound` first."""
    return (state.node.gradient[i] + state.scratch.slope[j]) * x + state.scratch.level[j]


@inlined
def _price_pieces(state: KernelState) -> None:
    form = state.form
    scratch = state.scratch
    copy(form.slope, 0, scratch.slope, 0, form.piece_stride)
    copy(form.level, 0, scratch.level, 0, form.piece_stride)
    for r in range(form.bent):
        price = state.node.price[r]
        if price != 0:
            add_row(form.bent_slope, r * form.piece_stride, price, scratch.slope, form.piece_stride)
            add_row(form.bent_level, r * form.piece_stride, price, scratch.level, form.piece_stride)


@inlined
def _row_terms(state: KernelState) -> tuple[float, float]:
    """The sum of -price·limit - softness·price²/2, and that of the sizes of those terms and of the prices."""
    form = state.form
    terms = splat(0.0)
    sizes = splat(0.0)
    for k in range(0, state.counters.rows, WIDTH):
        price = load(state.node.price, k)
        limit = where(price > 0.0, load(form.row_high, k), where(price < 0.0, load(form.row_low, k), 0.0))
        term = price * (limit + 0.5 * load(form.row_softness, k) * price)
        terms = terms - term
        sizes = sizes + greater(term, 0.0 - term) + greater(price, 0.0 - price)
    return total(terms), total(sizes)


@compiled
def safe_bound(state: KernelState, miss: float) -> float:
    """After `price_variables`. Leaves the bound in the counters, and each piece's reduced cost in the scratch.

    A soft row's penalty is at least price·(activity - limit) - softness·price²/2, and so is zero for a hard row that is
    met. That is the plane. Each variable then takes its least term, at the end of some piece.

    `miss` is by how much the present point misses the hard rows. The bound gives up that much, up to the margin, for
    each unit of their prices, and the whole margin for steep ones. It is inf if it passes every possible loss, and -inf
    if it overflowed.
    """
    form = state.form
    node = state.node
    reduced = state.scratch.reduced
    _price_pieces(state)
    bound, sizes = _row_terms(state)
    for i in range(form.variables):
        least = np.inf
        for j in range(form.first[i], form.first[i + 1]):
            if is_allowed(state, j):
                reduced[j] = min(value_at(state, i, j, node.low[j]), value_at(state, i, j, node.high[j]))
                least = min(least, reduced[j])
        for j in range(form.first[i], form.first[i + 1]):
            reduced[j] -= least
        bound += least
        sizes += abs(least)
    length = 0.0
    for r in range(form.rules):
        length += abs(node.price[r])
    for r in range(form.first_cut, state.counters.rows):
        if node.price[r] != 0 and state.sources.cap[state.sources.owner[r]] < np.inf:
            length += node.price[r]
    given_up = max(min(miss, MARGIN) * length, MARGIN * (length - STEEP_PRICE))
    bound += form.constant - _ROUNDING * (sizes + abs(form.constant)) - given_up
    state.counters.length = length
    state.counters.bound = (np.inf if bound > form.ceiling else bound) if abs(bound) < np.inf else -np.inf
    state.counters.work += 60 + 3 * form.piece_stride + 0.4 * state.counters.rows
    return state.counters.bound


@compiled
def fix_by_reduced_cost(state: KernelState) -> None:
    """Rule out each piece whose reduced cost lifts the last `safe_bound` to the cutoff."""
    counters = state.counters
    node = state.node
    room = counters.cutoff - counters.bound
    if not 0 < room < np.inf:
        return
    for k in range(0, state.form.first[state.form.assets], WIDTH):
        hopeless = bits(load(state.scratch.reduced, k) >= room) & bits(load(node.low, k) <= load(node.high, k))
        while hopeless:
            j = k + lowest_bit(hopeless)
            hopeless &= hopeless - 1
            close(counters, max(counters.bound + state.scratch.reduced[j], counters.cutoff))
            rule_out(state, j)
