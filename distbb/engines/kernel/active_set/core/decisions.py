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
def _tally(state: KernelState, j: int, change: float) -> None:
    node = state.node
    group = state.rules.group[j]
    node.count_open[0] += change * node.is_open[j]
    node.count_held[0] += change * node.is_held[j]
    if group:
        node.count_open[group] += change * node.is_open[j]
        node.count_held[group] += change * node.is_held[j]


@inlined
def _bound_column(state: KernelState, j: int, decision: int) -> None:
    node = state.node
    top = state.rules.top[j]
    node.is_open[j] = decision == OPEN
    node.lo[j] = min(max(state.pieces.floor[j] - state.pieces.origin[j], 0.0), top) if decision == HELD else 0.0
    node.hi[j] = 0.0 if decision == DROPPED else top
    move(state, j, min(max(node.x[j], node.lo[j]), node.hi[j]))


@compiled
def set_leg(state: KernelState, j: int, decision: int) -> None:
    """Give leg j any decision, and bring its limits, its size and the counts into line."""
    _tally(state, j, -1.0)
    state.node.is_held[j] = decision == HELD
    _bound_column(state, j, decision)
    if state.rules.extension[j] >= 0:
        _bound_column(state, state.rules.extension[j], decision)
    _tally(state, j, 1.0)


@inlined
def drop(state: KernelState, j: int) -> None:
    """Fix an open leg out. Most are already at zero, which needs far less than `set_leg`."""
    node = state.node
    if node.x[j] != 0 or state.rules.extension[j] >= 0:
        set_leg(state, j, DROPPED)
    else:
        _tally(state, j, -1.0)
        node.is_open[j] = node.hi[j] = 0.0


@inlined
def hold(state: KernelState, j: int) -> None:
    """Fix an open leg in, which drops the other side of its asset."""
    set_leg(state, j, HELD)
    partner = state.rules.partner[j]
    if partner >= 0 and state.node.is_open[partner]:
        set_leg(state, partner, DROPPED)


@inlined
def decision_of(state: KernelState, j: int) -> int:
    """Whether leg j is OPEN, HELD or DROPPED at this node."""
    if state.node.is_open[j]:
        return OPEN
    return HELD if state.node.is_held[j] else DROPPED


@compiled
def set_legs(state: KernelState, decisions: Bytes) -> None:
    """Go to the node with these decisions, changing only the legs that differ."""
    for j in range(state.counters.legs):
        if decisions[j] != decision_of(state, j):
            set_leg(state, j, int(decisions[j]))


@compiled
def propagate(state: KernelState) -> bool:
    """Decide the legs of every count that has no choice left. Returns False if a count cannot be met."""
    node = state.node
    rules = state.rules
    c = 0
    while c < len(rules.most):
        held = node.count_held[c]
        undecided = node.count_open[c]
        if held > rules.most[c] or held + undecided < rules.least[c]:
            return False
        is_full = held == rules.most[c]
        if undecided == 0 or not (is_full or held + undecided == rules.least[c]):
            c += 1
            continue
        for j in range(state.counters.legs):
            if node.is_open[j] and (c == 0 or rules.group[j] == c):
                if is_full:
                    drop(state, j)
                else:
                    hold(state, j)
        c = 0
    if len(rules.most) > 1:
        owed = 0.0
        for c in range(1, len(rules.most)):
            owed += max(rules.least[c] - node.count_held[c], 0.0)
        return node.count_held[0] + owed <= rules.most[0]
    return True


@compiled
def fix_by_reduced_cost(state: KernelState, bound: float) -> bool:
    """`bound` and pieces.reduced_cost come from one call of `safe_bound`. Returns whether x had to move.

    An open leg with reduced cost r adds min(0, r) to the bound. Held it would add r, and dropped 0. So the dearer
    decision has the bound `bound` + |r|, and is ruled out if that reaches the cutoff.
    """
    node = state.node
    reduced = state.pieces.reduced_cost
    room = state.counters.cutoff - bound
    has_moved = False
    for k in range(0, state.counters.legs, WIDTH):
        cost = load(reduced, k)
        decided = bits(greater(cost, 0.0 - cost) * load(node.is_open, k) >= room)
        while decided:
            j = k + lowest_bit(decided)
            decided &= decided - 1
            if j < state.counters.legs and node.is_open[j]:
                close(state.counters, bound + abs(reduced[j]))
                partner = state.rules.partner[j]
                if reduced[j] > 0:
                    has_moved |= node.x[j] > 0
                    drop(state, j)
                else:
                    has_moved |= partner >= 0 and node.x[partner] > 0
                    hold(state, j)
    return has_moved
