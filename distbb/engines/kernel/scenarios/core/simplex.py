"""The dual simplex method, for risks that are piecewise linear.

A scenario is in the basis only while it sits at its kink, so the basis is about as large as the number of assets in
use. Each variable is a generalised upper bound over its vertices. Each pivot raises the bound, so most nodes end early.
"""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, bits, greater, load, lowest_bit, store
from distbb.engines.kernel.native.vectors import add_row, copy, dot
from distbb.problem.tolerances import MARGIN

from .bound import price_variables, safe_bound, value_at
from .cuts import separate
from .inverse import (
    add_row_and_edge,
    exchange_basic_key,
    inverse_times,
    invert,
    remove_row_and_edge,
    replace_edge,
    replace_row,
    row_times_inverse,
)
from .point import is_inside, key_mass, recount, shift_masses
from .state import CUT_OFF, FAILED, SOLVED, KernelState
from .vertices import (
    DUAL_TOLERANCE,
    PIVOT,
    after_new_key,
    find_rates,
    list_vertices,
    longest_step,
    rest_on,
    rest_on_cheapest,
    steepest_within,
)

_FEASIBLE = 1e-10  # by which a row or a mass may pass its limit
_MOST_ROUNDS = 30  # of cuts, at a node that is to be branched
_FRESH_EVERY = 150  # pivots


@compiled
def start_simplex(state: KernelState) -> None:
    """From an empty basis. Each scenario keeps the side of its kink that the last point had."""
    form = state.form
    node = state.node
    state.counters.size = 0
    state.counters.age = 0
    for i in range(form.variables):
        node.edges[i] = 0
    for r in range(0, form.row_stride, WIDTH):
        store(node.curvature, r, 0.0)
    for r in range(state.counters.rows):
        _release(state, r, form.row_most[r] < np.inf and node.activity[r] > form.row_high[r])
    recount(state)
    price_variables(state)


@inlined
def _release(state: KernelState, r: int, is_beyond: bool) -> None:
    """Leave a row out of the basis: within its limits at no price, or beyond them at its highest."""
    form = state.form
    node = state.node
    node.price[r] = form.row_most[r] if is_beyond else 0.0
    node.lower[r] = form.row_high[r] if is_beyond else form.row_low[r]
    node.upper[r] = np.inf if is_beyond else form.row_high[r]


@compiled
def _meet_tight_rows(state: KernelState) -> None:
    basis = state.basis
    misses = state.scratch.costs
    for p in range(state.counters.size):
        misses[p] = basis.limit[p] - state.node.activity[basis.row[p]]
    inverse_times(state, misses)
    shift_masses(state, state.scratch.step)


@compiled
def _refresh(state: KernelState) -> bool:
    """Remove the rounding errors of many pivots. Returns False if the basis is singular."""
    basis = state.basis
    node = state.node
    if not invert(state):
        return False
    recount(state)
    price_variables(state)
    safe_bound(state, np.inf)
    for e in range(state.counters.size):
        i = basis.variable[e]
        error = value_at(state, i, basis.piece[e], basis.end[e]) - value_at(
            state, i, node.key_piece[i], node.key_end[i]
        )
        for p in range(state.counters.size):
            node.price[basis.row[p]] -= error * basis.matrix[e * basis.stride + p]
    price_variables(state)
    return True


@compiled
def _worst_edge(state: KernelState) -> tuple[int, float]:
    """The edge whose mass is most out of place, by the steepest edge, and that mass. -1 if there is none.

    A key that is out of place first changes places with an edge.
    """
    basis = state.basis
    node = state.node
    size = state.counters.size
    for e in range(size):
        i = basis.variable[e]
        if is_inside(state, basis.piece[e], basis.end[e]):
            mass = 1 - basis.mass[e] if node.edges[i] == 1 else key_mass(state, i)
            if (mass < -_FEASIBLE and basis.mass[e] > 0) or not is_inside(state, node.key_piece[i], node.key_end[i]):
                exchange_basic_key(state, e)
                after_new_key(state, i)
    worst = -1
    worst_score = 0.0
    for e in range(size):
        i = basis.variable[e]
        mass = basis.mass[e]
        is_banned = not is_inside(state, basis.piece[e], basis.end[e])
        is_stranded = is_banned and not is_inside(state, node.key_piece[i], node.key_end[i])
        if mass < -_FEASIBLE or (is_banned and mass > _FEASIBLE) or is_stranded:
            row = basis.matrix[e * basis.stride :]
            score = (mass * mass + 1e-30) / dot(row, 0, row, size)
            if score > worst_score:
                worst = e
                worst_score = score
    return worst, basis.mass[max(worst, 0)]


@inlined
def _worst_row(state: KernelState, begin: int, end: int) -> tuple[int, float]:
    """The row that is furthest outside its range, and by how much. -1 if there is none."""
    node = state.node
    worst = -1
    largest = _FEASIBLE
    for k in range(begin, end, WIDTH):
        activity = load(node.activity, k)
        outside = bits(greater(activity - load(node.upper, k), load(node.lower, k) - activity) > largest)
        while outside:
            r = k + lowest_bit(outside)
            outside &= outside - 1
            violation = max(node.activity[r] - node.upper[r], node.lower[r] - node.activity[r])
            if r < end and violation > largest:
                worst = r
                largest = violation
    return worst, largest


@inlined
def _price_room(state: KernelState, p: int, rate: float) -> float:
    """How far a tight row's price can move in this direction."""
    form = state.form
    r = state.basis.row[p]
    price = state.node.price[r]
    if form.row_low[r] == form.row_high[r]:
        return np.inf
    if state.basis.limit[p] == form.row_high[r]:
        return max(form.row_most[r] - price if rate > 0 else price, 0.0)
    return max(-price, 0.0) if rate > 0 else np.inf


@inlined
def _advance(state: KernelState, count: int, length: float) -> None:
    scratch = state.scratch
    for k in range(count):
        state.node.price[scratch.order[k]] += length * scratch.times[k]
    add_row(state.vertices.rate, 0, length, state.vertices.reduced, state.counters.vertices)


@compiled
def _dual_step(state: KernelState, count: int, violation: float, most: float) -> tuple[int, int, float]:
    """Move the prices as `find_rates` says, by no more than `most`, until a vertex or a tight row blocks.

    Returns that vertex, that row's place, and what the bound gained, which is inf if nothing can block. A variable that
    only changes its key does not block while some of the violation is left: that is the long-step rule.
    """
    vertices = state.vertices
    rates = state.scratch.times
    size = state.counters.size
    gain = 0.0
    while True:
        length = min(longest_step(state), most)
        for p in range(size):
            if abs(rates[p]) > PIVOT:
                length = min(length, (_price_room(state, p, rates[p]) + DUAL_TOLERANCE) / abs(rates[p]))
        state.counters.work += 60 + 6 * size + 0.8 * state.counters.vertices
        if length == np.inf:  # a ray: far past the ceiling, if the violation is real
            _advance(state, count, 1e3 * (1 + abs(state.form.ceiling)) / max(violation, MARGIN))
            return -1, -1, np.inf
        if length == most:
            _advance(state, count, most)
            return -1, -1, gain + most * violation
        v, steepest = steepest_within(state, length)
        place = -1
        for p in range(size):
            if abs(rates[p]) > steepest and _price_room(state, p, rates[p]) <= length * abs(rates[p]):
                place = p
                steepest = abs(rates[p])
        if place < 0 and v < 0:
            return -1, -1, np.inf
        length = (_price_room(state, place, rates[place]) if place >= 0 else max(vertices.reduced[v], 0.0)) / steepest
        _advance(state, count, length)
        gain += length * violation
        most -= length
        if place >= 0:
            return -1, place, gain
        if state.node.edges[vertices.variable[v]] or steepest > violation - _FEASIBLE:
            return v, -1, gain
        rest_on(state, v)
        violation -= steepest


@inlined
def _aim_along(state: KernelState, sign: float) -> int:
    """List the tight rows, with the rates sign·scratch.direction. Returns their number."""
    scratch = state.scratch
    for p in range(state.counters.size):
        scratch.order[p] = state.basis.row[p]
        scratch.times[p] = sign * scratch.direction[p]
    return state.counters.size


@compiled
def _enter_row(state: KernelState, r: int, violation: float) -> float:
    """One pivot on a row that is outside its range. Returns the gain."""
    node = state.node
    basis = state.basis
    scratch = state.scratch
    vertices = state.vertices
    is_above = node.activity[r] > node.upper[r]
    limit = node.upper[r] if is_above else node.lower[r]
    sign = 1.0 if is_above else -1.0
    row_times_inverse(state, r)
    size = _aim_along(state, -sign)
    scratch.order[size] = r
    scratch.times[size] = sign
    find_rates(state, size + 1)
    v, place, gain = _dual_step(state, size + 1, violation, state.form.row_most[r])
    if v >= 0:
        place = size
        add_row_and_edge(state, r, vertices.variable[v], vertices.piece[v], vertices.end[v])
    elif place >= 0:
        _release_tight(state, place)
        replace_row(state, place)
    else:
        if gain < np.inf:  # a scenario has crossed its kink without a change of basis
            _release(state, r, is_above)
        return gain
    basis.row[place] = r
    basis.limit[place] = limit
    node.lower[r] = -np.inf
    node.upper[r] = np.inf
    return gain


@inlined
def _release_tight(state: KernelState, p: int) -> None:
    r = state.basis.row[p]
    _release(state, r, state.scratch.times[p] > 0 and state.form.row_most[r] < np.inf)


@compiled
def _leave_edge(state: KernelState, e: int, mass: float) -> float:
    """One pivot on an edge whose mass must be zero. Returns the gain."""
    basis = state.basis
    vertices = state.vertices
    i = basis.variable[e]
    copy(basis.matrix, e * basis.stride, state.scratch.direction, 0, state.counters.size)
    size = _aim_along(state, 1.0 if mass < 0 else -1.0)
    find_rates(state, size)
    v, place, gain = _dual_step(state, size, abs(mass), np.inf)
    if v >= 0:
        replace_edge(state, e, vertices.variable[v], vertices.piece[v], vertices.end[v])
    elif place >= 0:
        _release_tight(state, place)
        remove_row_and_edge(state, place, e)
    if not state.node.edges[i]:
        rest_on_cheapest(state, i)
    return gain


@inlined
def _pivot(state: KernelState) -> float:
    """On the masses first, then the rules, then the scenarios and cuts. Returns the gain, or -1 at the optimum."""
    e, mass = _worst_edge(state)
    if e >= 0:
        return _leave_edge(state, e, mass)
    r, violation = _worst_row(state, 0, state.form.rules)
    if r < 0:
        r, violation = _worst_row(state, state.form.rules, state.counters.rows)
    return _enter_row(state, r, violation) if r >= 0 else -1.0


@compiled
def solve_by_simplex(state: KernelState, precision: float) -> tuple[int, float]:
    """From a basis that is dual feasible, with its gradient. Returns an outcome, and a bound that is valid for any.

    Cuts are made until they could add no more than `precision` of the bound, or a small part of what it lacks.
    """
    counters = state.counters
    estimate = safe_bound(state, np.inf)
    if estimate >= counters.cutoff:
        return CUT_OFF, estimate
    list_vertices(state)
    rounds = 0
    for _ in range(2000 + 30 * (state.form.variables + counters.rows)):
        if counters.age > _FRESH_EVERY + counters.size:
            if not _refresh(state):
                break
            estimate = safe_bound(state, np.inf)
            list_vertices(state)
        _meet_tight_rows(state)
        if counters.size + WIDTH >= state.basis.stride:
            break
        gain = _pivot(state)
        counters.age += 1
        counters.steps += 1
        counters.work += 80 + 0.3 * counters.rows + counters.size * (20 + 0.5 * counters.size)
        if gain < 0:
            rounds += 1
            is_enough = precision > 0 and rounds > _MOST_ROUNDS
            made = separate(state, np.inf if is_enough else min(counters.cutoff - estimate, precision * abs(estimate)))
            if made < 0:
                break
            if made == 0:
                price_variables(state)
                return SOLVED, safe_bound(state, 0.0 if counters.is_exact else np.inf)
        elif not gain < np.inf:
            break
        estimate += max(gain, 0.0)
        if estimate >= counters.cutoff:
            price_variables(state)
            estimate = safe_bound(state, np.inf)
            if estimate >= counters.cutoff:
                return CUT_OFF, estimate
    price_variables(state)
    bound = safe_bound(state, np.inf)
    return CUT_OFF if bound >= counters.cutoff else FAILED, bound
