"""Chooses a weight that the relaxation flatters, and parts its pieces or its lots."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, inlined
from distbb.engines.kernel.native.search import close
from distbb.engines.kernel.native.vectors import copy

from .bound import amount, share
from .portfolios import lot_below, narrow, nearest_weight, rule_out
from .state import Bench


@compiled
def fix_by_regret(bench: Bench) -> None:
    """Rule out each piece whose regret lifts the present reading's bound to the cutoff."""
    counters = bench.counters
    for p in range(bench.live.begin[counters.live]):
        j = bench.live.piece[p]
        if counters.bound + bench.reading.regret[j] >= counters.cutoff:
            close(bench.counters, counters.bound + bench.reading.regret[j])
            rule_out(bench, j)


@inlined
def is_allowed(bench: Bench, j: int) -> bool:
    return bench.cell.low[j] <= bench.cell.high[j]


@inlined
def _two_largest(bench: Bench, i: int) -> tuple[int, int]:
    """The variable's pieces with the most mass. The second is -1 if it has only one."""
    first = second = -1
    for j in range(bench.form.first[i], bench.form.first[i + 1]):
        if is_allowed(bench, j):
            if first < 0 or share(bench, j) > share(bench, first):
                first, second = j, first
            elif second < 0 or share(bench, j) > share(bench, second):
                second = j
    return first, second


@inlined
def _gain_on(bench: Bench, i: int, j: int) -> float:
    """An estimate, not a bound, of what confining the weight to this piece costs.

    The weight moves against its firmness, from where it is towards where the piece has its mass.
    """
    x = bench.reading.x[i]
    own = amount(bench, j) / share(bench, j)
    firmness = bench.form.firmness[i]
    d = bench.form.diagonal[i]
    moved = nearest_weight(bench, j, x + (own - x) * d / firmness)
    return (firmness - d) * (moved - x) ** 2 + d * (moved - own) ** 2


@compiled
def choose(bench: Bench, least_share: float, room: float) -> tuple[int, int, bool]:
    """The variable, the piece to part the others at, and whether its lots are parted instead. -1 if there is none.

    It has the largest product of the gains of its children. Any decision is worth `room` more: it uses up a pick.
    """
    form = bench.form
    live = bench.live
    best = (-1, -1, False)
    best_score = 0.0
    for place in range(bench.counters.live):
        i = live.variable[place]
        first, second = _two_largest(bench, i)
        x = bench.reading.x[i]
        if second >= 0 and share(bench, second) > least_share:
            gains = _gain_on(bench, i, first), _gain_on(bench, i, second)
            score = (max(gains) + 1e-300) * (
                min(gains) + room * min(10 * share(bench, second), 1.0) + 1e-9 * max(gains)
            )
            widths = bench.cell.high[first] - bench.cell.low[first], bench.cell.high[second] - bench.cell.low[second]
            if score >= best_score:
                best = (i, first if widths[0] <= widths[1] else second, False)
                best_score = score
        elif form.step[i] > 0 and bench.cell.low[first] < x < bench.cell.high[first]:
            down = x - lot_below(bench, i, x)
            up = form.step[i] - down
            score = form.firmness[i] ** 2 * (down * up) ** 2
            if min(down, up) > least_share * form.step[i] and score >= best_score:
                best = (i, first, True)
                best_score = score
    bench.counters.work += 8 * bench.counters.ends
    return best


@inlined
def push(bench: Bench, bound: float, depth: int, is_new_choice: bool) -> None:
    frames = bench.frames
    top = bench.counters.top
    block = bench.cell.block
    copy(block, 0, frames.blocks, top * len(block), len(block))
    frames.bound[top] = bound
    frames.depth[top] = depth
    frames.is_new_choice[top] = is_new_choice
    bench.counters.top += 1
    bench.counters.work += 0.5 * len(block)


@compiled
def part_pieces(bench: Bench, i: int, pivot: int, bound: float) -> None:
    """The pieces below the pivot, the pivot, and those above it. Mass away from a point makes a child come first."""
    first = bench.form.first[i]
    end = bench.form.first[i + 1]
    block = bench.cell.block
    merits = bench.newton.means
    starts = (first, pivot, pivot + 1, end)
    for child in range(3):
        merits[child] = -1.0
        for j in range(starts[child], starts[child + 1]):
            if is_allowed(bench, j):
                merits[child] = max(merits[child], share(bench, j) * (1 + 3 * (bench.cell.low[j] < bench.cell.high[j])))
    copy(block, 0, bench.spare, 0, len(block))
    for _ in range(3):
        child = 0
        for other in range(3):
            child = other if merits[other] < merits[child] else child
        merit = merits[child]
        merits[child] = np.inf
        regret = np.inf
        if merit < 0:
            continue
        for j in range(first, end):
            if not starts[child] <= j < starts[child + 1]:
                rule_out(bench, j)
            elif is_allowed(bench, j):
                regret = min(regret, bench.reading.regret[j])
        push(bench, max(bound, bench.counters.bound + regret), bench.counters.depth + 1, True)
        copy(bench.spare, 0, block, 0, len(block))


@compiled
def part_lots(bench: Bench, i: int, j: int, bound: float) -> None:
    """Both lots lie in piece j, so no other piece, such as a closed position, lies between them."""
    cell = bench.cell
    x = bench.reading.x[i]
    step = bench.form.step[i]
    low = cell.low[j]
    high = cell.high[j]
    below = max(min(lot_below(bench, i, x), lot_below(bench, i, high - step / 2)), low)
    above = min(lot_below(bench, i, below + 1.5 * step), high)
    copy(cell.block, 0, bench.spare, 0, len(cell.block))
    for is_nearer in (False, True):
        is_upper = (above - x < x - below) == is_nearer
        for other in range(bench.form.first[i], bench.form.first[i + 1]):
            if other < j if is_upper else other > j:
                rule_out(bench, other)
        narrow(bench, j, above if is_upper else low, high if is_upper else below)
        push(bench, bound, bench.counters.depth + 1, False)
        copy(bench.spare, 0, cell.block, 0, len(cell.block))
