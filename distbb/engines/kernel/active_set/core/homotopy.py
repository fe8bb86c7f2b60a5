"""A parametric active-set method. It starts from any point, and treats rows exactly.

Each round aims at the optimum of the current basis, and goes as far as every column stays within its limits.
"""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, bits, greater, load, lowest_bit, store

from .bound import safe_bound
from .inverse import multiply
from .matrix import apply_to_step, refresh_gradient
from .pieces import own_slope, reshape
from .pivots import advance, enter, leave
from .state import CURVED, RESTING, KernelState

# The outcomes of `solve`.
SOLVED = 0
CUT_OFF = 1
PAUSED = 2  # the call's work is used up, and the next goes on from here
FAILED = 3

_TOLERANCE = 1e-11  # by which a column may pass a limit without a pivot
_MAX_DRIFT = 1e3  # distance moved before the gradient is computed afresh
_EXACT = 1e-10  # a residual under this counts as solved
_PASSABLE = 1e-7  # and so does this one, once refinement is used up
_MOST_REFINEMENTS = 3


@compiled
def start_cold(state: KernelState) -> None:
    """Put every column at its lower end, with a basis of slacks and multipliers."""
    counters = state.counters
    basis = state.basis
    node = state.node
    for j in range(counters.width):
        node.x[j] = node.lo[j] if j < counters.columns else 0.0
        node.piece[j] = RESTING
    counters.size = 2 * counters.rows
    for p in range(counters.size):
        j = counters.columns - counters.rows + p
        basis.members[p] = j
        basis.position[j] = p
        node.piece[j] = CURVED
        for q in range(counters.size):
            basis.inverse[p * counters.stride + q] = -1.0 if abs(p - q) == counters.rows else 0.0
    refresh_gradient(state)


@inlined
def _residual(state: KernelState) -> float:
    """Sets the Newton system's right side, and returns its size."""
    basis = state.basis
    size = 0.0
    for p in range(state.counters.size):
        j = basis.members[p]
        basis.right_side[p] = -state.node.gradient[j] - own_slope(state, j, state.node.piece[j])
        size += abs(basis.right_side[p])
    return size


@inlined
def _aim(state: KernelState) -> None:
    basis = state.basis
    path = state.path
    node = state.node
    multiply(state.counters, basis, basis.right_side, basis.step)
    apply_to_step(state)
    for k in range(0, state.counters.width, WIDTH):
        store(path.goal, k, load(node.gradient, k) + load(path.change, k))
    for p in range(state.counters.size):
        path.goal[basis.members[p]] = node.x[basis.members[p]] + basis.step[p]


@inlined
def _first_blocker(state: KernelState) -> tuple[int, float]:
    path = state.path
    blocker = -1
    length = 1.0
    for k in range(0, state.counters.width, WIDTH):
        goal = load(path.goal, k)
        beyond = bits(greater(goal - load(path.high, k), load(path.low, k) - goal) > _TOLERANCE)
        while beyond:
            j = k + lowest_bit(beyond)
            beyond &= beyond - 1
            room = path.high[j] - path.watched[j] if path.goal[j] > path.high[j] else path.watched[j] - path.low[j]
            share = max(room, 1e-16) / abs(path.goal[j] - path.watched[j])  # at a limit, the fastest goes first
            if share < length or blocker < 0:
                blocker = j
                length = min(share, 1.0)
    return blocker, length


@compiled
def _follow_path(state: KernelState, cutoff: float) -> tuple[int, float]:
    counters = state.counters
    path = state.path
    reshape(state)
    refinements = 0
    has_arrived = False
    for _ in range(200 + 10 * counters.columns):  # more pivots than this count as cycling
        residual = _residual(state)
        if has_arrived:
            if residual < _EXACT or (refinements == _MOST_REFINEMENTS and residual < _PASSABLE):
                return SOLVED, safe_bound(state)
            refinements += 1
            if refinements > _MOST_REFINEMENTS:
                break
        _aim(state)
        j, length = _first_blocker(state)
        advance(state, length)
        for k in range(0, counters.width, WIDTH):
            watched = load(path.watched, k)
            store(path.watched, k, watched + length * (load(path.goal, k) - watched))
        if counters.drift > _MAX_DRIFT:
            refresh_gradient(state)
        has_arrived = j < 0
        if has_arrived:
            continue
        if length > 0.05 and cutoff < np.inf:  # a short step is not worth a new bound
            bound = safe_bound(state)
            if bound >= cutoff:
                return CUT_OFF, bound
        if counters.work > counters.work_limit:
            return PAUSED, safe_bound(state)
        if counters.size + 2 * WIDTH >= counters.stride:  # the inverse is full
            break
        if state.node.piece[j] == RESTING:
            enter(state, j, path.goal[j] < path.low[j])
        elif not leave(state, j, path.goal[j] > path.high[j]):
            break
    refresh_gradient(state)
    bound = safe_bound(state)
    return CUT_OFF if bound >= cutoff else FAILED, bound


@compiled
def solve(state: KernelState, cutoff: float) -> tuple[int, float]:
    """Minimise at the current prices and decisions. Returns an outcome and a bound that is valid for any outcome."""
    outcome, bound = _follow_path(state, cutoff)
    if outcome == FAILED:
        start_cold(state)
        outcome, bound = _follow_path(state, cutoff)
        outcome = FAILED if outcome == PAUSED else outcome  # or the same failure could recur for ever
    if outcome == FAILED or bound == np.inf:
        start_cold(state)  # a ray leaves huge multipliers behind
    return outcome, bound
