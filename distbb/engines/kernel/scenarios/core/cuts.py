"""Kelley's cutting planes. A risk is the largest Σ chance·loss over a set of chances, so each such sum is a cut."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.vectors import add_row, combine, dot
from distbb.problem import Floats, Ints

from .state import ABOVE_ZERO, FALLS, SQUARES, WORST_SHARE, KernelState

_EXACT_CAP = 2e-7  # relative: well within the tolerance of the recheck, even when squared
_EXACT_RISK = 1e-10
_ROUGH_CAP = 1e-3  # for a cap that has no price yet
_OF_THE_ROOM = 0.1  # of what the bound lacks, may be left to cuts that are not made


@inlined
def _losses(state: KernelState, source: int) -> None:
    sources = state.sources
    scratch = state.scratch
    start = sources.start[source]
    length = sources.length[source]
    count = 0
    for i in range(state.form.assets):
        scratch.starts[count] = i * sources.stride + start
        scratch.times[count] = state.node.x[i]
        count += state.node.x[i] != 0
    combine(sources.by_asset, scratch.starts, scratch.times, count, sources.losses, length)
    add_row(sources.offset, start, 1.0, sources.losses, length)
    state.counters.work += state.form.assets + length * (4 + 0.1 * count)


@compiled
def _worst_share(values: Floats, weights: Floats, length: int, order: Ints, chances: Floats) -> None:
    """The largest values get their weights as chances, until those sum to 1. It is a quickselect."""
    for t in range(length):
        order[t] = t
        chances[t] = 0.0
    begin = 0
    end = length
    left = 1.0
    while begin < end and left > 0:
        pivot = values[order[(begin + end) // 2]]
        above = begin
        mass = 0.0
        for place in range(begin, end):
            t = order[place]
            if values[t] > pivot:
                order[place] = order[above]
                order[above] = t
                above += 1
                mass += weights[t]
        if mass >= left:
            end = above
            continue
        for place in range(begin, end):  # those above the pivot, and then those at it
            t = order[place]
            if not values[t] < pivot:
                chances[t] = min(weights[t], left)
                left -= chances[t]
                order[place] = order[begin]
                order[begin] = t
                begin += 1


@inlined
def _chances_of_falls(state: KernelState, weights: Floats, length: int) -> None:
    """The losses are summed ones. A fall's chance counts for its period, and against that of the peak before it."""
    sources = state.sources
    lowest = 0.0
    for t in range(length):
        lowest = min(lowest, sources.losses[t])
        sources.falls[t] = sources.losses[t] - lowest
    _worst_share(sources.falls, weights, length, sources.order, sources.chances)
    owed = 0.0
    for t in range(length - 1, -1, -1):
        owed += sources.chances[t]
        if sources.falls[t] == 0:
            sources.chances[t] -= owed
            owed = 0.0


@compiled
def _measure(state: KernelState, source: int) -> float:
    """The source's risk at the present weights. Leaves the chances that give it."""
    sources = state.sources
    kind = sources.kind[source]
    length = sources.length[source]
    weights = sources.weight[sources.start[source] :]
    losses = sources.losses
    chances = sources.chances
    _losses(state, source)
    if kind == WORST_SHARE:
        _worst_share(losses, weights, length, sources.order, chances)
    elif kind == FALLS:
        _chances_of_falls(state, weights, length)
    elif kind == ABOVE_ZERO:
        for t in range(length):
            chances[t] = weights[t] * (losses[t] > 0)
    else:  # by the Cauchy-Schwarz inequality
        squares = 1e-300
        for t in range(length):
            chances[t] = weights[t] * losses[t] * (kind == SQUARES or losses[t] > 0)
            squares += chances[t] * losses[t]
        for t in range(length):
            chances[t] /= np.sqrt(squares)
    risk = 0.0
    for t in range(length):
        risk += chances[t] * losses[t]
    return risk


@inlined
def _free_row(state: KernelState) -> int:
    """A new one, or that of the cut that has been idle for longest. -1 if all are in use."""
    form = state.form
    node = state.node
    sources = state.sources
    if state.counters.rows < len(sources.owner):
        state.counters.rows += 1
        return state.counters.rows - 1
    best = -1
    oldest = state.counters.cuts
    for r in range(form.first_cut, state.counters.rows):
        if sources.last_used[r] < oldest and node.price[r] == 0 and node.curvature[r] == 0 and node.upper[r] < np.inf:
            best = r
            oldest = sources.last_used[r]
    return best


@inlined
def reset_cut(state: KernelState, r: int) -> None:
    """Give a new cut its activity, and no price."""
    node = state.node
    node.activity[r] = dot(state.form.by_row, r * state.form.variable_stride, node.x, state.form.variables)
    node.price[r] = 0.0
    node.centre[r] = 0.0
    node.lower[r] = -np.inf
    node.upper[r] = state.form.row_high[r]


@compiled
def _add_cut(state: KernelState, source: int) -> bool:
    """From the chances that `_measure` left. Returns False if there is no room."""
    form = state.form
    sources = state.sources
    scratch = state.scratch
    r = _free_row(state)
    if r < 0:
        return False
    start = sources.start[source]
    count = 0
    constant = 0.0
    for t in range(sources.length[source]):
        scratch.starts[count] = (start + t) * form.variable_stride
        scratch.times[count] = sources.chances[t]
        constant += sources.chances[t] * sources.offset[start + t]
        count += sources.chances[t] != 0
    row = form.by_row[r * form.variable_stride :]
    combine(sources.by_period, scratch.starts, scratch.times, count, row, form.variables)
    if sources.cap[source] < np.inf:
        form.row_high[r] = sources.cap[source] - constant
    else:
        form.row_high[r] = -constant
        row[sources.risk_variable] = -1.0
    for i in range(form.variables):
        form.by_variable[i * form.row_stride + r] = row[i]
    state.counters.cuts += 1
    sources.owner[r] = source
    sources.born[r] = state.counters.cuts
    sources.last_used[r] = state.counters.cuts
    reset_cut(state, r)
    state.counters.work += 2 * sources.length[source] + form.variables * (3 + 0.1 * count)
    return True


@inlined
def _price_of(state: KernelState, source: int) -> float:
    """The sum of the prices of its cuts, which are marked as used."""
    price = 0.0
    for r in range(state.form.first_cut, state.counters.rows):
        if state.node.price[r] != 0 and state.sources.owner[r] == source:
            price += state.node.price[r]
            state.sources.last_used[r] = state.counters.cuts
    return price


@compiled
def separate(state: KernelState, room: float) -> int:
    """Cut the point off for each risk that it understates by enough to matter to a bound that lacks `room`.

    Returns the number of cuts, or -1 if there is no room for one. Sets the counters' `is_exact` and `hidden`.
    """
    sources = state.sources
    counters = state.counters
    counters.is_exact = True
    counters.hidden = 0.0
    made = 0
    for source in range(len(sources.kind)):
        risk = _measure(state, source)
        price = _price_of(state, source)
        if sources.cap[source] < np.inf:
            excess = risk - sources.cap[source]
            is_exact = excess < _EXACT_CAP * max(abs(sources.cap[source]), 1e-3)
            matters = excess > _ROUGH_CAP * (1 + 9 * (price > 0)) or excess * price >= _OF_THE_ROOM * room
        else:
            excess = risk - state.node.x[sources.risk_variable]
            weight = state.form.slope[state.form.first[sources.risk_variable]]
            counters.hidden = max(counters.hidden, weight * excess)
            is_exact = excess < _EXACT_RISK
            matters = weight * excess >= _OF_THE_ROOM * room
        counters.is_exact &= is_exact
        if matters and not is_exact:
            if not _add_cut(state, source):
                return -1
            made += 1
    return made
