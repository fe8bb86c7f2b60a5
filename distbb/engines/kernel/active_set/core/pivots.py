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
def advance(qp: KernelState, length: float) -> None:
    """Move along basis.step, whose effect on the gradient is path.change."""
    basis = qp.basis
    distance = 0.0
    for p in range(qp.scalars.size):
        qp.point.x[basis.members[p]] += length * basis.step[p]
        distance += abs(basis.step[p])
    add_row(qp.path.change, 0, length, qp.point.gradient, qp.scalars.width)
    qp.scalars.drift += abs(length) * distance


@inlined
def _conjugate_step(qp: KernelState, j: int) -> float:
    """Set basis.step to how the basis follows a unit rise of j. Returns the curvature along it, less j's own."""
    basis = qp.basis
    cache = qp.matrix.cache
    start = row_start(qp, j)
    for p in range(qp.scalars.size):
        basis.right_side[p] = -cache[start + basis.members[p]]
    multiply(qp.scalars, basis, basis.right_side, basis.step)
    curvature = cache[start + j]
    for p in range(qp.scalars.size):
        curvature -= basis.right_side[p] * basis.step[p]
    return curvature


@compiled
def _refine_step(qp: KernelState, j: int) -> float:
    """One round of refinement of `_conjugate_step`. Its curvature is then accurate to second order."""
    basis = qp.basis
    change = qp.path.change
    curvature = 0.0
    for is_final in (False, True):
        apply_to_step(qp)
        add_row(qp.matrix.cache, row_start(qp, j), 1.0, change, qp.scalars.width)
        curvature = change[j]
        for p in range(qp.scalars.size):
            k = basis.members[p]
            basis.right_side[p] = change[k] + own_curvature(qp, k, qp.point.piece[k]) * basis.step[p]
            curvature += basis.step[p] * basis.right_side[p]
        if not is_final:
            multiply(qp.scalars, basis, basis.right_side, basis.spare)
            add_row(basis.spare, 0, -1.0, basis.step, qp.scalars.size)
    return curvature


@compiled
def _exchange(qp: KernelState, entering: int, piece: float, schur: float, leaving: int) -> None:
    """Borrowed curvature keeps the basis regular while both columns are in it."""
    borrowed = 1.0 if schur < 1e-2 else 0.0  # on the scale of a typical loss
    add_member(qp.scalars, qp.basis, entering, schur + borrowed)
    remove_member(qp.scalars, qp.basis, leaving)
    add_curvature(qp.scalars, qp.basis, entering, -borrowed)
    watch_free(qp, entering, piece)


@compiled
def _slide(qp: KernelState, j: int, upwards: bool, piece: float, schur: float) -> None:
    """j enters along a flat direction: go until it, or a member, reaches the end of its piece."""
    basis = qp.basis
    path = qp.path
    x = qp.point.x
    sign = 1.0 if upwards else -1.0
    watch_free(qp, j, piece)
    blocker = j
    end = path.high[j] if upwards else path.low[j]
    length = nearest = abs(end - x[j])
    for p in range(qp.scalars.size):
        k = basis.members[p]
        rate = sign * basis.step[p]
        limit = path.high[k] if rate > 0 else path.low[k]
        if abs(rate) > _LEAST_RATE and (limit - x[k]) / rate + _TIE / abs(rate) < nearest:
            blocker = k
            end = limit
            length = max((limit - x[k]) / rate, 0.0)
            nearest = (limit - x[k]) / rate + _TIE / abs(rate)
    advance(qp, sign * length)
    x[j] += sign * length
    for p in range(qp.scalars.size):
        path.watched[basis.members[p]] = x[basis.members[p]]
    move(qp, blocker, end)
    watch_resting(qp, blocker)
    if blocker != j:
        _exchange(qp, j, piece, schur, blocker)


@inlined
def enter(qp: KernelState, j: int, upwards: bool) -> None:
    piece = piece_towards(qp, j, upwards)
    own = own_curvature(qp, j, piece)
    schur = _conjugate_step(qp, j) + own
    stiffness = qp.matrix.cache[qp.matrix.start[j] + j] + own + 1
    if schur < SAFE_PIVOT * stiffness:
        schur = _refine_step(qp, j) + own
        if schur < ZERO_PIVOT * stiffness:
            _slide(qp, j, upwards, piece, schur)
            return
    add_member(qp.scalars, qp.basis, j, schur)
    watch_free(qp, j, piece)


@compiled
def _follow_ray(qp: KernelState, sign: float) -> None:
    """No column can help to meet the rows. Push the multipliers until the safe bound shows it.

    If the rows are missed by less than the margin, nothing is pushed, and the node goes to HiGHS.
    """
    basis = qp.basis
    gain = 0.0
    length = 0.0
    for p in range(qp.scalars.size):
        if basis.members[p] < qp.scalars.columns:
            basis.step[p] = 0.0
        gain += basis.step[p] * qp.point.gradient[basis.members[p]]
        length += abs(basis.step[p])
    if abs(gain) < MARGIN * length:
        return
    apply_to_step(qp)
    advance(qp, sign * 1e3 * (1 + abs(qp.scalars.ceiling)) / max(abs(gain), 1e-13))  # far past the ceiling


@compiled
def _push_back(qp: KernelState, j: int, upwards: bool) -> bool:
    """j must stop, but the rows may need it: move the multipliers until another column can take over."""
    scalars = qp.scalars
    basis = qp.basis
    path = qp.path
    sign = -1.0 if upwards else 1.0
    old_piece = qp.point.piece[j]
    copy(basis.inverse, basis.position[j] * scalars.stride, basis.step, 0, scalars.size)
    apply_to_step(qp)
    freedom = 2 * basis.step[basis.position[j]]
    for p in range(scalars.size):
        k = basis.members[p]
        freedom -= basis.step[p] * (path.change[k] + own_curvature(qp, k, qp.point.piece[k]) * basis.step[p])
    watch_resting(qp, j)
    if freedom * (qp.matrix.cache[qp.matrix.start[j] + j] + 1) > ZERO_PIVOT:
        remove_member(scalars, basis, j)
        return True
    helper = -1
    length = np.inf
    nearest = np.inf
    for k in range(scalars.columns):
        rate = sign * path.change[k]
        if qp.point.piece[k] == RESTING and abs(rate) > _LEAST_RATE:
            distance = ((path.high[k] if rate > 0 else path.low[k]) - path.watched[k]) / rate
            if distance + _TIE / abs(rate) < nearest:
                helper = k
                length = max(distance, 0.0)
                nearest = distance + _TIE / abs(rate)
    if helper < 0:
        qp.point.piece[j] = old_piece
        _follow_ray(qp, sign)
        return False
    basis.step[basis.position[j]] = 0.0
    rising = sign * path.change[helper] < 0
    apply_to_step(qp)
    advance(qp, sign * length)
    for k in range(scalars.columns + scalars.rows):
        is_resting = qp.point.piece[k] == RESTING
        path.watched[k] = path.watched[k] + sign * length * path.change[k] if is_resting else qp.point.x[k]
    piece = piece_towards(qp, helper, rising)
    if helper == j:
        add_curvature(scalars, basis, j, own_curvature(qp, j, piece) - own_curvature(qp, j, old_piece))
        watch_free(qp, j, piece)
    else:
        qp.point.piece[j] = old_piece  # keeps its row in the cache
        schur = _conjugate_step(qp, helper) + own_curvature(qp, helper, piece)
        _exchange(qp, helper, piece, schur, j)
        qp.point.piece[j] = RESTING
    return True


@inlined
def leave(qp: KernelState, j: int, upwards: bool) -> bool:
    """j has reached the end of its piece. Returns False if the rows cannot be met."""
    point = qp.point
    old_piece = qp.point.piece[j]
    move(qp, j, qp.path.high[j] if upwards else qp.path.low[j])
    if point.x[j] < point.hi[j] if upwards else point.x[j] > point.lo[j]:
        piece = piece_towards(qp, j, upwards)
        extra = own_curvature(qp, j, piece) - own_curvature(qp, j, old_piece)
        is_smooth = abs(own_slope(qp, j, piece) - own_slope(qp, j, old_piece)) < 1e-12
        if is_smooth and 1 + extra * diagonal_entry(qp.scalars, qp.basis, qp.basis.position[j]) > SAFE_PIVOT:
            add_curvature(qp.scalars, qp.basis, j, extra)
            watch_free(qp, j, piece)
            return True
    if not can_leave(qp, j):
        return _push_back(qp, j, upwards)
    watch_resting(qp, j)
    remove_member(qp.scalars, qp.basis, j)
    return True
