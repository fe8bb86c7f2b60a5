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

_FEWEST_PICKS = 5  # a node with fewer left is not retuned
_LEAST_ROOM = 0.6  # nor is one whose bound lacks less than this share of what deciding a leg adds
_EVEN_GAIN = 0.1  # of the mean goes to every leg: those unused here come in further down
_BARRIER = 1.5  # mu, in units of what the bound lacks for each open leg
_SMALL_PIVOT = 1e-7  # relative; A must be this far from singular, or rounding could hide that it is not convex


class Retuner(NamedTuple):
    """The scratch space in which a new diagonal is found, apart from the basis of the node."""

    counters: Any  # the size and stride of `basis`
    basis: Basis  # one leg of each live asset, and the inverse of 2A on them
    curvature: Floats


@inlined
def _is_live(state: KernelState, j: int) -> bool:
    return state.node.is_open[j] + state.node.is_held[j] > 0


@inlined
def _speaks_for_asset(state: KernelState, j: int) -> bool:
    """Whether j is the first live leg of its asset."""
    partner = state.rules.partner[j]
    return _is_live(state, j) and not (0 <= partner < j and _is_live(state, partner))


@compiled
def invert_live(state: KernelState, retuner: Retuner) -> bool:
    """Returns whether A is definite on the live assets, once those that are held have no d."""
    counters = retuner.counters
    basis = retuner.basis
    node = state.node
    counters.size = 0
    for j in range(state.counters.legs):
        if _speaks_for_asset(state, j):
            if counters.size == MOST_RETUNED:
                return False
            row = state.matrix.cache[row_start(state, j) :]
            retuner.curvature[j] = node.curvature[j] * node.is_open[j]
            for p in range(counters.size):
                basis.right_side[p] = -row[basis.members[p]]
            multiply(counters, basis, basis.right_side, basis.step)
            schur = row[j] + node.curvature[j] - retuner.curvature[j]
            for p in range(counters.size):
                schur -= basis.right_side[p] * basis.step[p]
            if schur < _SMALL_PIVOT * row[j]:
                return False
            add_member(counters, basis, j, schur)
    return True


@inlined
def _charged(state: KernelState, j: int) -> float:
    """x²/z of an open leg."""
    return leg_size(state, j) ** 2 / held_share(state, j) if leg_size(state, j) > DUST else 0.0


@compiled
def blend_gains(state: KernelState, share: float) -> float:
    """Move each asset's diagonal gain towards what a unit of its d adds to the bound. Returns their mean."""
    node = state.node
    mean = 0.0
    for j in range(state.counters.legs):
        if node.is_open[j]:
            partner = state.rules.partner[j]
            charged = _charged(state, j)
            weight = leg_size(state, j)
            if partner >= 0 and node.is_open[partner]:
                charged += _charged(state, partner)
                weight -= leg_size(state, partner)
            node.diagonal_gain[j] += share * (max(charged - weight**2, 0.0) - node.diagonal_gain[j])
            mean += node.diagonal_gain[j]
    return mean / max(node.count_open[0], 1.0)


@inlined
def _best_share(pull: float) -> float:
    """The s in (0, 1) that maximises pull·s + log(1 - s) + log s, kept a thousandth short of 1."""
    return min(0.5 + 0.5 * pull / (np.sqrt(pull * pull + 4) + 2), 0.999)


@inlined
def _sweep(state: KernelState, retuner: Retuner, even: float, barrier: float) -> None:
    """Move each open asset's curvature 2d to the barrier's maximum along it.

    With B the inverse of 2A, A stays definite until the curvature has risen by 1 / B_jj, to `most`. One step keeps at
    least a tenth of the curvature, and goes at most nine tenths of the way to `most`.
    """
    counters = retuner.counters
    basis = retuner.basis
    for p in range(counters.size):
        j = basis.members[p]
        if state.node.is_open[j]:
            most = retuner.curvature[j] + 1 / diagonal_entry(counters, basis, p)
            pull = 0.5 * most * (state.node.diagonal_gain[j] + even) / barrier
            best = max(most * _best_share(pull), 0.1 * retuner.curvature[j])
            best = min(best, retuner.curvature[j] + 0.9 * (most - retuner.curvature[j]))
            if most - best > _SMALL_PIVOT * state.matrix.cache[row_start(state, j) + j]:
                add_curvature(counters, basis, j, retuner.curvature[j] - best)
                retuner.curvature[j] = best


@inlined
def _bend_curved(state: KernelState, leg: int, extra: float) -> None:
    for j in columns_of(state, leg):
        if j >= 0 and state.node.piece[j] == CURVED:
            add_curvature(state.counters, state.basis, j, extra)


@compiled
def _raise_diagonal(state: KernelState, leg: int, rise: float) -> None:
    """Move curvature out of A and into the asset's own cost."""
    node = state.node
    basis = state.basis
    sign = state.source.sign
    weight = 0.0
    free = 0
    last = -1
    for j in columns_of(state, leg):
        if j >= 0:
            weight += sign[j] * node.x[j]
            if node.piece[j] != RESTING:
                free += 1
                last = j
    if free == 1 and node.piece[last] == LINEAR:
        add_curvature(state.counters, basis, last, -rise)
    elif free > 1:
        _bend_curved(state, leg, max(rise, 0.0))
        for p in range(state.counters.size):
            j = basis.members[p]
            is_same_asset = j < state.counters.risky and state.source.asset[j] == state.source.asset[leg]
            basis.right_side[p] = sign[j] if is_same_asset else 0.0
        add_joint_curvature(state.counters, basis, -rise)
        _bend_curved(state, leg, min(rise, 0.0))
    for j in columns_of(state, leg):
        if j >= 0:
            node.gradient[j] -= rise * sign[j] * weight


@inlined
def _adopt(state: KernelState, retuner: Retuner) -> None:
    """Falls in d go first, so that the basis is definite all along."""
    for is_rise in (False, True):
        for p in range(retuner.counters.size):
            j = retuner.basis.members[p] + 0  # signed, like the other columns
            rise = retuner.curvature[j] - state.node.curvature[j]
            if rise > 0 if is_rise else rise < 0:
                _raise_diagonal(state, j, rise)
                set_curvature(state, j, retuner.curvature[j])


@inlined
def _gain_of_a_decision(state: KernelState) -> float:
    """About what deciding one leg adds to the bound: the count's price, or else the cost of reaching a floor."""
    if state.node.count_price[0] > 0:
        return state.node.count_price[0]
    costs = 0.0
    count = 0
    for p in range(state.counters.size):
        j = state.basis.members[p]
        if j < state.counters.legs and state.node.piece[j] == LINEAR:
            costs += 0.5 * state.node.curvature[j] * threshold(state, j) ** 2
            count += 1
    return costs / max(count, 1)


@inlined
def is_worth_retuning(state: KernelState, bound: float) -> bool:
    """What the bound lacks, in legs, tells how large the subtree is."""
    counters = state.counters
    node = state.node
    if not counters.use_retuning or counters.cutoff == np.inf:
        return False
    if state.rules.most[0] - node.count_held[0] < _FEWEST_PICKS:
        return False
    if node.count_open[0] + node.count_held[0] > MOST_RETUNED * counters.sides:
        return False
    return counters.cutoff - bound > _LEAST_ROOM * _gain_of_a_decision(state) > 0


@compiled
def retune(state: KernelState, retuner: Retuner, room: float) -> bool:
    """One sweep. `room` is what the node's bound lacks. Returns whether d changed."""
    retuner.counters.work = 0.0
    mean = blend_gains(state, 0.5)  # half this node's gains, half its ancestors'
    is_possible = mean > 0 and invert_live(state, retuner)
    if is_possible:
        _sweep(state, retuner, _EVEN_GAIN * mean, _BARRIER * room / state.node.count_open[0])
        _adopt(state, retuner)
    state.counters.work += retuner.counters.work
    return is_possible
