"""Parts a node whose relaxed point is no portfolio. One child stays in hand, and the others go on the stack."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.problem import Floats

from .counts import MOST_PROMISES, choose_set, list_in_use, promise_set
from .point import bent_value, is_allowed, key_mass
from .portfolios import NEAR, is_between_lots, lot_below
from .stack import push
from .state import KernelState

_GAP_WEIGHT = 0.01  # what a unit of distance from every piece is guessed to cost


@inlined
def _keep_only(state: KernelState, block: Floats, i: int, begin: int, end: int) -> None:
    """In this block, leave variable i its pieces from `begin` up to `end`."""
    for j in range(state.form.first[i], state.form.first[i + 1]):
        if not begin <= j < end:
            block[j] = np.inf
            block[state.form.piece_stride + j] = -np.inf


@compiled
def branch_on_set(state: KernelState, picks: int, bound: float) -> bool:
    """Returns False if the count is met. Otherwise the child in hand has a new promise, and is not yet settled."""
    form = state.form
    if form.most_counted >= MOST_PROMISES:
        return False
    size = choose_set(state, list_in_use(state), picks)
    if not size:
        return False
    state.counters.depth += 1
    block = state.stack.arena[push(state, bound, state.counters.depth) :]
    for place in range(size):
        i = state.scratch.starts[place]
        _keep_only(state, block, i, form.uncounted[i], form.uncounted[i] + 1)
    promise_set(state, size)
    return True


@inlined
def _flattery(state: KernelState, i: int, j: int, end: float, mass: float) -> float:
    """What this vertex's mass would add to the costs and the pressed rows, were it on the weight's own piece."""
    form = state.form
    own = state.scratch.choice[i]
    error = (form.slope[own] - form.slope[j]) * end + form.level[own] - form.level[j]
    for r in range(form.bent):
        activity = state.scratch.by_row[r]
        strain = (activity > form.row_high[r] + NEAR) - 1.0 * (activity < form.row_low[r] - NEAR)
        error += (state.node.price[r] + 1e-6 * strain) * (bent_value(state, r, own, end) - bent_value(state, r, j, end))
    return mass * error


@compiled
def _choose_weight(state: KernelState) -> int:
    """After `choose_pieces`: the asset whose mixing of pieces flatters the relaxation most. -1 if there is none."""
    form = state.form
    node = state.node
    basis = state.basis
    best = -1
    best_score = 0.0
    for e in range(state.counters.size):
        i = basis.variable[e]
        if i >= form.assets:
            continue
        x = node.x[i]
        error = _flattery(state, i, node.key_piece[i], node.key_end[i], key_mass(state, i))
        for other in range(state.counters.size):
            if basis.variable[other] == i:
                error += _flattery(state, i, basis.piece[other], basis.end[other], basis.mass[other])
        down = np.inf
        up = np.inf
        pieces = 0
        for j in range(form.first[i], form.first[i + 1]):
            if is_allowed(state, j):
                pieces += 1
                down = min(down, max(x - node.high[j], 0.0)) if node.low[j] <= x else down
                up = min(up, max(node.low[j] - x, 0.0)) if node.high[j] >= x else up
        gap = np.sqrt(down * up) if min(down, up) >= NEAR and max(down, up) < np.inf else 0.0
        score = (error if error > 1e-14 else 0.0) + _GAP_WEIGHT * gap * form.volatility[i]
        if pieces > 1 and score > best_score:
            best = i
            best_score = score
    state.counters.work += state.counters.size * (40 + 3 * state.counters.size)
    return best


@inlined
def _has_any(state: KernelState, begin: int, end: int) -> bool:
    count = 0
    for j in range(begin, end):
        count += is_allowed(state, j)
    return count > 0


@compiled
def branch_on_weight(state: KernelState, bound: float) -> bool:
    """Into the pieces below the weight's own, its own, and those above. Returns False if no weight is to blame."""
    i = _choose_weight(state)
    if i < 0:
        return False
    node = state.node
    own = state.scratch.choice[i]
    first = state.form.first[i]
    last = state.form.first[i + 1]
    # In a gap there are only two sides.
    begin = first if node.x[i] > node.high[own] + NEAR else own
    end = last if node.x[i] < node.low[own] - NEAR else own + 1
    state.counters.depth += 1
    if _has_any(state, first, begin):
        _keep_only(state, state.stack.arena[push(state, bound, state.counters.depth) :], i, first, begin)
    if _has_any(state, end, last):
        _keep_only(state, state.stack.arena[push(state, bound, state.counters.depth) :], i, end, last)
    _keep_only(state, node.block, i, begin, end)
    return True


@inlined
def _keep_lots(state: KernelState, block: Floats, i: int, j: int, is_upper: bool) -> None:
    form = state.form
    below = lot_below(state, i, state.node.x[i])
    low = below + form.lot_step[i] if is_upper else state.node.low[j]
    high = state.node.high[j] if is_upper else below
    if high - low < NEAR:  # lots that differ by rounding alone are one point
        low = high = high if is_upper else low
    _keep_only(state, block, i, j if is_upper else form.first[i], form.first[i + 1] if is_upper else j + 1)
    block[j] = low
    block[form.piece_stride + j] = high


@compiled
def branch_on_lots(state: KernelState, bound: float) -> bool:
    """On the weight that is furthest from a lot, the nearer side first. Returns False if all are on lots."""
    form = state.form
    node = state.node
    best = -1
    best_score = 0.0
    is_upper_nearer = False
    for i in range(form.assets):
        if is_between_lots(state, i, state.scratch.choice[i]):
            down = node.x[i] - lot_below(state, i, node.x[i])
            up = form.lot_step[i] - down
            score = down * up * form.volatility[i] ** 2
            if score > best_score:
                best = i
                best_score = score
                is_upper_nearer = up < down
    if best < 0:
        return False
    j = state.scratch.choice[best]
    state.counters.depth += 1
    _keep_lots(state, state.stack.arena[push(state, bound, state.counters.depth) :], best, j, not is_upper_nearer)
    _keep_lots(state, node.block, best, j, is_upper_nearer)
    return True
