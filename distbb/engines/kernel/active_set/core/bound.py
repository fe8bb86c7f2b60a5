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
def _price_extensions(qp: KernelState) -> None:
    """A leg with an extension may be held below its kink, or above it, so its q is the lesser of the two.

    At a size u above the kink k, it costs g_leg·k + g_extension·(u - k) + d·u². The symbols are `safe_bound`'s.
    """
    pieces = qp.pieces
    gradient = qp.point.gradient
    for extension in range(qp.scalars.legs, qp.scalars.risky):
        j = qp.rules.extension[extension]
        kink = pieces.origin[extension]
        above = (gradient[j] - gradient[extension]) * kink + _best_held_cost(
            gradient[extension], qp.point.curvature[j], qp.point.softness[j], max(pieces.floor[j], kink), pieces.cap[j]
        )
        pieces.reduced[j] = above if pieces.floor[j] > kink else min(above, pieces.reduced[j])
        pieces.reduced[extension] = 0.0


@inlined
def row_terms(qp: KernelState) -> float:
    """The constant of the Lagrangian, less an allowance for rounding."""
    value = qp.scalars.constant - ROUNDING
    for r in range(qp.scalars.columns, qp.scalars.columns + qp.scalars.rows):
        value += qp.point.x[r] * qp.pieces.cost[r] - ROUNDING * abs(qp.point.x[r])
    return value


@inlined
def quadratic_term(qp: KernelState) -> float:
    """x'Ax, read off the gradient: with the multipliers y, half of (x, y)'M(x, y) is x'Ax + y'Gx."""
    point = qp.point
    cost = qp.pieces.cost
    lanes = splat(0.0)
    for k in range(0, qp.scalars.width, WIDTH):
        lanes = lanes + load(point.x, k) * (load(point.gradient, k) - load(cost, k))
    value = 0.5 * total(lanes)
    for r in range(qp.scalars.columns, qp.scalars.columns + qp.scalars.rows):
        value -= point.x[r] * (point.gradient[r] - cost[r])
    return value


@compiled
def safe_bound(qp: KernelState) -> float:
    """A lower bound on the loss of the node's portfolios. Leaves q + price, the reduced cost, in pieces.reduced.

    The loss is constant + c'x + x'Ax + Σ d·x², and each row reads Gx = 0 with its slack among the columns. Let p be
    the present point, y the rows' multipliers, and g = 2Ap + c + G'y, which is point.gradient.

    1. A is semidefinite, so x'Ax ≥ 2p'Ax - p'Ap. Adding y'Gx = 0 gives loss ≥ constant - p'Ap + Σ (g·x + d·x²).
    2. For each count add price·(Σz - limit), which is at most 0: limit is `most` if price > 0, and else `least`.
    3. Let q be a column's least g·x + d·x² while it is held. A held leg, a slack or a plain variable then adds at
       least q, an open leg at least min(0, q + price), and a dropped leg nothing.

    Returns inf if the bound passes every possible loss, and -inf if it overflowed.
    """
    point = qp.point
    pieces = qp.pieces
    rules = qp.rules
    for k in range(0, qp.scalars.width, WIDTH):
        gradient = load(point.gradient, k)
        x = lesser(greater((0.0 - gradient) * load(qp.point.softness, k), load(pieces.floor, k)), load(rules.top, k))
        store(pieces.reduced, k, x * (gradient + 0.5 * load(qp.point.curvature, k) * x))
    _price_extensions(qp)
    lanes = splat(0.0)
    for k in range(0, qp.scalars.width, WIDTH):
        held_cost = load(pieces.reduced, k)
        reduced = held_cost + load(pieces.price, k)
        store(pieces.reduced, k, reduced)
        lanes = lanes + load(point.is_held, k) * held_cost + load(point.is_open, k) * lesser(reduced, 0.0)
    value = total(lanes) + row_terms(qp) - quadratic_term(qp)
    for extension in range(qp.scalars.legs, qp.scalars.risky):
        value -= point.is_open[extension] * min(pieces.price[extension], 0.0)  # only its leg is counted
    for c in range(len(rules.most)):
        price = point.count_price[c]
        limit = rules.most[c] if price > 0 else rules.least[c]
        value -= price * (limit - point.count_held[c]) + ROUNDING * abs(price) * limit
    qp.scalars.work += 40 + 0.6 * qp.scalars.width
    if value > qp.scalars.ceiling and value < np.inf:
        return np.inf
    return value if abs(value) < np.inf else -np.inf


@compiled
def point_loss(qp: KernelState) -> float:
    """The objective at x."""
    x = qp.point.x
    pieces = qp.pieces
    value = qp.scalars.constant + quadratic_term(qp)
    for j in range(qp.scalars.columns):
        value += pieces.cost[j] * x[j]
    for j in range(qp.scalars.legs):
        value += 0.5 * qp.point.curvature[j] * leg_size(qp, j) ** 2
    return value


@inlined
def leg_size(qp: KernelState, j: int) -> float:
    extension = qp.rules.extension[j]
    return qp.point.x[j] + (qp.point.x[extension] if extension >= 0 else 0.0)
