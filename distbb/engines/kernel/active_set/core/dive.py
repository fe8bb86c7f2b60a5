"""Depth-first search that never leaves compiled code."""

from typing import NamedTuple

import numpy as np

from distbb.engines.kernel.native.jit import compiled, entry, inlined
from distbb.engines.kernel.native.reference import by_reference
from distbb.engines.kernel.native.search import Call, accept, close
from distbb.problem import Bytes, Floats
from distbb.problem.tolerances import DUST

from .bound import leg_size, point_loss
from .branching import choose_leg, is_portfolio
from .completion import EMPTY, NARROWED, Choices, complete, is_worth_completing
from .counts import count_excess, count_response, held_share, next_price, settle_prices
from .decisions import DROPPED, drop, fix_by_reduced_cost, hold, propagate, set_legs
from .homotopy import CUT_OFF, OUT_OF_TIME, SOLVED, solve, start_cold
from .inverse import diagonal_entry
from .matrix import set_curvature
from .retuning import Retuner, blend_worth, is_worth_retuning, retune
from .stack import Leftovers, Stack, hand_back, restore, save
from .state import LINEAR, KernelState

CLOSED = 4
BRANCH = 5  # outcomes beside those of `solve`

_MOST_CORRECTIONS = 2
_LEAST_PROMISE = 0.3  # for each node; of what its bound lacks
_FIRST_RETUNINGS = 6  # a dive starts from the root's diagonal, and has to catch up


class Tree(NamedTuple):
    choices: Choices
    retuner: Retuner
    stack: Stack
    leftovers: Leftovers
    curvature: Floats  # that is valid for all legs
    best: Floats  # legs of the best portfolio found
    first: Floats  # legs of the first node's relaxation


@compiled
def read_legs(qp: KernelState, out: Floats) -> None:
    for j in range(qp.scalars.legs):
        size = min(leg_size(qp, j), qp.pieces.cap[j])
        out[j] = size if size > DUST else 0.0


@compiled
def offer_point(qp: KernelState, best: Floats) -> None:
    """Take x as the incumbent if it is a portfolio, and a better one."""
    if is_portfolio(qp) and accept(qp.scalars, point_loss(qp)):
        read_legs(qp, best)


@inlined
def _correct_prices(qp: KernelState, bound: float) -> bool:
    """Take a Newton step on a count's price, if it promises enough of what is missing to close the node."""
    room = min(qp.scalars.cutoff - bound, abs(bound))
    for c in range(len(qp.rules.most)):
        excess = count_excess(qp, c)
        if abs(excess) > 1e-6:  # a smaller miss is not worth a solve
            price = next_price(qp, c, excess, count_response(qp, c), bound)
            is_first = qp.point.count_price[c] == 0
            if is_first or 0.5 * excess * (price - qp.point.count_price[c]) > _LEAST_PROMISE * room:
                qp.point.count_price[c] = price
                return True
    return False


@compiled
def _process(qp: KernelState, tree: Tree, bound: float, retunings: int) -> tuple[int, float]:
    """Bound the present node, and fix what can be fixed."""
    scalars = qp.scalars
    scalars.nodes += 1
    corrections = 0
    has_completed = False
    while propagate(qp):
        outcome, own = solve(qp, scalars.cutoff)
        bound = max(bound, own)
        if outcome == SOLVED and bound < scalars.cutoff:
            offer_point(qp, tree.best)
        if bound >= scalars.cutoff:
            close(qp.scalars, bound)
            break
        if outcome != SOLVED:
            return outcome, bound
        held = qp.point.count_held[0]
        undecided = qp.point.count_open[0]
        has_moved = scalars.use_fixing and fix_by_reduced_cost(qp, own)
        if has_moved or held != qp.point.count_held[0]:
            continue
        if not has_completed and is_worth_completing(qp):
            has_completed = True
            verdict = complete(qp, tree.choices, own)
            if verdict == EMPTY:
                break
            if verdict == NARROWED:
                continue
        if retunings and is_worth_retuning(qp, own):
            retunings -= 1
            if retune(qp, tree.retuner, scalars.cutoff - own):
                corrections = 0
                continue
        if corrections < _MOST_CORRECTIONS and _correct_prices(qp, own):
            corrections += 1
            continue
        if undecided != qp.point.count_open[0] and qp.point.count_open[0] == 0:
            continue
        return BRANCH, bound
    return CLOSED, bound


@inlined
def _predict_prices(qp: KernelState, j: int, bound: float) -> tuple[float, float]:
    """The count's price for the children with and without j, from this node's basis."""
    price = qp.point.count_price[0]
    if price == 0:
        return price, price
    excess = count_excess(qp, 0)
    response = count_response(qp, 0)
    share = held_share(qp, j)
    if qp.point.piece[j] == LINEAR:
        p = qp.basis.position[j]
        change = qp.basis.step[p] * qp.point.x[j] / max(diagonal_entry(qp.scalars, qp.basis, p), 1e-9)
    else:
        change = -share
    return (next_price(qp, 0, excess + 1 - share, response, bound), next_price(qp, 0, excess + change, response, bound))


@compiled
def search(qp: KernelState, tree: Tree, bound: float, max_nodes: int, work: float) -> None:
    """Search under the present decisions until a limit; what is left goes to tree.leftovers."""
    scalars = qp.scalars
    stack = tree.stack
    leftovers = tree.leftovers
    frames = 0
    depth = 0
    last_node = scalars.nodes + max_nodes
    end_work = scalars.work + work
    while True:
        is_full = scalars.exported + frames + 3 > len(leftovers.bound)  # a slot a frame, two children and a spare
        if bound >= scalars.cutoff:
            close(qp.scalars, bound)
        elif scalars.nodes >= last_node or (depth and scalars.work > end_work) or is_full:
            hand_back(qp, leftovers, depth, bound, False)
        else:
            outcome, bound = _process(qp, tree, bound, 1 if depth else _FIRST_RETUNINGS)
            j = choose_leg(qp, min(scalars.cutoff - bound, abs(bound))) if outcome == BRANCH else -1
            if j >= 0:
                depth += 1
                qp.point.count_price[0], price_without = _predict_prices(qp, j, bound)
                if save(qp, stack, frames):
                    stack.leg[frames] = j
                    stack.depth[frames] = depth
                    stack.bound[frames] = bound
                    stack.price[frames] = price_without
                    frames += 1
                else:
                    leftovers.decisions[hand_back(qp, leftovers, depth, bound, False), j] = DROPPED
                hold(qp, j)
                continue
            if outcome != CLOSED:
                hand_back(qp, leftovers, depth, bound, outcome != OUT_OF_TIME)
        if frames == 0:
            return
        frames -= 1
        restore(qp, stack, frames)
        drop(qp, stack.leg[frames])
        depth = stack.depth[frames]
        bound = stack.bound[frames]
        qp.point.count_price[0] = stack.price[frames]


@inlined
def _reset(qp: KernelState, tree: Tree, is_cold: bool) -> None:
    for j in range(qp.scalars.legs):
        if qp.point.curvature[j] != tree.curvature[j]:  # the last dive's d may hold for its own subtree only
            set_curvature(qp, j, tree.curvature[j])
            is_cold = True
        qp.point.worth[j] = 0.0
    if is_cold:
        start_cold(qp)


@compiled
def _run(qp: KernelState, tree: Tree, decisions: Bytes, call: Call) -> tuple[int, float]:
    _reset(qp, tree, call.is_cold)
    set_legs(qp, decisions)
    if not propagate(qp):
        return CUT_OFF, np.inf
    outcome, bound = settle_prices(qp, qp.scalars.cutoff, call.precision)
    read_legs(qp, tree.first)
    for j in range(qp.scalars.legs):
        qp.rules.share[j] = held_share(qp, j) if qp.point.is_open[j] else qp.point.is_held[j]
    if call.max_nodes:
        blend_worth(qp, 1.0)
        search(qp, tree, max(bound, call.bound), call.max_nodes, call.work)
    return outcome, bound


@entry
def run(qp: KernelState, tree: Tree, decisions: Bytes, call: Call) -> tuple[int, float]:
    """Solve one node with well-chosen prices, and search under it. Returns that node's outcome and bound.

    Leaves the node's point in tree.first, and its z in rules.share.
    """
    return _run(by_reference(qp), by_reference(tree), decisions, call)
