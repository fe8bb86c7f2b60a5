"""Mehrotra's predictor-corrector method on a node's relaxation, from a nearby solution."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.problem.tolerances import MARGIN

from .bound import amount, cheapest_weight, evaluate, share
from .state import KernelState
from .system import factorise, find_step, gather_vectors

# The outcomes of `iterate`.
SOLVED = 0
CUT_OFF = 1
STALLED = 2

_MOST_STEPS = 50
_JAMMED = 1e-8  # a solve that stalls with the rows missed by this much gets a second start
_FRESH_MASS = 0.01  # what each end gains for that start
_TO_THE_BOUNDARY = 0.99  # the share of the longest step that is taken
_OF_THE_MARGIN = 0.15  # a node that cannot close is solved to within this share of what it lacks
_LEAST_SIZE = 1e-6  # of the loss, so that relative tests work near zero
_FLOOR = 0.03  # the most mass that is given to an unused end at the start


@inlined
def end_count(state: KernelState, j: int) -> int:
    """How many ends of piece j carry mass: one for a point, and else two."""
    return 1 + (state.node.low[j] < state.node.high[j])


@inlined
def _normalise(state: KernelState, place: int) -> None:
    live = state.live
    mass = state.node.mass
    whole = 0.0
    for p in range(live.begin[place], live.begin[place + 1]):
        whole += share(state, live.piece[p])
    for p in range(live.begin[place], live.begin[place + 1]):
        mass[2 * live.piece[p]] /= whole
        mass[2 * live.piece[p] + 1] /= whole


@compiled
def prepare(state: KernelState) -> None:
    """Make the inherited masses fit the live pieces, and evaluate them."""
    live = state.live
    mass = state.node.mass
    for place in range(state.counters.live):
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            if end_count(state, j) == 1:
                mass[2 * j] = share(state, j) + 1e-30
                mass[2 * j + 1] = 0.0
            else:
                mass[2 * j] += 1e-30
                mass[2 * j + 1] += 1e-30
        _normalise(state, place)
    evaluate(state)


@compiled
def _centre(state: KernelState, gap: float) -> None:
    """Move off the boundary, so that each mass times its dual is at least the same part of `gap`."""
    live = state.live
    node = state.node
    newton = state.newton
    evaluation = state.evaluation
    product = gap / max(state.counters.ends, 1)
    for place in range(state.counters.live):
        i = live.variable[place]
        least = np.inf
        d = state.data.diagonal[i]
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            t = amount(state, j) / share(state, j) if share(state, j) > 0.01 else cheapest_weight(state, i, j)
            newton.ratio[j] = t
            for e in range(end_count(state, j)):
                end = node.high[j] if e else node.low[j]
                newton.dual[2 * j + e] = (2 * d * t + evaluation.slope[j]) * end - d * t * t + evaluation.level[j]
                least = min(least, newton.dual[2 * j + e])
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            for k in range(2 * j, 2 * j + end_count(state, j)):
                newton.dual[k] -= least
                # A far end moves the weight and the rows most, so it gets less.
                reach = abs((node.high[j] if k % 2 else node.low[j]) - evaluation.x[i])
                floor = _FLOOR / (1 + reach * state.counters.live)
                node.mass[k] = max(node.mass[k], product / (newton.dual[k] + product / floor))
        _normalise(state, place)
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            for k in range(2 * j, 2 * j + end_count(state, j)):
                newton.dual[k] = max(newton.dual[k], product / node.mass[k])
    evaluate(state)


@compiled
def _longest_step(state: KernelState) -> float:
    """Fills the duals' steps. Returns how far all masses and duals stay positive."""
    mass = state.node.mass
    newton = state.newton
    steepest = 1e-9
    for p in range(state.live.begin[state.counters.live]):
        j = state.live.piece[p]
        for k in range(2 * j, 2 * j + end_count(state, j)):
            growth = newton.mass_step[k] / mass[k]
            newton.dual_step[k] = newton.target[k] / mass[k] - newton.dual[k] * (1 + growth)
            steepest = max(steepest, -growth, -newton.dual_step[k] / newton.dual[k])
    return 1 / steepest


@compiled
def _aim(state: KernelState) -> float:
    """Predict with targets of zero, and set the corrector's by how far that gets. Returns Σ mass·dual."""
    mass = state.node.mass
    newton = state.newton
    listed = state.live.begin[state.counters.live]
    for p in range(listed):
        newton.target[2 * state.live.piece[p]] = newton.target[2 * state.live.piece[p] + 1] = 0.0
    find_step(state)
    length = min(_longest_step(state), 1.0)
    now = 0.0
    then = 0.0
    for p in range(listed):
        j = state.live.piece[p]
        for k in range(2 * j, 2 * j + end_count(state, j)):
            now += mass[k] * newton.dual[k]
            then += (mass[k] + length * newton.mass_step[k]) * (newton.dual[k] + length * newton.dual_step[k])
    product = max(min(then / now, 1.0) ** 2, 1e-4) * now / state.counters.ends
    for p in range(listed):
        j = state.live.piece[p]
        for k in range(2 * j, 2 * j + end_count(state, j)):
            newton.target[k] = product - length * newton.mass_step[k] * newton.dual_step[k]
    return now


@compiled
def _advance(state: KernelState, length: float) -> None:
    node = state.node
    newton = state.newton
    for p in range(state.live.begin[state.counters.live]):
        j = state.live.piece[p]
        if node.low[j] < node.high[j]:
            t = newton.ratio[j]
            slid = newton.mass_step[2 * j] * (node.low[j] - t) + newton.mass_step[2 * j + 1] * (node.high[j] - t)
            t += length * ((amount(state, j) + slid) / share(state, j) - t)
            newton.ratio[j] = min(max(t, node.low[j]), node.high[j])
        for k in range(2 * j, 2 * j + end_count(state, j)):
            node.mass[k] += length * newton.mass_step[k]
            newton.dual[k] += length * newton.dual_step[k]
    for r in range(state.data.rows):
        node.row_prices[r] += length * newton.right_side[r]
    state.counters.work += 30 * state.counters.ends
    state.counters.steps += 1


@compiled
def begin(state: KernelState, cutoff: float, is_cold: bool) -> None:
    """After `prepare`. The start is as far from the boundary as the bound is from the cutoff."""
    counters = state.counters
    size = abs(counters.value) + _LEAST_SIZE
    gather_vectors(state)
    warm_gap = min(max(cutoff - counters.bound, 1e-3 * size), 0.3 * size)
    _centre(state, max(size, 0.1) if is_cold else warm_gap)


@compiled
def iterate(state: KernelState, cutoff: float, precision: float) -> tuple[int, float]:
    """As `_follow_path`. A start that was too near the boundary can jam, so there is a second, far from it."""
    outcome, bound = _follow_path(state, cutoff, precision)
    if outcome != STALLED or state.counters.miss < _JAMMED:
        return outcome, bound
    for r in range(state.data.rows):
        state.node.row_prices[r] = 0.0
    for p in range(state.live.begin[state.counters.live]):
        for k in range(2 * state.live.piece[p], 2 * state.live.piece[p] + 2):
            state.node.mass[k] = (state.node.mass[k] if state.node.mass[k] > 0 else 0.0) + _FRESH_MASS
    prepare(state)
    begin(state, cutoff, True)
    outcome, again = _follow_path(state, cutoff, precision)
    return outcome, max(bound, again)


@compiled
def _follow_path(state: KernelState, cutoff: float, precision: float) -> tuple[int, float]:
    """Until the bound reaches the cutoff, or is within `precision` of the value and of what it lacks. Returns its best.

    A precision under 1e-8 asks for weights that meet the rows as a portfolio must.
    """
    counters = state.counters
    best = -np.inf
    for _ in range(_MOST_STEPS):
        best = max(best, counters.bound)
        if best >= cutoff:
            return CUT_OFF, best
        owed = 0.0  # roughly what meeting the rows will cost
        for r in range(state.data.rows):
            owed += abs(state.node.row_prices[r] * state.evaluation.totals[r])
        allowed = precision * (abs(counters.value) + _LEAST_SIZE)
        allowed = max(min(allowed, _OF_THE_MARGIN * (cutoff - counters.value)), 1e-10 * abs(counters.value) + 1e-14)
        is_tight = abs(counters.value - counters.bound) + owed < allowed
        is_lifted = counters.value + owed + allowed < counters.bound  # as lots can make it
        if (is_tight or is_lifted) and counters.miss < max(0.01 * precision, 1e-10):
            return SOLVED, best
        if counters.live == 0:
            if counters.miss > MARGIN * state.data.rows:
                return CUT_OFF, np.inf
            return SOLVED if counters.miss < 1e-8 else STALLED, best
        factorise(state)
        if not _aim(state) > 1e-18:
            break
        find_step(state)
        length = min(_TO_THE_BOUNDARY * _longest_step(state), 1.0)
        if not length > 1e-10:
            break
        _advance(state, length)
        evaluate(state)
    return (CUT_OFF if counters.bound >= cutoff else STALLED), max(best, counters.bound)
