"""A new diagonal for a subtree. Dropped legs no longer limit d, and held legs no longer need any.

Coordinate ascent on w·d/mu + log det(Q - diag d) + Σ log d, from the parent's d. Each step is a rank-one update of the
inverse, and stops short of the boundary, so A stays definite on the live legs.
"""

from typing import Any, NamedTuple

import numpy as np

from distbb.kernel.core.counts import DUST, held_share
from distbb.kernel.core.inverse import add_curvature, add_member, diagonal_entry, multiply
from distbb.kernel.core.jit import compiled, inlined
from distbb.kernel.core.matrix import row_start, set_curvature
from distbb.kernel.core.state import LINEAR, Basis, Relaxation
from distbb.problem.arrays import Floats

MOST_RETUNED = 160

_FEWEST_PICKS, _LEAST_ROOM = 5, 0.6
_EVEN_WORTH = 0.1  # of the mean goes to every leg: those unused here come in further down
_BARRIER = 1.5
_SMALL_PIVOT = 1e-7  # relative; A must be this far from singular, or rounding could hide that it is not convex


class Retuner(NamedTuple):
    at: Any  # the size and stride of `basis`
    basis: Basis  # the live legs, and the inverse of 2A on them
    curvature: Floats


@inlined
def _invert_live(qp: Relaxation, retuner: Retuner) -> bool:
    at, basis, point = retuner.at, retuner.basis, qp.point
    at.size = 0
    for j in range(qp.at.legs):
        if point.is_open[j] or point.is_held[j]:
            row = qp.matrix.cache[row_start(qp, j) :]
            retuner.curvature[j] = point.curvature[j] * point.is_open[j]
            for p in range(at.size):
                basis.right_side[p] = -row[basis.members[p]]
            multiply(at, basis, basis.right_side, basis.step)
            schur = row[j] + point.curvature[j] - retuner.curvature[j]
            for p in range(at.size):
                schur -= basis.right_side[p] * basis.step[p]
            if schur < _SMALL_PIVOT * row[j]:
                return False
            add_member(at, basis, j, schur)
    return True


@inlined
def blend_worth(qp: Relaxation, share: float) -> float:
    """Move each leg's weight towards x²(1/z - 1), which is what a unit of d adds to the bound. Returns their mean."""
    point, mean = qp.point, 0.0
    for j in range(qp.at.legs):
        if point.is_open[j]:
            gain = point.x[j] ** 2 * (1 / held_share(qp, j) - 1) if point.x[j] > DUST else 0.0
            point.worth[j] += share * (gain - point.worth[j])
            mean += point.worth[j]
    return mean / max(point.count_open[0], 1.0)


@inlined
def _best_share(pull: float) -> float:
    """The s in (0, 1) that maximises pull·s + log(1 - s) + log s."""
    return min(0.5 + 0.5 * pull / (np.sqrt(pull * pull + 4) + 2), 0.999)


@inlined
def _sweep(qp: Relaxation, retuner: Retuner, even: float, barrier: float) -> None:
    at, basis = retuner.at, retuner.basis
    for p in range(at.size):
        j = basis.members[p]
        if qp.point.is_open[j]:
            most = retuner.curvature[j] + 1 / diagonal_entry(at, basis, p)
            pull = 0.5 * most * (qp.point.worth[j] + even) / barrier
            best = max(most * _best_share(pull), 0.1 * retuner.curvature[j])
            best = min(best, retuner.curvature[j] + 0.9 * (most - retuner.curvature[j]))
            if most - best > _SMALL_PIVOT * qp.matrix.cache[row_start(qp, j) + j]:
                add_curvature(at, basis, j, retuner.curvature[j] - best)
                retuner.curvature[j] = best


@inlined
def _adopt(qp: Relaxation, retuner: Retuner) -> None:
    """Falls in d go first, so that the basis is definite all along."""
    point = qp.point
    for is_rise in (False, True):
        for p in range(retuner.at.size):
            j = retuner.basis.members[p]
            rise = retuner.curvature[j] - point.curvature[j]
            if rise > 0 if is_rise else rise < 0:
                if point.piece[j] == LINEAR:
                    add_curvature(qp.at, qp.basis, j, -rise)
                point.gradient[j] -= rise * point.x[j]
                set_curvature(qp, j, retuner.curvature[j])


@inlined
def is_worth_retuning(qp: Relaxation, bound: float) -> bool:
    """What the bound lacks, in units of the count's price, tells how large the subtree is."""
    at, point = qp.at, qp.point
    if not at.use_retuning or at.cutoff == np.inf or point.count_open[0] + point.count_held[0] > MOST_RETUNED:
        return False
    picks = qp.rules.most[0] - point.count_held[0]
    return picks >= _FEWEST_PICKS and at.cutoff - bound > _LEAST_ROOM * point.count_price[0] > 0


@compiled
def retune(qp: Relaxation, retuner: Retuner, room: float) -> bool:
    """One sweep. `room` is what the node's bound lacks. Returns whether d changed."""
    retuner.at.work = 0.0
    mean = blend_worth(qp, 0.5)
    is_possible = mean > 0 and _invert_live(qp, retuner)
    if is_possible:
        _sweep(qp, retuner, _EVEN_WORTH * mean, _BARRIER * room / qp.point.count_open[0])
        _adopt(qp, retuner)
    qp.at.work += retuner.at.work
    return is_possible
