"""The multipliers on the counts. Any values give a valid bound; these rules look for good ones."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.problem.tolerances import DUST

from .bound import leg_size
from .homotopy import SOLVED, solve
from .inverse import multiply
from .state import LINEAR, KernelState

# The range of the ratio of a price to the one before.
_LEAST_RATIO = 0.25
_MOST_RATIO = 4.0


@inlined
def threshold(state: KernelState, j: int) -> float:
    """Tau: the size from which an open leg counts as one whole asset."""
    pieces = state.pieces
    if state.rules.extension[j] < 0:
        return pieces.knee[j]
    tau = np.sqrt(2 * max(pieces.price[j], 0.0) * state.node.softness[j])
    return min(max(tau, pieces.floor[j]), pieces.cap[j])


@inlined
def held_share(state: KernelState, j: int) -> float:
    """The share z of an open leg in the relaxation."""
    size = leg_size(state, j)
    if size > DUST:
        return min(1.0, size / threshold(state, j))
    return 1.0 if state.pieces.floor[j] == 0 and state.pieces.price[j] < 0 else 0.0


@inlined
def is_counted(state: KernelState, j: int, c: int) -> bool:
    """Whether leg j is open and belongs to count c."""
    return state.node.is_open[j] > 0 and (c == 0 or state.rules.group[j] == c)


@compiled
def count_excess(state: KernelState, c: int) -> float:
    """The slope of the bound in count c's price: by how much the sum of z passes its limit."""
    node = state.node
    pieces = state.pieces
    rules = state.rules
    used = least_used = node.count_held[c]
    is_priced = node.count_price[c] != 0
    for j in range(state.counters.legs):
        if is_counted(state, j, c):
            share = held_share(state, j)
            used += share
            # With no curvature and no price, z may be as small as the cap allows.
            is_loose = not is_priced and state.node.curvature[j] == 0 and pieces.price[j] == 0
            least_used += leg_size(state, j) / pieces.cap[j] if is_loose else share
    state.counters.work += 2 * state.counters.legs
    if node.count_price[c] > 0 or (not is_priced and least_used > rules.most[c]):
        return least_used - rules.most[c]
    return used - rules.least[c] if is_priced or used < rules.least[c] else 0.0


@compiled
def count_response(state: KernelState, c: int) -> float:
    """How fast the sum of z falls as count c's price rises, while the basis stays. Leaves dx/dprice in basis.step."""
    basis = state.basis
    pieces = state.pieces
    response = 0.0
    for p in range(state.counters.size):
        j = basis.members[p]
        basis.right_side[p] = 0.0
        if state.node.piece[j] == LINEAR and is_counted(state, j, c):
            tau = max(threshold(state, j), DUST)
            basis.right_side[p] = -1 / tau
            if pieces.floor[j] < tau < pieces.cap[j]:
                response += (state.node.x[j] + pieces.origin[j]) / (2 * tau * pieces.price[j])
    multiply(state.counters, basis, basis.right_side, basis.step)
    for p in range(state.counters.size):
        response += basis.right_side[p] * basis.step[p]
    return max(response, 0.0)


@compiled
def _first_price(state: KernelState, c: int, excess: float, bound: float) -> float:
    """A guess from zero: half the price at which the present x would just fit the count.

    With z = x·sqrt(d / price), the sum of z is `room` at the price (Σ sqrt(d)·x / room)².
    """
    spread = 0.0
    for j in range(state.counters.legs):
        if is_counted(state, j, c):
            spread += np.sqrt(0.5 * state.node.curvature[j]) * leg_size(state, j)
    room = max(state.rules.most[c] - state.node.count_held[c], 1.0)
    small = 1e-4 * abs(bound) + 1e-10  # not zero, since later steps multiply the price
    return max(0.5 * (spread / room) ** 2, small) if excess > 0 else -small


@inlined
def next_price(state: KernelState, c: int, excess: float, response: float, bound: float) -> float:
    """A Newton step, kept short: the sum of z is far from linear in the price, and at zero every leg may come in.

    A step across zero stops there if the price is negative, or moves the bound by under a thousandth. Otherwise a step
    that lands far beyond zero cuts the price to a tenth.
    """
    price = state.node.count_price[c]
    if price == 0:
        return _first_price(state, c, excess, bound) if excess != 0 else 0.0
    ratio = 1 + excess / (max(response, 1e-100) * price)
    if ratio < 0 and (price < 0 or abs(price * excess) < 1e-3 * abs(bound)):
        return 0.0
    return price * (0.1 if ratio < -4 else min(max(ratio, _LEAST_RATIO), _MOST_RATIO))


@compiled
def settle_price(state: KernelState, c: int, cutoff: float, precision: float, rounds: int) -> tuple[int, float]:
    """Maximise the bound over count c's price, to within `precision` of its size.

    The bound is concave in the price. Once the best price is bracketed, the tangents at the two ends cross above the
    maximum, which limits what is left to gain and gives a step for when Newton's leaves the bracket.
    """
    prices = state.node.count_price
    below = above = (np.nan, 0.0, 0.0)  # price, bound and slope on each side of the best price
    outcome, bound = solve(state, cutoff)
    for _ in range(rounds):
        if outcome != SOLVED or bound >= cutoff:
            break
        excess = count_excess(state, c)
        if abs(excess) < 1e-9:  # the count is met, up to rounding
            break
        if excess > 0:
            below = (prices[c], bound, excess)
        else:
            above = (prices[c], bound, excess)
        price = next_price(state, c, excess, count_response(state, c), bound)
        is_newton_step = prices[c] != 0 and price != _MOST_RATIO * prices[c]
        best_gain = abs(excess * (price - prices[c])) if is_newton_step else np.inf
        low, low_bound, low_slope = below
        high, high_bound, high_slope = above
        if not np.isnan(low + high):
            crossing = (high_bound - low_bound + low_slope * low - high_slope * high) / (low_slope - high_slope)
            best_gain = min(best_gain, excess * (crossing - prices[c]))
            price = price if low < price < high else crossing
        if best_gain < precision * abs(bound):
            break
        prices[c] = price
        outcome, bound = solve(state, cutoff)
    return outcome, bound


@compiled
def settle_prices(state: KernelState, cutoff: float, precision: float) -> tuple[int, float]:
    """One price at a time, for at most 25 steps. With groups: twice round all counts, and then count 0 again."""
    counts = len(state.rules.most)
    outcome = SOLVED
    bound = -np.inf
    for turn in range(1 if counts == 1 else 2 * counts + 1):
        outcome, bound = settle_price(state, turn % counts, cutoff, precision, 25)
        if outcome != SOLVED or bound >= cutoff:
            break
    return outcome, bound
