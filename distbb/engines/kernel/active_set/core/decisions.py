"""Fixing legs in or out, and what follows from the counts."""

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import close
from distbb.engines.kernel.native.simd import WIDTH, bits, greater, load, lowest_bit
from distbb.problem import Bytes

from .matrix import move
from .state import KernelState

OPEN = 0
HELD = 1
DROPPED = 2


@inlined
def _tally(qp: KernelState, j: int, change: float) -> None:
    point = qp.point
    group = qp.rules.group[j]
    point.count_open[0] += change * point.is_open[j]
    point.count_held[0] += change * point.is_held[j]
    if group:
        point.count_open[group] += change * point.is_open[j]
        point.count_held[group] += change * point.is_held[j]


@inlined
def _bound_column(qp: KernelState, j: int, decision: int) -> None:
    point = qp.point
    top = qp.rules.top[j]
    point.is_open[j] = decision == OPEN
    point.lo[j] = min(max(qp.pieces.floor[j] - qp.pieces.origin[j], 0.0), top) if decision == HELD else 0.0
    point.hi[j] = 0.0 if decision == DROPPED else top
    move(qp, j, min(max(point.x[j], point.lo[j]), point.hi[j]))


@compiled
def set_leg(qp: KernelState, j: int, decision: int) -> None:
    _tally(qp, j, -1.0)
    qp.point.is_held[j] = decision == HELD
    _bound_column(qp, j, decision)
    if qp.rules.extension[j] >= 0:
        _bound_column(qp, qp.rules.extension[j], decision)
    _tally(qp, j, 1.0)


@inlined
def drop(qp: KernelState, j: int) -> None:
    """Fix an open leg out. Most are already at zero, which needs far less than `set_leg`."""
    point = qp.point
    if point.x[j] != 0 or qp.rules.extension[j] >= 0:
        set_leg(qp, j, DROPPED)
    else:
        _tally(qp, j, -1.0)
        point.is_open[j] = point.hi[j] = 0.0


@inlined
def hold(qp: KernelState, j: int) -> None:
    set_leg(qp, j, HELD)
    partner = qp.rules.partner[j]
    if partner >= 0 and qp.point.is_open[partner]:
        set_leg(qp, partner, DROPPED)


@inlined
def decision_of(qp: KernelState, j: int) -> int:
    return OPEN if qp.point.is_open[j] else HELD if qp.point.is_held[j] else DROPPED


@compiled
def set_legs(qp: KernelState, decisions: Bytes) -> None:
    for j in range(qp.scalars.legs):
        if decisions[j] != decision_of(qp, j):
            set_leg(qp, j, int(decisions[j]))


@compiled
def propagate(qp: KernelState) -> bool:
    """Decide the legs of every count that has no choice left. Returns False if a count cannot be met."""
    point = qp.point
    rules = qp.rules
    c = 0
    while c < len(rules.most):
        held = point.count_held[c]
        undecided = point.count_open[c]
        if held > rules.most[c] or held + undecided < rules.least[c]:
            return False
        is_full = held == rules.most[c]
        if undecided == 0 or not (is_full or held + undecided == rules.least[c]):
            c += 1
            continue
        for j in range(qp.scalars.legs):
            if point.is_open[j] and (c == 0 or rules.group[j] == c):
                if is_full:
                    drop(qp, j)
                else:
                    hold(qp, j)
        c = 0
    if len(rules.most) > 1:
        owed = 0.0
        for c in range(1, len(rules.most)):
            owed += max(rules.least[c] - point.count_held[c], 0.0)
        return point.count_held[0] + owed <= rules.most[0]
    return True


@compiled
def fix_by_reduced_cost(qp: KernelState, bound: float) -> bool:
    """`bound` and pieces.reduced come from one call of `safe_bound`. Returns whether x had to move.

    An open leg with reduced cost r adds min(0, r) to the bound. Held it would add r, and dropped 0. So the dearer
    decision has the bound `bound` + |r|, and is ruled out if that reaches the cutoff.
    """
    point = qp.point
    reduced = qp.pieces.reduced
    room = qp.scalars.cutoff - bound
    has_moved = False
    for k in range(0, qp.scalars.legs, WIDTH):
        cost = load(reduced, k)
        decided = bits(greater(cost, 0.0 - cost) * load(point.is_open, k) >= room)
        while decided:
            j = k + lowest_bit(decided)
            decided &= decided - 1
            if j < qp.scalars.legs and point.is_open[j]:
                close(qp.scalars, bound + abs(reduced[j]))
                partner = qp.rules.partner[j]
                if reduced[j] > 0:
                    has_moved |= point.x[j] > 0
                    drop(qp, j)
                else:
                    has_moved |= partner >= 0 and point.x[partner] > 0
                    hold(qp, j)
    return has_moved
