"""A new diagonal for a subtree. Dropped legs no longer limit d, and held legs no longer need any.

Coordinate ascent on w·d/mu + log det(Q - diag d) + Σ log d, from the parent's d. Each step is a rank-one update of the
inverse, and stops short of the boundary, so A stays definite on the live assets.
"""

from typing import Any, NamedTuple

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.problem import Floats
from distbb.problem.tolerances import DUST

from .bound import leg_size
from .counts import held_share, threshold
from .inverse import add_curvature, add_joint_curvature, add_member, diagonal_entry, multiply
from .matrix import columns_of, row_start, set_curvature
from .state import CURVED, LINEAR, RESTING, Basis, KernelState

MOST_RETUNED = 160  # live assets

_FEWEST_PICKS = 5
_LEAST_ROOM = 0.6  # picks left; what the bound lacks, in legs
_EVEN_WORTH = 0.1  # of the mean goes to every leg: those unused here come in further down
_BARRIER = 1.5  # mu, in units of what the bound lacks for each open leg
_SMALL_PIVOT = 1e-7  # relative; A must be this far from singular, or rounding could hide that it is not convex


class Retuner(NamedTuple):
    scalars: Any  # the size and stride of `basis`
    basis: Basis  # one leg of each live asset, and the inverse of 2A on them
    curvature: Floats


@inlined
def _is_live(qp: KernelState, j: int) -> bool:
    return qp.point.is_open[j] + qp.point.is_held[j] > 0


@inlined
def _speaks_for_asset(qp: KernelState, j: int) -> bool:
    return _is_live(qp, j) and not (0 <= qp.rules.partner[j] < j and _is_live(qp, qp.rules.partner[j]))


@inlined
def _invert_live(qp: KernelState, retuner: Retuner) -> bool:
    scalars = retuner.scalars
    basis = retuner.basis
    point = qp.point
    scalars.size = 0
    for j in range(qp.scalars.legs):
        if _speaks_for_asset(qp, j):
            if scalars.size == MOST_RETUNED:
                return False
            row = qp.matrix.cache[row_start(qp, j) :]
            retuner.curvature[j] = point.curvature[j] * point.is_open[j]
            for p in range(scalars.size):
                basis.right_side[p] = -row[basis.members[p]]
            multiply(scalars, basis, basis.right_side, basis.step)
            schur = row[j] + point.curvature[j] - retuner.curvature[j]
            for p in range(scalars.size):
                schur -= basis.right_side[p] * basis.step[p]
            if schur < _SMALL_PIVOT * row[j]:
                return False
            add_member(scalars, basis, j, schur)
    return True


@inlined
def _charged(qp: KernelState, j: int) -> float:
    """x²/z of an open leg."""
    return leg_size(qp, j) ** 2 / held_share(qp, j) if leg_size(qp, j) > DUST else 0.0


@compiled
def blend_worth(qp: KernelState, share: float) -> float:
    """Move each asset's weight towards what a unit of its d adds to the bound. Returns their mean."""
    point = qp.point
    mean = 0.0
    for j in range(qp.scalars.legs):
        if point.is_open[j]:
            partner = qp.rules.partner[j]
            charged = _charged(qp, j)
            weight = leg_size(qp, j)
            if partner >= 0 and point.is_open[partner]:
                charged = charged + _charged(qp, partner)
                weight = weight - leg_size(qp, partner)
            point.worth[j] += share * (max(charged - weight**2, 0.0) - point.worth[j])
            mean += point.worth[j]
    return mean / max(point.count_open[0], 1.0)


@inlined
def _best_share(pull: float) -> float:
    """The s in (0, 1) that maximises pull·s + log(1 - s) + log s, kept a thousandth short of 1."""
    return min(0.5 + 0.5 * pull / (np.sqrt(pull * pull + 4) + 2), 0.999)


@inlined
def _sweep(qp: KernelState, retuner: Retuner, even: float, barrier: float) -> None:
    """Move each open asset's curvature 2d to the barrier's maximum along it.

    With B the inverse of 2A, A stays definite until the curvature has risen by 1 / B_jj, to `most`. One step keeps at
    least a tenth of the curvature, and goes at most nine tenths of the way to `most`.
    """
    scalars = retuner.scalars
    basis = retuner.basis
    for p in range(scalars.size):
        j = basis.members[p]
        if qp.point.is_open[j]:
            most = retuner.curvature[j] + 1 / diagonal_entry(scalars, basis, p)
            pull = 0.5 * most * (qp.point.worth[j] + even) / barrier
            best = max(most * _best_share(pull), 0.1 * retuner.curvature[j])
            best = min(best, retuner.curvature[j] + 0.9 * (most - retuner.curvature[j]))
            if most - best > _SMALL_PIVOT * qp.matrix.cache[row_start(qp, j) + j]:
                add_curvature(scalars, basis, j, retuner.curvature[j] - best)
                retuner.curvature[j] = best


@inlined
def _bend_curved(qp: KernelState, leg: int, extra: float) -> None:
    for j in columns_of(qp, leg):
        if j >= 0 and qp.point.piece[j] == CURVED:
            add_curvature(qp.scalars, qp.basis, j, extra)


@compiled
def _raise_diagonal(qp: KernelState, leg: int, rise: float) -> None:
    """Move curvature out of A and into the asset's own cost."""
    point = qp.point
    basis = qp.basis
    sign = qp.source.sign
    weight = 0.0
    free = 0
    last = -1
    for j in columns_of(qp, leg):
        if j >= 0:
            weight += sign[j] * point.x[j]
            free, last = (free + 1, j) if point.piece[j] != RESTING else (free, last)
    if free == 1 and point.piece[last] == LINEAR:
        add_curvature(qp.scalars, basis, last, -rise)
    elif free > 1:
        _bend_curved(qp, leg, max(rise, 0.0))
        for p in range(qp.scalars.size):
            j = basis.members[p]
            is_same_asset = j < qp.scalars.risky and qp.source.asset[j] == qp.source.asset[leg]
            basis.right_side[p] = sign[j] if is_same_asset else 0.0
        add_joint_curvature(qp.scalars, basis, -rise)
        _bend_curved(qp, leg, min(rise, 0.0))
    for j in columns_of(qp, leg):
        if j >= 0:
            point.gradient[j] -= rise * sign[j] * weight


@inlined
def _adopt(qp: KernelState, retuner: Retuner) -> None:
    """Falls in d go first, so that the basis is definite all along."""
    for is_rise in (False, True):
        for p in range(retuner.scalars.size):
            j = retuner.basis.members[p] + 0  # signed, like the other columns
            rise = retuner.curvature[j] - qp.point.curvature[j]
            if rise > 0 if is_rise else rise < 0:
                _raise_diagonal(qp, j, rise)
                set_curvature(qp, j, retuner.curvature[j])


@inlined
def _worth_of_a_leg(qp: KernelState) -> float:
    """About what deciding one leg adds to the bound: the count's price, or else the cost of reaching a floor."""
    if qp.point.count_price[0] > 0:
        return qp.point.count_price[0]
    costs = 0.0
    count = 0
    for p in range(qp.scalars.size):
        j = qp.basis.members[p]
        if j < qp.scalars.legs and qp.point.piece[j] == LINEAR:
            costs = costs + 0.5 * qp.point.curvature[j] * threshold(qp, j) ** 2
            count = count + 1
    return costs / max(count, 1)


@inlined
def is_worth_retuning(qp: KernelState, bound: float) -> bool:
    """What the bound lacks, in legs, tells how large the subtree is."""
    scalars = qp.scalars
    point = qp.point
    if not scalars.use_retuning or scalars.cutoff == np.inf or qp.rules.most[0] - point.count_held[0] < _FEWEST_PICKS:
        return False
    if point.count_open[0] + point.count_held[0] > MOST_RETUNED * scalars.sides:
        return False
    return scalars.cutoff - bound > _LEAST_ROOM * _worth_of_a_leg(qp) > 0


@compiled
def retune(qp: KernelState, retuner: Retuner, room: float) -> bool:
    """One sweep. `room` is what the node's bound lacks. Returns whether d changed."""
    retuner.scalars.work = 0.0
    mean = blend_worth(qp, 0.5)  # half this node's worth, half its ancestors'
    is_possible = mean > 0 and _invert_live(qp, retuner)
    if is_possible:
        _sweep(qp, retuner, _EVEN_WORTH * mean, _BARRIER * room / qp.point.count_open[0])
        _adopt(qp, retuner)
    qp.scalars.work += retuner.scalars.work
    return is_possible
