"""Mehrotra's predictor-corrector method on a node's relaxation, from a nearby solution."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.problem.tolerances import MARGIN

from .bound import amount, cheapest_weight, evaluate, share
from .state import Bench
from .system import factorise, find_step, gather_vectors

SOLVED = 0
CUT_OFF = 1
STALLED = 2

_MOST_STEPS = 50
_JAMMED = 1e-8
_FRESH_MASS = 0.01  # a miss of the rows; what each end gains for a second start
_TO_THE_BOUNDARY = 0.99
_OF_THE_MARGIN = 0.15  # a node that cannot close is solved to within this share of what it lacks
_LEAST_SIZE = 1e-6  # of the loss, so that relative tests work near zero
_FLOOR = 0.03  # the most mass that is given to an unused end at the start


@inlined
def end_count(bench: Bench, j: int) -> int:
    return 1 + (bench.cell.low[j] < bench.cell.high[j])


@inlined
def _normalise(bench: Bench, place: int) -> None:
    live = bench.live
    mass = bench.cell.mass
    whole = 0.0
    for p in range(live.begin[place], live.begin[place + 1]):
        whole += share(bench, live.piece[p])
    for p in range(live.begin[place], live.begin[place + 1]):
        mass[2 * live.piece[p]] /= whole
        mass[2 * live.piece[p] + 1] /= whole


@compiled
def prepare(bench: Bench) -> None:
    """Make the inherited masses fit the live pieces, and evaluate them."""
    live = bench.live
    mass = bench.cell.mass
    for place in range(bench.counters.live):
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            if end_count(bench, j) == 1:
                mass[2 * j] = share(bench, j) + 1e-30
                mass[2 * j + 1] = 0.0
            else:
                mass[2 * j], mass[2 * j + 1] = mass[2 * j] + 1e-30, mass[2 * j + 1] + 1e-30
        _normalise(bench, place)
    evaluate(bench)


@compiled
def _centre(bench: Bench, gap: float) -> None:
    """Move off the boundary, so that each mass times its dual is at least the same part of `gap`."""
    live = bench.live
    cell = bench.cell
    newton = bench.newton
    reading = bench.reading
    product = gap / max(bench.counters.ends, 1)
    for place in range(bench.counters.live):
        i = live.variable[place]
        least = np.inf
        d = bench.form.diagonal[i]
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            t = amount(bench, j) / share(bench, j) if share(bench, j) > 0.01 else cheapest_weight(bench, i, j)
            newton.ratio[j] = t
            for e in range(end_count(bench, j)):
                end = cell.high[j] if e else cell.low[j]
                newton.dual[2 * j + e] = (2 * d * t + reading.slope[j]) * end - d * t * t + reading.level[j]
                least = min(least, newton.dual[2 * j + e])
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            for k in range(2 * j, 2 * j + end_count(bench, j)):
                newton.dual[k] -= least
                # A far end moves the weight and the rows most, so it gets less.
                reach = abs((cell.high[j] if k % 2 else cell.low[j]) - reading.x[i])
                floor = _FLOOR / (1 + reach * bench.counters.live)
                cell.mass[k] = max(cell.mass[k], product / (newton.dual[k] + product / floor))
        _normalise(bench, place)
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            for k in range(2 * j, 2 * j + end_count(bench, j)):
                newton.dual[k] = max(newton.dual[k], product / cell.mass[k])
    evaluate(bench)


@compiled
def _longest_step(bench: Bench) -> float:
    """Fills the duals' steps. Returns how far all masses and duals stay positive."""
    mass = bench.cell.mass
    newton = bench.newton
    steepest = 1e-9
    for p in range(bench.live.begin[bench.counters.live]):
        j = bench.live.piece[p]
        for k in range(2 * j, 2 * j + end_count(bench, j)):
            growth = newton.mass_step[k] / mass[k]
            newton.dual_step[k] = newton.target[k] / mass[k] - newton.dual[k] * (1 + growth)
            steepest = max(steepest, -growth, -newton.dual_step[k] / newton.dual[k])
    return 1 / steepest


@compiled
def _aim(bench: Bench) -> float:
    """Predict with targets of zero, and set the corrector's by how far that gets. Returns Σ mass·dual."""
    mass = bench.cell.mass
    newton = bench.newton
    listed = bench.live.begin[bench.counters.live]
    for p in range(listed):
        newton.target[2 * bench.live.piece[p]] = newton.target[2 * bench.live.piece[p] + 1] = 0.0
    find_step(bench)
    length = min(_longest_step(bench), 1.0)
    now = 0.0
    then = 0.0
    for p in range(listed):
        j = bench.live.piece[p]
        for k in range(2 * j, 2 * j + end_count(bench, j)):
            now += mass[k] * newton.dual[k]
            then += (mass[k] + length * newton.mass_step[k]) * (newton.dual[k] + length * newton.dual_step[k])
    product = max(min(then / now, 1.0) ** 2, 1e-4) * now / bench.counters.ends
    for p in range(listed):
        j = bench.live.piece[p]
        for k in range(2 * j, 2 * j + end_count(bench, j)):
            newton.target[k] = product - length * newton.mass_step[k] * newton.dual_step[k]
    return now


@compiled
def _advance(bench: Bench, length: float) -> None:
    cell = bench.cell
    newton = bench.newton
    for p in range(bench.live.begin[bench.counters.live]):
        j = bench.live.piece[p]
        if cell.low[j] < cell.high[j]:
            t = newton.ratio[j]
            slid = newton.mass_step[2 * j] * (cell.low[j] - t) + newton.mass_step[2 * j + 1] * (cell.high[j] - t)
            t += length * ((amount(bench, j) + slid) / share(bench, j) - t)
            newton.ratio[j] = min(max(t, cell.low[j]), cell.high[j])
        for k in range(2 * j, 2 * j + end_count(bench, j)):
            cell.mass[k] += length * newton.mass_step[k]
            newton.dual[k] += length * newton.dual_step[k]
    for r in range(bench.form.rows):
        cell.prices[r] += length * newton.right_side[r]
    bench.counters.work += 30 * bench.counters.ends
    bench.counters.steps += 1


@compiled
def begin(bench: Bench, cutoff: float, is_cold: bool) -> None:
    """After `prepare`. The start is as far from the boundary as the bound is from the cutoff."""
    counters = bench.counters
    size = abs(counters.value) + _LEAST_SIZE
    gather_vectors(bench)
    _centre(bench, max(size, 0.1) if is_cold else min(max(cutoff - counters.bound, 1e-3 * size), 0.3 * size))


@compiled
def iterate(bench: Bench, cutoff: float, precision: float) -> tuple[int, float]:
    """As `_follow_path`. A start that was too near the boundary can jam, so there is a second, far from it."""
    outcome, bound = _follow_path(bench, cutoff, precision)
    if outcome != STALLED or bench.counters.miss < _JAMMED:
        return outcome, bound
    for r in range(bench.form.rows):
        bench.cell.prices[r] = 0.0
    for p in range(bench.live.begin[bench.counters.live]):
        for k in range(2 * bench.live.piece[p], 2 * bench.live.piece[p] + 2):
            bench.cell.mass[k] = (bench.cell.mass[k] if bench.cell.mass[k] > 0 else 0.0) + _FRESH_MASS
    prepare(bench)
    begin(bench, cutoff, True)
    outcome, again = _follow_path(bench, cutoff, precision)
    return outcome, max(bound, again)


@compiled
def _follow_path(bench: Bench, cutoff: float, precision: float) -> tuple[int, float]:
    """Until the bound reaches the cutoff, or is within `precision` of the value and of what it lacks. Returns its best.

    A precision under 1e-8 asks for weights that meet the rows as a portfolio must.
    """
    counters = bench.counters
    best = -np.inf
    for _ in range(_MOST_STEPS):
        best = max(best, counters.bound)
        if best >= cutoff:
            return CUT_OFF, best
        owed = 0.0  # roughly what meeting the rows will cost
        for r in range(bench.form.rows):
            owed += abs(bench.cell.prices[r] * bench.reading.totals[r])
        allowed = precision * (abs(counters.value) + _LEAST_SIZE)
        allowed = max(min(allowed, _OF_THE_MARGIN * (cutoff - counters.value)), 1e-10 * abs(counters.value) + 1e-14)
        is_tight = abs(counters.value - counters.bound) + owed < allowed
        is_lifted = counters.value + owed + allowed < counters.bound  # as lots can make it
        if (is_tight or is_lifted) and counters.miss < max(0.01 * precision, 1e-10):
            return SOLVED, best
        if counters.live == 0:
            if counters.miss > MARGIN * bench.form.rows:
                return CUT_OFF, np.inf
            return SOLVED if counters.miss < 1e-8 else STALLED, best
        factorise(bench)
        if not _aim(bench) > 1e-18:
            break
        find_step(bench)
        length = min(_TO_THE_BOUNDARY * _longest_step(bench), 1.0)
        if not length > 1e-10:
            break
        _advance(bench, length)
        evaluate(bench)
    return (CUT_OFF if counters.bound >= cutoff else STALLED), max(best, counters.bound)
