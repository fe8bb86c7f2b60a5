"""Changes of basis. Where one would make the basis singular, a second column is exchanged with it."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.vectors import add_row, copy
from distbb.problem.tolerances import MARGIN

from .inverse import add_curvature, add_member, diagonal_entry, multiply, remove_member
from .matrix import apply_to_step, move, row_start
from .pieces import SAFE_PIVOT, can_leave, own_curvature, own_slope, piece_towards, watch_free, watch_resting
from .state import RESTING, KernelState

ZERO_PIVOT = 1e-10  # relative; a pivot that is this small after refinement is zero
_LEAST_RATE = 1e-9  # a column that moves more slowly does not block a step
_TIE = 1e-11  # added to distances, so that the larger pivot wins a tie


@inlined
def advance(state: KernelState, length: float) -> None:
    """Move along basis.step, whose effect on the gradient is path.change."""
    basis = state.basis
    distance = 0.0
    for p in range(state.counters.size):
        state.node.x[basis.members[p]] += length * basis.step[p]
        distance += abs(basis.step[p])
    add_row(state.path.change, 0, length, state.node.gradient, state.counters.width)
    state.counters.drift += abs(length) * distance


@inlined
def _conjugate_step(state: KernelState, j: int) -> float:
    """Set basis.step to how the basis follows a unit rise of j. Returns the curvature along it, less j's own."""
    basis = state.basis
    cache = state.matrix.cache
    start = row_start(state, j)
    for p in range(state.counters.size):
        basis.right_side[p] = -cache[start + basis.members[p]]
    multiply(state.counters, basis, basis.right_side, basis.step)
    curvature = cache[start + j]
    for p in range(state.counters.size):
        curvature -= basis.right_side[p] * basis.step[p]
    return curvature


@compiled
def _refine_step(state: KernelState, j: int) -> float:
    """One round of refinement of `_conjugate_step`. Its curvature is then accurate to second order."""
    basis = state.basis
    change = state.path.change
    curvature = 0.0
    for is_final in (False, True):
        apply_to_step(state)
        add_row(state.matrix.cache, row_start(state, j), 1.0, change, state.counters.width)
        curvature = change[j]
        for p in range(state.counters.size):
            k = basis.members[p]
            basis.right_side[p] = change[k] + own_curvature(state, k, state.node.piece[k]) * basis.step[p]
            curvature += basis.step[p] * basis.right_side[p]
        if not is_final:
            multiply(state.counters, basis, basis.right_side, basis.spare)
            add_row(basis.spare, 0, -1.0, basis.step, state.counters.size)
    return curvature


@compiled
def _exchange(state: KernelState, entering: int, piece: float, schur: float, leaving: int) -> None:
    """Borrowed curvature keeps the basis regular while both columns are in it."""
    borrowed = 1.0 if schur < 1e-2 else 0.0  # on the scale of a typical loss
    add_member(state.counters, state.basis, entering, schur + borrowed)
    remove_member(state.counters, state.basis, leaving)
    add_curvature(state.counters, state.basis, entering, -borrowed)
    watch_free(state, entering, piece)


@compiled
def _slide(state: KernelState, j: int, upwards: bool, piece: float, schur: float) -> None:
    """j enters along a flat direction: go until it, or a member, reaches the end of its piece."""
    basis = state.basis
    path = state.path
    x = state.node.x
    sign = 1.0 if upwards else -1.0
    watch_free(state, j, piece)
    blocker = j
    end = path.high[j] if upwards else path.low[j]
    length = nearest = abs(end - x[j])
    for p in range(state.counters.size):
        k = basis.members[p]
        rate = sign * basis.step[p]
        limit = path.high[k] if rate > 0 else path.low[k]
        if abs(rate) > _LEAST_RATE and (limit - x[k]) / rate + _TIE / abs(rate) < nearest:
            blocker = k
            end = limit
            length = max((limit - x[k]) / rate, 0.0)
            nearest = (limit - x[k]) / rate + _TIE / abs(rate)
    advance(state, sign * length)
    x[j] += sign * length
    for p in range(state.counters.size):
        path.watched[basis.members[p]] = x[basis.members[p]]
    move(state, blocker, end)
    watch_resting(state, blocker)
    if blocker != j:
        _exchange(state, j, piece, schur, blocker)


@inlined
def enter(state: KernelState, j: int, upwards: bool) -> None:
    """Bring the resting column j into the basis, moving in this direction."""
    piece = piece_towards(state, j, upwards)
    own = own_curvature(state, j, piece)
    schur = _conjugate_step(state, j) + own
    stiffness = state.matrix.cache[state.matrix.start[j] + j] + own + 1
    if schur < SAFE_PIVOT * stiffness:
        schur = _refine_step(state, j) + own
        if schur < ZERO_PIVOT * stiffness:
            _slide(state, j, upwards, piece, schur)
            return
    add_member(state.counters, state.basis, j, schur)
    watch_free(state, j, piece)


@compiled
def _follow_ray(state: KernelState, sign: float) -> None:
    """No column can help to meet the rows. Push the multipliers until the safe bound shows it.

    If the rows are missed by less than the margin, nothing is pushed, and the node goes to HiGHS.
    """
    basis = state.basis
    gain = 0.0
    length = 0.0
    for p in range(state.counters.size):
        if basis.members[p] < state.counters.columns:
            basis.step[p] = 0.0
        gain += basis.step[p] * state.node.gradient[basis.members[p]]
        length += abs(basis.step[p])
    if abs(gain) < MARGIN * length:
        return
    apply_to_step(state)
    advance(state, sign * 1e3 * (1 + abs(state.counters.ceiling)) / max(abs(gain), 1e-13))  # far past the ceiling


@compiled
def _push_back(state: KernelState, j: int, upwards: bool) -> bool:
    """j must stop, but the rows may need it: move the multipliers until another column can take over."""
    counters = state.counters
    basis = state.basis
    path = state.path
    sign = -1.0 if upwards else 1.0
    old_piece = state.node.piece[j]
    copy(basis.inverse, basis.position[j] * counters.stride, basis.step, 0, counters.size)
    apply_to_step(state)
    freedom = 2 * basis.step[basis.position[j]]
    for p in range(counters.size):
        k = basis.members[p]
        freedom -= basis.step[p] * (path.change[k] + own_curvature(state, k, state.node.piece[k]) * basis.step[p])
    watch_resting(state, j)
    if freedom * (state.matrix.cache[state.matrix.start[j] + j] + 1) > ZERO_PIVOT:
        remove_member(counters, basis, j)
        return True
    helper = -1
    length = np.inf
    nearest = np.inf
    for k in range(counters.columns):
        rate = sign * path.change[k]
        if state.node.piece[k] == RESTING and abs(rate) > _LEAST_RATE:
            distance = ((path.high[k] if rate > 0 else path.low[k]) - path.watched[k]) / rate
            if distance + _TIE / abs(rate) < nearest:
                helper = k
                length = max(distance, 0.0)
                nearest = distance + _TIE / abs(rate)
    if helper < 0:
        state.node.piece[j] = old_piece
        _follow_ray(state, sign)
        return False
    basis.step[basis.position[j]] = 0.0
    rising = sign * path.change[helper] < 0
    apply_to_step(state)
    advance(state, sign * length)
    for k in range(counters.columns + counters.rows):
        is_resting = state.node.piece[k] == RESTING
        path.watched[k] = path.watched[k] + sign * length * path.change[k] if is_resting else state.node.x[k]
    piece = piece_towards(state, helper, rising)
    if helper == j:
        add_curvature(counters, basis, j, own_curvature(state, j, piece) - own_curvature(state, j, old_piece))
        watch_free(state, j, piece)
    else:
        state.node.piece[j] = old_piece  # keeps its row in the cache
        schur = _conjugate_step(state, helper) + own_curvature(state, helper, piece)
        _exchange(state, helper, piece, schur, j)
        state.node.piece[j] = RESTING
    return True


@inlined
def leave(state: KernelState, j: int, upwards: bool) -> bool:
    """j has reached the end of its piece. Returns False if the rows cannot be met."""
    node = state.node
    old_piece = state.node.piece[j]
    move(state, j, state.path.high[j] if upwards else state.path.low[j])
    if node.x[j] < node.hi[j] if upwards else node.x[j] > node.lo[j]:
        piece = piece_towards(state, j, upwards)
        extra = own_curvature(state, j, piece) - own_curvature(state, j, old_piece)
        is_smooth = abs(own_slope(state, j, piece) - own_slope(state, j, old_piece)) < 1e-12
        if is_smooth and 1 + extra * diagonal_entry(state.counters, state.basis, state.basis.position[j]) > SAFE_PIVOT:
            add_curvature(state.counters, state.basis, j, extra)
            watch_free(state, j, piece)
            return True
    if not can_leave(state, j):
        return _push_back(state, j, upwards)
    watch_resting(state, j)
    remove_member(state.counters, state.basis, j)
    return True
