"""Depth-first search that never leaves compiled code."""

import numpy as np

from distbb.engines.kernel.native.jit import compiled, entry
from distbb.engines.kernel.native.reference import by_reference
from distbb.engines.kernel.native.search import Call, close
from distbb.engines.kernel.native.vectors import copy

from .bound import list_live
from .branching import choose, fix_by_regret, part_lots, part_pieces, push
from .interior import CUT_OFF, SOLVED, begin, iterate, prepare
from .portfolios import EXACT, choose_pieces, try_portfolio
from .state import Bench

FAILED = 3  # beside the outcomes of `iterate`

# A node is solved to each precision in turn, until some share that is split off is as large as the second number.
_STAGES = ((0.01, 0.03), (1e-4, 1e-3), (1e-7, 1e-6), (EXACT, 0.0))


@compiled
def _expand(bench: Bench, bound: float, is_new_choice: bool) -> bool:
    """Close the node in hand or push its children, after `begin`. Returns False if it could do neither."""
    counters = bench.counters
    has_tried = False
    for precision, least_share in _STAGES:
        outcome, own = iterate(bench, counters.cutoff, precision)
        bound = max(bound, own)
        if bound >= counters.cutoff:
            close(bench.counters, bound)
            return True
        if outcome != SOLVED and counters.miss > 1e-6:
            break
        is_late_stage = precision < _STAGES[0][0]
        if (is_late_stage or (is_new_choice and not has_tried)) and choose_pieces(bench):
            try_portfolio(bench)
            has_tried = True
            if bound >= counters.cutoff:
                close(bench.counters, bound)
                return True
        room = min(counters.cutoff - bound, abs(bound))
        # Where the pieces were a portfolio, a split may be spurious: then a tighter bound closes the node.
        i, j, is_on_lots = choose(bench, least_share, room)
        if i >= 0 and not (has_tried and counters.value >= counters.cutoff):
            if counters.use_fixing:
                fix_by_regret(bench)
            if is_on_lots and bench.cell.low[j] < bench.cell.high[j]:
                part_lots(bench, i, j, bound)
            else:
                part_pieces(bench, i, j, bound)
            return True
    push(bench, bound, counters.depth, is_new_choice)
    return False


@compiled
def _search(bench: Bench, call: Call, bound: float) -> int:
    """What is left stays on the stack. After a failure, the node that failed is on top."""
    counters = bench.counters
    frames = bench.frames
    block = bench.cell.block
    counters.nodes = 1
    counters.depth = 0
    if not _expand(bench, bound, True):
        return FAILED
    while counters.top and counters.nodes < call.max_nodes and counters.work < call.work:
        if counters.top + 2 > len(frames.bound):
            break
        counters.top -= 1
        bound = frames.bound[counters.top]
        counters.depth = frames.depth[counters.top]
        if bound >= counters.cutoff:
            close(bench.counters, bound)
            continue
        copy(frames.blocks, counters.top * len(block), block, 0, len(block))
        counters.nodes += 1
        if not list_live(bench):
            continue
        prepare(bench)
        if counters.bound < counters.cutoff:
            begin(bench, counters.cutoff, False)
        if not _expand(bench, bound, frames.is_new_choice[counters.top] > 0):
            return FAILED
    return SOLVED


@compiled
def _run(bench: Bench, call: Call) -> tuple[int, float]:
    counters = bench.counters
    assets = bench.form.assets
    counters.top = counters.nodes = 0
    if not list_live(bench):
        return CUT_OFF, np.inf
    prepare(bench)
    begin(bench, counters.cutoff, call.is_cold)
    outcome, bound = iterate(bench, counters.cutoff, call.precision)
    for i in range(assets):
        bench.first[i] = bench.reading.x[i]
    copy(bench.cell.block, 0, bench.first, assets, len(bench.cell.block))
    if call.max_nodes:
        outcome = _search(bench, call, max(bound, call.bound))
    return outcome, bound


@entry
def run(bench: Bench, call: Call) -> tuple[int, float]:
    """Solve the node in the cell, and search under it. Returns an outcome, and that node's bound."""
    return _run(by_reference(bench), call)
