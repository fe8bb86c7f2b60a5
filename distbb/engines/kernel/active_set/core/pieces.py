"""Each column's convex piecewise-quadratic cost, and the limits that the homotopy watches."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.simd import WIDTH, greater, lesser, load, root, store, where

from .inverse import add_curvature, diagonal_entry, remove_member
from .matrix import move
from .state import CURVED, LINEAR, RESTING, KernelState

SAFE_PIVOT = 1e-5  # relative; a smaller pivot may be a rounded zero, and is computed again with care


@inlined
def own_curvature(qp: KernelState, j: int, piece: float) -> float:
    return qp.point.curvature[j] if piece == CURVED else 0.0


@inlined
def own_slope(qp: KernelState, j: int, piece: float) -> float:
    pieces = qp.pieces
    return qp.point.curvature[j] * (qp.point.x[j] + pieces.origin[j]) if piece == CURVED else pieces.slope[j]


@inlined
def piece_towards(qp: KernelState, j: int, upwards: bool) -> float:
    x = qp.point.x[j]
    knee = qp.pieces.knee[j]
    return LINEAR if (x < knee if upwards else x <= knee) else CURVED


@inlined
def watch_free(qp: KernelState, j: int, piece: float) -> None:
    point = qp.point
    path = qp.path
    knee = qp.pieces.knee[j]
    point.piece[j] = piece
    path.watched[j] = point.x[j]
    path.low[j] = point.lo[j] if piece == LINEAR else knee
    path.high[j] = knee if piece == LINEAR else point.hi[j]


@inlined
def watch_resting(qp: KernelState, j: int) -> None:
    """A column that has just stopped: it rests while minus its gradient lies between its slopes on both sides."""
    point = qp.point
    path = qp.path
    path.watched[j] = -own_slope(qp, j, point.piece[j])
    point.piece[j] = RESTING
    path.low[j] = -np.inf if point.x[j] >= point.hi[j] else -own_slope(qp, j, piece_towards(qp, j, True))
    path.high[j] = np.inf if point.x[j] <= point.lo[j] else -own_slope(qp, j, piece_towards(qp, j, False))


@inlined
def can_leave(qp: KernelState, j: int) -> bool:
    """Whether the rows surely leave j some freedom, so that the basis stays regular without it."""
    stiffness = qp.matrix.cache[qp.matrix.start[j] + j] + qp.point.curvature[j] + 1  # 1: a scale for flat columns
    return diagonal_entry(qp.scalars, qp.basis, qp.basis.position[j]) * stiffness > SAFE_PIVOT


@inlined
def _set_prices(qp: KernelState) -> None:
    pieces = qp.pieces
    prices = qp.point.count_price
    rules = qp.rules
    for k in range(0, qp.scalars.width, WIDTH):
        store(pieces.price, k, load(pieces.penalty, k) + prices[0])
    if len(rules.most) > 1:
        for j in range(qp.scalars.risky):
            pieces.price[j] += prices[rules.group[j]] if rules.group[j] else 0.0


@inlined
def _shape_all_as_resting(qp: KernelState) -> None:
    """Set each column's perspective cost, and the range of gradients in which it would rest.

    An open leg costs the least of d·x²/z + price·z over its z. With tau = clip(sqrt(price / d), floor, cap), that is
    (d·tau + price / tau)·x up to the knee at tau, and d·x² + price beyond. A decided leg has only the curved piece.
    """
    point = qp.point
    pieces = qp.pieces
    path = qp.path
    for k in range(0, qp.scalars.width, WIDTH):
        x = load(point.x, k)
        lo = load(point.lo, k)
        hi = load(point.hi, k)
        price = load(pieces.price, k)
        curvature = load(qp.point.curvature, k)
        origin = load(pieces.origin, k)
        tau = root(greater(price + price, 0.0) * load(qp.point.softness, k))
        tau = lesser(greater(tau, load(pieces.floor, k)), load(pieces.cap, k))
        slope = 0.5 * curvature * tau + price / greater(tau, 1e-100)
        knee = where(load(point.is_open, k) > 0.0, lesser(greater(tau - origin, lo), hi), lo)
        store(pieces.knee, k, knee)
        store(pieces.slope, k, slope)
        curved = curvature * (x + origin)
        low = where(x >= hi, -np.inf, 0.0 - where(x < knee, slope, curved))
        high = where(x <= lo, np.inf, 0.0 - where(x <= knee, slope, curved))
        store(path.low, k, low)
        store(path.high, k, high)
        # Uneven margins break ties, which could otherwise cycle.
        margin = lesser(load(path.margin, k), 0.5 * (high - low))
        store(path.watched, k, lesser(greater(load(point.gradient, k), low + margin), high - margin))


@compiled
def reshape(qp: KernelState) -> None:
    """After prices or decisions changed: bring every column back inside its piece."""
    point = qp.point
    scalars = qp.scalars
    _set_prices(qp)
    _shape_all_as_resting(qp)
    for p in range(scalars.size - 1, -1, -1):
        j = qp.basis.members[p]
        piece = point.piece[j]
        if point.lo[j] == point.hi[j] and can_leave(qp, j):
            remove_member(scalars, qp.basis, j)
            point.piece[j] = RESTING
            continue
        if piece == LINEAR and qp.pieces.knee[j] <= point.lo[j]:
            add_curvature(scalars, qp.basis, j, qp.point.curvature[j])
            piece = CURVED
        watch_free(qp, j, piece)
        if not qp.path.low[j] <= point.x[j] <= qp.path.high[j]:
            move(qp, j, min(max(point.x[j], qp.path.low[j]), qp.path.high[j]))
            qp.path.watched[j] = point.x[j]
    scalars.work += 100 + 3 * scalars.width
