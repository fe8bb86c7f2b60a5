"""From a relaxed point to a portfolio: choose a piece for each weight, solve again, and round the lots."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import accept
from distbb.engines.kernel.native.vectors import copy

from .bound import amount, evaluate, list_live, share
from .interior import CUT_OFF, begin, iterate, prepare
from .state import Bench

EXACT = 1e-11
_NEARLY_WHOLE = 0.9  # of a variable's mass
_PLAUSIBLE = 0.02  # by which the chosen pieces may miss the weights and the rows, in sum
_AT_AN_END = 2e-9
_FEASIBLE = 2e-8  # well within the tolerance of the recheck


@inlined
def nearest_weight(bench: Bench, j: int, x: float) -> float:
    return min(max(x, bench.cell.low[j]), bench.cell.high[j])


@inlined
def lot_below(bench: Bench, i: int, x: float) -> float:
    form = bench.form
    return form.origin[i] + form.step[i] * np.floor((x - form.origin[i]) / form.step[i] + 1e-9)


@compiled
def narrow(bench: Bench, j: int, low: float, high: float) -> None:
    """Keep the piece's share and, as far as can be, its weight. Lots that differ by rounding alone are one point."""
    cell = bench.cell
    z = share(bench, j)
    x = amount(bench, j) / z
    cell.low[j] = low
    cell.high[j] = high if high - low > 1e-12 else low
    towards = min(max((x - low) / (high - low), 0.0), 1.0) if cell.high[j] > low else 0.0
    cell.mass[2 * j] = z * (1 - towards)
    cell.mass[2 * j + 1] = z * towards


@inlined
def rule_out(bench: Bench, j: int) -> None:
    bench.cell.low[j] = np.inf
    bench.cell.high[j] = -np.inf


@compiled
def choose_pieces(bench: Bench) -> bool:
    """The piece with nearly all of the mass, or else the nearest. Returns whether those look like a portfolio."""
    form = bench.form
    live = bench.live
    changes = bench.newton.row
    missed = 0.0
    for r in range(form.rows):
        changes[r] = 0.0
    for place in range(bench.counters.live):
        i = live.variable[place]
        best = -1
        least = np.inf
        x = bench.reading.x[i]
        for p in range(live.begin[place], live.begin[place + 1]):
            j = live.piece[p]
            distance = abs(nearest_weight(bench, j, x) - x) - 1e-7 * (bench.cell.low[j] == bench.cell.high[j])
            distance = -1.0 if share(bench, j) > _NEARLY_WHOLE and distance < 0.1 * _PLAUSIBLE else distance
            if distance < least:
                best = j
                least = distance
            for t in range(form.touches[i]):
                changes[form.touched[i, t]] -= form.row_slope[j, t] * amount(bench, j) + form.row_level[j, t] * share(
                    bench, j
                )
        bench.choice[i], weight = best, nearest_weight(bench, best, x)
        missed += abs(weight - x)
        for t in range(form.touches[i]):
            changes[form.touched[i, t]] += form.row_slope[best, t] * weight + form.row_level[best, t]
    for r in range(form.rows):
        slack = len(form.diagonal) - form.rows + r
        wanted = bench.reading.x[slack] + bench.reading.totals[r] + changes[r]
        missed += abs(nearest_weight(bench, form.first[slack], wanted) - wanted)
    return missed < _PLAUSIBLE


@compiled
def solve_exactly(bench: Bench) -> bool:
    """Whether the present pieces have a solution below the incumbent's loss."""
    if not list_live(bench):
        return False
    prepare(bench)
    begin(bench, bench.counters.bound, False)
    return iterate(bench, bench.counters.loss, EXACT)[0] != CUT_OFF and bench.counters.miss < _FEASIBLE


@inlined
def _fix_lots(bench: Bench, direction: float) -> int:
    """Fix the coarsest third of the weights that may still move on a grid. Returns how many there were."""
    form = bench.form
    live = bench.live
    sizes = bench.newton.times
    count = 0
    for place in range(bench.counters.live):
        sizes[place] = form.step[live.variable[place]]
        count += sizes[place] > 0
    for turn in range((count + 2) // 3):
        place = 0
        for other in range(bench.counters.live):
            place = other if sizes[other] > sizes[place] else place
        i = live.variable[place]
        j = live.piece[live.begin[place]]
        sizes[place] = 0.0
        lean = 0.5 + direction * (turn == 0)
        lot = nearest_weight(bench, j, lot_below(bench, i, bench.reading.x[i] + lean * form.step[i]))
        narrow(bench, j, lot, lot)
    return count


@compiled
def _round_lots(bench: Bench) -> bool:
    """If the nearest lots leave no solution, the coarsest of them tries its other neighbour."""
    block = bench.cell.block
    while True:
        copy(block, 0, bench.spare, len(block), len(block))
        is_solved = False
        for direction in (0.0, -0.5, 0.499):
            if _fix_lots(bench, direction) == 0:
                return True
            is_solved = solve_exactly(bench)
            if is_solved:
                break
            copy(bench.spare, len(block), block, 0, len(block))
            list_live(bench)
            evaluate(bench)
        if not is_solved:
            return False


@inlined
def _accept(bench: Bench) -> None:
    counters = bench.counters
    live = bench.live
    if not accept(counters, counters.value):
        return
    for i in range(bench.form.assets):
        bench.best[i] = bench.reading.x[i]
    for place in range(counters.live):
        i = live.variable[place]
        j = live.piece[live.begin[place]]
        for end in (bench.cell.low[j], bench.cell.high[j]):
            if i < bench.form.assets and abs(bench.best[i] - end) < _AT_AN_END:
                bench.best[i] = end


@compiled
def try_portfolio(bench: Bench) -> None:
    """On the pieces of `choose_pieces`. The node is put back afterwards, but its solve must begin anew."""
    live = bench.live
    block = bench.cell.block
    copy(block, 0, bench.spare, 0, len(block))
    for place in range(bench.counters.live):
        for p in range(live.begin[place], live.begin[place + 1]):
            if live.piece[p] != bench.choice[live.variable[place]]:
                rule_out(bench, live.piece[p])
    if solve_exactly(bench) and _round_lots(bench):
        _accept(bench)
    copy(bench.spare, 0, block, 0, len(block))
    list_live(bench)
    evaluate(bench)
