"""Reading a solved node: whether its point is a portfolio, and which leg to branch on."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.problem.tolerances import DUST

from .bound import leg_size
from .counts import threshold
from .inverse import diagonal_entry
from .state import RESTING, KernelState


@inlined
def _is_two_sided(state: KernelState, j: int) -> bool:
    partner = state.rules.partner[j]
    return partner >= 0 and leg_size(state, partner) > DUST


@compiled
def is_portfolio(state: KernelState) -> bool:
    """Whether x meets the discrete rules."""
    rules = state.rules
    for c in range(len(rules.most)):
        used = state.node.count_held[c]
        for j in range(state.counters.legs):
            if state.node.is_open[j] and (c == 0 or rules.group[j] == c) and leg_size(state, j) > DUST:
                used += 1
                if used > rules.most[c] or leg_size(state, j) < state.pieces.floor[j] - DUST or _is_two_sided(state, j):
                    return False
        if used < rules.least[c]:
            return False
    return True


@inlined
def _freedom(state: KernelState, j: int) -> float:
    """How far j moves under a unit force. Never zero, since gains are divided by it."""
    if state.node.piece[j] == RESTING:
        return 1.0
    return max(diagonal_entry(state.counters, state.basis, state.basis.position[j]), 1e-9)


@inlined
def _gain_if_held(state: KernelState, j: int, size: float, freedom: float) -> float:
    """An estimate, not a bound: j trades its linear piece for the curved one, against a spring of 1 / freedom."""
    pieces = state.pieces
    x = max((size + freedom * pieces.slope[j]) / (1 + freedom * state.node.curvature[j]), pieces.floor[j])
    own = x * (0.5 * state.node.curvature[j] * x - pieces.slope[j]) + pieces.price[j]
    return 0.5 * (x - size) ** 2 / freedom + own


@compiled
def choose_leg(state: KernelState, room: float) -> int:
    """The open leg whose children promise the largest product of gains, or -1 if none is open.

    Where the count binds, holding any leg is worth `room` more: it brings the last picks nearer.
    """
    best = -1
    best_score = -np.inf
    moving = state.counters.size - 2 * state.counters.rows  # the basis, less a slack and a multiplier for each row
    is_crowded = state.node.count_price[0] > 0 or state.rules.most[0] - state.node.count_held[0] < moving
    for j in range(state.counters.legs):
        if not state.node.is_open[j]:
            continue
        size = leg_size(state, j)
        if size <= DUST:
            score = -1 - state.pieces.reduced_cost[j]  # an unused leg is a last resort
        else:
            freedom = _freedom(state, j)
            dropped = 0.5 * size**2 / freedom
            is_fractional = size < threshold(state, j) - DUST
            held = max(_gain_if_held(state, j, size, freedom), 0.0) if is_fractional else 0.0
            if _is_two_sided(state, j):
                held = 0.5 * leg_size(state, state.rules.partner[j]) ** 2 / _freedom(state, state.rules.partner[j])
            score = dropped * (held + room * is_crowded + 1e-9 * dropped)  # the last term ranks legs with no other gain
        if score > best_score:
            best = j
            best_score = score
    state.counters.work += 5 * state.counters.legs
    return best
