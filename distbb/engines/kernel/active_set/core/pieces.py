"""Each column's convex piecewise-quadratic cost, and the limits that the homotopy watches."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, greater, lesser, load, root, store, where

from .inverse import add_curvature, diagonal_entry, remove_member
from .matrix import move
from .state import CURVED, LINEAR, RESTING, KernelState

SAFE_PIVOT = 1e-5  # relative; a smaller pivot may be a rounded zero, and is computed again with care


@inlined
def own_curvature(state: KernelState, j: int, piece: float) -> float:
    """The second derivative of column j's own cost on this piece."""
    return state.node.curvature[j] if piece == CURVED else 0.0


@inlined
def own_slope(state: KernelState, j: int, piece: float) -> float:
    """The derivative of column j's own cost on this piece, at its present size."""
    pieces = state.pieces
    return state.node.curvature[j] * (state.node.x[j] + pieces.origin[j]) if piece == CURVED else pieces.slope[j]


@inlined
def piece_towards(state: KernelState, j: int, upwards: bool) -> float:
    """The piece that column j would move along in this direction."""
    x = state.node.x[j]
    knee = state.pieces.knee[j]
    return LINEAR if (x < knee if upwards else x <= knee) else CURVED


@inlined
def watch_free(state: KernelState, j: int, piece: float) -> None:
    """Let column j move along this piece, and watch for it to reach either end."""
    node = state.node
    path = state.path
    knee = state.pieces.knee[j]
    node.piece[j] = piece
    path.watched[j] = node.x[j]
    path.low[j] = node.lo[j] if piece == LINEAR else knee
    path.high[j] = knee if piece == LINEAR else node.hi[j]


@inlined
def watch_resting(state: KernelState, j: int) -> None:
    """A column that has just stopped: it rests while minus its gradient lies between its slopes on both sides."""
    node = state.node
    path = state.path
    path.watched[j] = -own_slope(state, j, node.piece[j])
    node.piece[j] = RESTING
    path.low[j] = -np.inf if node.x[j] >= node.hi[j] else -own_slope(state, j, piece_towards(state, j, True))
    path.high[j] = np.inf if node.x[j] <= node.lo[j] else -own_slope(state, j, piece_towards(state, j, False))


@inlined
def can_leave(state: KernelState, j: int) -> bool:
    """Whether the rows surely leave j some freedom, so that the basis stays regular without it."""
    entry = state.matrix.cache[state.matrix.start[j] + j]
    stiffness = entry + state.node.curvature[j] + 1  # 1: a scale for flat columns
    return diagonal_entry(state.counters, state.basis, state.basis.position[j]) * stiffness > SAFE_PIVOT


@inlined
def _set_prices(state: KernelState) -> None:
    pieces = state.pieces
    prices = state.node.count_price
    rules = state.rules
    for k in range(0, state.counters.width, WIDTH):
        store(pieces.price, k, load(pieces.penalty, k) + prices[0])
    if len(rules.most) > 1:
        for j in range(state.counters.risky):
            pieces.price[j] += prices[rules.group[j]] if rules.group[j] else 0.0


@inlined
def _shape_all_as_resting(state: KernelState) -> None:
    """Set each column's perspective cost, and the range of gradients in which it would rest.

    An open leg costs the least of d·x²/z + price·z over its z. With tau = clip(sqrt(price / d), floor, cap), that is
    (d·tau + price / tau)·x up to the knee at tau, and d·x² + price beyond. A decided leg has only the curved piece.
    """
    node = state.node
    pieces = state.pieces
    path = state.path
    for k in range(0, state.counters.width, WIDTH):
        x = load(node.x, k)
        lo = load(node.lo, k)
        hi = load(node.hi, k)
        price = load(pieces.price, k)
        curvature = load(state.node.curvature, k)
        origin = load(pieces.origin, k)
        tau = root(greater(price + price, 0.0) * load(state.node.softness, k))
        tau = lesser(greater(tau, load(pieces.floor, k)), load(pieces.cap, k))
        slope = 0.5 * curvature * tau + price / greater(tau, 1e-100)
        knee = where(load(node.is_open, k) > 0.0, lesser(greater(tau - origin, lo), hi), lo)
        store(pieces.knee, k, knee)
        store(pieces.slope, k, slope)
        curved = curvature * (x + origin)
        low = where(x >= hi, -np.inf, 0.0 - where(x < knee, slope, curved))
        high = where(x <= lo, np.inf, 0.0 - where(x <= knee, slope, curved))
        store(path.low, k, low)
        store(path.high, k, high)
        # Uneven margins break ties, which could otherwise cycle.
        margin = lesser(load(path.margin, k), 0.5 * (high - low))
        store(path.watched, k, lesser(greater(load(node.gradient, k), low + margin), high - margin))


@compiled
def reshape(state: KernelState) -> None:
    """After prices or decisions changed: bring every column back inside its piece."""
    node = state.node
    counters = state.counters
    _set_prices(state)
    _shape_all_as_resting(state)
    for p in range(counters.size - 1, -1, -1):
        j = state.basis.members[p]
        piece = node.piece[j]
        if node.lo[j] == node.hi[j] and can_leave(state, j):
            remove_member(counters, state.basis, j)
            node.piece[j] = RESTING
            continue
        if piece == LINEAR and state.pieces.knee[j] <= node.lo[j]:
            add_curvature(counters, state.basis, j, state.node.curvature[j])
            piece = CURVED
        watch_free(state, j, piece)
        if not state.path.low[j] <= node.x[j] <= state.path.high[j]:
            move(state, j, min(max(node.x[j], state.path.low[j]), state.path.high[j]))
            state.path.watched[j] = node.x[j]
    counters.work += 100 + 3 * counters.width
