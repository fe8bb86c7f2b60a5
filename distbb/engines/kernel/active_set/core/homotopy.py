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

SOLVED = 0
CUT_OFF = 1
OUT_OF_TIME = 2
FAILED = 3

_TOLERANCE = 1e-11  # by which a column may pass a limit without a pivot
_MAX_DRIFT = 1e3  # distance moved before the gradient is computed afresh
_EXACT = 1e-10
_PASSABLE = 1e-7
_MOST_REFINEMENTS = 3  # residuals: the second serves once refinement is used up


@compiled
def start_cold(qp: KernelState) -> None:
    """Every column at its lower end, with a basis of slacks and multipliers."""
    scalars = qp.scalars
    basis = qp.basis
    point = qp.point
    for j in range(scalars.width):
        point.x[j] = point.lo[j] if j < scalars.columns else 0.0
        point.piece[j] = RESTING
    scalars.size = 2 * scalars.rows
    for p in range(scalars.size):
        j = scalars.columns - scalars.rows + p
        basis.members[p] = j
        basis.position[j] = p
        point.piece[j] = CURVED
        for q in range(scalars.size):
            basis.inverse[p * scalars.stride + q] = -1.0 if abs(p - q) == scalars.rows else 0.0
    refresh_gradient(qp)


@inlined
def _residual(qp: KernelState) -> float:
    """Sets the Newton system's right side, and returns its size."""
    basis = qp.basis
    size = 0.0
    for p in range(qp.scalars.size):
        j = basis.members[p]
        basis.right_side[p] = -qp.point.gradient[j] - own_slope(qp, j, qp.point.piece[j])
        size += abs(basis.right_side[p])
    return size


@inlined
def _aim(qp: KernelState) -> None:
    basis = qp.basis
    path = qp.path
    point = qp.point
    multiply(qp.scalars, basis, basis.right_side, basis.step)
    apply_to_step(qp)
    for k in range(0, qp.scalars.width, WIDTH):
        store(path.goal, k, load(point.gradient, k) + load(path.change, k))
    for p in range(qp.scalars.size):
        path.goal[basis.members[p]] = point.x[basis.members[p]] + basis.step[p]


@inlined
def _first_blocker(qp: KernelState) -> tuple[int, float]:
    path = qp.path
    blocker = -1
    length = 1.0
    for k in range(0, qp.scalars.width, WIDTH):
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
def _follow_path(qp: KernelState, cutoff: float) -> tuple[int, float]:
    scalars = qp.scalars
    path = qp.path
    reshape(qp)
    refinements = 0
    has_arrived = False
    for _ in range(200 + 10 * scalars.columns):  # more pivots than this count as cycling
        residual = _residual(qp)
        if has_arrived:
            if residual < _EXACT or (refinements == _MOST_REFINEMENTS and residual < _PASSABLE):
                return SOLVED, safe_bound(qp)
            refinements += 1
            if refinements > _MOST_REFINEMENTS:
                break
        _aim(qp)
        j, length = _first_blocker(qp)
        advance(qp, length)
        for k in range(0, scalars.width, WIDTH):
            watched = load(path.watched, k)
            store(path.watched, k, watched + length * (load(path.goal, k) - watched))
        if scalars.drift > _MAX_DRIFT:
            refresh_gradient(qp)
        has_arrived = j < 0
        if has_arrived:
            continue
        if length > 0.05 and cutoff < np.inf:  # a short step is not worth a new bound
            bound = safe_bound(qp)
            if bound >= cutoff:
                return CUT_OFF, bound
        if scalars.work > scalars.work_limit:
            return OUT_OF_TIME, safe_bound(qp)
        if scalars.size + 2 * WIDTH >= scalars.stride:  # the inverse is full
            break
        if qp.point.piece[j] == RESTING:
            enter(qp, j, path.goal[j] < path.low[j])
        elif not leave(qp, j, path.goal[j] > path.high[j]):
            break
    refresh_gradient(qp)
    bound = safe_bound(qp)
    return CUT_OFF if bound >= cutoff else FAILED, bound


@compiled
def solve(qp: KernelState, cutoff: float) -> tuple[int, float]:
    """Minimise at the current prices and decisions. Returns an outcome and a bound that is valid for any outcome."""
    outcome, bound = _follow_path(qp, cutoff)
    if outcome == FAILED:
        start_cold(qp)
        outcome, bound = _follow_path(qp, cutoff)
        outcome = FAILED if outcome == OUT_OF_TIME else outcome  # or the same failure could recur for ever
    if outcome == FAILED or bound == np.inf:
        start_cold(qp)  # a ray leaves huge multipliers behind
    return outcome, bound
