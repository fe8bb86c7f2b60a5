"""The safe bound: valid for any x and any multipliers, whatever the solver did."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, greater, lesser, load, splat, store, total

from .state import KernelState

ROUNDING = 1e-13  # taken off the bound for each unit of multiplier


@inlined
def _best_held_cost(gradient: float, curvature: float, softness: float, lo: float, hi: float) -> float:
    """The least of gradient·x + curvature·x²/2 over lo ≤ x ≤ hi, where softness is 1 / curvature."""
    x = min(max(-gradient * softness, lo), hi)
    return x * (gradient + 0.5 * curvature * x)


@inlined
def _price_extensions(state: KernelState) -> None:
    """A leg with an extension may be held below its kink, or above it, so its q is the lesser of the two.

    At a size u above the kink k, it costs g_leg·k + g_extension·(u - k) + d·u². The symbols are `safe_bound`'s.
    """
    pieces = state.pieces
    node = state.node
    gradient = node.gradient
    for extension in range(state.counters.legs, state.counters.risky):
        j = state.rules.extension[extension]
        kink = pieces.origin[extension]
        least = max(pieces.floor[j], kink)
        above = _best_held_cost(gradient[extension], node.curvature[j], node.softness[j], least, pieces.cap[j])
        above += (gradient[j] - gradient[extension]) * kink
        pieces.reduced_cost[j] = above if pieces.floor[j] > kink else min(above, pieces.reduced_cost[j])
        pieces.reduced_cost[extension] = 0.0


@inlined
def row_terms(state: KernelState) -> float:
    """The constant of the Lagrangian, less an allowance for rounding."""
    value = state.counters.constant - ROUNDING
    for r in range(state.counters.columns, state.counters.columns + state.counters.rows):
        value += state.node.x[r] * state.pieces.cost[r] - ROUNDING * abs(state.node.x[r])
    return value


@inlined
def quadratic_term(state: KernelState) -> float:
    """x'Ax, read off the gradient: with the multipliers y, half of (x, y)'M(x, y) is x'Ax + y'Gx."""
    node = state.node
    cost = state.pieces.cost
    lanes = splat(0.0)
    for k in range(0, state.counters.width, WIDTH):
        lanes = lanes + load(node.x, k) * (load(node.gradient, k) - load(cost, k))
    value = 0.5 * total(lanes)
    for r in range(state.counters.columns, state.counters.columns + state.counters.rows):
        value -= node.x[r] * (node.gradient[r] - cost[r])
    return value


@compiled
def safe_bound(state: KernelState) -> float:
    """A lower bound on the loss of the node's portfolios, as derived in docs/mathematics.md#the-safe-bound.

    In its symbols, the minorant is the tangent plane of x'Ax at the present point p, so m₀ = -p'Ap and m = 2Ap. Each
    row reads Gx = 0, with its slack among the columns, and node.gradient is the slope g = m + c + G'y.

    A leg has two pieces. Out, it costs 0. Held, it costs q: the least of d·x² + g·x between floor and cap, plus the
    prices on its counts. So an open leg adds min(0, q), and q goes to pieces.reduced_cost with its sign.

    Returns inf if the bound passes every possible loss, and -inf if it overflowed.
    """
    node = state.node
    pieces = state.pieces
    rules = state.rules
    for k in range(0, state.counters.width, WIDTH):
        gradient = load(node.gradient, k)
        vertex = (0.0 - gradient) * load(node.softness, k)
        x = lesser(greater(vertex, load(pieces.floor, k)), load(rules.top, k))
        store(pieces.reduced_cost, k, x * (gradient + 0.5 * load(node.curvature, k) * x))
    _price_extensions(state)
    lanes = splat(0.0)
    for k in range(0, state.counters.width, WIDTH):
        held_cost = load(pieces.reduced_cost, k)
        reduced = held_cost + load(pieces.price, k)
        store(pieces.reduced_cost, k, reduced)
        lanes = lanes + load(node.is_held, k) * held_cost + load(node.is_open, k) * lesser(reduced, 0.0)
    value = total(lanes) + row_terms(state) - quadratic_term(state)
    for extension in range(state.counters.legs, state.counters.risky):
        value -= node.is_open[extension] * min(pieces.price[extension], 0.0)  # only its leg is counted
    for c in range(len(rules.most)):
        price = node.count_price[c]
        limit = rules.most[c] if price > 0 else rules.least[c]
        value -= price * (limit - node.count_held[c]) + ROUNDING * abs(price) * limit
    state.counters.work += 40 + 0.6 * state.counters.width
    if value > state.counters.ceiling and value < np.inf:
        return np.inf
    return value if abs(value) < np.inf else -np.inf


@compiled
def point_loss(state: KernelState) -> float:
    """The objective at x."""
    x = state.node.x
    pieces = state.pieces
    value = state.counters.constant + quadratic_term(state)
    for j in range(state.counters.columns):
        value += pieces.cost[j] * x[j]
    for j in range(state.counters.legs):
        value += 0.5 * state.node.curvature[j] * leg_size(state, j) ** 2
    return value


@inlined
def leg_size(state: KernelState, j: int) -> float:
    """The size of leg j, with the part in its extension."""
    extension = state.rules.extension[j]
    return state.node.x[j] + (state.node.x[extension] if extension >= 0 else 0.0)
